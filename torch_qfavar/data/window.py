"""The part of a panel that could have been fitted at a past date."""

import numpy as np
from jaxtyping import Bool
from numpy import ndarray

from torch_qfavar.data.panel import Panel
from torch_qfavar.errors import InputError

# A series joins a backtest once its window holds this many observations.
OBSERVATIONS_TO_JOIN = 12


def visible(panel: Panel, row: int, window: int | None, pairs: bool) -> Panel:
    """The data up to an origin, less the series that are too short there to be fitted.

    With `pairs`, an indicator needs two series, as a factor does.
    """
    rows = slice(0 if window is None else max(row + 1 - window, 0), row + 1)
    series, shared = _usable(panel.values[rows]), _usable(panel.global_values[rows])
    if pairs:
        series &= series.sum(1, keepdims=True) > 1
    if not series.any():
        raise InputError(
            f"No {'indicator has two series with' if pairs else 'series has'} "
            f"{OBSERVATIONS_TO_JOIN} observations. Start later, or use a longer window."
        )
    indicators, countries = series.any(1), series.any(0)
    return Panel(
        dates=panel.dates[rows],
        indicators=np.array(panel.indicators, object)[indicators],
        countries=np.array(panel.countries, object)[countries],
        globals=np.array(panel.globals, object)[shared],
        values=np.where(series, panel.values[rows], np.nan)[:, indicators][..., countries],
        global_values=panel.global_values[rows, shared],
        simulated=panel.simulated,
        lineage=panel.lineage,
    )


def _usable(values: ndarray) -> Bool[ndarray, "*series"]:
    high, low = np.fmax.reduce(values), np.fmin.reduce(values)
    varies = high - low > 1e-12 * np.fmax(np.abs(high), np.abs(low))
    return varies & ((~np.isnan(values)).sum(0) >= OBSERVATIONS_TO_JOIN)
