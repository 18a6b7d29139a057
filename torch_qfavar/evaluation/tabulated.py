"""What the CSV files of `qfavar backtest` hold. Its first versions wrote nothing else."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from torch_qfavar.data.calendar.dates import parse_dates
from torch_qfavar.data.panel import Panel
from torch_qfavar.data.writers import unguarded
from torch_qfavar.errors import InputError
from torch_qfavar.evaluation.record import CELL
from torch_qfavar.evaluation.tables import Scoring
from torch_qfavar.forecast.loss import pinball

FORECASTS, SCORES, LOSSES, TESTS = "backtest.csv", "summary.csv", "pinball.csv", "comparison.csv"

_LONGEST_DELAY = 24
_AXES = ("model", *CELL, "quantile")
_NAMED = ("model", "indicator", "country")
_TEXT = (*_NAMED, "origin", "benchmark", "event")
_TEST_COLUMNS = ["model", "benchmark", "indicator", "horizon", "quantile", "statistic"]


def read_table(path: Path, columns: list[str]) -> pd.DataFrame:
    text = [name for name in columns if name in _TEXT]
    numbers = {name: int if name in ("horizon", "count") else float for name in columns}
    try:
        # Only an empty cell is missing: NA is Namibia. Python's float loses no digit.
        frame = pd.read_csv(
            path,
            converters=dict.fromkeys(text, unguarded) | {"value": float, "actual": float},
            keep_default_na=False,
            na_values=[""],
        )
        return frame.astype(numbers | dict.fromkeys(text, str))
    except (OSError, ValueError, KeyError) as error:
        cause = getattr(error, "strerror", "it is not a backtest's table")
        raise InputError(
            f"Cannot read {path}: {cause}. Name a folder that `qfavar backtest` wrote."
        ) from None


def read(folder: Path) -> tuple[xr.Dataset, Panel]:
    """The reported quantiles and their outcomes. The tables have no others, and no paths."""
    frame = read_table(folder / FORECASTS, [*_AXES, "value", "actual"])
    if frame.empty or frame.duplicated(list(_AXES)).any():
        raise InputError(f"{folder / FORECASTS} has no rows, or repeats some. Run it anew.")
    frame["origin"] = parse_dates(frame["origin"])
    data = _on_axes(frame)
    if 0.5 not in data.indexes["quantile"] or not data["computed"].sel(quantile=0.5).all():
        raise InputError(
            f"{folder} is from an earlier version, and lacks the medians that scores need. Run "
            "the same `qfavar backtest` again."
        )
    data["spread"] = _spread(data, read_table(folder / LOSSES, [*_AXES[:1], *_AXES[2:], "value"]))
    panel = _labelled_panel(data, simulated="data" in frame)
    if data.sizes["model"] > 1:
        data.attrs["delay"] = _delay(data, panel, read_table(folder / TESTS, _TEST_COLUMNS))
    return data, panel


def _on_axes(frame: pd.DataFrame) -> xr.Dataset:
    found = {name: pd.factorize(frame[name], sort=name not in _NAMED) for name in _AXES}
    cells, axes = zip(*found.values(), strict=True)
    value = np.full([len(axis) for axis in axes], np.nan)
    actual = np.full(value.shape[1:-1], np.nan)
    value[cells], actual[cells[1:-1]] = frame["value"], frame["actual"]
    reported = (("model", "quantile"), ~np.isnan(value).all((1, 2, 3, 4)))
    labels = dict(zip(_AXES, axes, strict=True))
    labels |= {name: np.array(labels[name], object) for name in _NAMED}
    measures = frame.reindex(columns=["indicator", "measure"]).dropna().drop_duplicates()
    attributes = {
        "step": int(np.gcd.reduce(np.diff(labels["origin"].asi8))) or 1,
        "delay": max(1 - int(labels["horizon"][0]), 0),
        "measures": dict(measures.to_numpy().tolist()),
        "tabulated": True,
    }
    variables = {"value": (_AXES, value), "actual": (CELL, actual)}
    return xr.Dataset(variables | {"reported": reported, "computed": reported}, labels, attributes)


def _spread(data: xr.Dataset, scaled: pd.DataFrame) -> xr.DataArray:
    """Each series' scale is its mean loss over the scaled one that was written."""
    made = data["value"].sel(quantile=0.5, drop=True).notnull().all("model")
    loss = pinball(data["value"], data["actual"].where(made), data["quantile"]).mean("origin")
    both = scaled.merge(loss.rename("unscaled").to_dataframe().reset_index())
    totals = both.groupby(list(CELL[2:]))[["unscaled", "value"]].sum()
    axes = [data.indexes[name] for name in CELL[2:]]
    ratios = (totals["unscaled"] / totals["value"]).reindex(pd.MultiIndex.from_product(axes))
    spread = xr.DataArray(ratios.to_numpy().reshape(*map(len, axes)), dims=CELL[2:])
    if (spread.isnull() & (made & data["actual"].notnull()).any(CELL[:2])).any():
        raise InputError(f"{LOSSES} lacks series that {FORECASTS} has. Run the backtest anew.")
    return spread


def _delay(data: xr.Dataset, panel: Panel, tests: pd.DataFrame) -> int:
    """The publication delay sets the lags of the tests, and shows only in their statistics."""
    tests, by = tests.dropna(subset="statistic"), _TEST_COLUMNS[2:5]
    if tests.empty:
        return data.attrs["delay"]
    model, benchmark = tests.iloc[0][["model", "benchmark"]]
    for delay in range(data.attrs["delay"], _LONGEST_DELAY + 1):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about the tests that have too few origins
            found = Scoring(data.assign_attrs(delay=delay), panel).compare(model, benchmark, by=by)
        both = tests[tests["model"] == model].merge(found, on=by)
        if np.allclose(both["statistic_x"], both["statistic_y"]):
            return delay
    raise InputError(f"{TESTS} does not follow from {FORECASTS}. Run the backtest anew.")


def _labelled_panel(data: xr.Dataset, simulated: bool) -> Panel:
    """Results take their names from a panel. The tables lack its values, which are never read."""
    indicators, countries = (data.indexes[name] for name in CELL[2:])
    return Panel(
        dates=pd.period_range(data.indexes["origin"][0], periods=2),
        indicators=indicators,
        countries=countries,
        values=np.broadcast_to([[[0]], [[1]]], (2, len(indicators), len(countries))),
        simulated=simulated,
    )
