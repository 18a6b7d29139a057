"""What `read_vintages` returns."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy import ndarray

from torch_qfavar import checks
from torch_qfavar.data.calendar.dates import bound
from torch_qfavar.data.calendar.days import END_OF_TIME, last_days, read_day
from torch_qfavar.data.derived import Definitions
from torch_qfavar.data.frames import Key, names, series_name
from torch_qfavar.data.frequencies import QUARTER
from torch_qfavar.data.messages import listed, naming, unknown, warn
from torch_qfavar.data.panel import Names, Panel
from torch_qfavar.data.reading import countries as areas
from torch_qfavar.data.reading.history import History
from torch_qfavar.data.reading.recipe import Recipe
from torch_qfavar.data.reading.sources import Gathered
from torch_qfavar.data.reading.usable import is_usable
from torch_qfavar.data.transforms import Transformation, spelling, transformation
from torch_qfavar.errors import InputError
from torch_qfavar.vintages import calendar

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Vintages:
    """Every release of each series. They never change: the methods return new ones.

    Transformations are applied within a release, so no change spans two base years.
    """

    _histories: calendar.Histories
    _dates: pd.PeriodIndex
    _recipe: Recipe
    simulated: bool = False
    _derived: Definitions = field(default_factory=dict)

    @classmethod
    def _of(cls, found: Gathered) -> "Vintages":
        read = calendar.from_files(found)
        histories, dates, frequencies = calendar.at_quarter_ends(*read, found.recipe.frequencies)
        vintages = cls(histories, dates, replace(found.recipe, frequencies=frequencies))
        vintages._warn_of_first_releases(histories)
        return vintages

    @classmethod
    def _of_panel(cls, panel: Panel) -> "Vintages":
        histories, dates = calendar.from_panel(panel)
        made = {name: it.kind for name, it in panel.lineage.items() if it.levels is not None}
        recipe = Recipe(
            {key: made.get(series_name(*key), "level") for key in histories},
            list(histories),
            declare={name: it for name, it in panel.transformations.items() if name not in made},
            units=dict(panel.units),
            frequencies={label: panel.frequencies[label] for label in panel._quarterly},
        )
        return cls(histories, dates, recipe, panel.simulated)._deriving(panel)

    @property
    def releases(self) -> pd.DatetimeIndex:
        """The days on which any series was released."""
        days = np.unique(np.concatenate([it.days for it in self._histories.values()]))
        return pd.DatetimeIndex(days, name="release")

    @property
    def indicators(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(label for label, country in self._histories if country))

    @property
    def countries(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(country for _, country in self._histories if country))

    @property
    def globals(self) -> tuple[str, ...]:
        return tuple(label for label, country in self._histories if not country)

    def as_of(self, day: Any) -> Panel:
        """Each series' last release on or before this day. One that had none is left out.

        A month or a quarter, such as "2020-06", stands for its last day.
        """
        day = read_day("day", day)
        with naming(f"As of {day}"):
            return self._panel(self._published(day))

    def latest(self) -> Panel:
        """Each series' last release, and all of those that are never revised."""
        return self._panel(self._published(END_OF_TIME))

    def transform(self, transformations: Mapping[str, str]) -> "Vintages":
        """As `Panel.transform`, within each release: ``{"GDP": "log_diff"}``."""
        kinds = self._new_transformations(transformations)
        changed = self._with(steps={**self._recipe.steps, **kinds})
        for key in kinds:
            changed._transformed(key)  # refuses a log of what is not positive
        changed._warn_of_first_releases(kinds)
        # As in a panel, a unit that was given is that of the levels.
        units = dict(self._recipe.units)
        for label in {label for label, _ in kinds} & units.keys():
            after = {
                changed._step(key).unit(units[label]) for key in self._histories if key[0] == label
            }
            units[label] = after.pop() if len(after) == 1 else ""
        return changed._with(units={label: unit for label, unit in units.items() if unit})

    def declare(self, transformations: Mapping[str, str]) -> "Vintages":
        """As `Panel.declare`: say which series hold changes already."""
        kinds = {
            series_name(*k): it for k, it in self._new_transformations(transformations).items()
        }
        return self._with(declare={**self._recipe.declare, **kinds})

    def derive(
        self,
        aggregates: Mapping[str, Mapping[str, float]] | None = None,
        series: Mapping[str, Mapping[str, float]] | None = None,
    ) -> "Vintages":
        """As `Panel.derive`. A day's panel has a derived series if it has all of its parts."""
        return self._deriving(self._with_reference()[1].derive(aggregates, series))

    def select(
        self,
        *,
        indicators: Names | None = None,
        countries: Names | None = None,
        globals: Names | None = None,
        start: Any = None,
        end: Any = None,
    ) -> "Vintages":
        """As `Panel.select`. ``start`` and ``end`` bound the series' dates, not the releases."""
        places = _chosen("country", countries, self.countries)
        labels = _chosen("indicator", indicators, self.indicators)
        keys = [(label, place) for label in labels for place in places]
        keys += [(label, "") for label in _chosen("global", globals, self.globals)]
        kept = {key: self._histories[key] for key in keys if key in self._histories}
        if not any(it.is_revised for it in kept.values()):
            raise InputError("No series with releases is left in this selection.")
        order = self._recipe.countries if countries is None else places
        return replace(self, _histories=kept)._with(countries=order)._within(start, end)

    def join(
        self, other: "Panel | Vintages", delays: Mapping[str, int] | None = None
    ) -> "Vintages":
        """Add other vintages, or a panel of series that are never revised, such as yields.

        Countries are matched across codes and names. Quarterly series join monthly ones.

        Args:
            delays: By indicator, series or global, the periods from a value's date until it is
                published. Without one, a value is known on the last day of its own period.
        """
        if not isinstance(other, Panel | Vintages):
            raise InputError(f"join takes a Panel or vintages, not a {type(other).__name__}.")
        added = Vintages._of_panel(other) if isinstance(other, Panel) else other
        rows = sum(len(it.values) for part in (self, added) for it in part._histories.values())
        dates = calendar.common_dates((self._dates, added._dates), rows)
        ours, added = self._on(dates), added._on(dates)._delayed(delays)._spelled(self.countries)
        if both := [series_name(*key) for key in added._histories if key in ours._histories]:
            raise InputError(f"Both have {listed(both)}. Leave it out of one, with select.")
        old, new = ours._recipe, added._recipe
        tables = ("steps", "declare", "units", "frequencies")
        merged: dict[str, Any] = {
            name: {**getattr(old, name), **getattr(new, name)} for name in tables
        }
        recipe = replace(old, read=[*old.read, *new.read], countries=None, **merged)
        simulated, derived = self.simulated or added.simulated, {**self._derived, **added._derived}
        joined = Vintages(ours._histories | added._histories, dates, recipe, simulated, derived)
        return joined._within(new.start, new.end)

    def to_frame(self) -> pd.DataFrame:
        """A row for each value of each release: release, date, indicator, country and value.

        A series that is never revised has one row for each date. A global has no country.
        """
        parts = []
        for (label, country), history in self._histories.items():
            values = self._transformed((label, country))
            rows, columns = np.nonzero(~np.isnan(values) & self._is_selected)
            days = history.days[rows] if history.is_revised else self._due(history)[columns]
            labels = {"date": self._dates[columns], "indicator": label, "country": country}
            parts.append(pd.DataFrame({"release": days, **labels, "value": values[rows, columns]}))
        return pd.concat(parts, ignore_index=True)

    def plot(
        self,
        indicator: Names | None = None,
        country: Names | None = None,
        *,
        ax: Any = None,
        figure: "Figure | None" = None,
    ) -> "Figure":
        """Each date's first and latest release, and the range of all. By default, of the first
        indicator that has releases.

        It draws on the axes ``ax``, or in the empty ``figure``, or else in a new pyplot figure.
        """
        from torch_qfavar.vintages.plot import plot_revisions

        revised = [key for key, it in self._histories.items() if it.is_revised]
        default = revised[0][0] if country is None else None
        labels = dict.fromkeys(key[0] for key in revised)
        chosen = _chosen("indicator", default if indicator is None else indicator, labels)
        places = _chosen("country", country, dict.fromkeys(key[1] for key in revised))
        keys = [(label, place) for label in chosen for place in places if (label, place) in revised]
        if not keys:
            raise InputError(f"No release has {listed(chosen)} in {listed(places)}.")
        rows = self._is_selected
        series = {key: (self._transformed(key)[:, rows], self._unit(key)) for key in keys}
        return plot_revisions(series, self._dates[rows], self.simulated, ax, figure)

    def __repr__(self) -> str:
        title = " ".join(filter(None, ("Vintages", self._recipe.name and repr(self._recipe.name))))
        days, dates = self.releases, self._dates[self._is_selected & self._is_covered]
        fixed = [series_name(*key) for key, it in self._histories.items() if not it.is_revised]
        return (
            f"{title}{' (simulated data)' if self.simulated else ''}\n"
            f"  releases:   {days[0]:%Y-%m-%d} to {days[-1]:%Y-%m-%d} ({len(days):,})\n"
            f"  dates:      {dates[0]} to {dates[-1]} ({calendar.frequency_of(dates)})\n"
            f"  indicators: {', '.join(self.indicators) or 'none'}\n"
            f"  countries:  {', '.join(self.countries) or 'none'}\n"
            f"  globals:    {', '.join(self.globals) or 'none'}"
        ) + (f"\n  unrevised:  {listed(fixed, 10)}" if fixed else "")

    def _published(self, day: np.datetime64) -> dict[Key, ndarray]:
        first = min(it.days[0] for it in self._histories.values() if it.is_revised)
        if day < first:
            raise InputError(f"Nothing had been published. The first release is of {first}.")
        known = {key: it.as_of(day, self._dates) for key, it in self._histories.items()}
        return {key: values for key, values in known.items() if not np.isnan(values).all()}

    def _frame(self, series: Mapping[Key, ndarray]) -> pd.DataFrame:
        return pd.DataFrame({series_name(*key): it for key, it in series.items()}, self._dates)

    def _panel(self, series: Mapping[Key, ndarray], through: pd.Period | None = None) -> Panel:
        """With `through`, for a backtest's origin, which says itself what it leaves out."""
        if not any(country for _, country in series):
            raise InputError(
                f"There is no country's series, only {listed(label for label, _ in series)}. Give "
                "the indicator or the country, to read_vintages or in a config, or join others."
            )
        frame = self._recipe.window(self._frame(series), through)
        frame = frame.set_axis(pd.MultiIndex.from_tuples(list(series)), axis=1)
        panel = self._recipe.panel(frame, quiet=through is not None)
        if not (self.simulated or self._derived):
            return panel
        return replace(panel, simulated=self.simulated, derived=self._derived)

    def _deriving(self, like: Panel) -> "Vintages":
        return replace(self, _derived={name: dict(it) for name, it in like.derived.items()})

    def _at_origin(self, origin: pd.Period) -> Panel:
        """What had been published by the origin's last day, on a calendar that ends with it."""
        return self._panel(self._published(last_days(origin.ordinal, origin.freqstr[0])), origin)

    def _with_reference(self) -> tuple["Vintages", Panel]:
        """A panel of each series' last release that could be fitted, and those series alone."""
        rows = {key: it.values[::-1] for key, it in self._histories.items()}
        panel = self._panel({key: next(filter(is_usable, it), it[0]) for key, it in rows.items()})
        fitted = panel._series()
        kept = {key: it for key, it in self._histories.items() if key in fitted}
        if not any(it.is_revised for it in kept.values()):
            raise InputError("No series with releases is long enough for a backtest.")
        return replace(self, _histories=kept), panel

    def _until(self, day: np.datetime64) -> "Vintages":
        """As they would have been read on that day."""
        kept = {}
        for key, values in self._published(day).items():
            history = self._histories[key]
            count = history.days.searchsorted(day, "right")
            known = history.values[:count] if history.is_revised else values[None]
            kept[key] = replace(history, days=history.days[:count], values=known)
        return replace(self, _histories=kept)

    def _delayed(self, delays: Mapping[str, int] | None) -> "Vintages":
        if not isinstance(delays, Mapping | None):
            raise InputError("Give delays by name, in the panel's periods, such as {'IP': 2}.")
        histories = dict(self._histories)
        for name, delay in (delays or {}).items():
            checks.whole_number(f"The delay of {name!r}", delay, 0, len(self._dates))
            if all(histories[key].is_revised for key in self._by_series({name: 0}, "delays")):
                raise InputError(f"{name!r} has release days, so it takes no delay. Remove it.")
        for key, delay in self._by_series(delays or {}, "delays").items():
            if not histories[key].is_revised:
                histories[key] = replace(histories[key], delay=int(delay))
        return replace(self, _histories=histories)

    def _on(self, dates: pd.PeriodIndex) -> "Vintages":
        histories = {key: it.moved(self._dates, dates) for key, it in self._histories.items()}
        own = calendar.frequency_of(self._dates)
        slow = {label: own for label, _ in histories if own != calendar.frequency_of(dates)}
        moved = self._with(frequencies={**self._recipe.frequencies, **slow})
        return replace(moved, _histories=histories, _dates=dates)

    def _spelled(self, countries: tuple[str, ...]) -> "Vintages":
        spellings = {areas.identity(country): country for country in countries}
        keys = {it: (it[0], spellings.get(areas.identity(it[1]), it[1])) for it in self._histories}
        declared = {
            series_name(*new): kind for old, new in keys.items() if (kind := self._declared(old))
        }
        steps = {new: self._recipe.steps[old] for old, new in keys.items()}
        spelled = self._with(steps=steps, declare=declared, read=[*self._recipe.read, *steps])
        return replace(spelled, _histories={keys[k]: it for k, it in self._histories.items()})

    def _within(self, start: Any, end: Any) -> "Vintages":
        limits = {}
        for side, given, inner in (("start", start, max), ("end", end, min)):
            labels = [it for it in (given, getattr(self._recipe, side)) if it is not None]
            limits[side] = inner((bound(it, self._dates, side) for it in labels), default=None)
        within = self._with(**limits)
        if not (within._is_selected & self._is_covered).any():
            raise InputError(
                f"No dates lie from start to end. The releases cover {self._dates[0]} to "
                f"{self._dates[-1]}."
            )
        return within

    def _with(self, **changes: Any) -> "Vintages":
        return replace(self, _recipe=replace(self._recipe, **changes))

    @property
    def _is_covered(self) -> ndarray:
        return np.any([~np.isnan(it.values).all(0) for it in self._histories.values()], 0)

    @property
    def _is_selected(self) -> ndarray:
        start, end, dates = self._recipe.start, self._recipe.end, self._dates
        first = dates[0] if start is None else bound(start, dates, "start")
        return (dates >= first) & (
            dates <= (dates[-1] if end is None else bound(end, dates, "end"))
        )

    def _by_series(self, given: Mapping[str, Any], argument: str) -> dict[Key, Any]:
        """A series' own entry comes before its indicator's."""
        full = {key: series_name(*key) for key in self._histories}
        _chosen(f"series in {argument}", given, dict.fromkeys([*self.indicators, *full.values()]))
        labels = {key: name if name in given else key[0] for key, name in full.items()}
        return {key: given[label] for key, label in labels.items() if label in given}

    def _new_transformations(self, transformations: Mapping[str, str]) -> dict[Key, str]:
        if not isinstance(transformations, Mapping):
            raise InputError("Give transformations by name, such as {'HICP': 'yoy'}.")
        found = self._by_series(transformations, "transformations")
        for key, kind in found.items():
            transformation(series_name(*key), kind, self._dates)
            if (earlier := self._declared(key) or self._recipe.steps[key]) != "level" != kind:
                raise InputError(
                    f"{series_name(*key)!r} has the transformation {earlier!r} already."
                )
        return {key: spelling(kind) for key, kind in found.items() if kind != "level"}

    def _warn_of_first_releases(self, keys: Iterable[Key]) -> None:
        changes = [key for key in keys if self._histories[key].first_only and self._step(key).lag]
        if changes:
            warn(
                f"There are only first releases of {listed(series_name(*key) for key in changes)}, "
                "so changes compare different releases, and a new base year shows as a jump. "
                "Download all releases, or the published growth rates."
            )

    def _declared(self, key: Key) -> str:
        declared = self._recipe.declare
        return declared.get(series_name(*key), declared.get(key[0], ""))

    def _step(self, key: Key) -> Transformation:
        is_slow = self._dates.freqstr == "M" and self._recipe.frequencies.get(key[0]) == "quarterly"
        kind = self._recipe.steps[key]
        return transformation(series_name(*key), kind, self._dates, QUARTER if is_slow else 1)

    def _transformed(self, key: Key) -> Float[ndarray, "release period"]:
        history, step, name = self._histories[key], self._step(key), series_name(*key)
        labels = [f"{name} of {day}" for day in history.days] or [name]
        rows = zip(labels, history.values, strict=True)
        return np.array([step.apply(label, values, self._dates) for label, values in rows])

    def _unit(self, key: Key) -> str:
        return self._recipe.units.get(key[0]) or self._step(key).unit("") or "units of the data"

    def _due(self, history: History) -> ndarray:
        return last_days(self._dates.asi8 + history.delay, self._dates.freqstr[0])


def _chosen(kind: str, asked: Any, known: Any) -> tuple[str, ...]:
    for name in () if asked is None else names(asked):
        if name not in known:
            raise unknown(kind, name, known)
    return tuple(dict.fromkeys(known if asked is None else names(asked)))
