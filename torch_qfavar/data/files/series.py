"""A series as a file gives it, before it has a name or a place in a panel."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from torch_qfavar.data.calendar.dates import MONTHS_IN, Dates

# The dimensions that have the same name whatever the file calls them.
COUNTRY, INDICATOR, NAME = "country", "indicator", "series"


@dataclass(frozen=True)
class Reading:
    """What the user says of a file that leaves it in doubt."""

    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    missing: tuple[str, ...] = ()


@dataclass(frozen=True)
class Identity:
    key: str  # the column's heading, or the provider's key
    codes: Mapping[str, str]  # by dimension
    # What a filter can ask for: by each heading in the file, the code and its label.
    known_as: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    freq: str = ""  # if the file declares it
    published: bool = False  # the codes are a provider's, and not names that a user chose
    sheet: str = ""

    @property
    def country(self) -> str:
        return self.codes.get(COUNTRY, "")


@dataclass(frozen=True, eq=False)
class Series:
    identity: Identity
    freq: str
    days: np.ndarray  # a day in the period of each value, in any order
    values: np.ndarray

    @property
    def empty(self) -> bool:
        return bool(np.isnan(self.values).all())

    def on_sheet(self, sheet: str) -> "Series":
        return replace(self, identity=replace(self.identity, sheet=sheet))


def by_frequency(identity: Identity, dates: Dates, values: np.ndarray) -> Iterator[Series]:
    """One series for each frequency at which there are values."""
    freqs = dates.shown
    if identity.freq:
        finer = [freq for freq, months in MONTHS_IN.items() if months < MONTHS_IN[identity.freq]]
        freqs = np.where(np.isin(dates.written, finer), identity.freq, dates.written)
    seen = freqs[~np.isnan(values)]
    found = [freq for freq in MONTHS_IN if (seen == freq).any()]
    for freq in found or [identity.freq if (freqs == identity.freq).any() else str(freqs[0])]:
        rows = slice(None) if (freqs == freq).all() else freqs == freq
        yield Series(identity, freq, dates.days[rows], values[rows])
