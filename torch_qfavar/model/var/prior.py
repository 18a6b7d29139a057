"""The prior on the VAR's coefficients."""

from functools import partial

import numpy as np
import torch
from torch import Tensor

from qfavar_kernels import nested
from qfavar_kernels.horseshoe import Shrinkage
from torch_qfavar.model.basis.prior import FOREIGN_SHAPE, foreign_shapes
from torch_qfavar.model.measurement.equation import Equation
from torch_qfavar.model.specification import Specification

# An unstable VAR that a run has to start from is shrunk to this radius.
WARMUP_RADIUS = 0.995


def var_prior(specification: Specification, equation: Equation, like: Tensor) -> Shrinkage:
    """Over the columns of `var.lag_table`. With the reduced form, the lags' columns stand for Φ."""
    priors, lags, n_states = specification.priors, specification.lags, equation.n_states
    active = nested.active_columns(n_states, 1 + n_states * (lags + 1), like)
    active[:, 0] = 0
    if specification.var_prior == "reduced":
        active[:, 1 + n_states * lags :] = 0
    row = partial(torch.tensor, device=like.device, dtype=like.dtype)
    lag_of_column = row([1, *np.repeat([*range(1, lags + 1), 1], n_states)])
    base = (priors.var_shrinkage / lag_of_column**priors.lag_decay).square()
    fixed = row([priors.intercept_variance] + [priors.structure_variance] * (len(base) - 1))
    if specification.basis:
        foreign = row(foreign_shapes(equation, lags))
        active, fixed = active * (1 - foreign), fixed * (1 - foreign) + FOREIGN_SHAPE**2 * foreign
    return Shrinkage.of(active, base, fixed, priors.horseshoe_bound)
