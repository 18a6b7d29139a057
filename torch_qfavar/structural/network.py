"""A directed network from sources, on the left, to targets, on the right."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch
from numpy import ndarray

from torch_qfavar.results.canvas import GREY, INK, Canvas, percent
from torch_qfavar.structural.plots import part_color

_POINTS_PER_SHARE = 16
_INCHES_PER_NODE = 0.24
_PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


def make_room(canvas: Canvas, nodes: int) -> None:
    """Make our own figure tall enough for this many labels in each panel."""
    if canvas.ours and (layout := canvas.axes[0].get_gridspec()):
        needed = layout.nrows * (nodes * _INCHES_PER_NODE + 0.5) + 0.9
        canvas.figure.set_figheight(max(canvas.figure.get_figheight(), needed))


def draw_network(
    ax: Axes,
    title: str,
    sources: Sequence[str],
    targets: Sequence[str],
    shares: Float[ndarray, "source target"],
) -> None:
    """An arrow for each share above zero, as wide as the share is large."""
    left, right = (1 - (np.arange(len(names)) + 0.5) / len(names) for names in (sources, targets))
    colors = [part_color(place, len(sources)) for place in range(len(sources))]
    for source, target in np.argwhere(shares > 0):
        width = _POINTS_PER_SHARE * shares[source, target]
        arrow = FancyArrowPatch(
            (0, left[source]),
            (1, right[target]),
            arrowstyle=f"simple,tail_width={width},head_width={width + 4},head_length=7",
            color=colors[source],
            alpha=0.7,
            linewidth=0,
            shrinkB=4,
        )
        ax.add_patch(arrow)
    ax.scatter(np.zeros(len(left)), left, 60, colors, zorder=3)
    ax.scatter(np.ones(len(right)), right, 25, INK, zorder=3)
    for side, names, heights, align in ((0, sources, left, "right"), (1, targets, right, "left")):
        for name, height in zip(names, heights, strict=True):
            place = (1.06 if side else -0.06, height)
            ax.text(*place, name, ha=align, va="center", fontsize="small", **_PLAIN)
    if not shares.any():
        ax.text(0.5, 0.5, "no share is this large", ha="center", color=GREY, fontsize="small")
    ax.set_title(textwrap.fill(title, 36), fontsize="medium", **_PLAIN)
    ax.set(xlim=(-0.2, 1.2), ylim=(0, 1))
    ax.set_axis_off()


def key(ax: Axes) -> None:
    """Legend entries that give the arrows' scale."""
    for share in (0.05, 0.1, 0.25):
        width = _POINTS_PER_SHARE * share
        ax.plot([], [], color=GREY, linewidth=width, label=f"{percent(share)} share")
