"""Which tail of each indicator is the bad one, and where that tail begins."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from torch_qfavar import checks
from torch_qfavar.data.gauge import Gauge
from torch_qfavar.data.measures import gauges
from torch_qfavar.data.messages import unknown
from torch_qfavar.data.panel import Panel
from torch_qfavar.errors import InputError
from torch_qfavar.report.units import Units
from torch_qfavar.results.labelled import tidy

# A series is in its tail when it is in this worst share of its own history.
WORST_SHARE = 0.1

# The bad side of a name that has one of these words, or is one of the short names.
_WORDS = {
    "upper": re.compile(
        "hic[a-z]{0,3}|hcpi|p?cpi[a-z]{0,6}|icp|ppi|pcepi|infl|inflation|deflator|unemp[a-z]*|"
        "unrate|unetot|lur|ltir|stir|interest|yields?|spreads?|clifs|ciss|n?fci|stress|vix|"
        "volatility|debt|deficit|npl|uncertainty|g?epu"
    ),
    "lower": re.compile(
        "[nr]?gdp[a-z]{0,2}|gnp|gva|growth|output|production|ip|ipmn|indpro|esi|pmi|sentiment|"
        "confidence|employment|payems|consumption|investment|exports|sales|eq|equity|equities"
    ),
}
_NAMES = {"upper": re.compile("p|dp|pi|prices?|r|rates?|u|ur"), "lower": re.compile("d?y")}
# A boom in these is as feared as a bust, whatever the rest of the name says.
_TWO_SIDED = re.compile("credit|gap|house|housing|money|loans?|wages?|exchange|reer|neer|fx")
SIDES = ("lower", "upper")


@dataclass(frozen=True)
class Tails:
    """Each indicator's bad side, "lower", "upper" or "both", and each side's at-risk level."""

    sides: dict[str, str]
    guessed: tuple[str, ...]
    lower: float
    upper: float

    @classmethod
    def of(cls, panel: Panel, fitted_levels: tuple[float, ...], given: Any) -> "Tails":
        given = {} if given is None else given
        if not isinstance(given, Mapping):
            raise InputError("tails must map indicators to sides, such as {'HICP': 'upper'}.")
        for name, side in given.items():
            if name not in panel.indicators:
                raise unknown("indicator in tails", str(name), panel.indicators)
            checks.choice(f"The tail of {name!r}", side, (*SIDES, "both"))
        return cls(
            {name: given.get(name) or default_side(name) for name in panel.indicators},
            tuple(name for name in panel.indicators if name not in given),
            *at_risk_levels(fitted_levels),
        )

    @property
    def views(self) -> pd.DataFrame:
        """A row for each ``indicator`` and bad ``tail``."""
        pairs = [
            (name, it) for name, side in self.sides.items() for it in SIDES if side in (it, "both")
        ]
        return pd.DataFrame(pairs, columns=["indicator", "tail"])

    @property
    def named_views(self) -> pd.DataFrame:
        """With a ``name`` that tells an indicator's two tails apart."""
        views = self.views
        side = views["tail"].map({"lower": " (low)", "upper": " (high)"})
        twice = views["indicator"].duplicated(keep=False)
        return views.assign(name=views["indicator"] + side.where(twice, ""))

    @property
    def fan_levels(self) -> tuple[float, ...]:
        inner = (0.25, 0.5, 0.75) if self.lower < 0.25 and self.upper > 0.75 else (0.5,)
        return (self.lower, *inner, self.upper)

    def by_series(self, panel: Panel) -> pd.DataFrame:
        """Each series' ``tail``, at-risk ``quantile``, and the ``threshold`` of its worst tenth."""
        axes = {"indicator": pd.Index(panel.indicators), "country": pd.Index(panel.countries)}
        frame = tidy(axes, {}, panel.present).reset_index().merge(self.views)
        upper = frame["tail"] == "upper"
        ends = np.nanquantile(panel.values[:, panel.present], [WORST_SHARE, 1 - WORST_SHARE], 0)
        ends = ends[:, frame.pop("index")]
        return frame.assign(
            quantile=np.where(upper, self.upper, self.lower),
            threshold=np.where(upper, ends[1], ends[0]),
        )

    def by_horizon(self, panel: Panel, units: Units, horizons: list[int]) -> pd.DataFrame:
        """`by_series` at each ``horizon``. A level or a cumulative change drifts away from its
        past, so its threshold is the worst tenth of past changes over as many periods."""
        frame = self.by_series(units.in_logs).merge(pd.Series(horizons, name="horizon"), "cross")
        for (row, column), gauge in gauges(panel, units.drawn).items():
            if gauge.measure in ("cumulative", "level"):
                name, country = panel.indicators[row], panel.countries[column]
                own = (frame["indicator"] == name) & (frame["country"] == country)
                frame.loc[own, "threshold"] = [
                    _after_change(
                        gauge, it.horizon, 1 - WORST_SHARE if it.tail == "upper" else WORST_SHARE
                    )
                    for it in frame[own].itertuples()
                ]
        return frame


def _after_change(gauge: Gauge, horizon: int, share: float) -> float:
    """Where the series would be at the horizon, after this quantile of its past changes."""
    steps = gauge.dates[-1].ordinal + horizon - gauge.last_date.ordinal
    steps += -steps % gauge.span
    origins = np.flatnonzero(gauge.seen[gauge.lead :])
    changes = replace(gauge, measure="cumulative").outcomes(origins, steps)[-1]
    if np.isnan(changes).all():
        raise InputError(
            f"{gauge.name!r} is too short to show what is usual over {steps} periods. Report a "
            "shorter horizon, or another measure."
        )
    change = float(np.nanquantile(changes, share))
    if gauge.measure == "cumulative":
        return change
    last = gauge.history()[origins[-1]]
    return float(last * np.exp(change / 100) if gauge.step.log else last + change)


def default_side(indicator: str) -> str:
    """ "both", unless the name tells. Inflation's growth is still inflation."""
    name = indicator.casefold()
    words = re.findall("[a-z]+", name)
    if any(map(_TWO_SIDED.fullmatch, words)) and not any(map(_WORDS["upper"].fullmatch, words)):
        return "both"
    known = (
        it for it in _WORDS if _NAMES[it].fullmatch(name) or any(map(_WORDS[it].fullmatch, words))
    )
    return next(known, "both")


def at_risk_levels(fitted: tuple[float, ...]) -> tuple[float, float]:
    """The fitted levels nearest to 10% and 90%. A side that has none mirrors the other."""

    def nearest(shares: list[float]) -> float | None:
        tails = sorted(round(share, 12) for share in shares if share < 0.5)
        return min(tails, key=lambda share: round(abs(share - WORST_SHARE), 12), default=None)

    below, above = nearest(list(fitted)), nearest([1 - level for level in fitted])
    return below or above or WORST_SHARE, round(1 - (above or below or WORST_SHARE), 12)
