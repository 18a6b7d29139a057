"""The indicator and the country in a series' name."""

import re
from collections import Counter
from collections.abc import Iterable

from torch_qfavar.data.files.vendors import TICKER
from torch_qfavar.data.reading import countries

_COUNTRY_LAST = re.compile(r"(?P<indicator>.+)[_ -](?P<country>[^\W_]+)")
_COUNTRY_FIRST = re.compile(r"(?P<country>[^\W_]+)[_ -](?P<indicator>.+)")


def split_name(name: str) -> tuple[str, str]:
    """At the first dot, unless that is a full stop, a decimal point or part of an abbreviation."""
    head, _, tail = name.partition(".")
    if " " in name.strip() and not countries.is_area(tail.strip()) and _is_prose(head, tail):
        return name.strip(), ""
    return head.strip(), tail.strip()


def _is_prose(head: str, tail: str) -> bool:
    ends_sentence = not tail or (tail[0] in " ),;" and " " in (head + tail[1:]).strip())
    in_number = head[-1:].isdigit() and tail[:1].isdigit()
    initials = re.search(r"\b[^\W\d]$", head) and re.match(r"[^\W\d]\.", tail)
    return bool(ends_sentence or in_number or initials)


def with_countries(names: Iterable[str]) -> dict[str, tuple[str, str]]:
    """Those like GDP_DE or US_GDP, whichever is the more usual among them. A code that recurs
    neither with other indicators nor beside other countries is taken for part of the name."""
    names, ways = list(names), []
    for pattern in (_COUNTRY_LAST, _COUNTRY_FIRST):
        matches = {name: pattern.fullmatch(name[:200]) for name in names}
        pairs = {
            name: (it["indicator"].replace(".", "_"), it["country"])
            for name, it in matches.items()
            if it and countries.is_area(it["country"]) and not TICKER.fullmatch(name)
        }
        labels = [Counter(pair[side] for pair in set(pairs.values())) for side in (0, 1)]
        kept = {
            name: it for name, it in pairs.items() if max(labels[0][it[0]], labels[1][it[1]]) > 1
        }
        # CPI_SA and GDP_SA are seasonally adjusted, unless there are other countries.
        ways.append(kept if len({country for _, country in kept.values()}) > 1 else {})
    return max(ways, key=len)
