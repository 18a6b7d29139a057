"""Conditions on quarterly series. Their own errors meet them, and each path is weighted by how
likely that was, so the monthly series move too."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from numpy import ndarray
from scipy import stats
from scipy.special import chdtrc, ndtr, softmax

from torch_qfavar.data.calendar import dates as calendar
from torch_qfavar.data.frames import series_name
from torch_qfavar.data.frequencies import QUARTER, ends_quarter, to_quarter_end
from torch_qfavar.data.measures import Measures
from torch_qfavar.errors import InputError
from torch_qfavar.forecast.scenario.assessment import Assessment, Marks
from torch_qfavar.forecast.scenario.reading import entries, fixed_steps
from torch_qfavar.forecast.scenario.targets import Target, gauge_of
from torch_qfavar.model.quarterly.bridge import Bridge, Stretch
from torch_qfavar.model.quarterly.equation import Equation, Law, Values
from torch_qfavar.model.sample import Sample

_STEP = 1e-6  # for a slope


class Condition(NamedTuple):
    row: int  # among the quarterly indicators
    horizon: int
    target: Target  # whose place is the country's
    bounds: tuple[float, float]


def split_conditions(
    given: Any, sample: Sample, horizon: int, measures: Measures
) -> tuple[Any, list[Condition]]:
    """The conditions that the monthly model takes, as they came, and the quarterly ones."""
    if sample.bridge is None or not isinstance(given, Mapping | pd.DataFrame):
        return given, []
    rest, found = {}, dict[tuple[str, int], Condition]()
    for key, path in given.items():
        if (named := _named(key, sample, sample.bridge, measures)) is None:
            rest[key] = path
            continue
        row, target = named
        dated = _dated(target.name, path, sample.panel.dates, horizon)
        for step, bounds in fixed_steps(target.name, dated, sample.panel.dates, horizon):
            date = sample.panel.dates[-1] + step + 1
            if not ends_quarter(date.ordinal):
                raise InputError(
                    f"{target.name!r} is quarterly, so it has no value in {date}. Name the "
                    f"quarter, '{date.asfreq('Q')}', or its last month."
                )
            if (target.name, step) in found:
                raise InputError(f"conditions fix {target.name!r} twice at {date}. Give one value.")
            found[target.name, step] = Condition(row, step + 1, target, bounds)
    return rest, list(found.values())


def _named(
    key: Any, sample: Sample, bridge: Bridge, measures: Measures
) -> tuple[int, Target] | None:
    whole, is_pair = sample.whole, isinstance(key, tuple) and len(key) == 2
    name, _, measure = (series_name(*key) if is_pair else str(key)).partition(":")
    for row, column in np.argwhere(whole.present[bridge.rows]).tolist():
        indicator = whole.indicators[bridge.rows[row]]
        own = series_name(indicator, whole.countries[column])
        if name.partition("[")[0] == indicator:
            raise InputError(
                f"{indicator!r} is quarterly, and has no factor. Name a series, such as {own!r}."
            )
        if name.strip() == own:
            values = whole.values[:, bridge.rows[row], column]
            gauge = gauge_of(
                own, measure.strip() or measures.get(indicator), values, whole, QUARTER
            )
            return row, Target(
                own, column, bridge.center[row, column], bridge.spread[row, column], gauge
            )
    return None


def _dated(name: str, path: Any, dates: pd.PeriodIndex, horizon: int) -> dict[Any, Any]:
    """A list, or one value, runs over the coming quarters. A quarter stands for its last month."""
    first = 1 + to_quarter_end(dates[-1].ordinal + 1)
    is_numbered = isinstance(path, pd.Series) and path.index.equals(pd.RangeIndex(len(path)))
    pairs = entries(name, path, max((horizon - first) // QUARTER + 1, 1))
    if is_numbered or not isinstance(path, Mapping | pd.Series):
        return {first + QUARTER * (number - 1): value for number, value in pairs}
    return {_last_month(when, dates): value for when, value in pairs}


def _last_month(when: Any, dates: pd.PeriodIndex) -> Any:
    try:
        first, last = (calendar.bound(when, dates, side) for side in ("start", "end"))
    except InputError:
        return when
    return last if last.ordinal - first.ordinal == QUARTER - 1 else when


class Conditioning:
    """A `Chooser`, which keeps each path's weight."""

    def __init__(self, bridge: Bridge, stretch: Stretch, conditions: Sequence[Condition]) -> None:
        self._bridge, self._stretch, self._conditions = bridge, stretch, conditions
        self._logs, self._gaps = np.zeros(stretch.monthly.shape[-1]), list[float]()

    def __call__(self, row: int, before: ndarray, law: Law, normals: Values) -> Values:
        equation, now = self._bridge.equations[row], self._stretch.ends[len(before)]
        due = [it for it in self._conditions if (it.row, it.horizon) == (row, now)]
        fixed = [it.target.place for it in due]
        order = [*fixed, *(it for it in range(len(normals)) if it not in fixed)]
        root, white = equation.root(), normals[order]
        for turn, condition in enumerate(due):
            own = Law(*(part[..., fixed[turn], :] for part in law))
            given = root[turn, :turn] @ white[:turn], root[turn, turn]
            bounds = self._bounds(condition, before[:, fixed[turn]])
            white[turn] = self._met(equation, own, given, bounds, white[turn])
        return law.location + law.scale * equation.errors(root @ white)[np.argsort(order)]

    def assessment(self, monthly: Assessment | None) -> Assessment:
        earlier = monthly.shock_size if monthly else 0.0
        squares, binding = sum(np.square(self._gaps)), np.count_nonzero(self._gaps)
        zeros = torch.zeros(len(self._logs), dtype=torch.float64)
        own = Assessment.of([Marks(zeros, zeros, torch.tensor(self._logs), zeros)], True)
        chance = float(chdtrc(binding, squares)) if binding else 1.0
        return own._replace(
            plausibility=chance * (monthly.plausibility if monthly else 1),
            shock_size=float(np.sqrt(earlier**2 + squares)),
            effective_paths=own.effective_paths
            * (monthly.effective_paths / own.paths if monthly else 1),
        )

    def _bounds(self, condition: Condition, before: ndarray) -> ndarray:
        """On the standardised value, along each path."""
        target, ends = condition.target, np.array(condition.bounds)[:, None]
        if (gauge := target.gauge) is None:
            return (ends - target.center) / target.spread
        count = (len(gauge.dates) - 1 - gauge.last + condition.horizon) // QUARTER
        base, moved = (
            gauge.additive(target.center + target.spread * np.vstack([before, [last]])[-count:])
            for last in (np.zeros_like(self._logs), np.ones_like(self._logs))
        )
        if gauge.measure == "level" and gauge.step.log:
            ends = target.logs(ends[:, 0])[:, None]
        return (ends - base) / (moved - base)

    def _met(
        self, equation: Equation, law: Law, given: tuple[Any, float], bounds: ndarray, free: ndarray
    ) -> ndarray:
        """The normals that meet the bounds. Their scores have the mean and deviation `given`."""
        mean, deviation = given
        self._note_gap(law.location + law.scale * equation.errors(mean + deviation * free), bounds)
        scores = equation.scores((bounds - law.location) / law.scale)
        low, high = (scores - mean) / deviation
        if np.array_equal(*bounds):
            slope = (equation.errors(scores[0] + _STEP) - equation.errors(scores[0])) / _STEP
            self._logs += stats.norm.logpdf(low) - np.log(slope * law.scale)
            return low
        drawn = stats.truncnorm.ppf(ndtr(free).clip(1e-12, 1 - 1e-12), low, high)
        self._logs += stats.norm.logpdf(drawn) - stats.truncnorm.logpdf(drawn, low, high)
        return drawn

    def _note_gap(self, free: ndarray, bounds: ndarray) -> None:
        """How many deviations the bounds lie from what the conditions so far lead one to expect."""
        weights = softmax(self._logs)
        gaps = np.array([np.where(np.isfinite(it), it - free, np.nan) for it in bounds])
        low, high = gaps @ weights
        deviation = np.sqrt(np.cov(gaps[int(np.isnan(low))], aweights=weights, ddof=0))
        self._gaps.append(float(np.nanmax([low, -high, 0]) / max(deviation, _STEP)))
