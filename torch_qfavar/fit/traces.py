"""Chains over their draws."""

from jaxtyping import Float
from matplotlib.axes import Axes
from numpy import ndarray

from torch_qfavar.results.canvas import BLUE, VERMILION

_CHAIN_COLORS = (BLUE, VERMILION, "#009E73", "#CC79A7", "#E69F00", "#56B4E9")


def draw_trace(ax: Axes, draws: Float[ndarray, "chain draw"]) -> None:
    for chain, values in enumerate(draws):
        label = f"Chain {chain}" if len(draws) <= len(_CHAIN_COLORS) else None
        color = _CHAIN_COLORS[chain % len(_CHAIN_COLORS)]
        ax.plot(values, color=color, linewidth=0.5, alpha=0.75, label=label)
    ax.set_xlabel("Draw", fontsize="small")
    ax.margins(x=0.01)
