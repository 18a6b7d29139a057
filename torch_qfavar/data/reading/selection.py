"""Which of a file's series are wanted, and what each is called."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from torch_qfavar.data.files.grid import heading
from torch_qfavar.data.files.series import COUNTRY, NAME, Identity, Series
from torch_qfavar.data.frames import names
from torch_qfavar.data.messages import unknown
from torch_qfavar.data.reading import countries
from torch_qfavar.errors import InputError


def filtered(found: Sequence[Series], filters: Mapping[str, Any]) -> list[Series]:
    """Those with one of the wanted codes or labels in every dimension that is named."""
    kept = list(found)
    for dimension, wanted in filters.items():
        offered = [_offered(series.identity, dimension) for series in kept]
        if not any(offered):
            known = dict.fromkeys(name for series in kept for name in _known_as(series.identity))
            raise unknown("filter", dimension, known)
        is_country = any(s.identity.country in o for s, o in zip(kept, offered, strict=True))
        same = countries.identity if is_country else str.casefold
        spellings = [{same(spelling) for spelling in each} for each in offered]
        available, asked = set().union(*spellings), names(wanted)
        if not asked:
            raise InputError(f"The filter {dimension} is empty. Give it at least one code.")
        for code in asked:
            if same(code) not in available:
                raise unknown(dimension, code, dict.fromkeys(each[0] for each in offered if each))
        chosen = set(map(same, asked))
        kept = [series for series, own in zip(kept, spellings, strict=True) if own & chosen]
    return kept


def _known_as(identity: Identity) -> dict[str, tuple[str, ...]]:
    codes = {name: (code,) for name, code in identity.codes.items()}
    return {NAME: (identity.key,), **codes, **identity.known_as}


def _offered(identity: Identity, dimension: str) -> list[str]:
    wanted = heading(dimension)
    matches = (each for name, each in _known_as(identity).items() if heading(name) == wanted)
    return [spelling for each in matches for spelling in each if spelling]


def varying(found: Sequence[Series]) -> dict[str, list[str]]:
    """The codes of each dimension that has more than one."""
    codes: dict[str, dict[str, None]] = {}
    for series in found:
        for dimension, code in series.identity.codes.items():
            codes.setdefault(dimension, {})[code] = None
    return {dimension: list(seen) for dimension, seen in codes.items() if len(seen) > 1}


def own_codes(identity: Identity, dimensions: Mapping[str, Any]) -> list[str]:
    """Its codes in these dimensions, without the country."""
    items = identity.codes.items()
    return [code for name, code in items if code and name in dimensions and name != COUNTRY]


def by_name(kept: Sequence[Series], whole_file: Sequence[Series]) -> dict[str, list[Series]]:
    """Names join the codes that vary with dots, country last. A lone series keeps its key."""
    dimensions = varying(kept)
    several_countries = COUNTRY in varying(whole_file)

    def name(identity: Identity) -> str:
        if not identity.published:
            return identity.key
        parts = own_codes(identity, dimensions) + [identity.country] * several_countries
        return ".".join(filter(None, parts)) or identity.key

    labels = [name(series.identity) for series in kept]
    places = {(label, series.identity.sheet) for label, series in zip(labels, kept, strict=True)}
    sheets = Counter(label for label, _ in places)
    named: dict[str, list[Series]] = {}
    for label, series in zip(labels, kept, strict=True):
        full = f"{series.identity.sheet}.{label}" if sheets[label] > 1 else label
        named.setdefault(full, []).append(series)
    return named
