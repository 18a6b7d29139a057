"""A backtest, from Python or from the folder that ``qfavar backtest`` wrote."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from torch_qfavar.data.measures import gauges, measured_units, read_measure
from torch_qfavar.data.messages import naming
from torch_qfavar.data.panel import Panel
from torch_qfavar.errors import InputError
from torch_qfavar.evaluation.export import event_tables
from torch_qfavar.evaluation.result import Backtest
from torch_qfavar.evaluation.tabulated import FORECASTS, SCORES, read_table
from torch_qfavar.report.percent import converted, log_series
from torch_qfavar.report.units import Units

_BY = ["model", "indicator", "horizon"]
_SCORES = [*_BY, "coverage", "tail_loss", "crps", "count"]
_FORECASTS = [*_BY, "country", "origin", "quantile", "value", "actual"]
_PITS = [*_BY, "lower", "value"]
_EVENTS = {
    "event_brier": ["model", "event", "value", "predicted", "observed", "skill", "count"],
    "event_reliability": ["model", "event", "lower", "upper", "predicted", "observed", "count"],
}
_PAGE_FILE = "backtest.html"


@dataclass(frozen=True, eq=False)
class TrackRecord:
    """Every model's scores, and the first model's forecasts, with ``origin`` as text, and in the
    page's kind of change.

    Attributes:
        pits: The first model's share of outcomes in each tenth of its forecasts. It can be empty.
        events, reliability: Every model's record on events. They can be empty.
        page: The backtest's own page, if it came from a folder that has one.
    """

    scores: pd.DataFrame
    forecasts: pd.DataFrame
    units: Mapping[str, str]  # of those forecasts, by indicator
    pits: pd.DataFrame
    events: pd.DataFrame
    reliability: pd.DataFrame
    page: str | None

    @property
    def model(self) -> str:
        return self.forecasts["model"].iloc[0]

    @classmethod
    def of(cls, given: Any, units: Units) -> "TrackRecord":
        panel = units.fitted
        if isinstance(given, Backtest):
            given._require_all("CRPS by forecast")
            scores, forecasts = given.summary(_BY), given.to_frame().astype({"origin": str})
            pits, page, simulated = given.pit(by=_BY), None, given._panel.simulated
            events = event_tables(given)
        elif isinstance(given, str | PathLike):
            folder = Path(given).expanduser()
            scores = read_table(folder / SCORES, _SCORES)
            forecasts = read_table(folder / FORECASTS, _FORECASTS)
            pits, page, simulated = _optional(folder, "pit", _PITS), _page(folder), "data" in scores
            events = {name: _optional(folder, name, it) for name, it in _EVENTS.items()}
        else:
            raise InputError("backtest must be what qf.backtest returns, or a backtest's folder.")
        shown = (
            forecasts["model"].isin(forecasts["model"][:1])
            & forecasts["indicator"].isin(panel.indicators)
            & forecasts["country"].isin(panel.countries)
            & forecasts["origin"].isin(panel.dates.astype(str))
        )
        if simulated != panel.simulated or not shown.any():
            raise InputError("The backtest is of other data than this panel. Run it on this one.")
        own = forecasts[shown]
        pits = pits.loc[pits["model"] == own["model"].iloc[0], _PITS]
        measures = _measures(own, panel)
        logs = log_series(panel, measures)
        # Quantiles and outcomes convert alike, so the same outcomes fall inside the ranges.
        kinds = () if "changes" in own else logs, () if units.percent else logs
        own = converted(own[_FORECASTS], ["value", "actual"], *kinds)
        named = measured_units(panel, gauges(panel, measures), since="the origin")
        labels = units.labels(replace(panel, units=named), measures)
        brier, reliability = (events[name].reindex(columns=it) for name, it in _EVENTS.items())
        return cls(scores[_SCORES], own, labels, pits, brier, reliability, page)


def _optional(folder: Path, name: str, columns: list[str]) -> pd.DataFrame:
    file = folder / f"{name}.csv"
    return read_table(file, columns) if file.exists() else pd.DataFrame(columns=columns)


def _page(folder: Path) -> str | None:
    file = folder / _PAGE_FILE
    return file.read_text("utf-8", "replace") if file.is_file() else None


def _measures(forecasts: pd.DataFrame, panel: Panel) -> dict[str, str]:
    named = forecasts.reindex(columns=["indicator", "measure"]).dropna().drop_duplicates()
    with naming("The backtest's measure does not suit this panel"):
        return read_measure({name: it for name, it in named.to_numpy() if it} or None, panel)
