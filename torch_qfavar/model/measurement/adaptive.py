"""A location and a scale for each series, which follow its own past and its peers'.

The location is an autoregression around a slowly moving mean, with coefficients that an indicator's
countries share. The scale is a slow level times a short burst. Both are known a period ahead, so the
rest of the equation is fitted to (y − location) / scale and stays conjugate.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torch_qfavar.data.panel import Panel
from torch_qfavar.model.measurement.seasons import seasonal_means
from torch_qfavar.model.measurement.terms import Frame, Memory, Observations, Shares, Values

HALF_LIVES = (0.4, 1.5, 8.0)  # of the moving means, in years. The last is the base
# These rates are for a month.
LEVEL_GAIN, SLOW_GAIN, REVERSION, BURST_DECAY = 0.1, 0.03, 0.02, 0.6
BURST_GAIN, SEASON_GAIN = 0.15, 0.1
# In scales, an error counts at most so much toward the level, and toward a burst.
LEVEL_CAP, BURST_CAP = 3.0, 8.0
PEERS = 0.3  # the weight of the other countries' errors in a scale's update
OUTLIER = 5.0  # in scales. The rest of the model sees a larger error as one of this size
LEAST_SCALE = 1e-3
_MEAN_SQUARE = 1.6  # of a normal error whose mean size is 1
_N_POOLED, _ROUNDS = 8, 2


class Known(NamedTuple):
    """The memory. Up to `seasons` it is linear in the series, given the rest."""

    location: Values
    lags: Memory  # less their season, the latest first
    means: Memory
    seasons: Memory  # this period's first
    scale: Values
    level: Values
    slow: Values  # where the level reverts to
    burst: Values  # of the variance, over the level's square
    masses: Memory  # the means' total weights
    pooled: Memory  # the coefficients of `_features`
    season_gain: Values

    def packed(self) -> Memory:
        return [it for part in self for it in ([part] if isinstance(part, Tensor) else part)]


class Adaptive(Frame):
    """Its one column lets a country's first lag differ from its peers'."""

    name, axis, labels = "own_lag", "series_lag", (1,)

    def __init__(self, year: int, moving_scale: bool, seasonal: bool | str) -> None:
        self.year, self.moving_scale, self.seasonal = year, moving_scale, seasonal
        means, self.months = len(HALF_LIVES), 12 / year
        self.sizes = (0, year + 1, means, year, 0, 0, 0, 0, means, _N_POOLED, 0)  # 0: not a list
        self.slots = sum(size or 1 for size in self.sizes)
        self.held = self.slots - sum(size or 1 for size in self.sizes[:4])
        self.decays = [0.5 ** (1 / (years * year)) for years in HALF_LIVES]

    def unpacked(self, memory: Memory) -> Known:
        slots = iter(memory)
        parts = ([next(slots) for _ in range(size)] if size else next(slots) for size in self.sizes)
        return Known._make(parts)

    def location(self, memory: Memory) -> Values:
        return memory[0]

    def scale(self, memory: Memory) -> Values:
        return memory[-self.held]

    def regressors(self, memory: Memory) -> Memory:
        known = self.unpacked(memory)
        return [(known.lags[0] - known.means[-1]) / known.scale]

    def advance(self, memory: Memory, values: Values, shares: Shares) -> Memory:
        return self._advanced(self.unpacked(memory), values, shares).packed()

    def carry(self, memory: Memory, values: Values, shares: Shares) -> Memory:
        known = self.unpacked(memory)
        moved = self._remembered(known, values, values - known.location, 1 / known.scale)
        return _located(moved._replace(masses=known.masses), shares).packed()

    def _advanced(self, known: Known, values: Values, shares: Shares, seen: Any = 1.0) -> Known:
        error, most = values - known.location, LEVEL_CAP * known.scale
        # Turbulent periods and outliers count for little in the means, so calm ones soon undo them.
        weight = LEVEL_CAP / torch.maximum(most, error.abs())
        moved = self._remembered(known, values, error.clamp(-most, most), weight * seen)
        if self.moving_scale:
            moved = self._rescaled(moved, error.abs() / known.level, shares, seen)
        return _located(moved, shares)

    def _remembered(self, known: Known, values: Values, error: Values, weight: Values) -> Known:
        adjusted = values - known.seasons[0]
        masses = [decay * it + weight for decay, it in zip(self.decays, known.masses, strict=True)]
        pairs = zip(known.means, masses, strict=True)
        return known._replace(
            lags=[adjusted, *known.lags[:-1]],
            means=[mean + (adjusted - mean) * (weight / mass) for mean, mass in pairs],
            seasons=[*known.seasons[1:], known.seasons[0] + known.season_gain * error],
            masses=masses,
        )

    def _rescaled(self, known: Known, size: Values, shares: Shares, seen: Any) -> Known:
        """The level moves in logs, so that it can fall by orders of magnitude as it rose."""

        def with_peers(own: Values) -> Values:
            return (1 - PEERS) * own * seen + PEERS * (shares * own).sum(-2, keepdim=True)

        surprise = with_peers(size.clamp_max(LEVEL_CAP) - 1) * (LEVEL_GAIN * math.sqrt(self.months))
        gap = (known.slow / known.level).log()
        step = surprise + min(REVERSION * self.months, 1) * gap
        level = (known.level * step.exp()).clamp_min(LEAST_SCALE)
        slow = known.slow * (level / known.slow) ** min(SLOW_GAIN * self.months, 1)
        excess = torch.minimum(size.square(), BURST_CAP**2 * known.burst) / _MEAN_SQUARE - 1
        burst = 1 + BURST_GAIN * with_peers(excess) + BURST_DECAY**self.months * (known.burst - 1)
        return known._replace(scale=level * burst.sqrt(), level=level, slow=slow, burst=burst)

    def in_sample(self, values: Observations, panel: Panel) -> Memory:
        """The scale and the pooled coefficients depend on each other, so each is found in turn."""
        series = torch.tensor(values).movedim(0, -1)
        seen = (~series.isnan()).double()
        shares = seen / seen.sum(-2, keepdim=True).clamp_min(1)
        first = self._first(values)
        known = self._filtered(first, series, seen, shares)
        for _ in range(_ROUNDS):
            first = first._replace(pooled=_pooled(known, series, shares))
            known = self._filtered(first, series, seen, shares)
        return known.packed()

    def _first(self, values: Observations) -> Known:
        """From each series' first two years."""
        seasons = seasonal_means(values, self.year, self.seasonal)
        adjusted = values - seasons[np.arange(len(values)) % self.year]
        count = max(2 * self.year, 8) if self.moving_scale else len(values)
        order = np.argsort(np.isnan(adjusted), axis=0, kind="stable")[:count]
        early = np.ma.masked_invalid(np.take_along_axis(adjusted, order, 0))
        size = np.ma.abs(np.ma.diff(early, axis=0)).mean(0).filled(1.0)
        mean = early[: self.year].mean(0).filled(0.0)
        latest, mean, size, gain, *season = torch.tensor(
            np.stack([early[0].filled(0.0), mean, size, SEASON_GAIN * seasons.any(0), *seasons])
        )[..., None]
        # A series that starts out flat has no size yet.
        size, one = size.clamp_min(0.02), torch.ones_like(size)
        linear = (latest + season[0], [latest] * (self.year + 1), [mean] * len(HALF_LIVES), season)
        pooled = [0.3 * one, 0 * one, 0.6 * one, *[0 * one] * (_N_POOLED - 3)]
        return Known(*linear, size, size, size, one, [1 / size] * len(HALF_LIVES), pooled, gain)

    def _filtered(self, known: Known, series: Tensor, seen: Tensor, shares: Tensor) -> Known:
        """Over all periods. A missing value is as expected, and leaves the means as they are."""
        memories, started = [], seen.cumsum(-1) > 0
        for values, *given, begun in zip(
            *(it.split(1, -1) for it in (series.nan_to_num(), shares, seen, started)), strict=True
        ):
            memories.append(known.packed())
            expected = known.location.where(begun, known.lags[0] + known.seasons[0])
            known = self._advanced(known, values.where(given[1] > 0, expected), *given)
        return self.unpacked([torch.cat(slot, -1) for slot in zip(*memories, strict=True)])


def _features(known: Known, shares: Shares) -> Memory:
    """Distances from the base. Those of a year ago carry a yearly rate's base effect."""
    *means, base = known.means
    own = [it - base for it in (*known.lags[:2], *means, *known.lags[-2:])]
    trust = shares / known.scale
    trust = trust / trust.sum(-2, keepdim=True).clamp_min(1e-30)
    return [*own, *((trust * own[column]).sum(-2, keepdim=True) for column in (0, 2))]


def _located(known: Known, shares: Shares) -> Known:
    location = known.means[-1] + known.seasons[0]
    for coefficient, feature in zip(known.pooled, _features(known, shares), strict=True):
        location = torch.addcmul(location, coefficient, feature)
    return known._replace(location=location)


def _pooled(known: Known, series: Tensor, shares: Tensor) -> Memory:
    """Each indicator's Huber regression, in units of the scale, with a slight ridge."""
    before = torch.cat([shares[..., :1], shares[..., :-1]], -1)
    columns = torch.broadcast_tensors(*_features(known, before))
    design = (torch.stack(columns, 1) / known.scale[:, None]).flatten(2)
    target = ((series - known.means[-1] - known.seasons[0]) / known.scale).flatten(1)[:, None]
    weights = (~target.isnan()).double()
    for _ in range(8):
        weighted = design * weights
        gram = weighted @ design.mT + torch.eye(_N_POOLED)
        pooled = torch.linalg.solve(gram, weighted @ target.nan_to_num().mT)
        size = (target - pooled.mT @ design).abs()
        weights = (size.nanmedian(-1, keepdim=True).values / size).clamp_max(1).nan_to_num()
    return [column[:, None].expand(-1, series.shape[1], 1) for column in pooled.unbind(1)]
