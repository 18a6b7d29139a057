"""The last step of a change to a folder: renames, which anyone may finish and repeat.

    FOLDER/.qfavar/change-ID/new/PATH       takes the place of FOLDER/PATH
    FOLDER/.qfavar/change-ID/obsolete/NAME  says that FOLDER/NAME goes

No system replaces several files in one step. So this file is also a program, which stands by
during the renames and finishes them if the writer is killed. It imports the standard library only.
"""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

NEW, OBSOLETE = "new", "obsolete"


def finish(change: Path) -> None:
    """A file that is not there has been moved already."""
    out = change.parents[1]
    staged = [Path(place, name) for place, _, names in os.walk(change / NEW) for name in names]
    moves = [(file, out / file.relative_to(change / NEW)) for file in staged]
    with suppress(FileNotFoundError):
        moves += [(out / marker.name, marker) for marker in (change / OBSOLETE).iterdir()]
    for source, target in moves:
        if change not in target.parents:
            target.parent.mkdir(exist_ok=True)
        with suppress(FileNotFoundError):
            os.replace(source, target)
    shutil.rmtree(change, ignore_errors=True)


@contextmanager
def standing_by(change: Path) -> Iterator[None]:
    """The stand-by waits for its input to close, as it does when this process dies."""
    process = None
    # In a program that embeds Python, the executable is that program.
    if Path(sys.executable or "").name.lower().startswith("python"):
        with suppress(OSError):
            process = subprocess.Popen(
                [sys.executable, "-I", "-S", __file__, str(change.absolute())],
                stdin=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
    try:
        yield
    finally:
        if process is not None:
            if not change.exists():
                process.kill()
            process.communicate()


if __name__ == "__main__":
    sys.stdin.buffer.read()
    finish(Path(sys.argv[1]))
