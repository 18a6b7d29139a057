"""The priors on the coefficients and on σ."""

from jaxtyping import Float
from numpy import ndarray
from torch import Tensor

from qfavar_kernels.horseshoe import Shrinkage
from torch_qfavar.model.basis.prior import smoothed
from torch_qfavar.model.measurement.equation import Equation
from torch_qfavar.model.priors import Priors
from torch_qfavar.model.sample import Sample
from torch_qfavar.model.specification import Specification


def coefficient_prior(priors: Priors, equation: Equation, like: Tensor) -> Shrinkage:
    """One horseshoe for each series and level, over the terms that are shrunk."""
    ones = like.new_ones(max(span.stop for span in equation.columns.values()))
    active = ones.clone()
    for term in equation.terms:
        active[equation.columns[term.name]] = float(term.shrunk)
    base, fixed = ones * priors.loading_shrinkage**2, ones * priors.intercept_variance
    prior = Shrinkage.of(active, base, fixed, priors.horseshoe_bound)
    if equation.basis:
        return smoothed(prior, equation.sources.shape[1], priors.loading_shrinkage**2)
    return prior


def scale_rates(specification: Specification, sample: Sample) -> Float[ndarray, " indicator"]:
    """Of σ's inverse gamma. In a FAVAR, σ is a variance."""
    return specification.priors.scale_rate * sample.noise_size ** (1 + specification.gaussian)
