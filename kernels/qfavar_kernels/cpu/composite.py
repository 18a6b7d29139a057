"""Passes over the grid that keep one series' levels in the cache, and store only their sums."""

from inspect import unwrap
from math import prod

import numpy as np
from numpy import ndarray
from torch import Tensor

from qfavar_kernels import composite
from qfavar_kernels.composite import Grid, Pooled, smallest_mixing
from qfavar_kernels.cpu import random
from qfavar_kernels.cpu.bridge import Pair, as_array, called, compiled, flat, restored, shared
from qfavar_kernels.cpu.laplace import mixed_line
from qfavar_kernels.cpu.lines import add_rows, dot
from qfavar_kernels.cpu.regression import Regressors, design_arrays
from qfavar_kernels.cpu.tiles import aligned
from qfavar_kernels.cpu.vectors import LANES, load_first, total, zeros
from qfavar_kernels.noise import CompiledNoise, Noise
from qfavar_kernels.regression import Design

Levels = tuple[ndarray, ndarray, ndarray]  # a `Grid`


def _arrays(fitted: Tensor, values: Tensor, weights: Tensor, grid: Grid) -> tuple:
    batch = fitted.shape[:-3]
    levels = as_array(grid.levels).ravel(), as_array(grid.weights).ravel(), as_array(grid.functions)
    return flat(fitted, batch, 3), shared(values, batch, 3), shared(weights, batch, 3), levels


def check_loss(fitted: Tensor, values: Tensor, weights: Tensor, grid: Grid) -> Tensor:
    return restored(_loss(*_arrays(fitted, values, weights, grid)), fitted.shape[:-3], fitted)


def draw_pooled(
    fitted: Tensor, values: Tensor, weights: Tensor, scale: Tensor, grid: Grid, noise: Noise
) -> Pooled:
    if not isinstance(noise, CompiledNoise):  # only that can seed a stream for each series
        return unwrap(composite.draw_pooled)(fitted, values, weights, scale, grid, noise)
    batch, seeds = fitted.shape[:-3], noise.arrays.next_seeds(2 * scale.numel())
    given = flat(scale, batch, 3), seeds.reshape(prod(batch), -1, 2), smallest_mixing(grid)
    pooled = _pooled(*_arrays(fitted, values, weights, grid), *given)
    return Pooled(*(restored(part, batch, fitted) for part in pooled))


def normal_equations(design: Design, pooled: Pooled) -> list[Tensor]:
    batch = pooled.information.shape[:-3]
    found = _gram(design_arrays(design)[1], flat(pooled[0], batch, 4), flat(pooled[1], batch, 3))
    return [restored(part, batch, pooled.information) for part in found]


def collapse(design: Design, first: Tensor, products: Tensor, pooled: Pooled) -> list[Tensor]:
    batch = first.shape[:-2]
    given = (flat(it, batch, it.ndim - len(batch)) for it in (first, products, *pooled))
    precision, information = _collapse(design_arrays(design)[1], *given)
    return [
        restored(precision, batch, first).movedim(-1, -3),
        restored(information, batch, first).mT,
    ]


@called
def _fill_residual(residual: ndarray, values: ndarray, fitted: ndarray, functions: ndarray) -> None:
    for period in range(len(residual)):
        residual[period] = values[period]
    add_rows(residual, fitted, functions, -1.0)


@compiled
def _loss(fitted: ndarray, values: Pair, weights: Pair, grid: Levels) -> ndarray:
    groups, _, members, periods = fitted.shape
    loss, residual, sums = np.empty((groups, 1, members, 1)), np.empty(periods), np.empty(periods)
    for group, member in np.ndindex(groups, members):
        own, copies = fitted[group, :, member].copy(), values[0][values[1][group]]
        sums.fill(0.0)
        for level in range(len(grid[0])):
            _fill_residual(residual, copies[level % len(copies), member], own, grid[2][level])
            half, tilt = grid[1][level] / 2, grid[1][level] * (grid[0][level] - 0.5)
            for period in range(periods):
                sums[period] += half * abs(residual[period]) + tilt * residual[period]
        loss[group, 0, member, 0] = dot(sums, weights[0][weights[1][group], 0, member])
    return loss


@compiled
def _pooled(
    fitted: ndarray,
    values: Pair,
    weights: Pair,
    grid: Levels,
    scale: ndarray,
    seeds: ndarray,
    floor: float,
) -> Pair:
    (groups, size, members, periods), levels = fitted.shape, len(grid[0])
    precision, information = (
        np.zeros((groups, size, size, members, periods)),
        np.zeros(fitted.shape),
    )
    residual, target, strength = np.empty(periods), np.empty(periods), np.empty(periods)
    for group, member in np.ndindex(groups, members):
        own, copies = fitted[group, :, member].copy(), values[0][values[1][group]]
        normal = random.normal(seeds[group, member, 0], levels * periods).reshape(levels, periods)
        uniform = random.uniform(seeds[group, member, 1], normal.size).reshape(levels, periods)
        for level in range(levels):
            value, functions = copies[level % len(copies), member], grid[2][level]
            _fill_residual(residual, value, own, functions)
            lines = (
                residual,
                normal[level],
                uniform[level],
                value,
                weights[0][weights[1][group], 0, member],
            )
            sigma = scale[group, 0, member, 0] / grid[1][level]
            mixed_line(target, strength, lines, sigma, grid[0][level], floor)
            _add_level(precision[group], information[group], member, target, strength, functions)
        for row in range(size):
            for column in range(row):
                upper, lower = (
                    precision[group, column, row, member],
                    precision[group, row, column, member],
                )
                for period in range(periods):
                    upper[period] = lower[period]
    return precision, information


@called
def _add_level(
    precision: ndarray,
    information: ndarray,
    member: int,
    target: ndarray,
    strength: ndarray,
    functions: ndarray,
) -> None:
    for row in range(len(functions)):
        line, factor = information[row, member], functions[row]
        for period in range(len(line)):
            line[period] += factor * strength[period] * target[period]
        for column in range(row + 1):
            line, product = precision[row, column, member], factor * functions[column]
            for period in range(len(line)):
                line[period] += product * strength[period]


@called
def _fill_regressors(rows: ndarray, design: Regressors, group: int, member: int) -> None:
    """rows[component, regressor, period], as far as the design goes."""
    common, own, places = design
    for component in range(len(rows)):
        at = group * len(rows) + component
        for row in range(common.shape[1] + own.shape[2]):
            source = (
                common[at, row]
                if row < common.shape[1]
                else own[places[at], member, row - common.shape[1]]
            )
            line = rows[component, row]
            for period in range(len(source)):
                line[period] = source[period]


@compiled
def _gram(design: Regressors, precision: ndarray, information: ndarray) -> Pair:
    groups, size, members, periods = information.shape
    count = design[0].shape[1] + design[1].shape[2]
    gram = np.empty((groups, members, count * size, count * size))
    moment, sums = np.empty(gram.shape[:3]), np.empty(count + 3)
    rows = aligned(size * (count + 3) * periods).reshape(size, count + 3, periods)
    rows.fill(0.0)
    for group, member in np.ndindex(groups, members):
        _fill_regressors(rows, design, group, member)
        for one, row in np.ndindex(size, count):
            moment[group, member, row * size + one] = dot(
                rows[one, row], information[group, one, member]
            )
            for other in range(one + 1):
                weights = precision[group, one, other, member]
                for column in range(0, count, 4):
                    _four_sums(sums, column, rows[other], rows[one, row], weights)
                for column in range(count):
                    gram[group, member, row * size + one, column * size + other] = sums[column]
                    gram[group, member, column * size + other, row * size + one] = sums[column]
    return gram, moment


@called
def _four_sums(sums: ndarray, column: int, rows: ndarray, line: ndarray, weights: ndarray) -> None:
    """Weighted inner products of a line with four rows, from `column` on."""
    first, second, third, fourth, periods = zeros(), zeros(), zeros(), zeros(), len(line)
    for period in range(0, periods, LANES):
        left, at = periods - period, column * periods + period
        weighted = load_first(line, period, left) * load_first(weights, period, left)
        first = first + weighted * load_first(rows, at, left)
        second = second + weighted * load_first(rows, at + periods, left)
        third = third + weighted * load_first(rows, at + 2 * periods, left)
        fourth = fourth + weighted * load_first(rows, at + 3 * periods, left)
    sums[column], sums[column + 1] = total(first), total(second)
    sums[column + 2], sums[column + 3] = total(third), total(fourth)


@compiled
def _collapse(
    design: Regressors, first: ndarray, products: ndarray, precision: ndarray, information: ndarray
) -> Pair:
    groups, size, members, periods = information.shape
    strength, pull = np.zeros((groups, size, size, periods)), np.zeros((groups, size, periods))
    rows, rest = np.empty((size, products.shape[3] // size, periods)), np.empty(periods)
    for group, member in np.ndindex(groups, members):
        _fill_regressors(rows, design, group, member)
        for one in range(size):
            line, given = pull[group, one], information[group, one, member]
            for period in range(periods):
                line[period] += first[group, member, one] * given[period]
            for other in range(size):
                slopes, weights = (
                    products[group, member, one, other::size],
                    precision[group, one, other, member],
                )
                rest.fill(0.0)
                add_rows(rest, rows[other, 1:], slopes[1:], 1.0)
                total_weight, square = strength[group, one, other], slopes[0]
                for period in range(periods):
                    line[period] -= weights[period] * rest[period]
                    total_weight[period] += weights[period] * square
    return strength, pull
