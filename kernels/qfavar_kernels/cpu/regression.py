"""Passes over each member's series that never build its design matrix."""

import numpy as np
from numpy import ndarray
from torch import Tensor

from qfavar_kernels.cpu.bridge import compiled, flat, inlined, restored, shared
from qfavar_kernels.cpu.restricted import coefficient_moments, draw_coefficients
from qfavar_kernels.cpu.tiles import aligned, clear, strips_for
from qfavar_kernels.cpu.vectors import LANES, load, load_first, store, store_first, total, zeros
from qfavar_kernels.regression import Design

__all__ = ["coefficient_moments", "draw_coefficients"]

# A design as arrays: the shared regressors, the members' own, and each group's place among those.
Regressors = tuple[ndarray, ndarray, ndarray]


def design_arrays(design: Design) -> tuple[tuple[int, ...], Regressors]:
    batch = design.shared.shape[:-2]
    return batch, (flat(design.shared, batch, 2), *shared(design.own, batch, 3))


def predict(design: Design, coefficients: Tensor) -> Tensor:
    batch, arrays = design_arrays(design)
    return restored(predict_arrays(arrays, flat(coefficients, batch, 2)), batch, coefficients)


def prediction_variance(design: Design, covariance: Tensor) -> Tensor:
    batch, arrays = design_arrays(design)
    return restored(_variance(arrays, flat(covariance, batch, 3)), batch, covariance)


def normal_equations(design: Design, target: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    batch, arrays = design_arrays(design)
    gram, moment = gram_arrays(arrays, flat(target, batch, 2), flat(weights, batch, 2))
    return restored(gram, batch, target), restored(moment, batch, target)


def collapse(
    design: Design, first: Tensor, products: Tensor, target: Tensor, weights: Tensor
) -> tuple[Tensor, Tensor]:
    batch, arrays = design_arrays(design)
    given = (flat(part, batch, 2) for part in (products, target, weights))
    precision, information = collapse_arrays(arrays, flat(first, batch, 1), *given)
    return restored(precision, batch, target), restored(information, batch, target)


@inlined
def _room(design: Regressors, spare: int) -> tuple[ndarray, int]:
    """Zeroed, aligned rows for one member's regressors and a few more, and a row's length."""
    common, own, _ = design
    length = strips_for(common.shape[2]) * LANES
    rows = aligned((common.shape[1] + own.shape[2] + spare) * length)
    clear(rows, 0, len(rows))
    return rows, length


@inlined
def _copy_row(rows: ndarray, at: int, source: ndarray, row: int, periods: int) -> None:
    for period in range(0, periods, LANES):
        store(rows, at + period, load_first(source, row * periods + period, periods - period))


@inlined
def _load(rows: ndarray, length: int, design: Regressors, group: int, member: int) -> None:
    """A group's members come in order, so the shared rows are copied for the first alone."""
    common, own, place = design
    (_, count, periods), (_, members, extra, _) = common.shape, own.shape
    for row in range(0 if member else count):
        _copy_row(rows, row * length, common, group * count + row, periods)
    for row in range(extra):
        source = (place[group] * members + member) * extra + row
        _copy_row(rows, (count + row) * length, own, source, periods)


@inlined
def _combine(result: ndarray, rows: ndarray, length: int, weights: ndarray, start: int) -> None:
    """result = Σ weights_k rows_k, over k from start on."""
    clear(result, 0, length)
    for row in range(start, len(weights)):
        weight = weights[row]
        for at in range(0, length, LANES):
            store(result, at, load(result, at) + load(rows, row * length + at) * weight)


@compiled
def predict_arrays(design: Regressors, coefficients: ndarray) -> ndarray:
    (groups, members, _), periods = coefficients.shape, design[0].shape[2]
    fitted, (rows, length) = np.empty((groups, members, periods)), _room(design, 0)
    line = aligned(length)
    for group in range(groups):
        for member in range(members):
            _load(rows, length, design, group, member)
            _combine(line, rows, length, coefficients[group, member], 0)
            for period in range(0, periods, LANES):
                at = (group * members + member) * periods + period
                store_first(fitted, at, periods - period, load(line, period))
    return fitted


@compiled
def _variance(design: Regressors, covariance: ndarray) -> ndarray:
    (groups, members, size, _), periods = covariance.shape, design[0].shape[2]
    variance, (rows, length) = np.empty((groups, members, periods)), _room(design, 1)
    for group in range(groups):
        for member in range(members):
            _load(rows, length, design, group, member)
            for period in range(0, periods, 2 * LANES):
                early, late = zeros(), zeros()
                for row in range(size):
                    half, own = covariance[group, member, row, row] / 2, row * length + period
                    before, after = load(rows, own) * half, load(rows, own + LANES) * half
                    for column in range(row):
                        entry, at = covariance[group, member, row, column], column * length + period
                        before = before + load(rows, at) * entry
                        after = after + load(rows, at + LANES) * entry
                    early = early + before * load(rows, own)
                    late = late + after * load(rows, own + LANES)
                at = (group * members + member) * periods + period
                store_first(variance, at, periods - period, early * 2.0)
                store_first(variance, at + LANES, periods - period - LANES, late * 2.0)
    return variance


@compiled
def gram_arrays(design: Regressors, target: ndarray, weights: ndarray) -> tuple[ndarray, ndarray]:
    groups, members, periods = target.shape
    size = design[0].shape[1] + design[1].shape[2]
    gram, moment = np.empty((groups, members, size, size)), np.empty((groups, members, size))
    (rows, length), sums = _room(design, 4), np.empty(size + 4)
    line = aligned(length)
    for group in range(groups):
        for member in range(members):
            _load(rows, length, design, group, member)
            _copy_row(rows, size * length, target, group * members + member, periods)
            _copy_row(line, 0, weights, group * members + member, periods)
            for row in range(size):
                for column in range(row, size + 1, 4):
                    _four_sums(sums, column, rows, length, row, line)
                moment[group, member, row] = sums[size]
                for column in range(row, size):
                    gram[group, member, row, column] = sums[column]
                    gram[group, member, column, row] = sums[column]
    return gram, moment


@inlined
def _four_sums(
    sums: ndarray, column: int, rows: ndarray, length: int, row: int, weights: ndarray
) -> None:
    """Weighted inner products of one row with four, from `column` on."""
    first, second, third, fourth = zeros(), zeros(), zeros(), zeros()
    for period in range(0, length, LANES):
        weighted = load(rows, row * length + period) * load(weights, period)
        at = column * length + period
        first = first + weighted * load(rows, at)
        second = second + weighted * load(rows, at + length)
        third = third + weighted * load(rows, at + 2 * length)
        fourth = fourth + weighted * load(rows, at + 3 * length)
    sums[column], sums[column + 1] = total(first), total(second)
    sums[column + 2], sums[column + 3] = total(third), total(fourth)


@compiled
def collapse_arrays(
    design: Regressors, first: ndarray, products: ndarray, target: ndarray, weights: ndarray
) -> tuple[ndarray, ndarray]:
    groups, members, periods = target.shape
    precision, information = np.zeros((groups, periods)), np.zeros((groups, periods))
    rows, length = _room(design, 0)
    rest = aligned(length)
    for group in range(groups):
        for member in range(members):
            _load(rows, length, design, group, member)
            _combine(rest, rows, length, products[group, member], 1)
            loading, square = first[group, member], products[group, member, 0]
            for period in range(0, periods, LANES):
                at, left = (group * members + member) * periods + period, periods - period
                weight, into = load_first(weights, at, left), group * periods + period
                surplus = load_first(target, at, left) * loading - load(rest, period)
                strength = load_first(precision, into, left) + weight * square
                pull = load_first(information, into, left) + weight * surplus
                store_first(precision, into, left, strength)
                store_first(information, into, left, pull)
    return precision, information
