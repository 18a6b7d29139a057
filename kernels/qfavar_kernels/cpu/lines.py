"""Sums over contiguous lines of numbers, in a form that vectorises without fast-math."""

from numpy import ndarray

from qfavar_kernels.cpu.bridge import called
from qfavar_kernels.cpu.vectors import LANES, load_first, total, zeros


@called
def add_rows(target: ndarray, rows: ndarray, weights: ndarray, sign: float) -> None:
    """target += sign × weights @ rows."""
    for row in range(len(weights)):
        weight, values = sign * weights[row], rows[row]
        for at in range(len(target)):
            target[at] += weight * values[at]


@called
def dot(left: ndarray, right: ndarray) -> float:
    sums = zeros()
    for at in range(0, len(left), LANES):
        sums = sums + load_first(left, at, len(left) - at) * load_first(right, at, len(left) - at)
    return total(sums)
