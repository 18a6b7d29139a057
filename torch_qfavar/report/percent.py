"""Log changes and percentage changes, in a report's tables.

A table's columns hold a series as the model does, which is often 100 times a change of logs. Beside
each stands its twin, such as ``at_risk_published``, with the percentage change that the page shows.
"""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from torch_qfavar.data.frames import Key, series_name
from torch_qfavar.data.measures import Measures, as_log_change, as_percent, is_log_change
from torch_qfavar.data.panel import Panel

TWIN = "_published"
Series = Collection[Key]  # those that are log changes

_PERCENT = re.compile(r"%|\bper ?cent\b", re.IGNORECASE)


def log_series(panel: Panel, measures: Measures) -> frozenset[Key]:
    """The series and globals that are log changes in these measures."""
    return frozenset(
        key
        for key in panel._series()
        if is_log_change(panel, series_name(*key), measures.get(key[0]))
    )


def converted(
    table: pd.DataFrame, columns: Sequence[str], source: Series, target: Series = ()
) -> pd.DataFrame:
    """From columns in which the `source` series are log changes, to ones in which `target` are."""
    if table.empty or {*source} == {*target}:
        return table
    series = pd.MultiIndex.from_frame(table[["indicator", "country"]])
    was, becomes = (
        series.isin([*it]) if it else np.zeros(len(table), bool) for it in (source, target)
    )
    found = {}
    for name in columns:
        found[name] = values = as_percent(table[name].to_numpy(float), was & ~becomes)
        values[becomes & ~was] = as_log_change(values[becomes & ~was], "A series")
    return table.assign(**found)


def with_twins(
    table: pd.DataFrame, published: pd.DataFrame, columns: Sequence[str]
) -> pd.DataFrame:
    return table.assign(**{name + TWIN: published[name].to_numpy() for name in columns})


def from_twins(table: pd.DataFrame) -> pd.DataFrame:
    """With each twin in its column's place."""
    twins = {it: it.removesuffix(TWIN) for it in table.columns if it.endswith(TWIN)}
    return table.drop(columns=[*twins.values()]).rename(columns=twins) if twins else table


def in_log_points(panel: Panel, logs: Series) -> dict[str, str]:
    """The panel's units, for figures that stay in logs, and so must not be labelled %."""
    names = {name for name, _ in logs}
    return {
        name: _PERCENT.sub("log points", unit) if name in names else unit
        for name, unit in panel.units.items()
    }
