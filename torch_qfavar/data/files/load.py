"""Every series in a file, whatever its format and layout."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from torch_qfavar.data import limits
from torch_qfavar.data.files import formats, patterns, vendors
from torch_qfavar.data.files.across import read_across
from torch_qfavar.data.files.axis import Across, find_dates
from torch_qfavar.data.files.dated import Copy
from torch_qfavar.data.files.down import find_table
from torch_qfavar.data.files.grid import ContentsError, Grid, NoTableError, account_for_sheets
from torch_qfavar.data.files.long import long_header, read_long
from torch_qfavar.data.files.release_columns import find_release_columns
from torch_qfavar.data.files.release_rows import with_release_rows
from torch_qfavar.data.files.series import Reading, Series
from torch_qfavar.data.files.text import file_bytes
from torch_qfavar.data.files.wide import read_wide
from torch_qfavar.data.messages import naming, warn
from torch_qfavar.data.numbers import is_number
from torch_qfavar.errors import InputError

# A sheet of notes has fewer numbers than this.
_FEW_NUMBERS = 20


def load_series(path: Path, reading: Reading, copies: Sequence[Copy] = ()) -> list[Series]:
    """With `copies`, those are read in place of `path`, each as the release of its day."""
    with suppress(MemoryError):
        if copies:
            return _from_copies(copies, reading)
        return (
            _from_files(path, reading) if patterns.is_pattern(path) else _from_file(path, reading)
        )
    raise InputError("There is not enough memory to read the file. Keep only the data you need.")


def _from_copies(copies: Sequence[Copy], reading: Reading) -> list[Series]:
    found, size = list[Series](), 0
    for day, file in copies:
        with naming(f"{file.parent.name}/{file.name}"):
            own = [series.released_on(day) for series in _from_file(file, reading)]
        found, size = found + own, size + sum(len(series.values) for series in own)
        limits.check(size, limits.MAX_VALUES, "values in all the releases")
    return found


def _from_files(pattern: Path, reading: Reading) -> list[Series]:
    """Each counts as a sheet of one workbook."""
    files, found = patterns.matching(pattern), list[Series]()
    for file, label in zip(files, patterns.labels(files), strict=True):
        with naming(file.name):
            found += [series.on_sheet(label, own_file=True) for series in _from_file(file, reading)]
        limits.check(len(found), limits.MAX_SERIES, "series")
    return found


def _from_file(path: Path, reading: Reading) -> list[Series]:
    raw = file_bytes(path, limits.MAX_FILE_BYTES)
    grids = formats.read_grids(raw, reading.sheet, reading.encoding or None)
    del raw
    if len(grids) == 1 and not grids[0].sheet:
        return _from_grid(grids[0], reading)
    return _from_sheets(grids, reading)


def _from_grid(grid: Grid, reading: Reading) -> list[Series]:
    return [
        series for table in vendors.plain_tables(grid) for series in _by_release(table, reading)
    ]


def _by_release(grid: Grid, reading: Reading) -> list[Series]:
    """A table of vintages is an ordinary one, once its release days are set aside."""
    if rows := with_release_rows(grid, reading):
        return _from_table(rows, reading)
    if columns := find_release_columns(grid, reading):
        return [columns.released(series) for series in _from_table(columns.grid, reading)]
    return _from_table(grid, reading)


def _from_table(grid: Grid, reading: Reading) -> list[Series]:
    axis = find_dates(grid)
    if isinstance(axis, Across):
        return list(read_across(grid, axis.row, reading))
    table = find_table(grid, axis)
    names = long_header(table)
    return list(read_wide(table, reading) if names is None else read_long(table, names, reading))


def _from_sheets(grids: list[Grid], reading: Reading) -> list[Series]:
    found: list[Series] = []
    failures: list[tuple[int, InputError]] = []
    for grid in grids:
        numbers = sum(is_number(cell) for row in grid.rows[:200] for cell in row[:50])
        try:
            with naming(f"{'file' if grid.own_file else 'sheet'} {grid.sheet!r}"):
                found += [
                    it.on_sheet(grid.sheet, grid.own_file) for it in _from_grid(grid, reading)
                ]
                _warn_of_percentages(grid)
        except InputError as error:
            if not isinstance(error, NoTableError) and not grid.is_notes:
                raise
            failures.append((0 if isinstance(error, ContentsError) else numbers, error))
        limits.check(len(found), limits.MAX_SERIES, "series")
    account_for_sheets(bool(found), failures, _FEW_NUMBERS)
    return found


def _warn_of_percentages(grid: Grid) -> None:
    if grid.as_shown().rows != grid.rows:
        warn(
            "Cells that are shown as percentages are read as the fractions that they store, so 5% "
            "is 0.05. To have 5, multiply them by 100 and format them as numbers."
        )
