"""Nested regressions with more regressors than periods, through K = X D X' + W⁻¹.

D is the prior variance. This is the sampler of Bhattacharya, Chakraborty and Mallick (2016).
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor

from qfavar_kernels.cpu import dense, tiles
from qfavar_kernels.cpu.bridge import called, compiled, flat, restored
from qfavar_kernels.cpu.vectors import LANES

# Stands in for a weight of zero.
_LEAST_WEIGHT = 1e-60


def draw(
    table: Tensor, weights: Tensor, prior_variance: Tensor, normals: Tensor, errors: Tensor
) -> Tensor:
    return _by_equation(table, weights, prior_variance, normals, errors, False)[0]


def moments(table: Tensor, weights: Tensor, prior_variance: Tensor) -> list[Tensor]:
    errors = table.new_zeros(*prior_variance.shape[:-1], table.shape[-2])
    given = (table, weights, prior_variance, torch.zeros_like(prior_variance), errors)
    mean, variance, log_determinant, leverage = _by_equation(*given, True)
    if weights.shape[-1] == 1:
        leverage = leverage.sum(-1, keepdim=True)
    return [mean, variance, log_determinant, torch.where(weights > 0, leverage / weights, 0.0)]


def _by_equation(
    table: Tensor, weights: Tensor, prior: Tensor, normals: Tensor, errors: Tensor, full: bool
) -> list[Tensor]:
    """Equations are shared among PyTorch's threads."""
    batch, every_weight = prior.shape[:-2], weights.expand_as(errors)
    given = [flat(part, batch, 2) for part in (table.mT, every_weight, prior, normals, errors)]
    given[1] = np.maximum(given[1], _LEAST_WEIGHT)
    shapes = (given[2].shape, given[2].shape, given[2].shape[:2], given[4].shape)
    results, threads = tuple(map(np.zeros, shapes)), torch.get_num_threads()
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(lambda first: _solve(*given, results, full, first, threads), range(threads)))
    return [restored(part, batch, table) for part in results]


@compiled
def _solve(
    series: ndarray,
    weights: ndarray,
    prior_variance: ndarray,
    normals: ndarray,
    errors: ndarray,
    results: tuple[ndarray, ...],
    with_moments: bool,
    start: int,
    step: int,
) -> None:
    """`series` is the table transposed. Only every `step`-th equation is solved."""
    (members, equations, columns), periods = prior_variance.shape, series.shape[2]
    first, count = np.zeros(periods // LANES + 1, np.int64), tiles.strips_for(periods)
    origin, room = tiles.origins(first)
    matrix, gram = tiles.aligned(room), tiles.aligned(room)
    vector = tiles.aligned(len(first) * LANES)
    for member in range(members):
        table = series[member]
        strips = dense.column_strips(table)
        regressors = dense.row_strips(table) if with_moments else strips
        for equation in range(start, equations, step):
            size, at, prior = columns - equations + equation, (member, equation), np.zeros(columns)
            drawn = results[0][at]
            for column in range(size):
                prior[column] = prior_variance[member, equation, column]
                drawn[column] = np.sqrt(prior[column]) * normals[member, equation, column]
            dense.fill_gram(gram, origin, strips, count, prior)
            surprise = _surprise(table, size, drawn, weights[at], errors[at])
            for period in range(periods):
                gram[origin[-1] + period * LANES + periods % LANES] = surprise[period]
            dense.factor(matrix, origin, gram, 1.0, weights[at], vector)
            tiles.backward(matrix, origin, first, count, vector)
            for column in range(size):
                pull = 0.0
                for period in range(periods):
                    pull += table[column, period] * vector[period]
                drawn[column] += prior[column] * pull
            if with_moments:
                variance, leverage = results[1][at][:size], results[3][at]
                dense.whitened_norms(matrix, origin[:count], regressors, periods, variance)
                inverse = dense.inverse_diagonal(matrix, origin, leverage)
                results[2][at] = inverse + _finish(variance, leverage, prior, weights[at])


@called
def _surprise(
    table: ndarray, size: int, drawn: ndarray, weights: ndarray, errors: ndarray
) -> ndarray:
    """The target, less a draw of it from the prior."""
    surprise = np.empty(len(weights))
    for period in range(len(weights)):
        surprise[period] = table[size, period] - errors[period] / np.sqrt(weights[period])
    for column in range(size):
        for period in range(len(weights)):
            surprise[period] -= table[column, period] * drawn[column]
    return surprise


@called
def _finish(variance: ndarray, leverage: ndarray, prior: ndarray, weights: ndarray) -> float:
    """From x'K⁻¹x and K⁻¹'s diagonal, in place. Return log |D| − log |W|."""
    total = 0.0
    for column in range(len(variance)):
        variance[column] = prior[column] * max(1 - prior[column] * variance[column], 1e-16)
        total += np.log(prior[column])
    for period in range(len(weights)):
        leverage[period] = 1 - leverage[period] / weights[period]
        total -= np.log(weights[period])
    return total
