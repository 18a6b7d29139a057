"""Fans and densities, on one panel."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from numpy import ndarray

from torch_qfavar.results.canvas import BLUE, GREY, INK, VERMILION, date_axis, level_color, percent
from torch_qfavar.results.plots import COLORS, draw_observations, legend_entry, plain


def draw_densities(ax: Axes, curves: Mapping[str, tuple[ndarray, ndarray]], unit: str) -> None:
    """Each curve is its points and the density at them."""
    for (label, (points, density)), color in zip(curves.items(), cycle(COLORS)):
        ax.plot(points, density, color=color, linewidth=1.3, label=plain(label))
        ax.fill_between(points, density, color=color, alpha=0.12, linewidth=0)
    ax.set_ylim(bottom=0)
    ax.set_xlabel(unit, fontsize="small", parse_math=False, usetex=False, wrap=True)


def draw_fan(
    ax: Axes,
    dates: pd.PeriodIndex,
    observed: Float[ndarray, " past"],
    levels: Sequence[float],
    predicted: Float[ndarray, "future level"],
) -> None:
    """History, and a fan that opens from its last value. The dates cover both."""
    times = date_axis(ax, dates)
    ax.plot(times[: len(observed)], observed, color=INK, linewidth=1.1, label="Observed")
    times = times[len(observed) - 1 :]
    fan = np.vstack([np.full(len(levels), observed[-1]), predicted])
    pairs = len(levels) // 2
    for low in range(pairs):
        span = f"{percent(levels[low])} to {percent(levels[-1 - low])}"
        # Opaque tints, so that each band looks the same as its patch in the legend.
        color = _tint(0.25 + 0.4 * low / pairs)
        label = legend_entry(span, low, pairs)
        ax.fill_between(times, fan[:, low], fan[:, -1 - low], color=color, linewidth=0, label=label)
    if len(levels) % 2:
        label = "Median" if levels[pairs] == 0.5 else f"{percent(levels[pairs])} quantile"
        ax.plot(times, fan[:, pairs], color=BLUE, linewidth=1.4, label=label)
    ax.axvline(times[0], color=GREY, linewidth=0.6, linestyle=":")


def draw_baseline(
    ax: Axes, dates: pd.PeriodIndex, levels: Sequence[float], values: Float[ndarray, "time level"]
) -> None:
    """The outer and middle quantiles of another forecast, as lines over a fan."""
    times = date_axis(ax, dates)
    style: dict[str, Any] = {"color": VERMILION, "marker": "_" if len(times) == 1 else None}
    if len(levels) > 1:
        label = f"Baseline {percent(levels[0])}, {percent(levels[-1])}"
        ax.plot(times, values[:, 0], "--", linewidth=0.9, label=label, **style)
        ax.plot(times, values[:, -1], "--", linewidth=0.9, **style)
    if len(levels) % 2:
        middle = len(levels) // 2
        name = "median" if levels[middle] == 0.5 else percent(levels[middle])
        ax.plot(times, values[:, middle], linewidth=1.2, label=f"Baseline {name}", **style)


def draw_bands_with_outcomes(
    ax: Axes,
    dates: pd.PeriodIndex,
    levels: Sequence[float],
    values: Float[ndarray, "time level"],
    outcomes: Float[ndarray, " time"],
) -> None:
    """A run of forecasts, each at the date that it was for, with what then happened."""
    times = date_axis(ax, dates)
    if len(levels) > 1:
        ax.fill_between(times, values[:, 0], values[:, -1], color=_tint(0.15), linewidth=0)
    for position, level in enumerate(levels):
        label = legend_entry(f"{percent(level)} quantile", position, len(levels))
        ax.plot(times, values[:, position], color=level_color(level), linewidth=0.8, label=label)
    draw_observations(ax, dates, outcomes)


def _tint(strength: float) -> tuple[float, ...]:
    return tuple(1 - strength * (1 - channel) for channel in to_rgb(BLUE))
