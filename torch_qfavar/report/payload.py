"""The numbers behind the page's charts, as nested lists in which None is a missing value.

Series are found by position, indicator and then country, so that no name is ever a key. An
indicator with two bad tails comes twice. Where the page can show the common factors in place of a
country, they come after the last country.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray

from torch_qfavar.data.panel import Panel
from torch_qfavar.report import causes, comparison, labels, message, months, runs, verdicts, words
from torch_qfavar.report.contents import Contents
from torch_qfavar.report.request import Request
from torch_qfavar.report.track_record import TrackRecord
from torch_qfavar.structural import variables
from torch_qfavar.structural.history import CONSTANT, INITIAL, OWN_SHOCKS

Axes = Mapping[str, Any]  # labels. Those of indicators are `Tails.views`

_PERIOD_NAMES = {12: "month", 4: "quarter", 1: "year"}
_PARTS = {OWN_SHOCKS: "Surprises in single countries"}
_BAND = ("value", "lower", "upper")
_RISK = ("at_risk", "median", "threshold", "probability")
# A line is stored to about one part in 10 ** _DIGITS of its range, which is finer than a pixel.
_DIGITS = 3
_FINE = 6  # for lines that are also read as tables
_EXACT = 8  # for figures that the page prints
_FACTORS = ""  # in place of a country, whose name is never empty


def of(contents: Contents, lead: Any) -> dict[str, Any]:
    """The page opens on the series of `lead`, a row of the risk table."""
    panel, request = contents.fit.panel, contents.request
    views = request.tails.views
    series = {"indicator": views, "country": panel.countries}
    rows = pd.Index(panel.indicators).get_indexer(views["indicator"])
    dates = pd.period_range(panel.dates[0], periods=len(panel.dates) + request.horizons[-1])
    levels, history = _shown_levels(contents), request.units.history
    return {
        **_names(request, panel),
        "calendar": _calendar(panel, dates),
        "horizons": request.horizons,
        "opening": {
            "row": views.to_numpy().tolist().index([lead.indicator, lead.tail]),
            "column": panel.countries.index(lead.country),
            "step": request.horizons.index(request.headline_horizon),
        },
        "limits": {"raised": message.RAISED, "change": words.LEAST_POINTS},
        "levels": levels,
        "data": _listed(
            months.stepped(np.moveaxis(history.values, 0, -1)[rows], panel, views["indicator"]),
            digits=5,
        ),
        "fittedData": _listed(np.moveaxis(panel.values, 0, -1)[rows], 5)
        if request.units.asked or panel._quarterly
        else None,
        **_outlook(contents, series, dates),
        "years": _years(contents, series),
        "scenarios": _scenarios(contents, series),
        "news": _news(contents),
        "runs": _runs(contents, series),
        **_in_sample(contents, series, levels),
        **_structure(contents, series, levels),
        **_vulnerabilities(contents, series),
        "backtest": _backtest(request, series, panel),
    }


def _names(request: Request, panel: Panel) -> dict[str, Any]:
    """A ``key`` is the panel's own name, which links and downloads use."""
    views, history, spelt = request.tails.named_views, request.units.history, request.labels
    names = views["indicator"]
    indicators = [
        {"key": key, "suffix": key.removeprefix(name), **spelt.indicators[name]._asdict()}
        for key, name in zip(views["name"], names, strict=True)
    ]
    return {
        "indicators": indicators,
        "countries": [{"key": it, **spelt.countries[it]._asdict()} for it in panel.countries],
        "countryOrder": list(map(panel.countries.index, labels.in_order(panel))),
        "units": _unit_labels(history.units, names),
        "fittedUnits": _unit_labels(panel.units, names),
        "decimals": [words.decimals(history, name) for name in names],
        "upper": [side == "upper" for side in views["tail"]],
        "quarterly": [name in panel._quarterly for name in names],
        "simulated": panel.simulated,
    }


def _calendar(panel: Panel, dates: pd.PeriodIndex) -> dict[str, Any]:
    year = panel.periods_per_year
    return {
        # A quarterly series is drawn to the end of its last quarter.
        "labels": [months.label(date) for date in (*dates, dates[-1] + 1, dates[-1] + 2)],
        "observed": len(panel.dates),
        "perYear": year,
        "firstYear": dates[0].year,
        "phase": int(dates[0].ordinal % year),
        "period": _PERIOD_NAMES[year],
    }


def _unit_labels(units: Mapping[str, str], indicators: Iterable[str]) -> list[str]:
    return [units.get(name, "") for name in indicators]


def _shown_levels(contents: Contents) -> list[float]:
    """Of the levels fitted, those nearest to the two at-risk levels and to the median."""
    fitted = np.array(contents.fit._posterior.specification.quantiles)
    tails = contents.request.tails
    nearest = np.abs(fitted[:, None] - [tails.lower, 0.5, tails.upper]).argmin(0)
    return np.unique(fitted[nearest]).tolist()


def _outlook(contents: Contents, series: Axes, dates: pd.PeriodIndex) -> dict[str, Any]:
    tables, request = contents.tables, contents.request
    tails, previous = request.tails, request.previous
    by_horizon = {**series, "horizon": request.horizons}
    figures = [*_RISK, *(["previous_at_risk", "previous_probability"] if previous else [])]
    start = dates.get_loc(contents.fans["date"].min())
    if previous is not None:
        start = min(start, int((dates <= previous.last_date).sum()))

    def fan(frame: pd.DataFrame, levels: Sequence[float]) -> list[Any]:
        return _nested(frame, {**series, "quantile": levels, "date": dates[start:]}, digits=_FINE)

    risk = comparison.compared(contents)
    found: dict[str, Any] = {
        "risk": {name: _listed(_cube(risk, by_horizon, name), _EXACT) for name in figures},
        "fan": {
            "start": start,
            "levels": tails.fan_levels,
            "values": fan(contents.fans, tails.fan_levels),
            "previous": previous and fan(previous.quantiles, (tails.lower, tails.upper)),
            "plugin": contents.plugin and fan(tables["forecast"], _shown_levels(contents)),
        },
    }
    if (density := tables.get("density")) is not None:
        points = density.groupby(list(by_horizon), sort=False).cumcount()
        density, axes = density.assign(point=points), {**by_horizon, "point": points.unique()}
        found["density"] = {
            "span": _listed(_cube(density, axes, "x")[..., [0, -1]], digits=4),
            "values": _nested(density, axes),
        }
    return found


def _years(contents: Contents, series: Axes) -> dict[str, Any] | None:
    if (years := contents.years) is None:
        return None
    names = series["indicator"]["indicator"]
    found = {"lacking": [years.lacking.get(name) for name in names], "years": []}
    if years.quantiles.empty:
        return found
    listed = sorted(years.quantiles["year"].unique().tolist())
    axes = {**series, "year": listed, "quantile": contents.request.tails.fan_levels}
    values = _nested(years.quantiles, axes, digits=_FINE)
    return found | {"years": listed, "units": _unit_labels(years.units, names), "values": values}


def _news(contents: Contents) -> dict[str, Any] | None:
    if (table := contents.tables.get("news")) is None:
        return None
    request = contents.request
    waterfalls = causes.waterfalls(
        table, request.units.history, request.tails.views, request.labels
    )
    # Nowcasts, at horizon 0, go with the nearest horizon.
    groups = [(0, request.horizons[0]), *([it] for it in request.horizons[1:])]
    return {"waterfalls": waterfalls, "largest": [causes.largest(waterfalls, it) for it in groups]}


def _runs(contents: Contents, series: Axes) -> dict[str, Any] | None:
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
        **{name: _nested(rows, axes, name, 5) for name in runs.FIGURES},
    }


def _scenarios(contents: Contents, series: Axes) -> dict[str, Any] | None:
    if (risk := contents.tables.get("scenario_risk")) is None:
        return None
    request, names = contents.request, list(risk["scenario"].unique())
    by_name, steps = {**series, "scenario": names}, range(1, request.horizons[-1] + 1)
    axes = {**by_name, "quantile": request.tails.fan_levels, "horizon": steps}
    by_horizon = {**by_name, "horizon": request.horizons}
    return {
        "names": names,
        "values": _nested(contents.tables["scenarios"], axes, digits=_FINE),
        "risk": {name: _listed(_cube(risk, by_horizon, name), _EXACT) for name in _RISK},
    }


def _in_sample(contents: Contents, series: Axes, levels: list[float]) -> dict[str, Any]:
    tables, dates = contents.tables, contents.fit.panel.dates
    fitted = _cube(tables["fitted"], {**series, "quantile": levels, "date": dates})
    found = {
        "fitted": _listed(
            months.stepped(fitted, contents.fit.panel, series["indicator"]["indicator"])
        )
    }
    if (factors := tables.get("factors")) is None:
        return found
    own = _among(levels, factors)
    axes = {"indicator": series["indicator"], "quantile": own, "date": dates}
    return found | {
        "factors": {"levels": own, "values": _bands(factors, axes)},
        "commonality": _listed(_cube(tables["commonality"], series), _EXACT),
    }


def _structure(contents: Contents, series: Axes, levels: list[float]) -> dict[str, Any]:
    if contents.structure is None:
        return {}
    tables, found = contents.tables, {}
    levels = sorted({*levels, *_among(levels, tables.get("factors", tables["fitted"]))})
    places = {**series, "country": [*series["country"], _FACTORS], "quantile": levels}
    steps = {"horizon": range(contents.structure.horizon + 1)}
    if (risk := tables.get("risk_response")) is not None:
        axes = {**series, "quantile": risk["quantile"].unique().tolist()}
        found["riskResponse"] = _by_shock([risk], axes, steps, _bands)
    for name, store in (("irf", _bands), ("fevd", _shares)):
        if parts := [tables[key] for key in (name, f"{name}_country") if key in tables]:
            found[name] = _by_shock(parts, places, steps, store)
    if (history := tables.get("historical_decomposition")) is not None:
        history = history[~history["shock"].isin([CONSTANT, INITIAL])]
        found["history"] = _by_shock([history], places, {"date": contents.fit.panel.dates}, _nested)
    if "connectedness" in tables:
        found["network"] = _network(contents, series, levels)
    if (indices := tables.get("connectedness_indices")) is not None:
        found["spillovers"] = indices.round(4).to_dict("list")
    named = {"spillovers": "node", "network": "sources"}
    for name, part in found.items():
        # A response is to one factor of each indicator, so its level would only puzzle.
        label = partial(contents.request.labels.source, level=name != "riskResponse")
        key = named.get(name, "shocks")
        part[key] = [label(_PARTS.get(it, it))._asdict() for it in part[key]]
    return found


def _by_shock(
    parts: list[pd.DataFrame], places: Axes, steps: Axes, store: Callable[..., Any]
) -> dict[str, Any]:
    frame = pd.concat(
        part if "country" in part else part.assign(country=_FACTORS) for part in parts
    )
    shocks = list(frame["shock"].unique())
    values = store(frame, {**places, "shock": shocks, **steps})
    return {"shocks": shocks, "levels": places["quantile"], "values": values}


def _network(contents: Contents, series: Axes, levels: list[float]) -> dict[str, Any]:
    edges = contents.tables["connectedness"]
    targets = variables.countries(contents.abridged._posterior)
    labels = variables.label_frame(targets).assign(target=[item.name for item in targets])
    sources = list(edges["source"].unique())
    axes = {**series, "quantile": levels, "source": sources}
    values = _shares(edges.merge(labels), axes)
    return {"sources": sources, "levels": levels, "values": values}


def _vulnerabilities(contents: Contents, series: Axes) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if (links := contents.tables.get("links")) is not None:
        axes = {"indicator": series["indicator"][["indicator"]]}
        axes |= {name: links[name].unique().tolist() for name in ("source", "effect")}
        figures = {name: _listed(_cube(links, axes, name), _EXACT) for name in _BAND}
        sources = [contents.request.labels.source(it).title for it in axes["source"]]
        found["links"] = {"sources": sources, "effects": axes["effect"], **figures}
    if (spillovers := contents.tables.get("spillovers")) is not None:
        axes = {
            "indicator": series["indicator"],
            **dict.fromkeys(("target", "source"), series["country"]),
        }
        found["contagion"] = {name: _nested(spillovers, axes, name, 5) for name in _BAND}
    return found


def _backtest(request: Request, series: Axes, panel: Panel) -> dict[str, Any] | None:
    if (record := request.backtest) is None:
        return None
    names, dates = series["indicator"]["indicator"], panel.dates
    forecasts, scores = record.forecasts, record.scores
    origins, horizons = forecasts["origin"].unique(), sorted(scores["horizon"].unique().tolist())
    known = np.unique(forecasts["quantile"])
    levels = np.unique(known[np.abs(known[:, None] - [0.1, 0.5, 0.9]).argmin(0)]).tolist()
    models = list(scores["model"].unique())
    by_horizon = {"indicator": series["indicator"], "horizon": horizons}
    by_model = {**by_horizon, "model": models}
    by_origin = {**series, "horizon": horizons, "quantile": levels, "origin": origins}
    figures = ("coverage", "tail_loss", "crps", "count")
    return {
        "models": models,
        "units": _unit_labels(record.units, names),
        "horizons": horizons,
        "levels": levels,
        "origins": dates.astype(str).get_indexer(origins).tolist(),
        "values": _nested(forecasts, by_origin),
        "actual": _nested(forecasts, {**series, "horizon": horizons, "origin": origins}, "actual"),
        "scores": {name: _listed(_cube(scores, by_model, name), _EXACT) for name in figures},
        "verdicts": [[verdicts.verdict(record, name, it) for it in horizons] for name in names],
        "pits": _nested(record.pits, {**by_horizon, "lower": np.arange(10) / 10}, digits=_EXACT),
        # Simulated data lived through no episodes.
        "episodes": None if panel.simulated else _episodes(record, by_horizon, dates, levels),
        "page": record.page,
    }


def _episodes(
    record: TrackRecord, by_horizon: Axes, dates: pd.PeriodIndex, levels: list[float]
) -> dict[str, Any]:
    table = verdicts.episodes(record, dates, levels)
    axes = {**by_horizon, "episode": list(verdicts.EPISODES)}
    counts = {name: _nested(table, axes, name, _EXACT) for name in ("count", "below", "above")}
    return {"names": axes["episode"], "years": list(verdicts.EPISODES.values()), **counts}


def _among(levels: list[float], frame: pd.DataFrame) -> list[float]:
    """The levels that the frame has. A FAVAR's one factor may be at none of them."""
    known = frame["quantile"].unique().tolist()
    return [level for level in levels if level in known] or known[:1]


def _cube(frame: pd.DataFrame, axes: Axes, column: str = "value") -> ndarray:
    """A tidy frame's column, laid out along these axes. Rows with other labels are dropped."""
    views = axes["indicator"]
    frame = frame.merge(views.assign(view=views.index))
    indexes = {"view": views.index} | {
        n: pd.Index(it) for n, it in axes.items() if n != "indicator"
    }
    places = np.array([index.get_indexer(frame[name]) for name, index in indexes.items()])
    kept = (places >= 0).all(0)
    cube = np.full([len(index) for index in indexes.values()], np.nan)
    cube[*places[:, kept]] = frame[column].to_numpy(float)[kept]
    return cube


def _nested(frame: pd.DataFrame, axes: Axes, column: str = "value", digits: int = _DIGITS) -> Any:
    return _listed(_cube(frame, axes, column), digits)


def _shares(frame: pd.DataFrame, axes: Axes) -> list[Any]:
    return _listed(_cube(frame, axes).round(_DIGITS), _EXACT)


def _bands(frame: pd.DataFrame, axes: Axes) -> list[Any]:
    """Each line as its median, and its band's two ends."""
    return _listed(np.stack([_cube(frame, axes, column) for column in _BAND], -2))


def _listed(values: ndarray, digits: int = _DIGITS) -> Any:
    """Rounded along the last axis. An empty part is one None."""
    known = np.isfinite(values)
    if not known.any():
        return None
    if values.ndim > 1:
        return [_listed(part, digits) for part in values]
    seen = values[known]
    scale = np.ptp(seen) or np.abs(seen).max() or 1.0
    decimals = digits - int(np.floor(np.log10(scale)))
    return [round(value, decimals) if math.isfinite(value) else None for value in values.tolist()]
