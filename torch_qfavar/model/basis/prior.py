"""What keeps the shape of the quantile function smooth over countries and over time."""

import numpy as np
from jaxtyping import Bool

from qfavar_kernels import composite
from qfavar_kernels.horseshoe import Shrinkage
from qfavar_kernels.regression import Totals
from torch_qfavar.model.measurement.equation import Equation

SHAPE_SHRINKAGE = 0.1  # the horseshoe's scale in the later components, over the level's
# Under the normalisation a loading of mean zero has mean 1, so this is its deviation from 1. A
# shape moves too little to tell which countries follow it.
SHAPE_LOADING = 0.1
# The deviation of a shape's coefficients in the VAR, outside its own indicator. The data hardly fix
# a shape's path. Under a horseshoe, each chain would make it explain some other state.
FOREIGN_SHAPE = 0.02


def smoothed(prior: Shrinkage, size: int, loading_variance: float) -> Shrinkage:
    """From a level's prior, whose first column is the loading, one for each component."""
    active = prior.active.clone()
    active[0] = 0
    base, fixed = (it.repeat(size, 1, 1) for it in (prior.base, prior.fixed))
    base[1:] *= SHAPE_SHRINKAGE**2
    fixed[0, 0, 0], fixed[1:, 0, 0] = loading_variance, SHAPE_LOADING**2
    return Shrinkage.of(active, base, fixed, prior.bound)


def foreign_shapes(equation: Equation, lags: int) -> Bool[np.ndarray, "state column"]:
    """Where a column of the VAR holds another indicator's shape."""
    indicator, component = np.divmod(
        np.arange(equation.n_states) - equation.n_globals, equation.sources.shape[1]
    )
    foreign = (indicator >= 0) & (component > 0) & (indicator != indicator[:, None])
    return np.pad(np.tile(foreign, lags + 1), ((0, 0), (1, 0)))


def joined_totals(totals: Totals | None, size: int) -> Totals:
    """Every component has the same normalisation."""
    assert totals is not None
    every = totals.totals.expand(size, 1, -1)
    return Totals(totals.weights[..., 0, :], composite.joined(every)[0])
