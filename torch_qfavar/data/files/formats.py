"""A file of any format as grids of cells. The format is known by the content, not by the name."""

from dataclasses import replace

from torch_qfavar.data import limits
from torch_qfavar.data.files import binary, delimited, exchange, r_data, workbooks, zipped
from torch_qfavar.data.files.grid import Grid
from torch_qfavar.data.files.text import as_text
from torch_qfavar.data.messages import naming
from torch_qfavar.errors import InputError


def read_grids(raw: bytes, sheet: str | None, encoding: str | None) -> list[Grid]:
    """A grid for each sheet, each file in a ZIP or each R object. A lone table has no sheet."""
    if workbooks.is_workbook(raw):
        _refuse("encoding", encoding, "a workbook")
        return workbooks.read_grids(raw, sheet)
    if zipped.is_zip(raw):
        return _from_zip(raw, sheet, encoding)
    if r_data.is_r_data(raw):
        return r_data.read_grids(raw, sheet, encoding)
    _refuse("sheet", sheet, "not a workbook")
    if kind := binary.format_of(raw):
        _refuse("encoding", encoding, f"a {kind} file")
        return [binary.read_grid(raw, kind)]
    raw = as_text(raw, encoding)
    return [exchange.read_grid(raw) if exchange.is_message(raw) else delimited.read_grid(raw)]


def _from_zip(raw: bytes, sheet: str | None, encoding: str | None) -> list[Grid]:
    members, sheet = zipped.members(raw, sheet)
    grids, cells = list[Grid](), 0
    for member in members:
        with naming(member.name):
            own = read_grids(member.content, sheet, encoding)
        cells += sum(len(row) for grid in own for row in grid.rows)
        limits.check(cells, limits.MAX_CELLS, "cells")
        if len(members) == 1:
            return own
        for grid in own:
            label = member.label if len(own) == 1 else f"{member.label} {grid.sheet}"
            grids.append(replace(grid, sheet=label, own_file=True))
    return grids


def _refuse(option: str, given: str | None, kind: str) -> None:
    if given is not None:
        raise InputError(f"{option} is set, but the file is {kind}. Leave it out.")
