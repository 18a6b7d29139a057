"""Numbers, dates and warnings, as the page's sentences give them."""

import math
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from torch_qfavar.data.panel import Panel
from torch_qfavar.report import months

# With 4,000 paths, a smaller change in a probability can be simulation noise.
LEAST_POINTS = 3

# Arguments, flags and calls: what only someone who runs the library can act on.
_CODE = re.compile(r"\w=|--[a-z]|\b(fit|qf|panel|forecast)\.\w|`")
_ASIDE = re.compile(r" \(see [^ ]*\)")


def decimals(history: Panel, indicator: str) -> int:
    """Enough to show a hundredth of the range of the indicator's narrowest series. Rates in
    percent that range over several points get one, as when they are published."""
    row = history.indicators.index(indicator)
    values = history.values[:, row, history.present[row]]
    span = np.min(np.nanmax(values, 0) - np.nanmin(values, 0)) or 1.0
    is_rate = history.units.get(indicator, "").startswith("%") and 3 <= span < 10
    return 1 if is_rate else max(0, 2 - math.floor(math.log10(span)))


def number(value: float, places: int, sign: str = "") -> str:
    plain = places <= 6 and abs(value) < 1e9
    return f"{value:{sign}z.{f'{places}f' if plain else '3g'}}".replace("-", "−")


def typed(value: float) -> str:
    """A number that the user gave."""
    return f"{value:.4g}".replace("-", "−")


def amount(value: float, history: Panel, indicator: str) -> str:
    """With its unit: "2.1% y/y", or "96 (index)"."""
    return with_unit(number(value, decimals(history, indicator)), history.units.get(indicator, ""))


def with_unit(text: str, unit: str) -> str:
    return text + (unit if unit.startswith("%") or not unit else f" ({unit})")


def odds(share: float) -> str:
    """A simulated probability is never given as certain."""
    if 0.005 <= share < 0.995:
        return f"{points(share)}%"
    return "under 1%" if share < 0.5 else "over 99%"


def points(share: float) -> int:
    """Halves go up, as they do in the page's script."""
    return math.floor(100 * share + 0.5)


def date_of(date: pd.Period, panel: Panel, indicator: str) -> str:
    return months.label(date.asfreq("Q") if indicator in panel._quarterly else date)


def joined(items: Sequence[str], most: int | None = None) -> str:
    """As "a, b and c" or, past `most`, "a, b and 3 more"."""
    if most and len(items) > most + 1:
        items = [*items[:most], f"{len(items) - most} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def without_advice(message: str) -> str:
    """A warning up to its first sentence for programmers. The appendix has the whole."""
    message = _ASIDE.sub("", message).replace("fitted quantiles", "model's ranges")
    sentences = re.split(r"(?<=\.) (?=[A-Z])", message)
    end = next((at for at, it in enumerate(sentences) if _CODE.search(it)), len(sentences))
    return " ".join(sentences[:end]) or "There is a technical warning here: see the appendix."
