"""One group of hidden states after another. A group's band is narrow, and stays in the cache."""

from typing import NamedTuple

import numpy as np
from numpy import ndarray
from torch import Tensor

from qfavar_kernels import var
from qfavar_kernels.cpu import banded, precision
from qfavar_kernels.cpu.bridge import Pair, called, compiled, flat, restored
from qfavar_kernels.precision import Evidence

Seen = tuple[ndarray, ndarray, ndarray]  # an `Evidence`, whose last field is empty if it is None


class Room(NamedTuple):
    """For a group's band and its Cholesky factor: the system hands over fresh megabytes slowly."""

    band: Pair
    factor: tuple[ndarray, ndarray, ndarray]

    @classmethod
    def of(cls, members: int, periods: int, size: int, lags: int, varying: bool) -> "Room":
        band = precision.band_room(members, periods, size, lags, varying=varying)
        return cls(band, banded.factor_room(periods, size, lags))


def draw_in_blocks(
    dynamics: var.Dynamics, states: Tensor, evidence: Evidence, normals: Tensor
) -> Tensor:
    batch, joint = states.shape[:-2], evidence.joint
    coefficients, weights, paths = (flat(part, batch, 2) for part in (*dynamics[:2], states))
    blocks = np.zeros((0,) * 5) if joint is None else flat(joint, batch, 4)
    seen = flat(evidence.precision, batch, 2), flat(evidence.information, batch, 2), blocks
    varying, lags = weights.shape[-1] > 1 or joint is not None, var.lag_order(dynamics.coefficients)
    room = Room.of(len(paths), paths.shape[1], normals.shape[-1], lags, varying)
    given = (coefficients, weights), float(dynamics.initial_variance), paths
    return restored(draw_arrays(room, *given, seen, flat(normals, batch, 3)), batch, states)


@compiled
def draw_arrays(
    room: Room, dynamics: Pair, initial: float, states: ndarray, seen: Seen, normals: ndarray
) -> ndarray:
    (members, groups, periods, size), states = normals.shape, states.copy()
    shocks = precision.shocks(dynamics[0], states)
    for group in range(groups):
        first = states.shape[2] - (groups - group) * size
        terms = precision.polynomial(dynamics[0], first, first + size)
        prior = precision.fill_terms(
            room.band[0], terms, dynamics[1], shocks, states, first, initial
        )
        _inform(room.band[0], prior, seen, states, first, group)
        steps = banded.draw_arrays(*room.factor, *room.band, *prior, normals[:, group].copy())
        for member in range(members):
            for period in range(periods):
                for state in range(size):
                    states[member, period, first + state] += steps[member, period, state]
        if group < groups - 1:
            precision.add_to_shocks(shocks, terms, steps)
    return states


@called
def _inform(
    rows: ndarray, prior: Pair, seen: Seen, states: ndarray, first: int, group: int
) -> None:
    (diagonal, gradient), (strength, information, joint) = prior, seen
    members, periods, size = gradient.shape
    for member in range(members):
        for period in range(periods):
            for state in range(size):
                own = strength[member, period, group * size + state]
                pull = information[member, period, group * size + state]
                pull -= own * states[member, period, first + state]
                for other in range(joint.shape[4]):
                    entry = joint[member, period, group, state, other]
                    rows[member, period, state, 0, other] += entry
                    pull -= entry * states[member, period, first + other]
                diagonal[member, period, state] += own
                gradient[member, period, state] += pull
