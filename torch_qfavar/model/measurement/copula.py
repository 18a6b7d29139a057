"""How the errors of an indicator's countries move together, given the factors."""

from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor

from torch_qfavar.model.parameters import Parameters
from torch_qfavar.model.sample import Sample
from torch_qfavar.model.specification import Specification

Pairs = Float[Tensor, "indicator country country"]

_LEAST_SHRINKAGE = 0.01


def mean_residuals(
    sample: Sample, draws: Parameters
) -> Float[Tensor, "indicator level country time"]:
    """At the posterior means, in the equation's own units. NaN where a value is missing."""
    coefficients, states = (it.double().mean((0, 1)) for it in (draws.coefficients, draws.states))
    design = sample.equation.design(states, sample.equation.own()[:, None])
    fitted = design.predict(coefficients)[:, sample.equation.located]
    return torch.tensor(sample.targets).movedim(0, -1)[:, None] - fitted


class Correlations(NamedTuple):
    """Of the residuals, in normal scores. Each matrix is zero but for pairs of two countries."""

    found: Pairs
    noise: Pairs  # their sampling variance
    pairs: Pairs  # 1
    by_weights: Pairs  # what the neighbours' weights explain, by a regression over the pairs

    @classmethod
    def of(cls, model: Specification, sample: Sample, draws: Parameters) -> "Correlations":
        residuals = mean_residuals(sample, draws).mean(1)
        seen = (~residuals.isnan()).double()
        ranks = (residuals.argsort(-1).argsort(-1) + 1) / (seen.sum(-1, keepdim=True) + 1)
        scores = torch.special.ndtri(ranks * seen + (1 - seen) / 2)
        scores = scores / scores.norm(dim=-1, keepdim=True).clamp_min(1e-12)
        pairs = (seen @ seen.mT > 0) * (1 - torch.eye(len(seen[0]), dtype=torch.float64))
        found, explained = scores @ scores.mT * pairs, torch.zeros_like(pairs)
        if model.neighbours:
            weights = torch.tensor(model.neighbours.among(sample.panel.countries))
            pattern = (weights + weights.T - _mean(weights + weights.T, pairs)) * pairs
            slope = _mean(found * pattern, pairs) / _mean(pattern.square(), pairs).clamp_min(1e-12)
            explained = slope.clamp_min(0) * pattern
        return cls(found, scores.square() @ scores.square().mT * pairs, pairs, explained)

    def root(self) -> Pairs:
        """A Cholesky factor of the correlation matrix."""
        identity, across = torch.eye(len(self.found[0]), dtype=torch.float64), self._shrunk(0.0)
        # The neighbours' part is no correlation matrix in itself.
        lowest = torch.linalg.eigvalsh(across)[:, :1, None]
        return torch.linalg.cholesky(
            identity + across / (lowest / (_LEAST_SHRINKAGE - 1)).clamp_min(1)
        )

    def companions(self) -> Float[Tensor, "indicator target source"]:
        """How many standard deviations a target's error moves with one of the source's.

        That is as far as the two move together more than the average pair does. The factor has
        taken out what all share, which leaves that pair a negative correlation with no meaning.
        """
        usual = _mean(self.found, self.pairs)
        excess = self._shrunk(usual) / (1 - usual).clamp_min(_LEAST_SHRINKAGE)
        return excess.clamp(0, 1) + torch.eye(len(self.found[0]), dtype=torch.float64)

    def _shrunk(self, usual: Tensor | float) -> Pairs:
        """Less `usual`. What the weights leave is shrunk by the share of its squares that sampling
        error explains (Schäfer and Strimmer 2005)."""
        left = (self.found - usual - self.by_weights) * self.pairs
        shrinkage = _mean(self.noise, self.pairs) / _mean(left.square(), self.pairs)
        return self.by_weights + left * (1 - shrinkage.nan_to_num(1).clamp(_LEAST_SHRINKAGE, 1))


def _mean(values: Tensor, pairs: Pairs) -> Float[Tensor, "indicator 1 1"]:
    return (values * pairs).sum((1, 2), True) / pairs.sum((1, 2), True).clamp_min(1)
