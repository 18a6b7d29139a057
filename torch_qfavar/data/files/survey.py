"""A first pass over an .xlsx sheet. Calamine lays a sheet out whole, and drops its errors."""

import posixpath
import re
import zipfile
from collections.abc import Callable
from typing import Any
from xml.parsers import expat

from torch_qfavar.data import limits
from torch_qfavar.errors import InputError

Errors = dict[int, dict[int, str]]  # by row and column, from 0

_REFERENCE = re.compile(r"\$?([A-Za-z]+)\$?(\d+)")


class Survey:
    """Refuses sheets that pass the limits between them."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive, self._lengths = archive, list[int]()
        self._parts = {name.replace("\\", "/").lower(): name for name in archive.namelist()}
        self._rows = self._cells = self._letters = 0
        for name in self._parts:
            if name.endswith("sharedstrings.xml"):
                self._read(name, self._open_string, self._lengthen)

    def sheets(self) -> dict[str, str]:
        """Each sheet's part."""
        book = next(name for name in self._parts if name.endswith("workbook.xml"))
        folder, elements = posixpath.dirname(book), list[dict[str, str]]()
        for part in (book, posixpath.join(folder, "_rels/workbook.xml.rels")):
            self._read(part, lambda _, it: elements.append({_local(k): v for k, v in it.items()}))
        targets = {it["Id"]: it["Target"].lower() for it in elements if "Target" in it}
        paths = {it["name"]: targets[it["id"]] for it in elements if "sheetId" in it and "id" in it}
        return {
            name: posixpath.normpath(posixpath.join(folder, it)).lstrip("/")
            for name, it in paths.items()
        }

    def errors(self, part: str) -> Errors:
        errors: Errors = {}
        row = column = height = width = 0
        kind, in_value = "", False

        def start(tag: str, attributes: dict[str, str]) -> None:
            nonlocal row, column, height, width, kind, in_value
            in_value = tag == "v"
            if tag == "row":
                row, column = int(attributes.get("r", row + 1)), 0
            elif tag == "c":
                row, column = _place(attributes["r"]) if "r" in attributes else (row, column + 1)
                kind = attributes.get("t", "")
            elif tag in ("v", "is") and (row > height or column > width):
                height, width = max(height, row), max(width, column)
                limits.check(self._rows + height, limits.MAX_ROWS, "rows")
                limits.check(self._cells + height * width, limits.MAX_CELLS, "cells")

        def text(value: str) -> None:
            if in_value and kind == "e" and value.strip():
                errors.setdefault(row - 1, {})[column - 1] = value.strip()
            elif in_value and kind == "s" and value.strip():
                self._letters += self._lengths[int(value)]
                limits.check(self._letters, 2 * limits.MAX_FILE_BYTES, "letters")

        self._read(part, start, text)
        self._rows, self._cells = self._rows + height, self._cells + height * width
        return errors

    def _open_string(self, tag: str, _attributes: object) -> None:
        if tag == "si":
            self._lengths.append(0)

    def _lengthen(self, text: str) -> None:
        if self._lengths:
            self._lengths[-1] += len(text)

    def _read(
        self, part: str, start: Callable[..., Any], text: Callable[[str], None] | None = None
    ) -> None:
        parser = expat.ParserCreate()
        parser.buffer_text, parser.CharacterDataHandler = True, text
        parser.StartElementHandler = lambda tag, attributes: start(_local(tag), attributes)
        parser.EntityDeclHandler = _refuse_entities
        parser.Parse(self._archive.read(self._parts[part]).lstrip(b" \r\n\t"), True)


def _refuse_entities(*_: Any) -> None:
    raise InputError("The workbook defines XML entities, as no spreadsheet does. Save it anew.")


def _local(name: str) -> str:
    return name.rpartition(":")[2]


def _place(reference: str) -> tuple[int, int]:
    match, column = _REFERENCE.fullmatch(reference), 0
    if not match:
        raise ValueError(f"a cell is called {reference[:20]!r}")
    for letter in match[1].upper():
        column = 26 * column + ord(letter) - ord("A") + 1
    return int(match[2]), column
