"""The cells of a scenario or a projection, each with its name and date, whatever the layout."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from torch_qfavar.data.calendar.dates import EXAMPLES, read_dates
from torch_qfavar.data.calendar.labels import is_date
from torch_qfavar.data.files import headers
from torch_qfavar.data.files.axis import DATE_HEADINGS, VALUE_HEADINGS, in_parts
from torch_qfavar.data.files.dimensions import COUNTRY_HEADINGS, INDICATOR_HEADINGS
from torch_qfavar.data.files.down import SUMMARY, is_bookkeeping
from torch_qfavar.data.files.grid import Grid, NoTableError, Row, at, columns_of, heading, tidy
from torch_qfavar.data.files.typed import is_remark
from torch_qfavar.data.messages import listed, quoted, warn
from torch_qfavar.data.numbers import Cell, holds_text, is_missing, is_number
from torch_qfavar.errors import InputError

_WHEN = (*DATE_HEADINGS, "horizon", "horizons", "step", "h")
_ROLES = {
    "scenario": ("scenario", "scenarios", "scenarioname", "szenario", "scénario", "escenario"),
    "driving": ("driving", "drivingshocks"),
    "name": (*INDICATOR_HEADINGS, "name", "condition", "key"),
    "country": (*COUNTRY_HEADINGS, "area"),
    "measure": ("measure",),
}
_HORIZON = re.compile(r"(?:h ?=? ?|[th]?\+)?(\d{1,3})(?:[.,]0+)?", re.IGNORECASE)
# Projections mark their years: 2025f, 2025*, 2025 (p).
_MARKED_YEAR = re.compile(r"([12]\d{3}) ?(?:[fpe]|\*+|\([fpe]\))", re.IGNORECASE)
_HEADER_ROWS = 100


class Entry(NamedTuple):
    """One cell. Each row of a scenario also has one with no name, for its driving shocks."""

    scenario: str  # "" if the table does not say
    name: str
    when: Cell
    cell: Cell
    place: str


@dataclass(frozen=True)
class _Layout:
    top: int  # the header's row
    roles: dict[str, int]  # the columns that describe a row
    figures: list[int]  # the others
    labels: Row | None  # each row's date. None if the dates run across


def read_entries(
    grid: Grid, dayfirst: bool | None, is_value: Callable[[Cell], bool]
) -> list[Entry]:
    """Each `when` is a horizon, such as "3", or a date written one way, such as "2024-03"."""
    layout = _down(grid) or _across(grid) or _down_by_content(grid)
    if layout is None:
        raise NoTableError(
            "The table needs a header row, with 'date' or 'horizon' and then names such as "
            "'HICP.DE:yoy', and a row for each period. The dates may also run across."
        )
    rows = _body(grid, layout, is_value)
    grid.refuse_ragged(rows, 1, grid.rows[layout.top])
    layout = _without_extras(grid, layout, rows, is_value)
    entries = list(_entries(grid, layout, rows))
    dates = _one_way([it.when for it in entries if it.name], dayfirst)
    return [it._replace(when=dates.get(it.when, "")) for it in entries]


def _plain(label: Cell) -> str:
    text = tidy(label)
    match = _HORIZON.fullmatch(text) or _MARKED_YEAR.fullmatch(text)
    return match[1] if match else text


def _is_when(label: Cell) -> bool:
    return bool(_HORIZON.fullmatch(tidy(label))) or is_date(_plain(label))


def _one_way(labels: Sequence[Cell], dayfirst: bool | None) -> dict[Cell, str]:
    found = {label: _plain(label) for label in labels}
    dated = [label for label, text in found.items() if is_date(text)]
    dates = read_dates([found[label] for label in dated], dayfirst, never_daily=True)
    for label, day, freq in zip(dated, dates.days, dates.written, strict=True):
        text = str(np.datetime_as_string(day))
        year, month = text[:4], int(text[5:7])
        parts = {"Q": f"{year}Q{month // 3 + 1}", "S": f"{year}-S{month // 6 + 1}"}
        found[label] = {"D": text, "M": text[:7], "Y": year, **parts}[freq]
    return found


def _down(grid: Grid) -> _Layout | None:
    """The last row with a heading for the dates before they start. Titles may have one too."""
    found = None
    for top, row in enumerate(grid.rows[:_HEADER_ROWS]):
        if found and _is_when(at(row, found[1])):
            break
        roles = [*map(heading, row)]
        dated = [roles.index(name) for name in _WHEN if name in roles]
        if dated and sum(map(bool, roles)) > 1 and not any(map(_is_when, row)):
            found = top, dated[0]
    if not found or found[0] + 1 == len(grid.rows):
        return None
    top, column = found
    if parts := in_parts(grid.rows[top:]):
        labels = [""] * top + parts.labels
        return _layout(grid, top, parts.columns, labels)
    return _layout(grid, top, [column], [at(row, column) for row in grid.rows])


def _down_by_content(grid: Grid) -> _Layout | None:
    """Dates in the first column, or horizons if it has no heading."""
    for top, (header, row) in enumerate(zip(grid.rows[:_HEADER_ROWS], grid.rows[1:], strict=False)):
        for column in range(min(len(header), len(row), 3)):
            is_dated = is_date(_plain(row[column])) and not (column and is_number(row[column]))
            if is_dated and min(len(header), len(row)) > 1:
                return _layout(grid, top, [column], [at(it, column) for it in grid.rows])
        if not header[0] and _is_when(row[0]):
            return _layout(grid, top, [0], [it[0] for it in grid.rows])
    return None


def _across(grid: Grid) -> _Layout | None:
    def merit(top: int) -> tuple[int, bool]:
        row = grid.rows[top]
        is_header = heading(row[0]) in ("", *_WHEN, *_ROLES["scenario"], *_ROLES["name"])
        steps = [_plain(cell) for cell in row if _HORIZON.fullmatch(tidy(cell))]
        counts = is_header and steps[:2] == ["1", "2"] and row[0] not in steps
        dates = sum(is_date(_plain(it)) for it in (row if _names_rows(row) else row[1:]))
        return dates or counts * len(steps), is_header or _names_rows(row)

    top = max(range(min(len(grid.rows) - 1, _HEADER_ROWS)), key=merit, default=None)
    if top is None or not merit(top)[0]:
        return None
    header, body = grid.rows[top], grid.rows[top + 1 :]
    first = next((n for n, cell in enumerate(header) if n and _is_when(cell)), 0)
    if not _names_rows(header) and any(
        is_date(it) for row in (header, *body) for it in row[:first]
    ):
        return None  # the dates run down
    layout = _layout(grid, top, (), None)
    words = [
        column
        for column in range(first)
        if column not in layout.roles.values() and holds_text(at(row, column) for row in body)
    ]
    if "name" not in layout.roles and not words:
        return None
    roles = layout.roles if "name" in layout.roles else layout.roles | {"name": words[0]}
    figures = [column for column in layout.figures if column not in roles.values()]
    return replace(layout, roles=roles, figures=figures)


def _names_rows(header: Row) -> bool:
    return any(heading(cell) in _ROLES["name"] for cell in header)


def _layout(grid: Grid, top: int, dates: Sequence[int], labels: Row | None) -> _Layout:
    header, columns = grid.rows[top], columns_of(grid.rows[top:])
    places = {heading(cell): column for column, cell in reversed([*enumerate(header)])}
    roles = {
        role: found[0]
        for role, names in _ROLES.items()
        if (found := [places[name] for name in names if name in places])
    }
    figures = [
        column
        for column, (name, *cells) in enumerate(columns)
        if column not in (*dates, *roles.values())
        and not is_remark(name)
        and (name or any(cell != "" for cell in cells))
        and not (labels is not None and _repeats_dates(name, cells))
        and not (column == 0 and is_bookkeeping([heading(name)], cells, before_dates=True))
    ]
    is_wide = labels is not None and not places.keys() & {*VALUE_HEADINGS}
    if is_wide and "scenario" not in roles and roles.get("name", -1) == places.get("name"):
        roles["scenario"] = roles.pop("name")
    return _Layout(top, roles, figures, labels)


def _repeats_dates(name: Cell, cells: Row) -> bool:
    """As a column of horizons beside the dates does. A series may be called H too."""
    return heading(name) in _WHEN and all(_is_when(it) or holds_text([it]) for it in cells if it)


def _body(grid: Grid, layout: _Layout, is_value: Callable[[Cell], bool]) -> list[int]:
    """Without units, footnotes, totals and repeated headers. Words among the data are kept, and
    refused later, since they may head a second table."""
    header, rows, words, totals = grid.rows[layout.top], [], [], []
    for row in range(layout.top + 1, len(grid.rows)):
        cells = [at(grid.rows[row], column) for column in layout.figures]
        is_dated = layout.labels is not None and _is_when(layout.labels[row])
        has_values = any(map(is_value, cells))
        if grid.rows[row] == header:
            continue
        if _is_another_header(grid.rows[row], header, layout):
            raise InputError(f"{grid.place(row)} starts a second table. Keep one to a sheet.")
        if has_values and not is_dated and _is_total(grid.rows[row], layout):
            totals.append(grid.place(row).lower())
        elif is_dated or has_values or not holds_text(cells) or _names_series(grid, layout, row):
            rows.append(row)
        else:
            words.append(row)
    if totals:
        warn(f"Left out as totals or averages: {listed(totals)}.")
    figures = [row for row in rows if any(is_value(at(grid.rows[row], n)) for n in layout.figures)]
    return sorted(rows + [row for row in words if figures and figures[0] < row < figures[-1]])


def _is_another_header(row: Row, header: Row, layout: _Layout) -> bool:
    if layout.labels is not None:
        return False
    cells = [cell for column in layout.figures if (cell := at(row, column)) != ""]
    is_alike = at(row, layout.roles["name"]) == at(header, layout.roles["name"])
    return is_alike and bool(cells) and all(is_date(_plain(cell)) for cell in cells)


def _names_series(grid: Grid, layout: _Layout, row: int) -> bool:
    """Where the dates run across, whether a row of words is a series, and not one of units."""
    name = tidy(at(grid.rows[row], layout.roles["name"])) if layout.labels is None else ""
    return name[:1].isalpha() and not is_remark(name)


def _is_total(row: Row, layout: _Layout) -> bool:
    if layout.labels is None:  # a series may be called "Total credit"
        return heading(row[0]) in ("total", "sum", "average", "mean")
    return any(isinstance(cell, str) and SUMMARY.match(cell) for cell in row)


def _without_extras(
    grid: Grid, layout: _Layout, rows: list[int], is_value: Callable[[Cell], bool]
) -> _Layout:
    header, words = grid.rows[layout.top], {}
    for column in layout.figures:
        cells = {row: at(grid.rows[row], column) for row in rows}
        is_text = holds_text(cells.values()) and not any(map(is_value, cells.values()))
        if is_text and not _is_when(at(header, column)):
            row = next(row for row, cell in cells.items() if not is_missing(cell))
            words[column] = row, tidy(at(header, column)) or f"column {column + 1}"
    figures = [column for column in layout.figures if column not in words]
    if words and not figures:
        column, (row, name) = words.popitem()
        cell = quoted(grid.rows[row][column])
        raise NoTableError(f"{name!r} has the non-numeric value {cell} at {grid.place(row)}.")
    values = [column for column in figures if heading(at(header, column)) in VALUE_HEADINGS][:1]
    if values and "name" in layout.roles and len(figures) > 1:
        unused = (at(header, column) for column in figures if column not in values)
        warn(f"These columns are not used: {listed(unused)}.")
        figures = values
    if words:
        names = listed(name for _, name in words.values())
        warn(f"Left out, since they hold text and no numbers: {names}.")
    return replace(layout, figures=figures)


def _headings(grid: Grid, layout: _Layout) -> dict[int, str]:
    """Each column's name or date. Names may be in two rows, of indicators and of countries."""
    header, figures = grid.rows[layout.top], layout.figures
    if layout.labels is not None and figures:
        rows = range(layout.top + 1, len(grid.rows))
        above = grid.rows[: next((it for it in rows if _is_when(layout.labels[it])), rows.start)]
        if any(tidy(at(header, it)) and not is_number(at(header, it)) for it in figures):
            levels = headers.header_rows(above, figures, 0)
            if len(levels) == 2 and any(header is it for it in levels):
                upper = next(row for row in above if any(row is it for it in levels))
                found = headers.identities(levels, figures, upper)
                pairs = (it.codes.values() for it in found)
                return {n: _joined(*pair) for n, pair in zip(figures, pairs, strict=True)}
    return {column: tidy(at(header, column)) for column in figures}


def _entries(grid: Grid, layout: _Layout, rows: list[int]) -> Iterator[Entry]:
    headings, above = _headings(grid, layout), dict[str, str]()
    is_wide = "name" not in layout.roles
    for row in rows:
        own = {role: tidy(at(grid.rows[row], column)) for role, column in layout.roles.items()}
        # A scenario, or an indicator beside its countries, is typed once for its rows.
        for role in ["scenario", *["name"] * bool("name" in own and own.get("country"))]:
            above[role] = own[role] = own.get(role) or above.get(role, "")
        place = grid.place(row)
        driving = "" if is_missing(own.get("driving", "")) else own["driving"]
        if driving or (own["scenario"] and is_wide and _is_when(at(layout.labels or (), row))):
            yield Entry(own["scenario"], "", "", driving, place)
        for column, title in headings.items():
            if is_missing(cell := at(grid.rows[row], column)):
                continue
            name, scenario = own.get("name", title), own["scenario"]
            if "name" in own and layout.labels is not None and heading(title) not in VALUE_HEADINGS:
                scenario = " ".join(filter(None, (scenario, title)))  # a column for each
            when = title if layout.labels is None else layout.labels[row]
            if not name:
                raise InputError(f"{place}, column {column + 1}: a value has no name. Give it one.")
            if not _is_when(when):
                raise _undated(place, name, when)
            name = _joined(name, own.get("country", ""), own.get("measure", ""))
            yield Entry(scenario, name, when, cell, place)


def _joined(name: str, country: str = "", measure: str = "") -> str:
    name, _, own = name.partition(":") if country or measure else (name, "", "")
    name = ".".join(filter(None, (name, "" if country in ("-", "n/a") else country)))
    return ":".join(filter(None, (name, own or measure)))


def _undated(place: str, name: str, label: Cell) -> InputError:
    if label == "":
        return InputError(f"{place} gives {name!r} no date.")
    return InputError(
        f"{place}: cannot read {quoted(label)} as a date or a horizon. Write dates like {EXAMPLES}."
    )
