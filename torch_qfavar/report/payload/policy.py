"""The staff projection, the events and the drivers of risk."""

from typing import Any

import pandas as pd

from torch_qfavar.report import (
    drivers,
    events,
    projection,
)
from torch_qfavar.report.contents import Contents
from torch_qfavar.report.payload.layout import FINE, Axes, cube, exact, listed, nested

_VIEW = ("statistic", "view", "baseline", "lower", "upper", "chance_below", "unit")


def policy_round(contents: Contents, series: Axes, dates: pd.PeriodIndex) -> dict[str, Any]:
    return {
        "projection": _projection(contents, series, dates),
        "events": _events(contents),
        "riskDrivers": _risk_drivers(contents, series),
    }


def _projection(contents: Contents, series: Axes, dates: pd.PeriodIndex) -> dict[str, Any] | None:
    if (views := contents.tables.get("projection_views")) is None:
        return None
    request, fans = contents.request, contents.tables["projection_forecast"]
    units, labels, last = request.units, request.labels, len(contents.fit.panel.dates) - 1
    start = last + int(fans["horizon"].min())
    steps = range(start - last, len(dates) - last)
    axes = {**series, "quantile": request.tails.fan_levels, "horizon": steps}
    rows: Any = views.itertuples()
    return {
        "start": start,
        "values": nested(fans, axes, digits=FINE),
        "views": [
            {
                "series": labels.series(it.indicator, it.country).title,
                "when": projection.when(it, units),
                "leaning": projection.leaning(it.skew),
                "row": series["indicator"]["indicator"].tolist().index(it.indicator),
                **{name: getattr(it, name) for name in _VIEW},
            }
            for it in rows
        ],
    }


def _events(contents: Contents) -> list[dict[str, Any]] | None:
    if (table := contents.tables.get("events")) is None:
        return None
    labels, countries = contents.request.labels, contents.request.units.fitted.countries
    causes, found = contents.tables.get("event_causes"), []
    for name, rows in table.groupby("event", sort=False):
        own = rows.set_index("country").reindex(countries)
        told: list[list[Any]] = [[] for _ in countries]
        parts: Any = () if causes is None else causes[causes["event"] == name].itertuples()
        for it in (it for it in parts if it.share > 0):
            cause = events.cause(it.shock, it.value, labels)
            told[countries.index(it.country)].append([cause, round(it.share, 4)])
        found.append(
            {
                "name": name,
                "definition": rows["definition"].iloc[0],
                "chances": exact(own["probability"]),
                "projected": exact(own["with_projection"]) if "with_projection" in own else None,
                "causes": told,
            }
        )
    return found


def _risk_drivers(contents: Contents, series: Axes) -> list[dict[str, Any] | None] | None:
    """For each row that has them: by country and source, the parts at each origin."""
    if (table := contents.tables.get("risk_drivers")) is None:
        return None
    request, views = contents.request, series["indicator"]
    found: list[dict[str, Any] | None] = []
    for row, (indicator, tail) in enumerate(views.to_numpy()):
        own = table[(table["indicator"] == indicator) & (table["tail"] == tail)]
        if own.empty:
            found.append(None)
            continue
        sources, origins = own["source"].unique().tolist(), own["origin"].unique()
        axes = {**series, "source": sources, "origin": origins}
        found.append(
            {
                "sources": [drivers.source(it, request.labels) for it in sources],
                "origins": request.units.fitted.dates.get_indexer(origins).tolist(),
                "horizon": int(own["horizon"].iloc[0]),
                "step": request.horizons.index(request.headline_horizon),
                "values": listed(cube(own, axes)[row], 4),
            }
        )
    return found
