"""Lines and quantiles over time, chains over their draws, and histograms, on one panel."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
import pandas as pd
from jaxtyping import Float
from matplotlib.axes import Axes
from numpy import ndarray

from torch_qfavar.results.canvas import BLUE, GREY, INK, VERMILION, date_axis, level_color, percent

COLORS = (BLUE, VERMILION, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", INK)

_DASHES = ("-", "--", "-.", ":")
MAX_LEGEND_LEVELS = 9


def draw_observations(ax: Axes, dates: pd.PeriodIndex, values: Float[ndarray, " time"]) -> None:
    ax.plot(date_axis(ax, dates), values, ".", color=GREY, markersize=2.5, label="Observed")


def draw_quantiles(
    ax: Axes,
    dates: pd.PeriodIndex,
    levels: Sequence[float],
    bands: Float[ndarray, "time level 3"],
) -> None:
    """A line for each level, within its band. The last axis is (value, lower, upper)."""
    times = date_axis(ax, dates)
    for position, level in enumerate(levels):
        value, lower, upper = bands[:, position].T
        color = level_color(level)
        label = legend_entry(f"{percent(level)} quantile", position, len(levels))
        ax.fill_between(times, lower, upper, color=color, alpha=0.22, linewidth=0)
        ax.plot(times, value, color=color, linewidth=0.8, label=label)


def draw_lines(ax: Axes, lines: pd.DataFrame) -> None:
    """A line for each column, over the periods in the index."""
    times = date_axis(ax, lines.index)
    marker = "o" if len(times) == 1 else None
    for name, color, dashes in zip(lines, cycle(COLORS), cycle(_DASHES)):
        ax.plot(times, lines[name], color=color, ls=dashes, marker=marker, label=plain(name))


def plain(label: str) -> str:
    """A legend reads dollars as mathematics, and hides a label that starts with an underscore."""
    return (" " if label.startswith("_") else "") + label.replace("$", r"\$")


def legend_entry(label: str, position: int, count: int) -> str | None:
    """Of many levels, only the first, the middle and the last are named."""
    return label if count <= MAX_LEGEND_LEVELS or position in (0, count // 2, count - 1) else None


def draw_trace(ax: Axes, draws: Float[ndarray, "chain draw"]) -> None:
    for (chain, values), color in zip(enumerate(draws), cycle(COLORS[:-1])):
        label = f"Chain {chain}" if len(draws) < len(COLORS) else None
        ax.plot(values, color=color, linewidth=0.5, alpha=0.75, label=label)
    ax.set_xlabel("Draw", fontsize="small")
    ax.margins(x=0.01)


def draw_pit(ax: Axes, shares: Float[ndarray, " bin"], highest: float) -> None:
    width = 1 / len(shares)
    ax.bar(np.arange(len(shares)) * width, shares, width, align="edge", color=BLUE, ec="white")
    ax.axhline(width, color=INK, linewidth=1, linestyle="--", label="Calibrated")
    ax.set(xlim=(0, 1), ylim=(0, 1.05 * highest))
    ax.set_xlabel("predictive quantile", fontsize="small")
