"""A location and a scale for each series, which follow its own past and its peers'.

The location is an autoregression around a slowly moving mean, with coefficients that an indicator's
countries share. The scale is a slow level times a short burst. Both are known a period ahead, so
the rest of the equation is fitted to (y − location) / scale and stays conjugate.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torch_qfavar.data.panel import Panel
from torch_qfavar.model.measurement.scale import Scale, lean_of, rescaled
from torch_qfavar.model.measurement.seasons import calm_scale, seasonal_means
from torch_qfavar.model.measurement.terms import (
    OUTLIER,
    Frame,
    Memory,
    Observations,
    Shares,
    Values,
)

HALF_LIVES = (0.4, 1.5, 8.0)  # of the moving means, in years. The last is the base
SEASON_GAIN = 0.1
MEAN_CAP = 2.5  # in scales. A larger error counts for less in the means and the seasons
# A period is a common outlier if its errors' mean size, each capped, passes the first number.
COMMON_OUTLIER, COMMON_CAP = 2.0, 10.0
RIDGE, HUBER = 20.0, 2.0  # of the pooled regression; the second in median errors
_N_POOLED = 8


class Known(NamedTuple):
    """The memory. Up to `seasons` it is linear in the series, given the rest."""

    location: Values
    lags: Memory  # less their season, the latest first
    means: Memory
    seasons: Memory  # this period's first
    spread: Scale
    masses: Memory  # the means' total weights
    pooled: Memory  # the coefficients of `_features`
    season_gain: Values
    calm: Values  # the largest scale at which a season has its whole gain

    def packed(self) -> Memory:
        return [it for part in self for it in ([part] if isinstance(part, Tensor) else part)]


class Adaptive(Frame):
    """Its one column lets a country's first lag differ from its peers'."""

    name, axis, labels = "own_lag", "series_lag", (1,)

    def __init__(self, year: int, moving_scale: bool, seasonal: bool | str) -> None:
        self.year, self.moving_scale, self.seasonal = year, moving_scale, seasonal
        means, self.months = len(HALF_LIVES), 12 / year
        # 0 stands for a slot that is not in a list.
        self.sizes = (0, year + 1, means, year, len(Scale._fields), means, _N_POOLED, 0, 0)
        self.slots = sum(size or 1 for size in self.sizes)
        self.held = self.slots - sum(size or 1 for size in self.sizes[:4])
        self.decays = [0.5 ** (1 / (years * year)) for years in HALF_LIVES]

    def unpacked(self, memory: Memory) -> Known:
        slots = iter(memory)
        parts = ([next(slots) for _ in range(size)] if size else next(slots) for size in self.sizes)
        known = Known._make(parts)
        return known._replace(spread=Scale._make(known.spread))

    def location(self, memory: Memory) -> Values:
        return memory[0]

    def scale(self, memory: Memory) -> Values:
        return memory[-self.held]

    def foreseeing(self, memory: Memory, foreseen: Values) -> Memory:
        spread = self.unpacked(memory).spread
        # In a burst, the relations of calm times are trusted less.
        return [memory[0] + foreseen * spread.scale / spread.burst.clamp_min(1), *memory[1:]]

    def persistence(self, memory: Memory) -> Values:
        return torch.stack([*self.unpacked(memory).pooled]).sum(0).clamp(0, 1)

    def turbulence(self, memory: Memory) -> Values:
        spread = self.unpacked(memory).spread
        return (spread.scale / spread.slow).log()

    def has_seasons(self, memory: Memory) -> Values:
        return self.unpacked(memory).season_gain > 0

    def regressors(self, memory: Memory) -> Memory:
        known = self.unpacked(memory)
        return [(known.lags[0] - known.means[-1]) / known.spread.scale]

    def advance(self, memory: Memory, values: Values, shares: Shares) -> Memory:
        return self._advanced(self.unpacked(memory), values, shares).packed()

    def carry(self, memory: Memory, values: Values, shares: Shares) -> Memory:
        known = self.unpacked(memory)
        moved = self._remembered(known, values, values - known.location, 1 / known.spread.scale)
        return _located(moved._replace(masses=known.masses), shares).packed()

    def _advanced(self, known: Known, values: Values, shares: Shares, seen: Any = 1.0) -> Known:
        error, most = values - known.location, MEAN_CAP * known.spread.scale
        # Turbulent periods and outliers count for little in the means, so calm ones soon undo them.
        weight = MEAN_CAP / torch.maximum(most, error.abs())
        moved = self._remembered(known, values, error.clamp(-most, most) * seen, weight)
        if self.moving_scale:
            lags = [moved.lags[0] - self._passing(error, known, shares), *moved.lags[1:]]
            spread = rescaled(known.spread, error, shares, seen, self.months)
            moved = moved._replace(lags=lags, spread=spread)
        return _located(moved, shares)

    def _passing(self, error: Values, known: Known, shares: Shares) -> Values:
        """What the lags leave out of a common outlier: its excess, which lasts about a quarter."""
        size = (shares * (error.abs() / known.spread.level).clamp_max(COMMON_CAP)).sum(-2, True)
        excess = 1 - COMMON_OUTLIER / size.clamp_min(COMMON_OUTLIER)
        return error * (excess * min(self.months / 3, 1))

    def _remembered(self, known: Known, values: Values, error: Values, weight: Values) -> Known:
        adjusted = values - known.seasons[0]
        masses = [
            weight.add(it, alpha=rate) for rate, it in zip(self.decays, known.masses, strict=True)
        ]
        # Or a hyperinflation would leave noise in the seasons for decades.
        gain = known.season_gain * (known.calm / known.spread.scale).clamp_max(1)
        pairs = zip(known.means, masses, strict=True)
        return known._replace(
            lags=[adjusted, *known.lags[:-1]],
            means=[mean.lerp(adjusted, weight / mass) for mean, mass in pairs],
            seasons=[*known.seasons[1:], known.seasons[0].addcmul(gain, error)],
            masses=masses,
        )

    def in_sample(self, values: Observations, panel: Panel) -> Memory:
        """The scale and the pooled coefficients need each other, so a rough pass goes first."""
        series, first = torch.tensor(values).movedim(0, -1), self._first(values)
        early, seen, shares = self._inputs(values)
        rough = self._filtered(first, early, seen, shares)
        lean = lean_of((series - rough.location) / rough.spread.scale)
        first = first._replace(
            pooled=_pooled(rough, series, shares), spread=first.spread._replace(lean=lean)
        )
        return self._filtered(first, early, seen, shares).packed()

    def refiltered(self, first: Memory, values: Observations, panel: Panel) -> Memory:
        return self._filtered(self.unpacked(first), *self._inputs(values)).packed()

    def _inputs(self, values: Observations) -> tuple[Tensor, Tensor, Tensor]:
        """The series with their backcasts, where they are seen, and each one's share there."""
        seen = torch.tensor(~np.isnan(values)).double().movedim(0, -1)
        early = torch.tensor(_backcast(values, self.year)).movedim(0, -1)
        return early, seen, seen / seen.sum(-2, keepdim=True).clamp_min(1)

    def _first(self, values: Observations) -> Known:
        """From each series' first two years."""
        seasons = seasonal_means(values, self.year, self.seasonal)
        adjusted = values - seasons[np.arange(len(values)) % self.year]
        count = max(2 * self.year, 8) if self.moving_scale else len(values)
        order = np.argsort(np.isnan(adjusted), axis=0, kind="stable")[:count]
        early = np.ma.masked_invalid(np.take_along_axis(adjusted, order, 0))
        size = np.ma.abs(np.ma.diff(early, axis=0)).mean(0).filled(1.0)
        begun = np.ma.masked_invalid(_backcast(adjusted, self.year)[: self.year])
        mean = begun.mean(0).filled(0.0)
        latest, mean, size, gain, *season = torch.tensor(
            np.stack([begun[0].filled(0.0), mean, size, SEASON_GAIN * seasons.any(0), *seasons])
        )[..., None]
        calm = torch.tensor(calm_scale(values, self.year))[..., None]
        # A series that starts out flat has no size yet.
        size, one = size.clamp_min(0.02), torch.ones_like(size)
        linear = (latest + season[0], [latest] * (self.year + 1), [mean] * len(HALF_LIVES), season)
        pooled = [0.3 * one, 0 * one, 0.6 * one, *[0 * one] * (_N_POOLED - 3)]
        return Known(*linear, Scale.of(size), [1 / size] * len(HALF_LIVES), pooled, gain, calm)

    def _filtered(self, known: Known, series: Tensor, seen: Tensor, shares: Tensor) -> Known:
        """Over all periods. In a gap a series errs as its peers do."""
        memories, gaps = [], series.isnan().any(1).any(0).tolist()
        periods = (it.split(1, -1) for it in (series, shares, seen))
        with torch.inference_mode():
            for gap, values, *given in zip(gaps, *periods, strict=True):
                memories.append(known.packed())
                values = _filled(values, known, given[0]) if gap else values
                known = self._advanced(known, values, *given)
        return self.unpacked([torch.cat(slot, -1) for slot in zip(*memories, strict=True)])


def _backcast(values: Observations, year: int) -> Observations:
    """Before it starts, a series follows its peers' median, at a distance that fades."""
    seen, masked = ~np.isnan(values), np.ma.masked_invalid(values)
    count = seen.cumsum(0)
    peers = np.ma.median(masked, 2).filled(0.0)[..., None]
    distance = np.ma.masked_where(count > year, masked - peers).mean(0).filled(0.0)
    years = (count == 0)[::-1].cumsum(0)[::-1] / year
    return np.where(count > 0, values, peers + distance * 0.5**years)


def _filled(values: Values, known: Known, shares: Shares) -> Values:
    errors = ((values - known.location) / known.spread.scale).clamp(-OUTLIER, OUTLIER)
    common = (shares * errors).nansum(-2, keepdim=True)
    return values.where(~values.isnan(), known.location + known.spread.scale * common)


def _features(known: Known, shares: Shares) -> Memory:
    """Distances from the base. Those of a year ago carry a yearly rate's base effect."""
    *means, base = known.means
    own = [it - base for it in (*known.lags[:2], *means, *known.lags[-2:])]
    trust = shares / known.spread.scale
    trust = trust / trust.sum(-2, keepdim=True).clamp_min(1e-30)
    return [*own, *((trust * own[column]).sum(-2, keepdim=True) for column in (0, 2))]


def _located(known: Known, shares: Shares) -> Known:
    location = known.means[-1] + known.seasons[0]
    for coefficient, feature in zip(known.pooled, _features(known, shares), strict=True):
        location = torch.addcmul(location, coefficient, feature)
    return known._replace(location=location)


def _pooled(known: Known, series: Tensor, shares: Tensor) -> Memory:
    """Each indicator's Huber regression, in units of the scale, with a slight ridge."""
    before, scale = torch.cat([shares[..., :1], shares[..., :-1]], -1), known.spread.scale
    columns = torch.broadcast_tensors(*_features(known, before))
    design = (torch.stack(columns, 1) / scale[:, None]).flatten(2)
    target = ((series - known.means[-1] - known.seasons[0]) / scale).flatten(1)[:, None]
    weights, ridge = (~target.isnan()).double(), RIDGE * torch.eye(_N_POOLED)
    for _ in range(8):
        weighted = design * weights
        pooled = torch.linalg.solve(weighted @ design.mT + ridge, weighted @ target.nan_to_num().mT)
        size = (target - pooled.mT @ design).abs()
        weights = (HUBER * size.nanmedian(-1, keepdim=True).values / size).clamp_max(1).nan_to_num()
    return [column[:, None].expand(-1, series.shape[1], 1) for column in pooled.unbind(1)]
