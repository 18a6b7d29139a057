"""A backtest's origins, and the data that a model may see at each."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np
from jaxtyping import Bool
from numpy import ndarray

from torch_qfavar.data.calendar import dates as calendar
from torch_qfavar.data.panel import Panel
from torch_qfavar.errors import InputError
from torch_qfavar.model.specification import Specification

# A series joins a backtest once its window holds this many observations.
OBSERVATIONS_TO_JOIN = 12


def origin_rows(panel: Panel, start: Any, step: int, horizons: tuple[int, ...]) -> range:
    """The row of the last observation at each origin, while an outcome is left to compare with."""
    first, dates = _first_row(panel, start), panel.dates
    if first + horizons[-1] >= len(dates):
        raise InputError(
            f"The first origin is {dates[0] + first} and the panel ends in {dates[-1]}, so no "
            f"forecast at horizon {horizons[-1]} has an outcome. Start earlier, or choose shorter "
            "horizons."
        )
    return range(first, len(dates) - horizons[0], step)


def _first_row(panel: Panel, start: Any) -> int:
    is_year = isinstance(start, Integral) and int(start) >= 1000
    if isinstance(start, Real) and not is_year:
        if not 0 < float(start) < 1:
            raise InputError(
                "start must be a share of the sample between 0 and 1, or the date of the first "
                f"origin, such as '2010-12'; not {start!r}."
            )
        return max(math.floor(round(float(start) * len(panel.dates), 9)) - 1, 0)
    try:
        date = calendar.bound(start, panel.dates, "end")
    except InputError:
        raise InputError(f"start={start!r} is not a share or a date such as '2010-12'.") from None
    if date < panel.dates[0]:
        raise InputError(f"start={start!r} is before the panel's first date, {panel.dates[0]}.")
    return date.ordinal - panel.dates[0].ordinal


def visible(panel: Panel, row: int, window: int | None, specification: Specification) -> Panel:
    """The data up to an origin, less the series that are too short there to be fitted."""
    rows = slice(0 if window is None else max(row + 1 - window, 0), row + 1)
    series, shared = _usable(panel.values[rows]), _usable(panel.global_values[rows])
    if specification.has_factors:
        series &= series.sum(1, keepdims=True) > 1
    if not series.any():
        raise InputError(
            f"No {'indicator has two series with' if specification.has_factors else 'series has'} "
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
    )


def _usable(values: ndarray) -> Bool[ndarray, "*series"]:
    high, low = np.fmax.reduce(values), np.fmin.reduce(values)
    varies = high - low > 1e-12 * np.fmax(np.abs(high), np.abs(low))
    return varies & ((~np.isnan(values)).sum(0) >= OBSERVATIONS_TO_JOIN)
