"""The last periods' states, given any data, with the parameters held fixed.

Each equation's error is taken as normal, with its residuals' mean and variance. In a FAVAR that is
the model itself, and this is the Kalman smoother.
"""

from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float
from scipy import linalg
from torch import Tensor

from qfavar_kernels import precision, var
from qfavar_kernels.routes import portable_route
from torch_qfavar.inference.posterior import Posterior
from torch_qfavar.model.measurement.copula import mean_residuals
from torch_qfavar.model.measurement.equation import Equation
from torch_qfavar.model.measurement.terms import OUTLIER, Memory
from torch_qfavar.model.parameters import Parameters

_KNOWN = 1e10  # the precision of an observed global
_LEAST_VARIANCE = 1e-4

Series = Float[Tensor, "indicator country case"]


class Recent(NamedTuple):
    """The states of the last periods are `mean` + ε `root`."""

    mean: Float[Tensor, " recent"]
    root: Float[Tensor, "recent recent"]


class Smoother:
    def __init__(self, posterior: Posterior, fixed: Parameters) -> None:
        """`fixed` has one draw."""
        self._model, self._fixed, equation = (
            posterior.specification,
            fixed,
            posterior.sample.equation,
        )
        coefficients = fixed.coefficients[0, :, equation.located]
        on_states = equation.on_states(fixed.coefficients[0], equation.n_states + 1)[
            :, equation.located
        ]
        self._loadings, self._constant = on_states[..., :-1], on_states[..., -1:]
        self._on_own = coefficients[..., equation.sources.shape[-1] :, None].unbind(-2)
        self._variance = fixed.scale[0, ..., None]
        if not self._model.gaussian:
            residuals = mean_residuals(posterior.sample, posterior.draws)
            mean = residuals.nanmean(-1, keepdim=True).nan_to_num()
            squares = (residuals - mean).square().nanmean(-1, keepdim=True).nan_to_num(1)
            self._constant, self._variance = (
                self._constant + mean,
                squares.clamp_min(_LEAST_VARIANCE),
            )

    def information(
        self,
        equation: Equation,
        memory: Memory,
        series: Series,
        known: Float[Tensor, "global case"],
    ) -> Float[Tensor, "case state"]:
        """What each case's values say of its period's states. NaN says nothing."""
        if equation.framed:
            location, scale = equation.frame(memory)
            series = (series - location) / scale - equation.bias
            series = series.clamp(-OUTLIER, OUTLIER)
        rest = series[:, None] - self._constant
        for coefficient, regressor in zip(self._on_own, equation.regressors(memory), strict=True):
            rest = rest - coefficient * regressor[:, None]
        found = torch.einsum("iljs,iljc->cs", self._loadings, (rest / self._variance).nan_to_num())
        found[:, : len(known)] += _KNOWN * known.nan_to_num().T
        return found

    def recent(self, equation: Equation, series: Series, known: Tensor, periods: int) -> Recent:
        """The cases are the sample's periods here."""
        weights = ~series.isnan()[:, None] / self._variance
        seen = torch.einsum("iljs,iljr,iljt->tsr", self._loadings, self._loadings, weights)
        seen.diagonal(dim1=1, dim2=2)[:, : len(known)] += _KNOWN * ~known.isnan().T
        rows, pull = self._prior(len(seen))
        rows[:, :, 0] += seen
        pull = pull + self.information(equation, equation.memory.unbind(2), series, known)
        factor, size = (
            linalg.cholesky_banded(_lower_band(rows), lower=True),
            periods * rows.shape[1],
        )
        mean = linalg.cho_solve_banded((factor, True), pull.flatten().numpy())
        # The factor's last block is that of the last periods' own precision.
        last = sum(np.diag(row[-size:][: size - at], -at) for at, row in enumerate(factor[:size]))
        root = linalg.solve_triangular(last, np.eye(size), lower=True)
        return Recent(torch.tensor(mean[-size:]), torch.tensor(root))

    def _prior(self, periods: int) -> tuple[Tensor, Tensor]:
        """The VAR's precision and information. The shocks keep their last variance."""
        fixed, lags = self._fixed, self._model.lags
        reduced = torch.cat([fixed.var_intercept[0, :, None], *fixed.var_lags[0]], -1)
        variance = fixed.shock_variance[0]
        variance = variance[torch.arange(lags, periods).clamp_max(len(variance) - 1)].T
        coefficients = var.structural_form(reduced, fixed.structure[0])
        dynamics = var.Dynamics(coefficients, 1 / variance, self._model.priors.initial_variance)
        with portable_route():
            band, pull = precision.prior_system(
                dynamics, reduced.new_zeros(periods, len(reduced)), slice(None)
            )
        rows = band.every_row()
        rows[:, :, 0] += torch.diag_embed(band.diagonal)
        return rows, pull


def _lower_band(rows: Float[Tensor, "time state distance state"]) -> np.ndarray:
    """In LAPACK's layout: each row of the precision, from its diagonal on."""
    size, flat = rows.shape[1], rows.flatten(2).numpy()
    shifted = [np.pad(flat[:, state, state:], ((0, 0), (0, state))) for state in range(size)]
    return np.stack(shifted, 1).reshape(-1, flat.shape[-1]).T
