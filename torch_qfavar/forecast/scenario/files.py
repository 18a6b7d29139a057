"""Scenarios as people write them down: in a spreadsheet, or in the config."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from os import PathLike
from typing import Any

from torch_qfavar import checks
from torch_qfavar.data import limits
from torch_qfavar.data.files import delimited, workbooks
from torch_qfavar.data.files.grid import Grid, Row, columns_of, heading, tidy
from torch_qfavar.data.files.text import file_bytes
from torch_qfavar.data.messages import naming
from torch_qfavar.data.numbers import Cell, Notation, is_missing, is_number, notation
from torch_qfavar.errors import InputError
from torch_qfavar.forecast.scenario.conditions import Between

Scenarios = dict[str, dict[str, Any]]  # by name, the arguments of `forecast`

_DATES = ("date", "period", "horizon", "time", "timeperiod", "month", "quarter", "year", "")
_ONE_SIDE = re.compile(r"(>=?|≥)(.+)|(?:<=?|≤)(.+)")
_TWO_SIDES = re.compile(r"(.+?) *(?:\.\.|…| to ) *(.+)")


def read_scenarios(path: str | PathLike[str]) -> Scenarios:
    """Named scenarios from a CSV file or a workbook, each for ``fit.forecast(24, **scenario)``.

    A table has a column of dates or horizons, and one for each name that `forecast` takes in its
    conditions. A cell is empty, a number, or a range: ">5", "<-2" or "1 to 3". A column
    ``driving`` lists the driving shocks. A scenario's name is in a column ``scenario``, or else is
    that of its sheet or its CSV file.
    """
    file, found = checks.file_name("path", path), Scenarios()
    with naming(file):
        raw = file_bytes(file, limits.MAX_FILE_BYTES)
        is_book = workbooks.is_workbook(raw)
        for grid in (
            workbooks.read_grids(raw, None) if is_book else [delimited.read_grid(raw, None)]
        ):
            for name, scenario in _from_grid(grid, grid.sheet or file.stem).items():
                if found.setdefault(name, scenario) is not scenario:
                    raise InputError(f"Two sheets have the scenario {name!r}. Rename one.")
        if not found:
            raise InputError("It holds no scenario.")
    return found


def from_text(path: Any) -> Any:
    """A path from the config, whose ranges and horizons are text."""
    if isinstance(path, Mapping):
        return {_when(key): from_text(value) for key, value in path.items()}
    if isinstance(path, list):
        return [from_text(value) for value in path]
    return _value(path.strip(), Notation(), "the condition", "") if isinstance(path, str) else path


def _from_grid(grid: Grid, default: str) -> Scenarios:
    if not grid.rows:
        return {}
    # Titles and notes may stand above the header.
    dated = (at for at, row in enumerate(grid.rows) if {*map(heading, row)} & {*_DATES[:-1]})
    first = next(dated, 0)
    grid = replace(grid, rows=grid.rows[first:], lines=grid.lines[first:])
    grid.refuse_ragged(range(1, len(grid.rows)), 1, grid.rows[0])
    columns = [column for column in columns_of(grid.rows) if any(column)]
    names, driving = (_taken(columns, role) for role in (["scenario"], ["driving"]))
    if not (dates := _taken(columns, _DATES)) or not columns or len(grid.rows) < 2:
        raise InputError(
            f"{default!r} needs a header row, with 'date' or 'horizon' and then names such as "
            "'HICP.DE:yoy', and a row for each period."
        )
    texts = ([end for cell in column[1:] for end in _ends(cell)] for column in columns)
    written, found, name = notation(texts, grid.separator, None, ()), Scenarios(), default
    for row in range(1, len(grid.rows)):
        name = tidy(names[row]) if names and names[row] else name
        if (
            name == default
            and not dates[row]
            and not any(is_number(end) for it in columns for end in _ends(it[row]))
        ):
            continue  # a row of units
        scenario = found.setdefault(name, {"conditions": {}})
        if driving and driving[row]:
            shocks = [*scenario.get("driving", ()), *map(tidy, re.split("[,;]", str(driving[row])))]
            scenario["driving"] = list(dict.fromkeys(shocks))
        for column in (it for it in columns if not is_missing(it[row])):
            path = scenario["conditions"].setdefault(label := tidy(column[0]), {})
            if (when := _when(dates[row])) in path or when == "":
                problem = f"a second value for {when}" if when else "no date"
                raise InputError(f"{grid.place(row)} gives {label!r} {problem}.")
            path[when] = _value(column[row], written, label, grid.place(row))
    return found


def _taken(columns: list[Row], roles: Iterable[str]) -> Row | None:
    """Remove and return the first column with one of these headings."""
    places = [place for place, column in enumerate(columns) if heading(column[0]) in roles]
    return columns.pop(places[0]) if places else None


def _when(cell: Cell) -> int | str:
    text = tidy(cell)
    return int(text) if text.isdecimal() and len(text) < 4 else text


def _ends(cell: Cell) -> list[Cell]:
    """One number, or a range's two, with "" for an open end."""
    if isinstance(cell, str) and not is_missing(cell):
        if one := _ONE_SIDE.fullmatch(cell):
            return [one[2].strip(), ""] if one[1] else ["", one[3].strip()]
        if two := _TWO_SIDES.fullmatch(cell):
            return list(two.groups())
    return [cell]


def _value(cell: Cell, written: Notation, name: str, place: str) -> float | Between | None:
    ends = [
        None if is_missing(end) else float(written.read(name, [end], lambda _: place or cell)[0])
        for end in _ends(cell)
    ]
    return Between(*ends) if len(ends) == 2 else ends[0]
