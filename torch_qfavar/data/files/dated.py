"""Files that carry their release day in their name or their folder's, as kept downloads do."""

import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from torch_qfavar.data import limits
from torch_qfavar.data.calendar.days import release_days
from torch_qfavar.data.calendar.labels import is_date
from torch_qfavar.data.messages import listed, warn
from torch_qfavar.errors import InputError

# A download's time of day follows its date.
_STAMP = re.compile(
    r"(?<!\d)((?:19|20)\d\d(?:[-_.]\d\d[-_.]\d\d|\d{4}|[-_]?Q[1-4]|(?:[-_]|[-_]?M)\d\d?|\d\d))"
    r"(?:T\d+)?(?!\d)",
    re.IGNORECASE,
)
_DEPTH = 3  # SOURCE/DATE/FILE


class Copy(NamedTuple):
    day: np.datetime64
    file: Path


class Copies(NamedTuple):
    """One source's files, the oldest first. A file that has no date is a source of its own."""

    name: Path
    copies: list[Copy]


def in_folder(folder: Path) -> list[Copies]:
    files: list[Path] = []
    for file in _walk(folder, _DEPTH):
        files.append(file)
        limits.check(len(files), limits.MAX_FILES, "files")
    if not files:
        raise InputError(f"The folder {folder} has no files.")
    found = by_source(files, folder)
    dated = [it for it in found if it.copies]
    if dated and (others := [it.name.name for it in found if not it.copies]):
        warn(f"{folder}: Left out, with no date in their names: {listed(others)}.")
    return dated or found


def by_source(files: Sequence[Path], folder: Path | None = None) -> list[Copies]:
    """Files whose paths differ only in their date are copies of one source."""
    limits.check(len(files), limits.MAX_FILES, "files")
    size = sum(file.stat().st_size for file in files if file.is_file())
    limits.check(size, limits.MAX_FILE_BYTES, "bytes in the files")
    sources: dict[Path, list[tuple[str, Copy]]] = {}
    for file in dict.fromkeys(files):
        home = folder or file.parent.parent
        path = file.relative_to(home).as_posix()
        if not (stamp := _last_stamp(path)):
            sources[file] = []
            continue
        name = _undated(home, path[: stamp.start()], path[stamp.end() :])
        day = release_days([stamp[1].replace("_", "-")])[0]
        sources.setdefault(name, []).append((stamp[0], Copy(day, file)))
    return [
        Copies(name, last_of_each_day(it for _, it in sorted(copies, key=lambda it: it[0])))
        for name, copies in sources.items()
    ]


def last_of_each_day(copies: Iterable[Copy]) -> list[Copy]:
    return sorted({copy.day: copy for copy in copies}.values())


def _walk(folder: Path, depth: int) -> Iterator[Path]:
    """Without hidden files, and the lock files of open workbooks."""
    try:
        entries = sorted(it for it in folder.iterdir() if not it.name.startswith((".", "~$")))
    except OSError as error:
        raise InputError(f"Cannot read {folder}: {error.strerror}.") from None
    for entry in entries:
        if entry.is_file():
            yield entry
        elif entry.is_dir() and depth > 1:
            yield from _walk(entry, depth - 1)


def _last_stamp(path: str) -> re.Match[str] | None:
    """A folder that is nothing but a date comes first: a download keeps its own name in it."""
    stamps = [it for it in _STAMP.finditer(path) if is_date(it[1].replace("_", "-"))]
    folders = [it for it in stamps if it[0] in path.split("/")[:-1]]
    return next(reversed(folders or stamps), None)


def _undated(home: Path, before: str, after: str) -> Path:
    path = home / f"{before.rstrip('-_ ')}{after}".lstrip("/-_ ")
    # 2020-01.csv has nothing but its date, and takes its folder's name.
    bare = path.name.startswith(".")
    return path.with_name(f"{path.resolve().parent.name}{path.name}") if bare else path
