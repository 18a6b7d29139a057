"""The parameters that every estimator reports."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor

from torch_qfavar.model.measurement.equation import Equation


class Parameters(NamedTuple):
    """Parameters and states, for standardised series.

        y_ijt = θ' x_ijt + u_ijt        (one equation per level, on the terms of an `Equation`)
        s_t   = v + Φ_1 s_t−1 + … + Φ_p s_t−p + e_t,    B e_t = diag(h_t)^½ ε_t

    The state s lists the globals g, then the factors f by indicator and, within one, by level.
    A country that an indicator lacks has zero coefficients. ε is standard normal, or Student's t
    with unit variance, independent across equations, when the specification has `shock_dof`.
    With a basis, its components take the levels' place, and σ has a single level.
    """

    coefficients: Float[Tensor, "*batch indicator level country regressor"]  # θ
    scale: Float[Tensor, "*batch indicator level country"]  # σ; in a FAVAR, the variance of u
    states: Float[Tensor, "*batch time state"]  # s, with missing globals filled in
    var_intercept: Float[Tensor, "*batch state"]  # v
    var_lags: Float[Tensor, "*batch lag state state"]  # Φ: equations in rows
    structure: Float[Tensor, "*batch state state"]  # B, unit lower triangular
    shock_variance: Float[Tensor, "*batch time_or_one state"]  # h: one row if it is constant
    volatility_step: Float[Tensor, "*batch state"]  # variance of a step in log h, else zero
    volatility_effects: Float[Tensor, "*batch state driver"]  # δ, on log h. There may be no driver
    # The domestic links are estimated before the rest. So this is empty, which stands for their
    # mean, until `select` gives each draw its own.
    links: Float[Tensor, "*batch effect indicator source"]

    @classmethod
    def from_named(cls, named: Mapping[str, Tensor], equation: Equation) -> "Parameters":
        """The inverse of `named`."""
        none = named["volatility_step"][..., None][..., :0]
        fields = {
            "volatility_effects": none,
            "links": none[..., None],
            **named,
            "coefficients": equation.join(named),
        }
        if equation.basis:
            fields["scale"] = fields["scale"].unsqueeze(-2)
        return cls(*(fields[name] for name in cls._fields))

    def map(self, function: Callable[[Tensor], Tensor]) -> "Parameters":
        return Parameters(*(function(field) for field in self))

    def named(self, equation: Equation) -> dict[str, Tensor]:
        """As users see them: the coefficients go by their terms' names."""
        rest = self._asdict()
        del rest["links"]
        if not self.volatility_effects.shape[-1]:
            del rest["volatility_effects"]
        if equation.basis:
            rest["scale"] = self.scale.squeeze(-2)
        return equation.split(rest.pop("coefficients")) | rest

    def impact(self, period: int = -1) -> Float[Tensor, "*batch state state"]:
        """B⁻¹ diag(h)^½: the lower Cholesky factor of the shocks' covariance in that period."""
        row = period if self.shock_variance.shape[-2] > 1 else 0
        deviations = torch.diag_embed(self.shock_variance[..., row, :].sqrt())
        return torch.linalg.solve_triangular(
            self.structure, deviations, upper=False, unitriangular=True
        )
