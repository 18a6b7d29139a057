"""The expected size of a series' next error, from its past errors and its peers'."""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy import ndarray

from torch_qfavar.model.constants import Constants
from torch_qfavar.model.measurement.terms import Observations, Shares, Values

MEAN_SQUARE = 1.6  # of a normal error whose mean size is 1


class Scale(NamedTuple):
    scale: Values
    level: Values
    long_run: Values  # where the level reverts to
    burst: Values  # of the variance, over the level's square
    recent: Values  # the mean size of the last few errors, over the level
    asymmetry: Values  # how much more a rise adds to the burst than a fall

    @classmethod
    def of(cls, size: Values) -> "Scale":
        one = torch.ones_like(size)
        return cls(size, size, size, one, one, 0 * one)

    @property
    def unlinked(self) -> Values:
        """The scale without its domestic links."""
        return self.level * self.burst.sqrt()


class Gains(NamedTuple):
    """An indicator's own speeds. The first two are factors on those in `Constants`."""

    level: Values | float = 1.0
    burst: Values | float = 1.0
    peers: Values | float = 0.0  # the pull of the countries' mean on a log level, in a month


def rescaled(
    old: Scale,
    error: Values,
    shares: Shares,
    seen: Any,
    months: float,
    least: Values | None,
    gains: Gains,
    constants: Constants,
) -> Scale:
    """After a period of so many months. The level moves in logs, so that it can fall by orders of
    magnitude as it rose. An outlier goes into the burst, which soon fades."""

    def with_peers(own: Values) -> Values:
        return (own * seen).lerp((shares * own).sum(-2, keepdim=True), constants.peer_weight)

    size = error.abs() / old.level
    recent = old.recent.lerp(size.clamp_max(2), constants.recent_gain * seen)
    surprise = with_peers((size * old.burst.rsqrt()).clamp_max(constants.outlier_limit) - 1)
    step = (recent / constants.quiet_share).clamp(1e-3, 1).log() * (constants.quiet_gain * seen)
    logs, far, root = old.level.log(), constants.reversion_limit, root_of_period(months, constants)
    step = step + surprise * (gains.level * constants.level_gain * root)
    reversion = min(constants.level_reversion * months, 1)
    step = step.add((old.long_run.log() - logs).clamp(-far, far), alpha=reversion)
    to_peers = (shares * logs).sum(-2, keepdim=True) - logs * shares.sum(-2, keepdim=True)
    step = step + to_peers.clamp(-far, far) * (gains.peers * root)
    level = (old.level * step.exp()).clamp_min(constants.least_scale)
    if least is not None:
        peers = (shares * level.log()).sum(-2, keepdim=True) - (1 - shares.sum(-2, True)) * 1e3
        level = torch.maximum(level, torch.maximum(least, constants.peer_floor * peers.exp()))
    long_run = old.long_run * (level / old.long_run).pow(min(constants.long_run_gain * months, 1))

    square = torch.minimum(size.square(), constants.burst_cap**2 * old.burst)
    excess = with_peers(square / MEAN_SQUARE - 1)
    burst = old.burst.lerp(excess.new_ones(()), 1 - constants.burst_decay**months)
    burst = burst.addcmul(
        excess, (1 + old.asymmetry * error.sign()) * (gains.burst * constants.burst_gain)
    )
    burst = burst.clamp_min(constants.least_burst)
    return Scale(level * burst.sqrt(), level, long_run, burst, recent, old.asymmetry)


def unabsorbed(pushes: ndarray, months: float, gains: Gains, constants: Constants) -> ndarray:
    """To first order, what is left of pushes on the log scale, by (..., country, time).

    A push makes later errors seem smaller, and so the level and the burst take some of it back.
    """
    root = root_of_period(months, constants)
    on_levels, on_bursts = (
        float(gains.level) * constants.level_gain * root,
        float(gains.burst) * constants.burst_gain,
    )
    kept = 1 - min(constants.level_reversion * months, 1), constants.burst_decay**months
    level, burst, left = np.zeros_like(pushes[..., 0]), 0.0, np.empty_like(pushes)

    def with_peers(own: ndarray) -> ndarray:
        return own + constants.peer_weight * (own.mean(-1, keepdims=True) - own)

    for period in range(pushes.shape[-1]):
        on_level = pushes[..., period] - level
        left[..., period] = on_level - burst
        pull = float(gains.peers) * root * (level.mean(-1, keepdims=True) - level)
        level = kept[0] * level + pull + on_levels * with_peers(left[..., period])
        burst = kept[1] * burst + on_bursts * with_peers(on_level)
    return left


def root_of_period(months: float, constants: Constants) -> float:
    return math.sqrt(min(months, constants.level_gain_months))


def least_levels(values: Observations, constants: Constants) -> Values:
    changes = np.abs(np.diff(values, axis=0))
    moves = np.sort(np.where(changes > 1e-9, changes, np.inf), axis=0)
    quartiles = np.take_along_axis(moves, np.isfinite(moves).sum(0)[None] // 4, 0)[0]
    return constants.own_floor * torch.tensor(np.nan_to_num(quartiles, posinf=0))[..., None]
