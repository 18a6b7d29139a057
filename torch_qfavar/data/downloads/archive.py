"""Each download, kept as FOLDER/SOURCE/DATE/FILE. A copy is never changed or removed."""

import hashlib
import re
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date, datetime
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

import numpy as np

from torch_qfavar.data.downloads.fetch import Fetched, fetch, is_url, shown
from torch_qfavar.data.files.dated import Copy, last_of_each_day
from torch_qfavar.data.messages import warn
from torch_qfavar.errors import InputError

# Reads a file as its source describes it, and returns the number of observations.
Counter = Callable[[Path], int]

_STAMP = re.compile(r"\d{4}-\d\d-\d\d(T\d{12})?")


@dataclass
class Archive:
    """With a `vintage`, or `offline`, nothing is fetched.

    Attributes:
        used: The date of each source's copy.
        failures: What went wrong where an old copy had to serve.
    """

    folder: Path
    vintage: Any = None
    offline: bool = False
    used: dict[str, str] = field(default_factory=dict)
    failures: list[str] = field(default_factory=list)
    _found: dict[str, Path] = field(default_factory=dict)

    def __post_init__(self) -> None:
        try:
            self.vintage = self.vintage and date.fromisoformat(str(self.vintage)).isoformat()
        except ValueError:
            raise InputError(
                f"vintage must be a day, such as 2024-06-30, not {self.vintage!r}."
            ) from None

    def file(self, url: str, count: Counter) -> Path:
        """Today's copy, the vintage's, or after a failure the last good one."""
        if not is_url(url):
            raise InputError("url must start with https:// or http://. For a local file, use file.")
        if url not in self._found:
            self._found[url] = (
                self._kept(url) if self.vintage or self.offline else self._latest(url, count)
            )
            self.used[self._found[url].parents[1].name] = self._found[url].parent.name[:10]
        return self._found[url]

    def dated_copies(self, url: str) -> list[Copy]:
        """The last copy of each day, up to the vintage."""
        days = (Copy(np.datetime64(it.parent.name[:10]), it) for it in self._copies(url))
        return last_of_each_day(it for it in days if str(it.day) <= (self.vintage or "9"))

    def _kept(self, url: str) -> Path:
        copies = self._copies(url)
        if chosen := [it for it in copies if it.parent.name[:10] <= (self.vintage or "9")]:
            return chosen[-1]
        first = f"The first is of {copies[0].parent.name[:10]}" if copies else "Run it online first"
        when = f" from {self.vintage} or before" if self.vintage else ""
        raise InputError(f"{self.folder} has no copy of {shown(url)}{when}. {first}.")

    def _latest(self, url: str, count: Counter) -> Path:
        last = next(reversed(self._copies(url)), None)
        try:
            return self._keep(url, fetch(url), last, count)
        except InputError as error:
            problem = f"{shown(url)} could not be downloaded: {str(error).rstrip('.')}."
        except OSError as error:
            raise InputError(
                f"Cannot keep a download in {self.folder}: {error.strerror}."
            ) from None
        if last is None:
            raise InputError(f"{problem} There is no earlier copy to fall back on.")
        self.failures.append(f"{problem} The copy of {last.parent.name[:10]} is used instead.")
        warn(f"OLD DATA. {self.failures[-1]}")
        return last

    def _keep(self, url: str, fetched: Fetched, last: Path | None, count: Counter) -> Path:
        home, name = self._place(url)
        now, same = datetime.now(), last is not None and last.read_bytes() == fetched.content
        day = home / f"{now:%Y-%m-%d}"
        if last and same and last.parent.name.startswith(day.name):
            return last
        home.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".", dir=home) as place:
            (file := Path(place, "copy", name)).parent.mkdir()
            file.write_bytes(fetched.content)
            _check(fetched, file, last, count)
            return (
                file.parent.rename(home / f"{now:%Y-%m-%dT%H%M%S%f}" if day.exists() else day)
                / name
            )

    def _copies(self, url: str) -> list[Path]:
        """The oldest first."""
        home, name = self._place(url)
        days = sorted(it for it in home.glob("*") if _STAMP.fullmatch(it.name))
        return [day / name for day in days if (day / name).is_file()]

    def _place(self, url: str) -> tuple[Path, str]:
        last = unquote(urlsplit(shown(url)).path).rstrip("/").rpartition("/")[2]
        name = re.sub(r"[^A-Za-z0-9.+-]+", "_", last)[-60:].strip("._") or "download"
        return self.folder / f"{name}-{hashlib.sha256(url.encode()).hexdigest()[:8]}", name


def _check(fetched: Fetched, file: Path, last: Path | None, count: Counter) -> None:
    """It must read as data. If the server did not mark its end, it must not be less than before."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they come again when the copy is read
        try:
            found = count(file)
        except InputError as error:
            raise InputError(f"what came is not the data. {error}") from None
        if fetched.whole or last is None:
            return
        ends_early = last.read_bytes().endswith(b"\n") and not fetched.content.endswith(b"\n")
        if ends_early or found < count(last):
            raise InputError("it has less than the last copy, so it was probably cut short")
