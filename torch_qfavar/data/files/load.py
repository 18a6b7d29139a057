"""Every series in a file, whatever its format and layout."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from torch_qfavar.data import limits
from torch_qfavar.data.files import binary, delimited, patterns, vendors, workbooks
from torch_qfavar.data.files.across import read_across
from torch_qfavar.data.files.axis import Across, find_dates
from torch_qfavar.data.files.dated import Copy
from torch_qfavar.data.files.down import find_table
from torch_qfavar.data.files.grid import Grid, NoTableError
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
    if workbooks.is_workbook(raw):
        if reading.encoding:
            raise InputError("encoding is set, but the file is a workbook. Leave it out.")
        return _from_sheets(workbooks.read_grids(raw, reading.sheet), reading)
    if reading.sheet is not None:
        raise InputError("sheet is set, but the file is not a workbook. Leave it out.")
    if (kind := binary.format_of(raw)) and reading.encoding:
        raise InputError(f"encoding is set, but this is a {kind} file. Leave it out.")
    grid = binary.read_grid(raw, kind) if kind else delimited.read_grid(raw, reading.encoding)
    del raw
    return _from_grid(grid, reading)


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
    failures: list[tuple[int, NoTableError]] = []
    for grid in grids:
        numbers = sum(is_number(cell) for row in grid.rows[:200] for cell in row[:50])
        try:
            with naming(f"sheet {grid.sheet!r}"):
                found += [series.on_sheet(grid.sheet) for series in _from_grid(grid, reading)]
        except NoTableError as error:
            failures.append((numbers, error))
        limits.check(len(found), limits.MAX_SERIES, "series")
    if not found and not failures:
        raise InputError("The workbook has no visible sheet. Name one with sheet.")
    if not found:
        raise max(failures, key=lambda failure: failure[0])[1]
    for numbers, cause in failures:
        if numbers >= _FEW_NUMBERS:
            warn(f"Left out {cause}")
    return found
