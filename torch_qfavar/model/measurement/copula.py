"""How the errors of an indicator's countries move together, given the factors."""

import torch
from jaxtyping import Float
from torch import Tensor

from torch_qfavar.model.parameters import Parameters
from torch_qfavar.model.sample import Sample


def mean_residuals(
    sample: Sample, draws: Parameters
) -> Float[Tensor, "indicator level country time"]:
    """At the posterior means, in the equation's own units. NaN where a value is missing."""
    coefficients, states = (it.double().mean((0, 1)) for it in (draws.coefficients, draws.states))
    design = sample.equation.design(states, sample.equation.own()[:, None])
    fitted = design.predict(coefficients)[:, sample.equation.located]
    return torch.tensor(sample.targets).movedim(0, -1)[:, None] - fitted


def copula_root(sample: Sample, draws: Parameters) -> Float[Tensor, "indicator country country"]:
    """A Cholesky factor of the residuals' correlation in normal scores. It is shrunk toward none
    by the share of its squares that sampling error explains (Schäfer and Strimmer 2005)."""
    residuals = mean_residuals(sample, draws).mean(1)
    seen = (~residuals.isnan()).double()
    ranks = (residuals.argsort(-1).argsort(-1) + 1) / (seen.sum(-1, keepdim=True) + 1)
    scores = torch.special.ndtri(ranks * seen + (1 - seen) / 2)
    scores = scores / scores.norm(dim=-1, keepdim=True).clamp_min(1e-12)
    identity = torch.eye(len(seen[0]), dtype=torch.float64)
    across = scores @ scores.mT * (1 - identity)
    noise = scores.square() @ scores.square().mT * (1 - identity)
    shrinkage = noise.sum((1, 2), keepdim=True) / across.square().sum((1, 2), keepdim=True)
    return torch.linalg.cholesky(identity + across * (1 - shrinkage.nan_to_num(1).clamp(0.01, 1)))
