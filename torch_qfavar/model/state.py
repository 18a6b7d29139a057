"""Where the Gibbs chains are."""

from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor

from qfavar_kernels.horseshoe import Scales
from qfavar_kernels.var import States
from torch_qfavar.model.measurement.equation import Coefficients
from torch_qfavar.model.parameters import Parameters
from torch_qfavar.model.problem import PerSeries, Problem, Unknowns, VarCoefficients


class State(NamedTuple):
    """Every field starts with a chain axis. Mixing variables are drawn afresh in each sweep."""

    coefficients: Coefficients
    loading_local: Coefficients
    loading_shared: PerSeries
    scale: PerSeries
    states: States
    var_coefficients: VarCoefficients  # always in structural form
    var_local: VarCoefficients
    var_shared: Float[Tensor, "chain state 1"]
    shock_variance: Float[Tensor, "chain state time_or_one"]  # from period p on
    volatility_step: Float[Tensor, "chain state 1"]
    volatility_effects: Float[Tensor, "chain state driver"]

    # Older versions of torch.compile trace neither a named tuple's `_replace` nor its properties.
    def having(self, **fields: Tensor) -> "State":
        return State(*[fields.get(name, getattr(self, name)) for name in _FIELDS])

    def loading_scales(self) -> Scales:
        return Scales(self.loading_local, self.loading_shared)

    def var_scales(self) -> Scales:
        return Scales(self.var_local, self.var_shared)

    def parameters(self, problem: Problem) -> Parameters:
        return Unknowns(*(getattr(self, name) for name in Unknowns._fields)).parameters(problem)


_FIELDS = State._fields


def where_chains(chosen: Tensor, new: Tensor, old: Tensor) -> Tensor:
    """`new` for the chosen chains, and `old` for the others."""
    return torch.where(chosen.view(-1, *[1] * (new.ndim - 1)), new, old)
