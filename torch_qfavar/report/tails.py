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

# High values are bad if a name has one of these words, or is one of the short names.
_UPPER_WORDS = re.compile(
    "hicp|cpi|ppi|infl|inflation|deflator|unemp|unemployment|unrate|ltir|stir|interest|yields?|"
    "spreads?|clifs|ciss|fci|stress|vix|volatility|debt|deficit|npl"
)
_UPPER_NAMES = re.compile("p|dp|pi|prices?|r|rates?|u|ur")


@dataclass(frozen=True)
class Tails:
    """Each indicator's bad side, "lower" or "upper", and the at-risk level on each side."""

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
            checks.choice(f"The tail of {name!r}", side, ("lower", "upper"))
        return cls(
            {name: given.get(name) or default_side(name) for name in panel.indicators},
            tuple(name for name in panel.indicators if name not in given),
            *at_risk_levels(fitted_levels),
        )

    @property
    def fan_levels(self) -> tuple[float, ...]:
        inner = (0.25, 0.5, 0.75) if self.lower < 0.25 and self.upper > 0.75 else (0.5,)
        return (self.lower, *inner, self.upper)

    def by_series(self, panel: Panel) -> pd.DataFrame:
        """Each series' ``tail``, at-risk ``quantile``, and the ``threshold`` of its worst tenth."""
        axes = {"indicator": pd.Index(panel.indicators), "country": pd.Index(panel.countries)}
        frame = tidy(axes, {}, panel.present)
        frame["tail"] = frame["indicator"].map(self.sides)
        upper = frame["tail"] == "upper"
        ends = np.nanquantile(panel.values[:, panel.present], [WORST_SHARE, 1 - WORST_SHARE], 0)
        return frame.assign(
            quantile=np.where(upper, self.upper, self.lower),
            threshold=np.where(upper, ends[1], ends[0]),
        )

    def by_horizon(self, panel: Panel, units: Units, horizons: list[int]) -> pd.DataFrame:
        """`by_series` at each ``horizon``. A level or a cumulative change drifts away from its
        past, so its threshold is the worst tenth of past changes over as many periods."""
        frame = self.by_series(units.history).merge(pd.Series(horizons, name="horizon"), "cross")
        for (row, column), gauge in gauges(panel, units.drawn).items():
            if gauge.measure in ("cumulative", "level"):
                name, country = panel.indicators[row], panel.countries[column]
                share = 1 - WORST_SHARE if self.sides[name] == "upper" else WORST_SHARE
                own = (frame["indicator"] == name) & (frame["country"] == country)
                frame.loc[own, "threshold"] = [_after_change(gauge, it, share) for it in horizons]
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
    name = indicator.casefold()
    words = re.findall("[a-z]+", name)
    upper = _UPPER_NAMES.fullmatch(name) or any(map(_UPPER_WORDS.fullmatch, words))
    return "upper" if upper else "lower"


def at_risk_levels(fitted: tuple[float, ...]) -> tuple[float, float]:
    """The fitted levels nearest to 10% and 90%. A side that has none mirrors the other."""

    def nearest(shares: list[float]) -> float | None:
        tails = sorted(round(share, 12) for share in shares if share < 0.5)
        return min(tails, key=lambda share: round(abs(share - WORST_SHARE), 12), default=None)

    below, above = nearest(list(fitted)), nearest([1 - level for level in fitted])
    return below or above or WORST_SHARE, round(1 - (above or below or WORST_SHARE), 12)
