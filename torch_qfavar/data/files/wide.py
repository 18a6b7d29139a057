"""Tables with a column for each series."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from torch_qfavar.data import limits
from torch_qfavar.data.calendar.dates import MONTHS_IN, ordinals, read_dates
from torch_qfavar.data.calendar.labels import is_date, readings
from torch_qfavar.data.files import headers, projections
from torch_qfavar.data.files.down import Table
from torch_qfavar.data.files.grid import NoTableError, Row, at, tidy
from torch_qfavar.data.files.release_rows import days_of_rows
from torch_qfavar.data.files.series import ALIAS, Cells, Identity, Reading, Series
from torch_qfavar.data.messages import listed, warn
from torch_qfavar.data.numbers import Cell, holds_text, notation
from torch_qfavar.errors import InputError

_MOST_NAMES = 20


def read_wide(table: Table, reading: Reading) -> Iterator[Series]:
    limits.check(len(table.others), limits.MAX_SERIES, "series")
    _refuse_tables_side_by_side(table)
    used, identities = _series_columns(table)
    dates = read_dates(table.labels, reading.dayfirst)
    columns = [table.columns[column] for column in used]
    numbers = notation(columns, table.grid.separator, reading.decimal, reading.missing)
    names = [at(table.above[-1], column) for column in table.others]
    marks = [table.columns[column] for column in table.others]
    projected = None if reading.projections else projections.by_columns(names, marks, dates.days)
    released = days_of_rows(table.grid, table.body, reading)
    first: dict[str, Row] = {}
    for column, identity, cells in zip(used, identities, columns, strict=True):
        if not identity.key:
            raise InputError(f"Column {column + 1} has values but no name. Give it one.")
        differs = first.setdefault(identity.key, cells) != cells
        problem = f"The series {identity.key!r} appears twice. Remove or rename one." * differs
        # A vendor's code or a description may stand above or below the name.
        known_as = {ALIAS: tuple(tidy(at(row, column)) for row in table.above[-_MOST_NAMES:])}
        identity = replace(identity, known_as=known_as)
        own = Cells(cells, table.place, projected, problem, released)
        yield from own.read(identity, dates, numbers)


def _series_columns(table: Table) -> tuple[list[int], list[Identity]]:
    words = {column for column in table.others if holds_text(table.columns[column])}
    filled = [c for c in table.others if c not in words and any(x != "" for x in table.columns[c])]
    if not filled:
        raise NoTableError("The table is empty: it has dates but no numbers.")
    header = headers.header_rows(table.above, filled, table.date_column)
    upper = next((row for row in table.above if any(row is it for it in header)), header[0])
    with_values, flags = set(filled), _flag_columns(header[0])
    words -= flags
    used = [
        column
        for column in table.others
        if column not in flags
        and column not in words
        and (column in with_values or any(at(row, column) for row in header))
    ]
    identities = headers.identities(header, used, upper)
    if flags:
        identities = [replace(identity, goes_by_key=True) for identity in identities]
    # The ECB's portal ends each row at its last value.
    least = 0 if all(identity.published for identity in identities) else used[-1] + 1
    table.grid.refuse_ragged(table.body, min(least, len(header[-1])), max(header, key=len))
    if words:
        names = (tidy(at(header[0], column)) or f"column {column + 1}" for column in sorted(words))
        warn(f"Left out, since they hold text and no numbers: {listed(names)}.")
    return used, identities


def _flag_columns(names: Row) -> set[int]:
    """The Bundesbank follows each series with a column of flags, called KEY_FLAGS."""
    known = {f"{name}_FLAGS" for name in names}
    return {column for column, name in enumerate(names) if name in known}


def _refuse_tables_side_by_side(table: Table) -> None:
    """Series that were pasted with dates of their own need not line up with the first dates."""
    series = set(table.others)
    for column, cells in enumerate(table.columns):
        low, high = sorted((column, table.date_column))
        if column in series or not any(n in series for n in range(low + 1, high)):
            continue
        for row, (cell, label) in enumerate(zip(cells, table.labels, strict=True)):
            if cell != label and is_date(cell) and not _same_period(cell, label):
                raise InputError(
                    f"{table.grid.place(table.body[row])} has two dates, {label} and {cell}. Line "
                    "all series up with one date column, or give each table its own sheet."
                )


def _same_period(first: Cell, second: Cell) -> bool:
    for one, other in product(readings(first).values(), readings(second).values()):
        freq = max(one.freq, other.freq, key=MONTHS_IN.__getitem__)
        if len(set(ordinals(np.array([one.day, other.day], "datetime64[D]"), freq))) == 1:
            return True
    return False
