"""Banded Gaussian draws by a tiled Cholesky factorisation, which builds the band as it goes."""

from functools import lru_cache

import numpy as np
from numpy import ndarray, uint64
from torch import Tensor

from qfavar_kernels.banded import Band, draw_cyclic
from qfavar_kernels.cpu import tiles
from qfavar_kernels.cpu.bridge import compiled, flat, inlined, restored, room
from qfavar_kernels.cpu.vectors import LANES, load, load_first, store, value_at, zeros


def draw_banded(band: Band, information: Tensor, normals: Tensor) -> Tensor:
    if normals.shape[-1] > 1:
        return draw_cyclic(band, information, normals)
    batch, (rows, row_of_period, diagonal) = information.shape[:-2], band
    paths = (flat(path, batch, 2) for path in (diagonal, information, normals[..., 0]))
    space = factor_room(len(row_of_period), rows.shape[-1], rows.shape[-2] - 1)
    draws = draw_arrays(*space, flat(rows, batch, 4), row_of_period.numpy(), *paths)
    return restored(draws, batch, information)[..., None]


def factor_room(periods: int, unknowns: int, lags: int) -> tuple[ndarray, ndarray, ndarray]:
    """An empty factor, with its strips' origins and first tiles."""
    origin, first, size = _layout(periods, unknowns, lags)
    return room(size), origin, first


@lru_cache(maxsize=16)
def _layout(periods: int, unknowns: int, lags: int) -> tuple[ndarray, ndarray, int]:
    top = np.arange(tiles.strips_for(periods * unknowns)) // 2 * 2 * LANES
    first = np.maximum(top // unknowns - lags, 0) * unknowns // LANES
    origin, size = tiles.origins(first)
    return origin, first, size


def curvature_along(band: Band, paths: Tensor) -> Tensor:
    batch = paths.shape[:-2]
    given = (flat(part, batch, 2) for part in (band.diagonal, paths.mT))
    curvature = curvature_arrays(flat(band.rows, batch, 4), band.row_of_period.numpy(), *given)
    return restored(curvature, batch, paths)


@compiled
def curvature_arrays(
    rows: ndarray, row_of_period: ndarray, diagonal: ndarray, paths: ndarray
) -> ndarray:
    members, periods, unknowns = paths.shape
    width, curvature = rows.shape[3] * unknowns, np.zeros((members, unknowns, unknowns))
    stride = tiles.strips_for(width) * LANES
    terms = tiles.aligned(unknowns * stride)
    for member in range(members):
        tiles.clear(terms, 0, len(terms))
        for period in range(periods):
            now = (member * periods + period) * unknowns
            row = (member * rows.shape[1] + row_of_period[period]) * unknowns
            reach = min(width, (periods - period) * unknowns)
            for unknown in range(unknowns):
                value, line = value_at(paths, now + unknown), (row + unknown) * width
                curvature[member, unknown, unknown] += value_at(diagonal, now + unknown) * value**2
                for entry in range(0, reach, LANES):
                    later = load_first(paths, now + entry, reach - entry) * value
                    term = load_first(rows, line + entry, reach - entry) * later
                    at = unknown * stride + entry
                    store(terms, at, load(terms, at) + term)
        for unknown in range(unknowns):
            for distance in range(rows.shape[3]):
                for other in range(unknowns):
                    share = value_at(terms, unknown * stride + distance * unknowns + other)
                    curvature[member, unknown, other] += share
                    curvature[member, other, unknown] += share if distance else 0.0
    return curvature


@compiled
def draw_arrays(
    matrix: ndarray,
    origin: ndarray,
    first: ndarray,
    rows: ndarray,
    row_of_period: ndarray,
    diagonal: ndarray,
    information: ndarray,
    normals: ndarray,
) -> ndarray:
    members, periods, unknowns = information.shape
    size, strips = periods * unknowns, len(first)
    draws, vector = np.empty((members, periods, unknowns)), tiles.aligned(strips * LANES)
    for member in range(members):
        starts, ends = _columns(rows, row_of_period, member, strips)
        for top in range(0, size, LANES):
            store(vector, top, load_first(information, member * size + top, size - top))
        # Filling and factorising a pair of strips in turn keeps it in the cache.
        for upper in range(0, strips, 2):
            for strip in range(upper, min(upper + 2, strips)):
                _fill(matrix, origin[strip], first[strip], strip, rows, starts, ends)
                for row in range(strip * LANES, (strip + 1) * LANES):
                    extra = value_at(diagonal, member * size + row) if row < size else 1.0
                    matrix[uint64(origin[strip] + row * LANES + row % LANES)] += extra
            tiles.factor_pair(matrix, origin, first[upper], upper, strips, vector)
        for entry in range(size):
            vector[entry] += value_at(normals, member * size + entry)
        tiles.backward(matrix, origin, first, strips, vector)
        for period in range(periods):
            for unknown in range(unknowns):
                draws[member, period, unknown] = value_at(vector, period * unknowns + unknown)
    return draws


@inlined
def _columns(
    rows: ndarray, row_of_period: ndarray, member: int, strips: int
) -> tuple[ndarray, ndarray]:
    """K[r, c] lies at starts[c] + r in `rows`, for r from c up to ends[c]."""
    _, count, unknowns, span, _ = rows.shape
    starts, ends = np.zeros(strips * LANES, np.int64), np.zeros(strips * LANES, np.int64)
    for period in range(len(row_of_period)):
        for unknown in range(unknowns):
            line = (member * count + row_of_period[period]) * unknowns + unknown
            starts[period * unknowns + unknown] = (line * span - period) * unknowns
            ends[period * unknowns + unknown] = min(period + span, len(row_of_period)) * unknowns
    return starts, ends


@inlined
def _fill(
    matrix: ndarray, at: int, start: int, strip: int, rows: ndarray, starts: ndarray, ends: ndarray
) -> None:
    top = strip * LANES
    for column in range(start * LANES, top):
        place = uint64(column)
        store(matrix, at + column * LANES, load_first(rows, starts[place] + top, ends[place] - top))
    for column in range(top, top + LANES):
        store(matrix, at + column * LANES, zeros())
        for row in range(column, min(top + LANES, ends[column])):
            matrix[uint64(at + column * LANES + row - top)] = value_at(rows, starts[column] + row)
