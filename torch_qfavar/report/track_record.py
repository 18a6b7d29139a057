"""A backtest, from Python or from the folder that ``qfavar backtest`` wrote."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from torch_qfavar.data.measures import gauges, measured_units, read_measure
from torch_qfavar.data.messages import naming
from torch_qfavar.data.panel import Panel
from torch_qfavar.data.writers import unguarded
from torch_qfavar.errors import InputError
from torch_qfavar.evaluation.result import Backtest

FORECASTS, SCORES = "backtest.csv", "summary.csv"

_BY = ["model", "indicator", "horizon"]
_SCORES = [*_BY, "coverage", "tail_loss", "crps", "count"]
_FORECASTS = [*_BY, "country", "origin", "quantile", "value", "actual"]
_TEXT = ("model", "indicator", "country", "origin")


@dataclass(frozen=True, eq=False)
class TrackRecord:
    """Every model's scores, and the first model's forecasts, with ``origin`` as text."""

    scores: pd.DataFrame
    forecasts: pd.DataFrame
    units: Mapping[str, str]  # of those forecasts, by indicator

    @classmethod
    def of(cls, given: Any, panel: Panel) -> "TrackRecord":
        if isinstance(given, Backtest):
            scores, forecasts = given.summary(_BY), given.to_frame().astype({"origin": str})
            simulated = given._panel.simulated
        elif isinstance(given, str | PathLike):
            folder = Path(given).expanduser()
            scores = _read(folder / SCORES, _SCORES)
            forecasts = _read(folder / FORECASTS, _FORECASTS)
            simulated = "data" in scores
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
        return cls(
            scores[_SCORES], forecasts.loc[shown, _FORECASTS], _units(forecasts[shown], panel)
        )


def _units(forecasts: pd.DataFrame, panel: Panel) -> dict[str, str]:
    named = forecasts.reindex(columns=["indicator", "measure"]).dropna().drop_duplicates()
    with naming("The backtest's measure does not suit this panel"):
        measures = read_measure({name: it for name, it in named.to_numpy() if it} or None, panel)
    return measured_units(panel, gauges(panel, measures), since="the origin")


def _read(path: Path, columns: list[str]) -> pd.DataFrame:
    text = [name for name in columns if name in _TEXT]
    numbers = {name: int if name in ("horizon", "count") else float for name in columns}
    try:
        # Only an empty cell is missing: NA is Namibia.
        converters = dict.fromkeys(text, unguarded)
        frame = pd.read_csv(path, converters=converters, keep_default_na=False, na_values=[""])
        return frame.astype(numbers | dict.fromkeys(text, str))
    except (OSError, ValueError, KeyError) as error:
        cause = getattr(error, "strerror", "it is not a backtest's table")
        raise InputError(
            f"Cannot read {path}: {cause}. Name a folder that `qfavar backtest` wrote."
        ) from None
