"""The expected size of a series' next error, from its past errors and its peers'."""

import math
from typing import Any, NamedTuple

import torch

from torch_qfavar.model.measurement.terms import OUTLIER, Shares, Values

# These rates are for a month.
LEVEL_GAIN, SLOW_GAIN, REVERSION, BURST_DECAY = 0.1, 0.03, 0.01, 0.45
BURST_GAIN, BURST_CAP, LEAST_BURST = 0.2, 5.0, 0.2
PEERS = 0.4  # the weight of all countries' errors, beside a series' own
# Once recent errors are under this share of the level, it falls faster the smaller they are.
CALM, FALL_GAIN, RECENT_GAIN = 0.4, 0.5, 0.3
LEAN_GAIN, MOST_LEAN = 2.0, 0.6
LEAST_SCALE = 1e-3
_MEAN_SQUARE = 1.6  # of a normal error whose mean size is 1


class Scale(NamedTuple):
    scale: Values
    level: Values
    slow: Values  # where the level reverts to
    burst: Values  # of the variance, over the level's square
    recent: Values  # the mean size of the last few errors, over the level
    lean: Values  # how much more a rise adds to the burst than a fall

    @classmethod
    def of(cls, size: Values) -> "Scale":
        one = torch.ones_like(size)
        return cls(size, size, size, one, one, 0 * one)


def rescaled(old: Scale, error: Values, shares: Shares, seen: Any, months: float) -> Scale:
    """After a period of so many months. The level moves in logs, so that it can fall by orders of
    magnitude as it rose. An outlier goes into the burst, which soon fades."""

    def with_peers(own: Values) -> Values:
        return (own * seen).lerp((shares * own).sum(-2, keepdim=True), PEERS)

    size = error.abs() / old.level
    recent = old.recent.lerp(size.clamp_max(2), RECENT_GAIN * seen)
    surprise = with_peers((size * old.burst.rsqrt()).clamp_max(OUTLIER) - 1)
    step = (recent / CALM).clamp(1e-3, 1).log() * (FALL_GAIN * seen)
    step = step.add(surprise, alpha=LEVEL_GAIN * math.sqrt(months))
    step = step.add((old.slow / old.level).log(), alpha=min(REVERSION * months, 1))
    level = (old.level * step.exp()).clamp_min(LEAST_SCALE)
    slow = old.slow * (level / old.slow).pow(min(SLOW_GAIN * months, 1))
    excess = with_peers(torch.minimum(size.square(), BURST_CAP**2 * old.burst) / _MEAN_SQUARE - 1)
    burst = old.burst.lerp(excess.new_ones(()), 1 - BURST_DECAY**months)
    burst = burst.addcmul(excess, 1 + old.lean * error.sign(), value=BURST_GAIN)
    burst = burst.clamp_min(LEAST_BURST)
    return Scale(level * burst.sqrt(), level, slow, burst, recent, old.lean)


def lean_of(errors: Values) -> Values:
    """An indicator's bursts follow errors on the side of its longer tail: output's falls, say."""
    errors = errors.clamp(-OUTLIER, OUTLIER)
    centred = errors - errors.nanmean(-1, keepdim=True)
    second, third = (centred.pow(power).nanmean((-2, -1), keepdim=True) for power in (2, 3))
    lean = (LEAN_GAIN * third / second**1.5).nan_to_num().clamp(-MOST_LEAN, MOST_LEAN)
    return lean.expand(-1, errors.shape[-2], 1)
