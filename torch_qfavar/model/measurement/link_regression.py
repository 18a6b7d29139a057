"""Estimates an indicator's domestic links: a Student-t regression of location and log scale.

It is pooled over countries, whose errors are equicorrelated. A period therefore counts as fewer
observations than it has countries, and a link to what they share needs evidence over time.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray
from scipy.special import stdtrit

Errors = Float[ndarray, "country time"]  # NaN where a value is missing
Columns = Float[ndarray, "column country time"]

_ROUNDS, _PRIOR_ROUNDS = 4, 8
_PRIOR_DOF, _FLAT, _MOST_CORRELATION = 3.0, 1.0, 0.9


class Estimate(NamedTuple):
    mean: Float[ndarray, " column"]
    covariance: Float[ndarray, "column column"]

    def first(self, count: int) -> "Estimate":
        return Estimate(self.mean[:count], self.covariance[:count, :count])


def location_links(
    target: Errors, errors: Errors, links: Columns, others: Columns, prior: float, dof: float
) -> Estimate:
    """From the `errors` so far. The `others` are regressors whose coefficients are not wanted."""
    columns = np.concatenate([links, others])
    for _ in range(_ROUNDS):
        roots = np.sqrt((dof + 1) / (dof + np.square(errors / _spread(errors, dof))))
        weighted = roots * target, np.nan_to_num(roots) * columns, roots * errors
        found = _shrunk(*weighted, len(links), prior)
        errors = target - np.tensordot(found.mean, columns, 1)
    return found.first(len(links))


def scale_links(
    errors: Errors, links: Columns, start: ndarray, prior: float, dof: float
) -> Estimate:
    """By Fisher's scoring, beside a constant. The `errors` are in scales that have the links at
    `start`."""
    columns = np.concatenate([links, np.ones_like(links[:1])])
    logs = np.tensordot(start, links, 1)
    errors = errors / _spread(errors, dof) * np.exp(logs)
    for _ in range(_ROUNDS):
        squares = np.square(errors / np.exp(logs))
        steps = ((dof + 1) * squares / (dof + squares) - 1) * (dof + 3) / (2 * dof)
        found = _shrunk(logs + steps, columns, steps, len(links), prior)
        logs = np.tensordot(found.mean, columns, 1)
    return found.first(len(links))


def _spread(errors: Errors, dof: float) -> float:
    """The scale of the Student's t that has their median size."""
    return float(max(np.nanmedian(np.abs(errors)), 0.01) / stdtrit(dof, 0.75))


def _shrunk(target: Errors, columns: Columns, errors: Errors, links: int, prior: float) -> Estimate:
    """Generalised least squares, with the variance and correlation of the `errors`.

    The first columns have a Student-t prior, in a variational approximation. It holds a useless
    link near zero, and lets a clear one through. Its scale is `prior` for all of them together, so
    that more sources do not mean more noise.
    """
    seen = ~np.isnan(target)
    columns, (variance, correlation) = columns * seen, _moments(errors)
    sums, counts = columns.sum(1), seen.sum(0)
    shared = sums * correlation / (1 + (counts - 1) * correlation)
    flat, target = columns.reshape(len(columns), -1), np.nan_to_num(target)
    precision = (flat @ flat.T - shared @ sums.T) / (variance * (1 - correlation))
    shift = (flat @ target.ravel() - shared @ target.sum(0)) / (variance * (1 - correlation))
    variances = np.full(len(columns), _FLAT)
    for _ in range(_PRIOR_ROUNDS):
        covariance = np.linalg.inv(precision + np.diag(1 / variances))
        means = covariance @ shift
        squares = (means**2 + covariance.diagonal())[:links]
        variances[:links] = (_PRIOR_DOF * prior**2 / links + squares) / (_PRIOR_DOF + 1)
    return Estimate(means, covariance)


def _moments(errors: Errors) -> tuple[float, float]:
    """The variance, and the mean correlation between two countries."""
    counts, errors = (~np.isnan(errors)).sum(0), np.nan_to_num(errors - np.nanmean(errors))
    squares = np.square(errors).sum()
    variance = max(squares / counts.sum(), 1e-4)
    across = (np.square(errors.sum(0)).sum() - squares) / max((counts * (counts - 1)).sum(), 1)
    return variance, float(np.clip(across / variance, 0, _MOST_CORRELATION))
