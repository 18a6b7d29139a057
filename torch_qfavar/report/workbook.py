"""tables.xlsx: a sheet for each table, after one that says what they are."""

import io
import math
from typing import Any

import pandas as pd
from xlsxwriter import Workbook

from torch_qfavar.report.contents import Contents
from torch_qfavar.report.folder import TABLES
from torch_qfavar.report.page import provenance

# A longer table is slow to write and to open, and is left to its CSV file.
MAX_ROWS = 100_000

_MIN_WIDTH = 11


def render(contents: Contents, tables: dict[str, pd.DataFrame]) -> bytes:
    stream = io.BytesIO()
    with Workbook(stream, {"constant_memory": True}) as book:
        bold = book.add_format({"bold": True})
        about = book.add_worksheet("about")
        about.set_column(0, 0, max(map(len, TABLES)) + 2, bold)
        about.set_column(1, 1, 120)
        lines = [(contents.summary.title, ""), *provenance(contents).items(), ("", "")]
        for name, table in tables.items():
            too_long = len(table) > MAX_ROWS
            where = f" ({len(table):,} rows: see {name}.csv)" if too_long else ""
            lines.append((name, TABLES[name] + where))
            if not too_long:
                _fill(book.add_worksheet(name), table, bold)
        lines += [("Caution", text) for text in contents.cautions_for(contents.cautions)]
        _write_rows(about, lines, first=0)
    return stream.getvalue()


def _fill(sheet: Any, table: pd.DataFrame, bold: Any) -> None:
    for place, name in enumerate(table.columns):
        sheet.set_column(place, place, max(len(name) + 4, _MIN_WIDTH))
        sheet.write_string(0, place, name, bold)
    sheet.freeze_panes(1, 0)
    sheet.autofilter(0, 0, len(table), len(table.columns) - 1)
    columns = [
        (column if column.dtype.kind in "if" else column.astype(str)).tolist()
        for _, column in table.items()
    ]
    _write_rows(sheet, zip(*columns, strict=True), first=1)


def _write_rows(sheet: Any, rows: Any, first: int) -> None:
    """Text is written as text, so that nothing in a name is ever run as a formula."""
    for row, cells in enumerate(rows, first):
        for column, cell in enumerate(cells):
            if not isinstance(cell, str):
                if math.isfinite(cell):
                    sheet.write_number(row, column, cell)
            elif cell.startswith("<r>"):
                # XlsxWriter would take this for its own markup, unless it comes in pieces.
                sheet.write_rich_string(row, column, cell[0], cell[1], cell[2:])
            elif cell:
                sheet.write_string(row, column, cell)
