"""The forecast and its risks, the scenarios, and what earlier rounds said."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from torch_qfavar.report import (
    causes,
    comparison,
    runs,
)
from torch_qfavar.report.contents import Contents
from torch_qfavar.report.payload.layout import EXACT, FINE, Axes, cube, listed, nested, unit_labels
from torch_qfavar.report.payload.names import shown_levels

_RISK = ("at_risk", "median", "threshold", "probability")


def outlook(contents: Contents, series: Axes, dates: pd.PeriodIndex) -> dict[str, Any]:
    tables, request = contents.shown, contents.request
    tails, previous = request.tails, request.previous
    by_horizon = {**series, "horizon": request.horizons}
    figures = [*_RISK, *(["previous_at_risk", "previous_probability"] if previous else [])]
    start = dates.get_loc(contents.fans["date"].min())
    if previous is not None:
        start = min(start, int((dates <= previous.last_date).sum()))

    def fan(frame: pd.DataFrame, levels: Sequence[float]) -> list[Any]:
        return nested(frame, {**series, "quantile": levels, "date": dates[start:]}, digits=FINE)

    risk = comparison.compared(contents)
    found: dict[str, Any] = {
        "risk": {name: listed(cube(risk, by_horizon, name), EXACT) for name in figures},
        "basis": _bases(risk, series),
        "fan": {
            "start": start,
            "levels": tails.fan_levels,
            "values": fan(contents.fans, tails.fan_levels),
            "previous": previous
            and fan(request.units.published(previous.quantiles), (tails.lower, tails.upper)),
            "plugin": contents.plugin and fan(tables["forecast"], shown_levels(contents)),
        },
    }
    if (density := tables.get("density")) is not None:
        points = density.groupby(list(by_horizon), sort=False).cumcount()
        density, axes = density.assign(point=points), {**by_horizon, "point": points.unique()}
        x, heights = cube(density, axes, "x"), cube(density, axes)
        # The page needs evenly spaced points, and percentage changes are not.
        for line in np.ndindex(x.shape[:-1]):
            even = np.linspace(x[line][0], x[line][-1], x.shape[-1])
            heights[line] = np.interp(even, x[line], heights[line])
        found["density"] = {"span": listed(x[..., [0, -1]], digits=4), "values": listed(heights)}
    return found


def _bases(risk: pd.DataFrame, series: Axes) -> list[list[str]]:
    """For each row, the kinds of threshold that its countries have."""
    kinds = risk.groupby(["indicator", "tail"])["map_basis"].unique()
    return [sorted(kinds[name, tail]) for name, tail in series["indicator"].to_numpy()]


def by_year(contents: Contents, series: Axes) -> dict[str, Any] | None:
    if (years := contents.years) is None:
        return None
    names = series["indicator"]["indicator"]
    found = {"lacking": [years.lacking.get(name) for name in names], "years": []}
    if years.quantiles.empty:
        return found
    known = sorted(years.quantiles["year"].unique().tolist())
    axes = {**series, "year": known, "quantile": contents.request.tails.fan_levels}
    values = nested(years.quantiles, axes, digits=FINE)
    return found | {"years": known, "units": unit_labels(years.units, names), "values": values}


def news(contents: Contents) -> dict[str, Any] | None:
    if (table := contents.shown.get("news")) is None:
        return None
    request = contents.request
    waterfalls = causes.waterfalls(
        table, request.units.history, request.tails.views, request.labels
    )
    # Nowcasts, at horizon 0, go with the nearest horizon.
    groups = [(0, request.horizons[0]), *([it] for it in request.horizons[1:])]
    return {"waterfalls": waterfalls, "largest": [causes.largest(waterfalls, it) for it in groups]}


def earlier_runs(contents: Contents, series: Axes) -> dict[str, Any] | None:
    """If there are two or more, up to this one. A year's end comes nearer with each run, so the
    runs are set side by side at that date, and otherwise at the same horizon."""
    request, dates, rows = contents.request, contents.fit.panel.dates, contents.runs
    kept = dates.astype(str)[dates.astype(str).isin(rows.get("data_to", ()))]
    if len(kept) < 2:
        return None
    year_ends = request.units.year_ends(request.horizons[-1])
    fixed = rows["date"].map({str(dates[-1] + it): it for it in year_ends})
    rows = pd.concat([rows[~rows["horizon"].isin(year_ends)], rows.assign(horizon=fixed)])
    axes = {**series, "horizon": request.horizons, "data_to": kept}
    return {
        "dates": dates.astype(str).get_indexer(kept).tolist(),
        "fixed": [it in year_ends for it in request.horizons],
        **{name: nested(rows, axes, name, 5) for name in runs.FIGURES},
    }


def scenarios(contents: Contents, series: Axes) -> dict[str, Any] | None:
    if (risk := contents.shown.get("scenario_risk")) is None:
        return None
    request, names = contents.request, list(risk["scenario"].unique())
    by_name, steps = {**series, "scenario": names}, range(1, request.horizons[-1] + 1)
    axes = {**by_name, "quantile": request.tails.fan_levels, "horizon": steps}
    by_horizon = {**by_name, "horizon": request.horizons}
    return {
        "names": names,
        "values": nested(contents.shown["scenarios"], axes, digits=FINE),
        "risk": {name: listed(cube(risk, by_horizon, name), EXACT) for name in _RISK},
    }
