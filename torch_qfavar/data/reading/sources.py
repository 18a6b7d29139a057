"""One panel from several files, as a config's [[source]] and [data] tables describe it."""

import os
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from torch_qfavar.data import limits
from torch_qfavar.data.calendar.dates import FREQUENCIES, MONTHS_IN, chosen_frequency
from torch_qfavar.data.files import dated
from torch_qfavar.data.files.patterns import is_pattern
from torch_qfavar.data.files.series import COUNTRY, ReleaseScope, Series, vouch
from torch_qfavar.data.frames import Key, series_name
from torch_qfavar.data.messages import listed, naming, unknown, warn
from torch_qfavar.data.panel import Panel
from torch_qfavar.data.reading import countries as areas
from torch_qfavar.data.reading import history, placement, selection
from torch_qfavar.data.reading.alignment import in_last_months
from torch_qfavar.data.reading.naming import split_name
from torch_qfavar.data.reading.readers import Contents, keyed_frame, read_file
from torch_qfavar.data.reading.recipe import Recipe
from torch_qfavar.errors import InputError

_READING = ("sheet", "encoding", "decimal", "dayfirst", "missing", "exclude", "projections")


@dataclass
class _Joined:
    """The series so far. Each country has one spelling: the one asked for, or else the first."""

    asked: Sequence[str] | None
    series: dict[Key, list[Series]] = field(default_factory=dict)
    files: dict[Key, Path] = field(default_factory=dict)
    transforms: dict[Key, str] = field(default_factory=dict)
    spellings: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for label in self.asked or ():
            if areas.identity(label) in self.spellings:
                raise InputError(f"countries lists {self.spelled(label)!r} twice, as {label!r}.")
            self.spelled(label)

    def spelled(self, country: str) -> str:
        return country and self.spellings.setdefault(areas.identity(country), country)

    def add(self, key: Key, parts: list[Series], source: Mapping[str, Any]) -> None:
        key = key[0], self.spelled(key[1])
        if key in self.series and _are_one_series(key, [self.series[key], parts]):
            self.series[key] += parts
            return
        if key in self.series:
            raise InputError(
                f"{series_name(*key)!r} is already given by {self.files[key].name}. Keep one, "
                "with filter or columns."
            )
        limits.check(len(self.series) + 1, limits.MAX_SERIES, "series")
        self.series[key], self.files[key] = parts, source["file"]
        self.transforms[key] = source.get("transform", "level")

    def vouch(self, keys: list[Key]) -> None:
        for file in dict.fromkeys(self.files[key] for key in keys):
            with naming(file):
                vouch(part for key in keys if self.files[key] == file for part in self.series[key])

    def spread_over_months(self) -> dict[str, str]:
        """Put quarterly series on a monthly calendar. Return the labels that have no others."""
        slow = [key for key, parts in self.series.items() if parts[0].freq == "Q"]
        fast = {label for label, _ in self.series.keys() - slow}
        self.series |= {key: [*map(in_last_months, self.series[key])] for key in slow}
        return {label: "Q" for label, _ in slow if label not in fast}


def _are_one_series(key: Key, groups: list[list[Series]]) -> bool:
    """A global that two files repeat, or a series whose later releases are in another file."""
    if any(map(history.has_releases, groups)):
        return history.are_successive(groups)
    return not key[1] and placement.are_copies(groups)


@dataclass(frozen=True)
class Gathered:
    """The series that were asked for, as published, and how they become a panel."""

    series: dict[Key, list[Series]]
    freq: str
    recipe: Recipe

    @property
    def has_releases(self) -> bool:
        return any(map(history.has_releases, self.series.values()))

    def panel(self) -> Panel:
        """Of series without releases."""
        return self.recipe.panel(keyed_frame(self.series, self.freq, self.recipe.window))


def gather(
    sources: Sequence[Mapping[str, Any]],
    *,
    name: str = "",
    freq: str | None = None,
    indicators: Sequence[str] | None = None,
    countries: Sequence[str] | None = None,
    globals: Sequence[str] | None = None,
    start: Any = None,
    end: Any = None,
    transform: Mapping[str, str] | None = None,
    declare: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    frequencies: Mapping[str, str] | None = None,
    exclude: Sequence[str] = (),
    real_time: bool = False,
    needs_countries: bool = True,
) -> Gathered:
    """Read, name, join and select. A series keeps its release days if it was revised between them,
    or with `real_time` if it has any."""
    if not sources or not all("file" in source for source in sources):
        raise InputError(
            'The config needs [[source]] tables, each with a line file = "…" or url = "…".'
        )
    target, found, read = chosen_frequency(freq), {}, []
    for source in sources:
        with naming(source["file"]):
            read.append(contents := _contents(source, freq, real_time, exclude))
            slower = target and MONTHS_IN[contents.freq] > MONTHS_IN[target]
            if slower and (target, contents.freq) != ("M", "Q"):
                raise InputError(
                    "This source's freq is lower than the panel's. Remove it, or lower both."
                )
            found[contents.freq] = source["file"].name
    joined, split = _Joined(countries), _lacks_countries(read, sources, indicators or ())
    for contents, source in zip(read, sources, strict=True):
        with naming(source["file"]):
            for key, parts in _placed(contents, source, countries, indicators or (), split).items():
                joined.add(key, parts, source)
    steps = _transformations(joined, transform or {})
    keys = _without(list(joined.series), exclude)
    keys = _chosen_keys(keys, indicators, countries, globals, needs_countries)
    joined.vouch(keys)
    code = _frequency(target, found)
    slow = joined.spread_over_months() if code == "M" else {}
    recipe = Recipe(
        {key: steps[key] for key in keys},
        list(joined.series),
        name,
        countries,
        start,
        end,
        dict(declare or {}),
        dict(units or {}),
        slow | dict(frequencies or {}),
        [*(indicators or ()), *(globals or ())],
    )
    return Gathered({key: joined.series[key] for key in keys}, code, recipe)


def with_folders(sources: Sequence[Mapping[str, Any]]) -> list[Mapping[str, Any]]:
    """A folder of dated files stands for each of the sources in it."""
    found: list[Mapping[str, Any]] = []
    for source in sources:
        is_folder = "file" in source and os.path.isdir(source["file"])
        parts = dated.in_folder(source["file"]) if is_folder else []
        found += [{**source, "file": it.name, "copies": it.copies} for it in parts]
        found += [] if is_folder else [source]
    return found


def observations(source: Mapping[str, Any], freq: str | None, file: Path) -> int:
    """How many this file would give as the source. It raises what reading it would."""
    source = {**source, "file": file}
    groups = _placed(_contents(source, freq), source, None)
    used = [part for parts in groups.values() for part in parts]
    if all(part.problem for part in used):
        vouch(used)
    return sum(int((~np.isnan(part.values)).sum()) for part in used if not part.problem)


def _contents(
    source: Mapping[str, Any],
    freq: str | None,
    real_time: bool = False,
    exclude: Sequence[str] = (),
) -> Contents:
    """A monthly panel takes a file that has nothing faster than quarters."""
    reading = {key: source[key] for key in _READING if key in source}
    reading["copies"] = source.get("copies", ())
    reading["mentioned"] = (*source.get("columns", ()), *source.get("rename", ()), *exclude)
    reading["releases"] = ReleaseScope.ALL if real_time else ReleaseScope.SEVERAL
    wanted, mixed = source.get("freq", freq), "freq" not in source
    contents = read_file(source["file"], wanted, source.get("filter"), **reading, mixed=mixed)
    return contents if real_time or contents.is_restated else contents.latest()


def _lacks_countries(
    read: list[Contents], sources: Sequence[Mapping[str, Any]], indicators: Sequence[str]
) -> bool:
    """Whether names such as GDP_DE must be split. Otherwise they are globals, as US_VIX may be."""
    found: set[str] = set()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they come again
        for contents, source in zip(read, sources, strict=True):
            with suppress(InputError):
                found |= {key[0] for key in _placed(contents, source, None, indicators) if key[1]}
    return not found or not found >= {*indicators}


def _without(keys: list[Key], labels: Sequence[str]) -> list[Key]:
    def names(key: Key) -> set[str]:
        return {key[0], series_name(*key), key[1] and areas.identity(key[1])}

    for label in labels:
        if not any({label, areas.identity(label)} & names(key) for key in keys):
            raise unknown("series in exclude", label, (series_name(*key) for key in keys))
    dropped = {*labels, *map(areas.identity, labels)} - {""}
    return [key for key in keys if not dropped & names(key)]


def _placed(
    contents: Contents,
    source: Mapping[str, Any],
    asked: Sequence[str] | None,
    indicators: Sequence[str] = (),
    split: bool = False,
) -> dict[Key, list[Series]]:
    named, renamed = dict(contents.named), source.get("rename", {})
    renamed = {
        name: new
        for it, new in renamed.items()
        for name in selection.answering(named, [it], "column")
    }
    if "columns" in source:
        chosen = selection.answering(named, source["columns"], "column")
        named = {name: named[name] for name in (*chosen, *renamed)}
    split = source.get("split", split or is_pattern(source["file"]))
    keys = placement.own_keys(named, contents.title, source.get("globals", ()), split)
    keys = placement.by_codes(named, keys, {*source.get("columns", ()), *indicators})
    explicit = {name: split_name(new) for name, new in renamed.items()}
    explicit |= {name: key for name, key in keys.items() if key[0] in source.get("globals", ())}
    rest = {name: named[name] for name in named if name not in explicit}
    keys |= _as_told(rest, keys, source) | explicit
    if "country" not in source and not source.get("aggregates"):
        published = all(parts[0].identity.published for parts in named.values())
        others = placement.not_countries((keys[name][1] for name in rest), published)
        # Whoever gave an area a sheet or a file of its own means it as a country.
        sheets = [parts[0].identity.sheet for parts in named.values()]
        wanted = set(map(areas.identity, [*(asked or ()), *filter(None, sheets)]))
        others = {area for area in others if areas.identity(area) not in wanted}
        keys = {name: key for name, key in keys.items() if name in explicit or key[1] not in others}
        if others and asked is None:
            warn(f"Left out, since they are not countries: {listed(sorted(others))}.")
    placement.warn_of_sheets_as_indicators(named, keys)
    return placement.grouped(named, keys)


def _as_told(
    named: placement.Named, own: Mapping[str, Key], source: Mapping[str, Any]
) -> dict[str, Key]:
    """The keys that follow from a source's ``global``, ``indicator`` and ``country``."""
    if "global" in source:
        if source.keys() & {"indicator", "country"}:
            raise InputError("A global has no indicator or country. Remove those keys.")
        keys = dict.fromkeys(named, (source["global"], ""))
    elif source.keys() & {"indicator", "country"}:
        keys = {
            name: (
                source.get("indicator", own[name][0]),
                source.get("country") or _country(name, parts[0], own[name]),
            )
            for name, parts in named.items()
        }
    else:
        return {}
    if len(set(keys.values())) < len(keys):
        dimensions = selection.varying([parts[0] for parts in named.values()])
        if not source.keys() & {"global", "country"}:
            dimensions.pop(COUNTRY, None)
        choices = "; ".join(f"{name} ({listed(codes, 8)})" for name, codes in dimensions.items())
        raise InputError(
            "Several series would have the same name. Choose among them with filter or columns. "
            f"They differ in: {choices or 'their sheet'}."
        )
    return keys


def _country(name: str, series: Series, own: Key) -> str:
    if series.identity.country or series.identity.published:
        country = series.identity.country
    else:  # the column is a country's name, which may have a dot, or INDICATOR.COUNTRY
        country = name if areas.is_area(name) else own[1] or name
    if not country:
        raise InputError(f"The file does not say which country {name!r} is for. Set country.")
    return country


def _transformations(joined: _Joined, given: Mapping[str, str]) -> dict[Key, str]:
    """A series' own entry comes first, then its indicator's, then its source's."""
    known = {label for key in joined.series for label in (key[0], series_name(*key))}
    chosen = {}
    for label, kind in given.items():
        indicator, country = split_name(label)
        name = label if label in known else series_name(indicator, joined.spelled(country))
        if name not in known:
            raise unknown("series in [data.transform]", label, sorted(known, key=len))
        chosen[name] = kind
    return {
        key: chosen.get(series_name(*key), chosen.get(key[0], default))
        for key, default in joined.transforms.items()
    }


def _chosen_keys(
    keys: list[Key],
    indicators: Sequence[str] | None,
    countries: Sequence[str] | None,
    globals: Sequence[str] | None,
    needs_countries: bool,
) -> list[Key]:
    national = _among("indicator", [key for key in keys if key[1]], 0, indicators)
    if countries is not None:
        order = {name: n for n, name in enumerate(dict.fromkeys(key[0] for key in national))}
        national = sorted(_among("country", national, 1, countries), key=lambda k: order[k[0]])
        present = set(national)
        absent = [series_name(i, c) for i in order for c in countries if (i, c) not in present]
        if absent:
            warn(f"No source has {listed(absent)}.")
    if needs_countries and not national:
        raise InputError(
            "No source gives country series. Set indicator for a file of countries, or name its "
            "columns INDICATOR.COUNTRY."
        )
    return national + _among("global", [key for key in keys if not key[1]], 0, globals)


def _among(kind: str, keys: list[Key], side: int, asked: Sequence[str] | None) -> list[Key]:
    if asked is None:
        return keys
    groups: dict[str, list[Key]] = {}
    for key in keys:
        groups.setdefault(key[side], []).append(key)
    for label in asked:
        if label not in groups:
            raise unknown(kind, label, groups)
    return [key for label in dict.fromkeys(asked) for key in groups[label]]


def _frequency(asked: str, found: Mapping[str, str]) -> str:
    if not asked and found.keys() == {"M", "Q"}:
        return "M"
    if asked == "D" or (not asked and (len(found) > 1 or "D" in found)):
        kinds = listed(f"{file} is {FREQUENCIES[code]}" for code, file in found.items())
        raise InputError(
            f'Set freq under [data] to "monthly", "quarterly" or "annual", and faster series are '
            f"averaged to it: {kinds}."
        )
    return asked or next(iter(found))
