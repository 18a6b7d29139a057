"""All the origins' forecasts and their outcomes, on labelled axes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from jaxtyping import Float
from numpy import ndarray

from torch_qfavar.data.measures import Measures, gauges
from torch_qfavar.data.panel import Panel
from torch_qfavar.evaluation.origin import Exercise
from torch_qfavar.evaluation.outcome import Outcome
from torch_qfavar.evaluation.scores import GRID

CELL = ("origin", "horizon", "indicator", "country")

Variables = dict[str, tuple[tuple[str, ...], ndarray]]


def gather(
    exercises: Sequence[Exercise], rows: range, outcomes: Sequence[Sequence[Outcome]]
) -> xr.Dataset:
    """NaN marks a forecast that was not made, and an outcome that is not known."""
    panel, horizons = exercises[0].panel, np.array(exercises[0].horizons)
    levels = sorted({level for exercise in exercises for level in exercise.levels})
    actual, past = observed(
        panel, exercises[0].measures, np.array(rows), horizons, exercises[0].delays
    )
    spreads = _spreads(past)
    attributes: dict[str, int | str] = {"delay": max(exercises[0].delays.values(), default=0)}
    if real_time := exercises[0].real_time:
        actual, units = real_time.outcomes(exercises[0].measures, np.array(rows), horizons)
        spreads = _spreads_by_origin(past, units) if (units != 1).any() else spreads
        delay = max(int(np.median(periods)) for periods in real_time.lateness)
        attributes = {"delay": delay, "actual": real_time.description}
    values = np.full((len(exercises), *actual.shape, len(levels)), np.nan)
    average = np.full(values[..., 0, :].shape, np.nan)
    for model, exercise in enumerate(exercises):
        own = np.isin(levels, exercise.levels)
        for origin, outcome in enumerate(outcomes[model]):
            values[model, origin][..., own] = outcome.values
            average[model, origin][..., own] = outcome.average
    counts = [[outcome.counts for outcome in results] for results in outcomes]
    return xr.Dataset(
        {
            "value": (("model", *CELL, "quantile"), values),
            "actual": (CELL, actual),
            "counts": (("model", *CELL[:3], "grid", "below"), np.array(counts)),
            "average": (("model", *CELL[:3], "quantile"), average),
            **spreads,
            "reported": (("model", "quantile"), [np.isin(levels, e.reported) for e in exercises]),
            "computed": (("model", "quantile"), [np.isin(levels, e.levels) for e in exercises]),
        },
        {
            "model": np.array([exercise.name for exercise in exercises], object),
            "origin": panel.dates[rows].rename("origin"),
            "horizon": horizons,
            "indicator": np.array(panel.indicators, object),
            "country": np.array(panel.countries, object),
            "quantile": levels,
            "grid": list(GRID),
        },
        {"step": rows.step, "measures": dict(exercises[0].measures), **attributes},
    )


def _spreads(past: ndarray) -> Variables:
    known = np.ma.masked_invalid(past)
    return {
        "spread": (CELL[2:], known.std(0).filled(np.nan)),
        "average_spread": (CELL[2:3], known.mean(2).std(0).filled(np.nan)),
    }


def _spreads_by_origin(past: ndarray, units: ndarray) -> Variables:
    """On each origin's base year, so that a new base gives later losses no other weight."""
    each = [_spreads(past * factors) for factors in units]
    return {
        name: (("origin", *axes), np.array([it[name][1] for it in each]))
        for name, (axes, _) in each[0].items()
    }


def observed(
    panel: Panel,
    measures: Measures,
    rows: ndarray,
    horizons: ndarray,
    delays: Mapping[str, int] | None = None,
) -> tuple[Float[ndarray, "origin horizon indicator country"], ndarray]:
    """The outcomes, and the history whose spread scales their losses, both in the measures."""
    future, dates = (
        np.full((max(horizons[-1], 0), *panel.values.shape[1:]), np.nan),
        rows[:, None] + horizons,
    )
    actual, past = np.concatenate([panel.values, future])[dates], panel.values.copy()
    for (row, column), gauge in gauges(panel, measures).items():
        # A cumulative change starts from the last value that had been published.
        steps = horizons + (delay := (delays or {}).get(gauge.name, 0))
        outcomes = gauge.outcomes(rows - delay, max(steps[-1], 1))[np.maximum(steps - 1, 0)].T
        actual[..., row, column] = np.where(gauge.stands(dates) & (steps > 0), outcomes, np.nan)
        # A cumulative change has no history of its own, so it is scaled by a year's.
        scaling = replace(gauge, measure="yoy") if gauge.measure == "cumulative" else gauge
        past[:, row, column] = scaling.history()
    return actual, past


def averaged(data: xr.Dataset, name: str) -> xr.Dataset:
    """The record of the mean of the countries that were forecast, as if it were one country."""
    made = data["value"].sel(quantile=0.5, drop=True).notnull()
    # Models that left out different countries forecast different means.
    alike = (made.all("model") == made.any("model")).all("country")
    total = data["actual"].where(made.all("model"), 0).sum("country", skipna=False)
    count = made.all("model").sum("country")
    parts = {
        "value": data["average"],
        "actual": total / count.where(alike & (count > 0)),
        "spread": data["average_spread"],
    }
    country = np.array([name], object)
    return data.drop_dims(["country", "grid"]).assign(
        {
            key: it.expand_dims(country=country).transpose(*data[key].dims)
            for key, it in parts.items()
        }
    )
