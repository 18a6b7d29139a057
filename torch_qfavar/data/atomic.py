"""Files that are replaced in one step, or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any


@contextmanager
def writing_netcdf(path: Path) -> Iterator[Any]:
    import h5netcdf

    with replacing(path) as temporary, h5netcdf.File(temporary, "w") as file:
        yield file


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary file that takes the place of `path` once it is safely on the disk."""
    path = path.resolve()  # through a link, to the file that it names
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.parent / f".qfavar-{secrets.token_hex(6)}.tmp"
    try:
        yield temporary
        _sync(temporary, os.O_RDWR)
        if path.is_file():
            shutil.copymode(path, temporary)
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)
    with suppress(OSError):  # not every system can sync a folder
        _sync(path.parent, os.O_RDONLY)


def _sync(path: Path, flags: int) -> None:
    descriptor = os.open(path, flags)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
