"""The parts that messages about data share."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from torch_qfavar import errors
from torch_qfavar.errors import InputError

_PLACE = ContextVar("place", default="")


@contextmanager
def naming(place: object) -> Iterator[None]:
    """Start the message of any InputError or `warn` with the file or sheet that it concerns."""
    outer = _PLACE.set(f"{_PLACE.get()}{place}: ")
    try:
        yield
    except InputError as error:
        error.args = (f"{place}: {error}",)
        raise
    finally:
        _PLACE.reset(outer)


def warn(message: str) -> None:
    errors.warn(_PLACE.get() + message, errors.DataWarning)


def listed(names: Iterable[object], most: int = 20) -> str:
    shown = [str(name)[:80] for name in dict.fromkeys(names)]
    rest = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest or "none"


def quoted(cell: object) -> str:
    return repr(str(cell)[:40])


def unknown(kind: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that is not among the known ones. It suggests the nearest."""
    known = list(known)
    spellings = {other.casefold(): other for other in known}
    nearest = difflib.get_close_matches(name.casefold()[:80], spellings, n=1)
    hint = f" Did you mean {spellings[nearest[0]]!r}?" if nearest else ""
    return InputError(f"Unknown {kind}: {name!r}.{hint} The choices are: {listed(known)}.")
