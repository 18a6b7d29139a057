"""All the origins' forecasts and their outcomes, on labelled axes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Float
from numpy import ndarray

from torch_qfavar.data.measures import Measures, as_percent, gauges, log_changes, measured_panel
from torch_qfavar.data.panel import Panel
from torch_qfavar.data.window import visible
from torch_qfavar.evaluation.events import occurred
from torch_qfavar.evaluation.origin import Exercise
from torch_qfavar.evaluation.outcome import Outcome
from torch_qfavar.evaluation.scores import GRID
from torch_qfavar.forecast.events.rule import Rule

CELL = ("origin", "horizon", "indicator", "country")

Variables = dict[str, tuple[tuple[str, ...], ndarray]]


def gather(
    exercises: Sequence[Exercise], rows: range, outcomes: Sequence[Sequence[Outcome]]
) -> xr.Dataset:
    """NaN marks a forecast that was not made, and an outcome that is not known."""
    panel, horizons = exercises[0].panel._with_derived, np.array(exercises[0].horizons)
    levels = sorted({level for exercise in exercises for level in exercise.levels})
    actual, past = observed(
        panel, exercises[0].measures, np.array(rows), horizons, exercises[0].delays
    )
    logs = log_changes(panel, exercises[0].measures) & exercises[0].percent
    past = as_percent(past, logs)
    spreads = _spreads(past, panel)
    attributes: dict[str, Any] = {"delay": max(exercises[0].delays.values(), default=0)}
    if real_time := exercises[0].real_time:
        actual, units = real_time.outcomes(exercises[0].measures, np.array(rows), horizons)
        spreads = _spreads_by_origin(past, units, panel) if (units != 1).any() else spreads
        delay = max(int(np.median(periods)) for periods in real_time.lateness)
        attributes = {"delay": delay, "actual": real_time.description}
    attributes |= {"percent": True} if exercises[0].percent else {}
    actual = as_percent(actual, logs)
    values = np.full((len(exercises), *actual.shape, len(levels)), np.nan)
    average = np.full(values[..., 0, :].shape, np.nan)
    for model, exercise in enumerate(exercises):
        own = np.isin(levels, exercise.levels)
        for origin, outcome in enumerate(outcomes[model]):
            values[model, origin][..., own] = outcome.values
            average[model, origin][..., own] = outcome.average
    counts = [[outcome.counts for outcome in results] for results in outcomes]
    data = xr.Dataset(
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
    return _with_events(data, exercises[0], rows, outcomes) if exercises[0].events else data


def _with_events(
    data: xr.Dataset, exercise: Exercise, rows: range, outcomes: Sequence[Sequence[Outcome]]
) -> xr.Dataset:
    rules = exercise.events
    chances = np.array([[it.events for it in results] for results in outcomes]).swapaxes(1, 2)
    happened = np.array([_occurrences(it, exercise, np.array(rows)) for it in rules.values()])
    axes = ("event", "origin", "country")
    data = data.assign_coords(event=np.array([*rules], object))
    data = data.assign(event_value=(("model", *axes), chances), event_actual=(axes, happened))
    return data.assign_attrs(events={name: it.indicator for name, it in rules.items()})


def _occurrences(rule: Rule, exercise: Exercise, rows: ndarray) -> Float[ndarray, "origin country"]:
    whole, real_time = exercise.panel._with_derived, exercise.real_time
    span = np.arange(1 - rule.in_a_row * rule.interval, rule.within + 1)
    if real_time:
        actual = real_time.outcomes(rule.measures, rows, span).actual
    else:
        dates, past = rows[:, None] + span, measured_panel(whole, rule.measures).values
        is_inside = (dates >= 0) & (dates < len(past))
        actual = np.where(is_inside[..., None, None], past[dates * is_inside], np.nan)
    found = np.full((len(rows), len(whole.countries)), np.nan)
    for place, row in enumerate(rows):
        if len(horizons := rule.horizons(whole.dates[row].ordinal)):
            source, last = exercise._source(row)
            seen = visible(source, last, None, False, exercise.delays)._with_derived
            later = actual[place, horizons - span[0], whole.indicators.index(rule.indicator)]
            found[place] = occurred(rule, measured_panel(seen, rule.measures), whole, later)
    return found


def _spreads(past: ndarray, panel: Panel) -> Variables:
    known = np.ma.masked_invalid(past)
    return {
        "spread": (CELL[2:], known.std(0).filled(np.nan)),
        "average_spread": (CELL[2:3], known[..., panel._is_country].mean(2).std(0).filled(np.nan)),
    }


def _spreads_by_origin(past: ndarray, units: ndarray, panel: Panel) -> Variables:
    """On each origin's base year, so that a new base gives later losses no other weight."""
    each = [_spreads(past * factors, panel) for factors in units]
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
        parts = panel.derived.get(gauge.name, [gauge.name])
        steps = horizons + (delay := max((delays or {}).get(it, 0) for it in parts))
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
