"""The quarterly indicators' equations, with their data, and their paths after any date."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from numpy import ndarray

from torch_qfavar.data.frequencies import QUARTER, ends_quarter, to_quarter_end
from torch_qfavar.data.panel import Panel
from torch_qfavar.data.parts import change_lag, quarterly_indicators
from torch_qfavar.model.quarterly.equation import Equation, Law, Memory, Values
from torch_qfavar.model.quarterly.links import LEAD, Links, Monthly
from torch_qfavar.model.specification import Specification
from torch_qfavar.model.standardising import robust_scores

Quarterly = Float[ndarray, "quarter indicator country case"]
# Chooses an indicator's values in a quarter, from those before, its law and independent normals.
Chooser = Callable[[int, Float[ndarray, "quarter country case"], Law, Values], Values]


class Stretch(NamedTuple):
    """The quarters to simulate after some origins, which lie at one place in their quarters.

    Attributes:
        ends: Of the quarters, in months after the origin.
        monthly: From `LEAD` months before the first of these. NaN after the origin.
        observed: NaN where a value is to be drawn.
    """

    origins: Int[ndarray, " #case"]
    ends: Int[ndarray, " quarter"]
    monthly: Monthly
    observed: Quarterly

    def put(self, last: int, series: ndarray, paths: Monthly) -> None:
        """Write paths, which end `last` months after the origin, into the monthly series."""
        months = np.arange(last - len(paths), last) + 1 - (self.ends[0] - LEAD)
        inside = (months >= 0) & (months < len(self.monthly))
        self.monthly[np.ix_(months[inside], series)] = paths[inside]

    def put_paths(
        self,
        last: int,
        series: Float[ndarray, "month indicator country case"],
        states: Float[ndarray, "any_month state case"],
    ) -> None:
        """The same for all of them. The globals are the first states."""
        size, known = math.prod(series.shape[1:3]), np.arange(self.monthly.shape[1])
        self.put(last, known[:size], series.reshape(len(series), size, -1))
        self.put(last, known[size:], states[:, : len(known) - size])


@dataclass(frozen=True, eq=False)
class Bridge:
    """The monthly model does not learn from it. Its coefficients are estimated before the fit.

    Attributes:
        rows: The quarterly indicators' places in the whole panel, all of whose countries it has.
        values: Standardised, on the monthly calendar.
    """

    first: int  # the ordinal of the first month
    rows: Int[ndarray, " indicator"]
    values: Float[ndarray, "time indicator country"]
    center: Float[ndarray, "indicator country"]
    spread: Float[ndarray, "indicator country"]
    monthly: Float[ndarray, "time series"]
    links: tuple[Links, ...]
    equations: tuple[Equation, ...] = ()

    @classmethod
    def of(cls, whole: Panel, part: Panel, monthly: ndarray, model: Specification) -> "Bridge":
        """`monthly` holds the standardised series of the monthly `part`, and the globals used."""
        names = quarterly_indicators(whole)
        rows = pd.Index(whole.indicators).get_indexer(names)
        columns = pd.Index(part.countries).get_indexer(whole.countries)
        known = monthly.shape[1] - part.present.size
        used = np.r_[[model.has_factors] * len(part.indicators), [model.global_loadings] * known]
        lags = [change_lag(whole, name) or QUARTER for name in names]
        links = [Links.of(monthly[..., None], part.present, columns, it, used) for it in lags]
        scores = robust_scores(whole.values[:, rows])
        bridge = cls(whole.dates[0].ordinal, rows, *scores, monthly, tuple(links))
        equations = (Equation.fitted(*bridge._in_sample(row)) for row in range(len(rows)))
        return replace(bridge, equations=tuple(equations))

    @property
    def ends(self) -> Int[ndarray, " quarter"]:
        """The rows in which the sample's quarters end."""
        return np.flatnonzero(ends_quarter(self.first + np.arange(len(self.values))))

    @cached_property
    def history(self) -> list[tuple[Memory, Law]]:
        """By indicator, with a first axis of quarters. The memory has one more, for the next."""
        found = []
        for row, equation in enumerate(self.equations):
            regressors, values = self._in_sample(row)
            memories, laws = zip(*equation.filtered(regressors, values), strict=True)
            memories += (equation.advance(memories[-1], laws[-1], values[-1]),)
            stacked = (map(np.stack, zip(*it, strict=True)) for it in (memories, laws))
            found.append((Memory(*next(stacked)), Law(*next(stacked))))
        return found

    def late(self, origin: int) -> Int[ndarray, "indicator country"]:
        """How many months before the origin each series was last seen. 0 if it never was."""
        return np.isnan(self.values[: origin + 1])[::-1].argmin(0)

    def stretch(self, origins: ndarray, back: int, horizon: int, cases: int) -> Stretch:
        """The quarters that end later than `back` months before the origin, up to the one that
        holds the horizon."""
        origin = self.first + int(origins[0])
        months = np.arange(1 - back, horizon + to_quarter_end(origin + horizon) + 1)
        ends = months[ends_quarter(origin + months)]
        monthly = _gathered(self.monthly, origins, np.arange(ends[0] - LEAD, ends[-1] + 1))
        monthly = np.broadcast_to(monthly, (*monthly.shape[:2], cases)).copy()
        return Stretch(origins, ends, monthly, _gathered(self.values, origins, ends))

    def simulate(
        self, stretch: Stretch, normals: Quarterly, choose: Chooser | None = None
    ) -> Quarterly:
        """In the data's units."""
        found = np.empty((*stretch.observed.shape[:3], stretch.monthly.shape[-1]))
        quarter = np.searchsorted(self.ends, stretch.origins + stretch.ends[0])
        for row, (links, equation) in enumerate(zip(self.links, self.equations, strict=True)):
            memory = Memory(*(it[quarter, :, 0].T for it in self.history[row][0]))
            regressors = links.regressors(stretch.monthly, stretch.ends - stretch.ends[0] + LEAD)
            for step, seen in enumerate(stretch.observed[:, row]):
                law = equation.law(memory, regressors[step])
                if choose:
                    drawn = choose(row, found[:step, row], law, normals[step, row])
                else:
                    drawn = law.location + law.scale * equation.errors(
                        equation.root() @ normals[step, row]
                    )
                found[step, row] = np.where(np.isnan(seen), drawn, seen)
                memory = equation.advance(memory, law, found[step, row])
        return self.center[..., None] + self.spread[..., None] * found

    def quantiles(
        self, row: int, law: Law, scores: ndarray
    ) -> Float[ndarray, "*batch country score"]:
        """Of a law with one case, in the data's units."""
        values = law.location + law.scale * self.equations[row].errors(scores)
        return self.center[row, :, None] + self.spread[row, :, None] * values

    def _in_sample(self, row: int) -> tuple[ndarray, ndarray]:
        regressors = self.links[row].regressors(self.monthly[..., None], self.ends)
        return regressors, self.values[self.ends, row, :, None]


def _gathered(values: ndarray, origins: ndarray, months: ndarray) -> ndarray:
    """By month first and origin last. NaN after the origin, and before the sample."""
    rows = np.add.outer(months, origins)
    known = (months[:, None] <= 0) & (rows >= 0)
    padded = np.concatenate([values, np.full_like(values[:1], np.nan)])
    return np.moveaxis(padded[np.where(known, rows, -1)], 1, -1)
