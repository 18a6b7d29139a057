"""What the measurement equations say about the states."""

from jaxtyping import Float
from torch import Tensor

from qfavar_kernels.laplace import Working
from qfavar_kernels.precision import Evidence
from qfavar_kernels.regression import Design, collapse
from torch_qfavar.model.measurement.equation import Coefficients
from torch_qfavar.model.problem import Problem


def factor_evidence(design: Design, coefficients: Coefficients, working: Working) -> Evidence:
    """Collapse each (indicator, level)'s countries into one observation of its factor."""
    products = coefficients[..., :1] * coefficients
    collapsed = collapse(design, coefficients[..., 0], products, *working)
    return Evidence(*(part.flatten(-3, -2).mT for part in collapsed))


def global_evidence(
    problem: Problem, design: Design, coefficients: Coefficients, working: Working
) -> tuple[Float[Tensor, "*batch time global global"], Float[Tensor, "*batch time global"]]:
    """The curvature and gradient of the log likelihood in the globals, at the design's values."""
    loadings = problem.equation.on_states(coefficients, problem.n_globals).flatten(-4, -2)
    pull = working.weights * (working.target - design.predict(coefficients))
    products = (loadings[..., None] * loadings[..., None, :]).flatten(-2)
    curvature = working.weights.flatten(-4, -2).mT @ products
    return curvature.unflatten(-1, (problem.n_globals,) * 2), pull.flatten(-4, -2).mT @ loadings
