"""The terms of the measurement equation, and the weight of each observation.

Estimators, forecasts and responses read them through `Equation`, and know none by name.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from jaxtyping import Float
from numpy import ndarray
from torch import Tensor

from torch_qfavar.data.panel import Panel

# Of standardised series. The last axis runs over periods, simulated paths or impulses.
Values = Float[Tensor, "*batch indicator country case"]
Memory = Sequence[Values]
Shares = Float[Tensor, "indicator country 1"]  # of each country in its indicator's mean
Observations = Float[ndarray, "time indicator country"]

CONSTANT = -1  # stands for a state that is always 1


class Period(NamedTuple):
    """All that is known when a period ends, of every indicator. Each recursion is given this.

    Where an indicator lacks a country, its value and location are 0, and its scale is 1.
    """

    values: Values
    globals: Float[Tensor, "*batch global case"]
    location: Values  # m
    scale: Values  # k
    shares: Shares
    links: Tensor | None = None  # a draw of the frame's, for each path or batch. None is their mean

    @property
    def observations(self) -> Observations:
        """The values, if the cases are the sample's periods. NaN is a missing one."""
        return self.values.movedim(-1, 0).numpy()


class Term:
    """Some regressors, with a coefficient for each in every series' equation at every level."""

    name: str  # of the coefficients, in saved fits and in ArviZ
    axis: str | None = None  # names its columns, unless it has just one
    labels: Sequence[Any] = (None,)  # of its columns
    shrunk = True  # by the series' horseshoe. If not, the prior is the intercept's
    used = True  # a state's term that is not has no columns, and is reported as zeros


class StateTerm(Term):
    """Regressors that are among the VAR's states, and so common to all countries."""

    hidden = False  # whether it is the equation's factor, which the estimators infer from it

    def states(self, factor: int) -> Sequence[int]:
        """Each column's place among the states, given that of the equation's own factor."""
        raise NotImplementedError


class Recursion:
    """What is known of each series before a period begins, as a few slots of memory."""

    name: str
    slots = 1
    held = 0  # the last slots, which an impulse leaves as they are
    # What `in_sample` estimates beside the memory. It is saved, and follows the paths' device.
    parameters: dict[str, Tensor] = {}
    parameter_names: Sequence[str] = ()

    def advance(self, memory: Memory, period: Period) -> Memory:
        """The next period's memory."""
        raise NotImplementedError

    def carry(self, memory: Memory, period: Period) -> Memory:
        """The same for an impulse, so it is linear in all but the scale and the held slots."""
        return self.advance(memory, period)

    def start(self, first: Period) -> Memory:
        """The first period's values stand in for those before the sample."""
        return [first.values] * self.slots

    def in_sample(self, sample: Period) -> Memory:
        """Over all periods, which are the cases. A missing value repeats the last."""
        filled = (carried_forward(it.movedim(-1, 0).numpy()) for it in sample[:2])
        by_time = [*(torch.tensor(it).movedim(0, -1) for it in filled), *sample[2:4]]
        periods = [
            Period(*parts, sample.shares)  # type: ignore[call-arg]
            for parts in zip(*(it.split(1, -1) for it in by_time), strict=True)
        ]
        memories = [self.start(periods[0])]
        for period in periods[:-1]:
            memories.append(self.advance(memories[-1], period))
        like = periods[0].values
        return [
            torch.cat([it.expand_as(like) for it in slot], -1)
            for slot in zip(*memories, strict=True)
        ]

    def refiltered(self, first: Memory, sample: Period) -> Memory:
        """`in_sample` for other values, without estimating anything anew."""
        return self.in_sample(sample)


class PastTerm(Term, Recursion):
    """Regressors that are known in advance, and linear in the memory."""

    mimics_factor = False  # whether its first column can, so that Gibbs needs the ridge move

    def regressors(self, memory: Memory) -> Memory:
        return memory


class Frame(PastTerm):
    """A term that also locates and scales: the equation is that of (y − m) / k.

    m is the first slot, and k the first that is held. This class is the identity, which a model
    has unless one of its terms is a frame.
    """

    name, slots, held = "frame", 2, 1
    labels: Sequence[Any] = ()
    outlier_limit = math.inf  # in scales. The other terms see a larger error as one of this size

    def location(self, memory: Memory) -> Values:
        return memory[0]

    def scale(self, memory: Memory) -> Values:
        return memory[-self.held]

    def regressors(self, memory: Memory) -> Memory:
        return []

    def advance(self, memory: Memory, period: Period) -> Memory:
        return memory

    def in_sample(self, sample: Period) -> Memory:
        return [sample.location, sample.scale]

    def bias(self, errors: Values) -> Values:
        """The mean error over the sample, in scales, as far as the equation leaves it out."""
        return torch.zeros_like(errors[..., :1])

    def anticipating(self, memory: Memory, expected: Values) -> tuple[Memory, Values | float]:
        """Shift the location by the error that the VAR expects, which is given in scales. Also
        return how much of that the other terms must then leave out.

        What the VAR expects is no surprise. If it raised the scale, which then multiplied it, a
        path that starts in a crisis would run away.
        """
        return memory, 0.0

    def persistence(self, memory: Memory) -> Values:
        """From 0 to 1: how much of a lasting change in the series the location takes up at once."""
        return torch.zeros_like(memory[0])

    def asymmetry(self, memory: Memory) -> Values:
        """From −1 to 1: positive if the indicator's errors have their longer tail above."""
        return torch.zeros_like(memory[0])

    def turbulence(self, memory: Memory) -> Values:
        """The log of the scale over its usual level."""
        return torch.zeros_like(memory[0])

    def has_seasons(self, memory: Memory) -> Values:
        return torch.zeros_like(memory[0], dtype=torch.bool)


class Weight(Recursion):
    """An observation's error has the scale σ/w. In this class, w is always 1."""

    name, slots = "weight", 0

    def advance(self, memory: Memory, period: Period) -> Memory:
        return memory

    def weight(self, memory: Memory) -> Values | float:
        return 1.0


@dataclass
class Intercept(StateTerm):
    name = "intercept"
    shrunk: bool = False

    def states(self, factor: int) -> Sequence[int]:
        return [CONSTANT]


@dataclass
class Loading(StateTerm):
    name, hidden = "loading", True
    used: bool = True

    def states(self, factor: int) -> Sequence[int]:
        return [factor]


@dataclass
class GlobalLoading(StateTerm):
    name, axis = "global_loading", "global"
    labels: Sequence[str] = ()
    used: bool = True

    def states(self, factor: int) -> Sequence[int]:
        return range(len(self.labels))


class OwnLag(PastTerm):
    """A series' last values, less their mean over countries if `relative`."""

    name, axis, mimics_factor = "own_lag", "series_lag", True

    def __init__(self, lags: int, relative: bool) -> None:
        self.slots, self.labels, self.relative = lags, range(1, lags + 1), relative

    def advance(self, memory: Memory, period: Period) -> Memory:
        values = period.values
        if self.relative:
            values = values - (period.shares * values).sum(-2, keepdim=True)
        return [values, *memory][:-1]

    def in_sample(self, sample: Period) -> Memory:
        values, present = sample.observations, sample.shares[..., 0].numpy() > 0
        filled = _deviations(values, present) if self.relative else carried_forward(values)
        earlier = (np.maximum(np.arange(len(values)) - lag, 0) for lag in self.labels)
        return [torch.tensor(filled[periods]).movedim(0, -1) for periods in earlier]


def shares_of(panel: Panel) -> Shares:
    return torch.tensor(panel.present / panel.present.sum(1, keepdims=True))[..., None]


def carried_forward(values: ndarray) -> ndarray:
    """A gap keeps the last value. Before a series starts, its first value stands in."""
    seen = ~np.isnan(values)
    periods = np.arange(len(values)).reshape(-1, *[1] * (values.ndim - 1))
    latest = np.maximum.accumulate(np.where(seen, periods, seen.argmax(0)), axis=0)
    return np.nan_to_num(np.take_along_axis(values, latest, axis=0))


def _deviations(values: ndarray, present: ndarray) -> ndarray:
    """Each series less its indicator's mean over countries.

    A missing country keeps its last distance from the mean (its first, before it starts). The
    mean over just the countries at hand would jump whenever one came or went.
    """
    seen = ~np.isnan(values)
    count = np.maximum(seen.sum(2), 1)
    raw = values - (np.sum(values, axis=2, where=seen) / count)[..., None]
    previous = carried_forward(raw)[0]
    previous -= np.mean(previous, axis=1, where=present, keepdims=True) * present
    deviations = np.empty_like(values)
    for period, observed in enumerate(seen):
        offset = np.sum(previous, axis=1, where=observed) / count[period]
        previous = np.where(observed, raw[period] + offset[:, None], previous)
        deviations[period] = previous
    return deviations
