"""A backtest's scores, on one panel."""

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from numpy import ndarray

from torch_qfavar.results.canvas import BLUE, INK


def draw_pit(ax: Axes, shares: Float[ndarray, " bin"], highest: float) -> None:
    width = 1 / len(shares)
    ax.bar(np.arange(len(shares)) * width, shares, width, align="edge", color=BLUE, ec="white")
    ax.axhline(width, color=INK, linewidth=1, linestyle="--", label="Calibrated")
    ax.set(xlim=(0, 1), ylim=(0, 1.05 * highest))
    ax.set_xlabel("predictive quantile", fontsize="small")
