"""A variational fit's state, restated for a sample with other means and standard deviations.

One more period moves these only a little, but a quantile regression's weights depend on which
residuals are nearly zero. Keeping the fitted values as they were saves most of a warm start's work.
"""

import numpy as np
import torch
from numpy import ndarray

from torch_qfavar.model.measurement.equation import Equation
from torch_qfavar.model.measurement.terms import Memory
from torch_qfavar.model.sample import Sample
from torch_qfavar.model.specification import Specification

_COEFFICIENTS, _FACTORS = "measurement.mean", "measurement.factors"
_COMMON = ("loading", "intercept", "global_loading")


def restated(
    state: dict[str, ndarray], old: Sample, new: Sample, specification: Specification
) -> dict[str, ndarray]:
    """The two samples must have the same series, and no frame."""
    present = new.panel.present[:, None, :, None]
    # A new standardised value is stretch × the old one + shift.
    stretch = (old.spread / new.spread)[:, None, :, None]
    shift = ((old.center - new.center) / new.spread)[:, None, :, None]
    global_stretch = old.global_spread / new.global_spread
    global_shift = (old.global_center - new.global_center) / new.global_spread

    theta, factors = state[_COEFFICIENTS].astype(float), state[_FACTORS].astype(float)
    equation, columns = new.equation, new.equation.columns
    loading, intercept, gamma = (theta[..., columns[name]] for name in _COMMON)
    on_globals, beta = gamma.shape[-1], theta[..., equation.sources.shape[-1] :]

    def through_past(change: ndarray) -> ndarray:
        return (beta * _settled(equation, change)).sum(-1, keepdims=True)

    gamma = stretch * gamma / global_stretch[:on_globals]
    # A term that sets a series against its countries' mean picks up some of the factor.
    loading = stretch * (loading + through_past(stretch**0)) - through_past(stretch)
    intercept = stretch * intercept + shift - through_past(shift)
    intercept -= gamma @ global_shift[:on_globals, None]
    theta = np.concatenate([loading, intercept, gamma], -1)
    if specification.has_factors and specification.normalization == "mean":
        means = theta.mean(2, keepdims=True, where=present)
        values = np.nan_to_num(old.global_values * global_stretch + global_shift)[:, :on_globals]
        factors = means[..., 0] * factors + means[..., 1] + means[:, :, 0, 2:] @ values.T
        theta[..., :1] /= means[..., :1]
        theta[..., 1:] -= theta[..., :1] * means[..., 1:]
    return state | {_COEFFICIENTS: np.concatenate([theta, beta], -1) * present, _FACTORS: factors}


def _settled(equation: Equation, values: ndarray) -> ndarray:
    """The series' own regressors, once these values have filled their memory."""
    constant, first = torch.tensor(values[:, 0]), equation.memory[..., :1].unbind(2)
    memory: Memory = [it * held for it, held in zip(first, equation.held, strict=True)]
    for _ in first:
        memory = equation.carry(memory, constant, constant.new_zeros(equation.n_globals, 1))
    return torch.cat([constant[..., :0], *equation.regressors(memory)], -1)[:, None].numpy()
