"""Carry impulses through the VAR and the measurement equations, a period at a time.

The last axis has a column for each impulse. Nothing here holds more than the lags that it needs.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from torch_qfavar.inference.posterior import Posterior
from torch_qfavar.model.measurement.quantiles import quantile_function
from torch_qfavar.model.parameters import Parameters
from torch_qfavar.model.specification import Specification
from torch_qfavar.structural.variables import Variable

States = Float[Tensor, "draw state column"]
Equations = Float[Tensor, "draw indicator level country column"]
Values = Float[Tensor, "draw variable column"]

# Explosive paths are held here, so that even their squares stay finite.
CEILING = 1e100


def select(posterior: Posterior, draws: np.ndarray, *, paths: bool = False) -> Parameters:
    """Some draws, counted chain after chain, in float64. The long fields come only if asked for."""
    chain, draw = map(torch.from_numpy, np.divmod(draws, posterior.shape[1]))
    fields = posterior.draws._replace(shock_variance=posterior.draws.shock_variance[:, :, :0])
    if not paths:
        fields = fields._replace(states=fields.states[:, :, :0])
    return fields.map(lambda values: values[chain, draw].double())


def product(left: Tensor, right: Tensor) -> Tensor:
    """NumPy multiplies many small matrices several times faster than PyTorch does on a CPU."""
    return torch.from_numpy(left.numpy() @ right.numpy())


class Transition:
    """s_t = Φ_1 s_t−1 + … + Φ_p s_t−p + impulse, from rest."""

    def __init__(self, parameters: Parameters, columns: int) -> None:
        draws, lags, size, _ = parameters.var_lags.shape
        self._coefficients = parameters.var_lags.movedim(1, 2).flatten(2)
        self._past = self._coefficients.new_zeros(draws, lags * size, columns)

    def push(self, states: States) -> States:
        self._past = torch.cat([states, self._past[:, : -states.shape[1]]], 1)
        return states

    def step(self, impulse: States | None = None) -> States:
        states = product(self._coefficients, self._past)
        if impulse is not None:
            states += impulse
        return self.push(states.clamp_(-CEILING, CEILING))


class Measurement:
    """λ f + γ' g + β' d, from rest. The own lag d moves with the series' conditional mean."""

    def __init__(self, posterior: Posterior, parameters: Parameters, columns: int) -> None:
        draws, indicators, levels, countries, lags = parameters.own_lag.shape
        self._shape = (draws, indicators, levels, countries, columns)
        self._loadings = _loading_matrix(parameters)
        self._on_lags = parameters.own_lag[..., None].unbind(-2)
        self._weights = mean_weights(posterior.specification)[None]
        self._shares = None
        if posterior.specification.own_lag == "relative":
            present = torch.tensor(posterior.sample.panel.present, dtype=torch.float64)
            self._shares = (present / present.sum(1, keepdim=True))[:, None, :, None]
        self.own_lags = [
            self._loadings.new_zeros(draws, indicators, 1, countries, columns) for _ in range(lags)
        ]

    def direct(self, states: States) -> Equations:
        """Without the own lags."""
        return product(self._loadings, states).view(self._shape)

    def fitted(self, states: States) -> Equations:
        fitted = self.direct(states)
        for coefficient, own_lag in zip(self._on_lags, self.own_lags, strict=True):
            fitted.addcmul_(coefficient, own_lag)
        return fitted

    def push(self, fitted: Equations) -> Equations:
        if self.own_lags:
            series = product(self._weights, fitted.flatten(3)).view_as(self.own_lags[0])
            if self._shares is not None:
                series -= (self._shares * series).sum(3, keepdim=True)
            self.own_lags = [series.clamp_(-CEILING, CEILING), *self.own_lags[:-1]]
        return fitted


@lru_cache(maxsize=8)
def mean_weights(specification: Specification) -> Float[Tensor, " level"]:
    """How far a series' conditional mean moves with each fitted quantile, while none cross."""
    levels = len(specification.levels)
    scores = torch.linspace(-8, 8, 3201, dtype=torch.float64)
    # The first column is a set of quantiles in order; each of the others raises one of them by 1.
    raised = torch.nn.functional.pad(torch.eye(levels, dtype=torch.float64), (1, 0))
    fitted = (raised + 2 * torch.arange(levels)[:, None])[..., None]
    values = quantile_function(specification, torch.ones_like(fitted))(fitted, scores)
    means = values @ (-scores.square() / 2).softmax(0)
    return means[1:] - means[0]


def responses(
    posterior: Posterior,
    parameters: Parameters,
    impact: States,
    variables: Sequence[Variable],
    horizon: int,
) -> Iterator[Values]:
    """The variables' standardised responses, from the impact to the horizon."""
    size, columns = impact.shape[1:]
    sources = torch.tensor([item.source for item in variables])
    transition = Transition(parameters, columns)
    measurement = Measurement(posterior, parameters, columns) if sources.max() >= size else None
    for step in range(horizon + 1):
        values = transition.step(None if step else impact)
        if measurement:
            fitted = measurement.push(measurement.fitted(values))
            values = torch.cat([values, fitted.flatten(1, 3)], 1)
        yield values.index_select(1, sources)


def _loading_matrix(parameters: Parameters) -> Float[Tensor, "draw equation state"]:
    """(Γ, Λ). Each equation loads on the globals and on one factor."""
    blocks = [parameters.global_loading.flatten(1, 3)]
    if parameters.var_intercept.shape[-1] > blocks[0].shape[-1]:
        by_country = parameters.loading.flatten(1, 2).mT
        blocks.append(torch.diag_embed(by_country).transpose(1, 2).flatten(1, 2))
    return torch.cat(blocks, -1)
