"""R's .rda and .rds files, read by rdata, as a grid for each table or time series in them."""

import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from torch_qfavar.data import limits
from torch_qfavar.data.files.binary import as_grid
from torch_qfavar.data.files.grid import Grid
from torch_qfavar.data.files.series import UNNAMED
from torch_qfavar.data.messages import unknown
from torch_qfavar.errors import InputError

_START = re.compile(rb"RD[XAB][23]\r?\n|X\n\0\0\0|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n")
_LETTERS = {12: "M", 4: "Q", 2: "S", 1: ""}
_DEEPEST = 3  # lists within lists

Attributes = Mapping[str, Any]


def is_r_data(raw: bytes) -> bool:
    return bool(_START.match(raw))


def read_grids(raw: bytes, asked: str | None, encoding: str | None) -> list[Grid]:
    """A list, such as one with a matrix for each country, counts as a workbook."""
    tables = list(_tables(_content(raw, encoding), ()))
    if asked is not None:
        names = [name for path, _ in tables for name in path]
        tables = [it for it in tables if asked.strip().casefold() in map(str.casefold, it[0])]
        if not tables:
            raise unknown("sheet, among the R file's objects", asked, names)
    if not tables:
        raise InputError("The R data file holds no data frame, matrix or time series.")
    limits.check(sum(frame.size for _, frame in tables), limits.MAX_CELLS, "cells")
    if len(tables) == 1:
        return [as_grid(tables[0][1])]
    is_plain = len({path[-1] for path, _ in tables}) == len(tables)
    return [
        replace(as_grid(frame), sheet=path[-1] if is_plain else " ".join(path))
        for path, frame in tables
    ]


def _content(raw: bytes, encoding: str | None) -> Any:
    import rdata

    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": _days,
        "POSIXct": _times,
        "yearmon": lambda times, _: _periods(times, 12),
        "yearqtr": lambda times, _: _periods(times, 4),
        "ts": _time_series,
        "zoo": _indexed,
    }
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about classes such as tibbles, read as what they hold
            parsed = rdata.parser.parse_data(raw, extension=".rda" if raw[:2] == b"RD" else ".rds")
            encoding = encoding or parsed.extra.encoding or "utf-8"
            return rdata.conversion.convert(parsed, classes, default_encoding=encoding)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the parser raises many kinds for a damaged file
        raise InputError(
            f"The R data file is damaged, or holds objects that are not read ({error!r:.200}). "
            "Save only its table, with saveRDS or write.csv."
        ) from error


def _tables(content: Any, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], pd.DataFrame]]:
    if isinstance(content, pd.Series):
        yield path, content.to_frame(path[-1] if path else UNNAMED)
    elif isinstance(content, pd.DataFrame):
        yield path, content
    elif getattr(content, "ndim", 0) == 2 and hasattr(content, "to_pandas"):
        yield path, content.to_pandas().rename_axis(index=None, columns=None)
    elif isinstance(content, dict | list) and len(path) < _DEEPEST:
        parts = content.items() if isinstance(content, dict) else enumerate(content, 1)
        for name, part in parts:
            yield from _tables(part, (*path, str(name)))


def _floats(values: Any) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(getattr(values, "values", values), float), np.nan)


def _days(days: Any, _attributes: Attributes) -> Any:
    return pd.to_datetime(np.floor(_floats(days)), unit="D").array


def _times(seconds: Any, attributes: Attributes) -> Any:
    """With no zone they were local times, so a date is the nearest midnight."""
    times, zone = pd.to_datetime(_floats(seconds), unit="s"), str(attributes.get("tzone", [""])[0])
    if not zone:
        return times.round("D").array
    return times.tz_localize("UTC").tz_convert(zone).tz_localize(None).array


def _periods(times: Any, per_year: float) -> np.ndarray:
    """R counts time in years, so the second quarter of 2020 is 2020.25."""
    if per_year not in _LETTERS:
        raise InputError(
            f"A time series has {per_year:g} periods a year, which gives no dates. Save it as a "
            "data frame with a column of dates."
        )

    def label(count: float) -> str | None:
        if np.isnan(count):
            return None
        year, part = divmod(int(count), int(per_year))
        return f"{year}-{_LETTERS[int(per_year)]}{part + 1}" if per_year > 1 else str(year)

    return np.array([*map(label, np.round(_floats(times) * per_year))], object)


def _time_series(values: Any, attributes: Attributes) -> pd.Series | pd.DataFrame:
    start, _, per_year = attributes["tsp"]
    return _on(_periods(start + np.arange(len(values)) / per_year, per_year), values, attributes)


def _indexed(values: Any, attributes: Attributes) -> pd.Series | pd.DataFrame:
    """zoo's index has a class of its own. xts keeps seconds, in a zone that rdata drops."""
    index = attributes["index"]
    return _on(_times(index, {}) if "xts" in attributes["class"] else index, values, attributes)


def _on(dates: Any, values: Any, attributes: Attributes) -> pd.Series | pd.DataFrame:
    index, values = pd.Index(dates, name="date"), _floats(values)
    names = attributes.get("dimnames", [None])
    names = [*names.values()][-1] if isinstance(names, Mapping) else names[-1]
    if names is None and values.size == len(index):
        return pd.Series(values.ravel(), index)
    if names is None:
        raise InputError("The columns of a time series have no names. Set them with colnames.")
    return pd.DataFrame(values, index, list(names))
