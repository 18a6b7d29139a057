"""A location and a scale for each series, which follow its own past and its peers'.

The location is an autoregression around a slowly moving mean, with coefficients that an indicator's
countries share. The scale is a slow level times a short burst. Both are known a period ahead, so
the rest of the equation is fitted to (y − location) / scale and stays conjugate.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torch_qfavar.model.constants import Constants
from torch_qfavar.model.measurement.scale import Scale, asymmetry_of, rescaled
from torch_qfavar.model.measurement.seasons import season_scale_cap, seasonal_means
from torch_qfavar.model.measurement.terms import Frame, Memory, Observations, Period, Shares, Values
from torch_qfavar.model.specification import Specification

_N_POOLED = 8


class FilterState(NamedTuple):
    """The memory. Up to `seasons` it is linear in the series, given the rest."""

    location: Values
    lags: Memory  # less their season, the latest first
    means: Memory  # the slowest, which is the base, last
    seasons: Memory  # this period's first
    spread: Scale
    masses: Memory  # the means' total weights
    pooled: Memory  # the coefficients of `_features`
    season_gain: Values
    season_scale_cap: Values  # the largest scale at which a season has its whole gain

    def packed(self) -> Memory:
        return [it for part in self for it in ([part] if isinstance(part, Tensor) else part)]


class Adaptive(Frame):
    """Its one column lets a country's first lag differ from its peers'."""

    name, axis, labels = "own_lag", "series_lag", (1,)

    def __init__(self, model: Specification, year: int) -> None:
        self.year, self.months, self.constants = year, 12 / year, model.constants
        self.moving_scale, self.seasonal = model.moving_scale, model.seasonal or False
        self.outlier_limit = model.constants.outlier_limit
        self.decays = [0.5 ** (1 / (years * year)) for years in model.constants.mean_half_lives]
        means = len(self.decays)
        # 0 stands for a slot that is not in a list.
        self.sizes = (0, year + 1, means, year, len(Scale._fields), means, _N_POOLED, 0, 0)
        self.slots = sum(size or 1 for size in self.sizes)
        self.held = self.slots - sum(size or 1 for size in self.sizes[:4])

    def unpacked(self, memory: Memory) -> FilterState:
        slots = iter(memory)
        parts = ([next(slots) for _ in range(size)] if size else next(slots) for size in self.sizes)
        state = FilterState._make(parts)
        return state._replace(spread=Scale._make(state.spread))

    def bias(self, errors: Values) -> Values:
        winsorised = errors.clamp(-self.outlier_limit, self.outlier_limit)
        return winsorised.nanmean(-1, keepdim=True).nan_to_num()

    def anticipating(self, memory: Memory, expected: Values) -> tuple[Memory, Values]:
        spread = self.unpacked(memory).spread
        # In a burst, the relations of calm times are trusted less.
        location = memory[0] + expected * (spread.scale / spread.burst.clamp_min(1))
        return [location, *memory[1:]], expected

    def persistence(self, memory: Memory) -> Values:
        return torch.stack([*self.unpacked(memory).pooled]).sum(0).clamp(0, 1)

    def turbulence(self, memory: Memory) -> Values:
        spread = self.unpacked(memory).spread
        return (spread.scale / spread.long_run).log()

    def has_seasons(self, memory: Memory) -> Values:
        return self.unpacked(memory).season_gain > 0

    def regressors(self, memory: Memory) -> Memory:
        state = self.unpacked(memory)
        return [(state.lags[0] - state.means[-1]) / state.spread.scale]

    def advance(self, memory: Memory, period: Period) -> Memory:
        return self._advanced(self.unpacked(memory), period.values, period.shares).packed()

    def carry(self, memory: Memory, period: Period) -> Memory:
        state, values = self.unpacked(memory), period.values
        moved = self._remembered(state, values, values - state.location, 1 / state.spread.scale)
        return _located(moved._replace(masses=state.masses), period.shares).packed()

    def _advanced(
        self, state: FilterState, values: Values, shares: Shares, seen: Any = 1.0
    ) -> FilterState:
        error, cap = values - state.location, self.constants.mean_error_cap
        most = cap * state.spread.scale
        # Turbulent periods and outliers count for little in the means, so calm ones soon undo them.
        weight = cap / torch.maximum(most, error.abs())
        moved = self._remembered(state, values, error.clamp(-most, most) * seen, weight)
        if self.moving_scale:
            latest = moved.lags[0] - self._transitory_common_outlier(error, state, shares)
            spread = rescaled(state.spread, error, shares, seen, self.months, self.constants)
            moved = moved._replace(lags=[latest, *moved.lags[1:]], spread=spread)
        return _located(moved, shares)

    def _transitory_common_outlier(
        self, error: Values, state: FilterState, shares: Shares
    ) -> Values:
        """What the lags leave out of a common outlier: its excess, which lasts about a quarter."""
        limit, cap = self.constants.common_outlier_size, self.constants.common_outlier_cap
        size = (shares * (error.abs() / state.spread.level).clamp_max(cap)).sum(-2, True)
        return error * ((1 - limit / size.clamp_min(limit)) * min(self.months / 3, 1))

    def _remembered(
        self, state: FilterState, values: Values, error: Values, weight: Values
    ) -> FilterState:
        adjusted = values - state.seasons[0]
        masses = [
            weight.add(it, alpha=rate) for rate, it in zip(self.decays, state.masses, strict=True)
        ]
        # Or a hyperinflation would leave noise in the seasons for decades.
        gain = state.season_gain * (state.season_scale_cap / state.spread.scale).clamp_max(1)
        pairs = zip(state.means, masses, strict=True)
        return state._replace(
            lags=[adjusted, *state.lags[:-1]],
            means=[mean.lerp(adjusted, weight / mass) for mean, mass in pairs],
            seasons=[*state.seasons[1:], state.seasons[0].addcmul(gain, error)],
            masses=masses,
        )

    def in_sample(self, sample: Period) -> Memory:
        """The scale and the pooled coefficients need each other, so a rough pass goes first."""
        series, first = sample.values, self._first(sample.observations)
        early, seen, shares = self._inputs(sample.observations)
        rough = self._filtered(first, early, seen, shares)
        asymmetry = asymmetry_of((series - rough.location) / rough.spread.scale, self.constants)
        first = first._replace(
            pooled=_pooled(rough, series, shares, self.constants),
            spread=first.spread._replace(asymmetry=asymmetry),
        )
        return self._filtered(first, early, seen, shares).packed()

    def refiltered(self, first: Memory, sample: Period) -> Memory:
        return self._filtered(self.unpacked(first), *self._inputs(sample.observations)).packed()

    def _inputs(self, values: Observations) -> tuple[Tensor, Tensor, Tensor]:
        """The series with their backcasts, where they are seen, and each one's share there."""
        seen = torch.tensor(~np.isnan(values)).double().movedim(0, -1)
        early = torch.tensor(_backcast(values, self.year)).movedim(0, -1)
        return early, seen, seen / seen.sum(-2, keepdim=True).clamp_min(1)

    def _first(self, values: Observations) -> FilterState:
        """From each series' first two years."""
        seasons = seasonal_means(values, self.year, self.seasonal, self.constants)
        adjusted = values - seasons[np.arange(len(values)) % self.year]
        count = max(2 * self.year, 8) if self.moving_scale else len(values)
        order = np.argsort(np.isnan(adjusted), axis=0, kind="stable")[:count]
        early = np.ma.masked_invalid(np.take_along_axis(adjusted, order, 0))
        size = np.ma.abs(np.ma.diff(early, axis=0)).mean(0).filled(1.0)
        begun = np.ma.masked_invalid(_backcast(adjusted, self.year)[: self.year])
        mean, gain = begun.mean(0).filled(0.0), self.constants.season_gain * seasons.any(0)
        latest, mean, size, gain, *season = torch.tensor(
            np.stack([begun[0].filled(0.0), mean, size, gain, *seasons])
        )[..., None]
        cap = torch.tensor(season_scale_cap(values, self.year))[..., None]
        # A series that starts out flat has no size yet.
        size, one, means = size.clamp_min(0.02), torch.ones_like(size), len(self.decays)
        linear = (latest + season[0], [latest] * (self.year + 1), [mean] * means, season)
        pooled = [0.3 * one, 0 * one, 0.6 * one, *[0 * one] * (_N_POOLED - 3)]
        return FilterState(*linear, Scale.of(size), [1 / size] * means, pooled, gain, cap)

    def _filtered(
        self, state: FilterState, series: Tensor, seen: Tensor, shares: Tensor
    ) -> FilterState:
        """Over all periods."""
        memories, gaps = [], series.isnan().any(1).any(0).tolist()
        periods = (it.split(1, -1) for it in (series, shares, seen))
        with torch.inference_mode():
            for gap, values, *given in zip(gaps, *periods, strict=True):
                memories.append(state.packed())
                values = self._filled(values, state, given[0]) if gap else values
                state = self._advanced(state, values, *given)
        return self.unpacked([torch.cat(slot, -1) for slot in zip(*memories, strict=True)])

    def _filled(self, values: Values, state: FilterState, shares: Shares) -> Values:
        """In a gap a series errs as its peers do."""
        errors = (values - state.location) / state.spread.scale
        errors = errors.clamp(-self.outlier_limit, self.outlier_limit)
        common = (shares * errors).nansum(-2, keepdim=True)
        return values.where(~values.isnan(), state.location + state.spread.scale * common)


def _backcast(values: Observations, year: int) -> Observations:
    """Before it starts, a series follows its peers' median, at a distance that fades."""
    seen, masked = ~np.isnan(values), np.ma.masked_invalid(values)
    count = seen.cumsum(0)
    peers = np.ma.median(masked, 2).filled(0.0)[..., None]
    distance = np.ma.masked_where(count > year, masked - peers).mean(0).filled(0.0)
    years = (count == 0)[::-1].cumsum(0)[::-1] / year
    return np.where(count > 0, values, peers + distance * 0.5**years)


def _features(state: FilterState, shares: Shares) -> Memory:
    """Distances from the base. Those of a year ago carry a yearly rate's base effect."""
    *means, base = state.means
    own = [it - base for it in (*state.lags[:2], *means, *state.lags[-2:])]
    trust = shares / state.spread.scale
    trust = trust / trust.sum(-2, keepdim=True).clamp_min(1e-30)
    return [*own, *((trust * own[column]).sum(-2, keepdim=True) for column in (0, 2))]


def _located(state: FilterState, shares: Shares) -> FilterState:
    location = state.means[-1] + state.seasons[0]
    for coefficient, feature in zip(state.pooled, _features(state, shares), strict=True):
        location = torch.addcmul(location, coefficient, feature)
    return state._replace(location=location)


def _pooled(state: FilterState, series: Tensor, shares: Tensor, constants: Constants) -> Memory:
    """Each indicator's Huber regression, in units of the scale, with a slight ridge."""
    before, scale = torch.cat([shares[..., :1], shares[..., :-1]], -1), state.spread.scale
    columns = torch.broadcast_tensors(*_features(state, before))
    design = (torch.stack(columns, 1) / scale[:, None]).flatten(2)
    target = ((series - state.means[-1] - state.seasons[0]) / scale).flatten(1)[:, None]
    weights, ridge = (~target.isnan()).double(), constants.pooled_ridge * torch.eye(_N_POOLED)
    for _ in range(8):
        weighted = design * weights
        pooled = torch.linalg.solve(weighted @ design.mT + ridge, weighted @ target.nan_to_num().mT)
        size = (target - pooled.mT @ design).abs()
        kink = constants.pooled_huber * size.nanmedian(-1, keepdim=True).values
        weights = (kink / size).clamp_max(1).nan_to_num()
    return [column[:, None].expand(-1, series.shape[1], 1) for column in pooled.unbind(1)]
