"""Many quantile regressions on one design, by Portnoy and Koenker's interior-point method."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

_MAX_ITERATIONS = 60
_GAP = 1e-7  # for each observation of a standardised target
_TO_BOUNDARY = 0.9995


class _Point(NamedTuple):
    """The dual's weights in (0, 1), and the residuals' negative and positive parts."""

    weight: ndarray
    slack: ndarray  # 1 − weight, kept apart so that it never rounds to zero
    below: ndarray
    above: ndarray

    def gap(self) -> ndarray:
        return (self.weight * self.below + self.slack * self.above).mean(-1, keepdims=True)

    def moved(self, step: "_Point") -> tuple["_Point", ndarray]:
        """As far along the step as keeps everything positive, and the residuals' share of it."""
        limits = [
            (change / now).min(-1, keepdims=True) for now, change in zip(self, step, strict=True)
        ]
        primal, dual = (
            _TO_BOUNDARY / np.maximum(-np.minimum(*pair), _TO_BOUNDARY)
            for pair in (limits[:2], limits[2:])
        )
        moves = zip(self, (primal, primal, dual, dual), step, strict=True)
        return _Point(*(now + length * change for now, length, change in moves)), dual


def quantile_regressions(
    design: Float[ndarray, "time column"],
    targets: Float[ndarray, "target time"],
    levels: Float[ndarray, " level"],
) -> Float[ndarray, "target level column"]:
    """The coefficients that minimise each target's pinball loss. NaN marks a row to leave out."""
    used = ~np.isnan(targets)[:, None]
    scale = np.nanstd(targets, 1)[:, None, None]
    scale = np.where(scale > 0, scale, 1)
    residuals = np.nan_to_num(targets[:, None] / scale).repeat(len(levels), 1)
    slack = np.broadcast_to(levels[:, None], residuals.shape)
    point = _Point(1 - slack, slack, (-residuals).clip(0) + 0.1, residuals.clip(0) + 0.1)
    products = (design[:, :, None] * design[:, None]).reshape(len(design), -1)
    coefficients = np.zeros((*residuals.shape[:2], design.shape[1]))
    for _ in range(_MAX_ITERATIONS):
        if not (active := point.gap() > _GAP).any():
            break
        step, change = _predict_and_correct(point, design, products, used)
        point, length = point.moved(_Point(*(part * active for part in step)))
        coefficients += length * active * change
    return scale * coefficients


def _predict_and_correct(
    point: _Point, design: ndarray, products: ndarray, used: ndarray
) -> tuple[_Point, ndarray]:
    """Mehrotra's step, for the point and for the coefficients."""
    weight, slack, below, above = point
    precision, size = 1 / (below / weight + above / slack), design.shape[1]
    gram = ((precision * used) @ products).reshape(*weight.shape[:2], size, size)
    # The ridge serves columns that repeat one another.
    gram += 1e-13 * np.eye(size) * gram.max((-2, -1), keepdims=True)

    def newton(low: ndarray, high: ndarray) -> tuple[_Point, ndarray]:
        pull = low - high
        change = np.linalg.solve(gram, ((precision * used * pull) @ design)[..., None])[..., 0]
        move = precision * (pull - used * (change @ design.T))
        return _Point(move, -move, low - below / weight * move, high + above / slack * move), change

    trial, _ = newton(-below, -above)
    gap = point.gap()
    centre = gap / 2 * (point.moved(trial)[0].gap() / gap) ** 3
    return newton(
        (centre - trial.weight * trial.below) / weight - below,
        (centre - trial.slack * trial.above) / slack - above,
    )
