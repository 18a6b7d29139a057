"""Small tables that people type: scenarios, projections and weights."""

import re
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import TypeVar

from torch_qfavar.data import limits
from torch_qfavar.data.files import formats
from torch_qfavar.data.files.grid import Grid, NoTableError, account_for_sheets, heading
from torch_qfavar.data.files.series import Reading
from torch_qfavar.data.files.text import file_bytes
from torch_qfavar.data.messages import naming
from torch_qfavar.data.numbers import Cell, is_number

Found = TypeVar("Found")

_REMARKS = re.compile(
    r"(notes?|comments?|remarks?|descriptions?|sources?|units?|rationale|narrative|explanation"
    r"|anmerkung(en)?|bemerkung(en)?|kommentar|remarques?|commentaires?|notas?)([(/].*)?"
)
_FEW_NUMBERS = 3  # a sheet of notes has a version or a year, and little more
_MOST_CELLS = 500_000


def read_tables(path: Path, reading: Reading, read: Callable[[Grid], Found]) -> dict[str, Found]:
    """What `read` makes of each sheet, by its name or the file's. Sheets of notes are passed over,
    and so are those for which `read` raises NoTableError."""
    raw = file_bytes(path, limits.MAX_FILE_BYTES)
    grids = formats.read_grids(raw, reading.sheet, reading.encoding)
    limits.check(sum(len(row) for it in grids for row in it.rows), _MOST_CELLS, "cells")
    found, failures = dict[str, Found](), list[tuple[int, NoTableError]]()
    for grid in [it for it in grids if it.rows and not it.is_notes] or grids:
        try:
            with naming(f"sheet {grid.sheet!r}") if grid.sheet else nullcontext():
                found[grid.sheet or path.stem] = read(grid)
        except NoTableError as error:
            failures.append((sum(is_number(cell) for row in grid.rows for cell in row), error))
    account_for_sheets(bool(found), failures, _FEW_NUMBERS)
    return found


def is_remark(name: Cell) -> bool:
    """Whether a column with this heading is for people only."""
    return bool(_REMARKS.fullmatch(heading(name)))
