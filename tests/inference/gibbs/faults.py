"""Deliberate faults. Each takes a correct function and returns a slightly wrong one."""

from collections.abc import Callable
from typing import NamedTuple
from unittest import mock

import torch

from qfavar_kernels import composite, driven, horseshoe, laplace, precision, triangular, volatility
from torch_qfavar.model.basis import gibbs as basis
from torch_qfavar.model.factors import evidence
from torch_qfavar.model.factors import gibbs as factors
from torch_qfavar.model.measurement import compiled
from torch_qfavar.model.measurement import gibbs as measurement
from torch_qfavar.model.var import gibbs as var
from torch_qfavar.model.volatility import gibbs as shocks


class Fault(NamedTuple):
    spoil: Callable
    owner: object
    function: str
    case: str

    def applied(self):
        correct = getattr(self.owner, self.function)
        return mock.patch.object(self.owner, self.function, self.spoil(correct))


def uncorrected_triangular(correct):
    """Each equation sees only its own structural shock, and not the later ones."""

    def broken(regressors, targets, shock_precision, prior_variance):
        root = torch.linalg.cholesky(shock_precision.movedim(-1, -3).flip(-1, -2)).flip(-1, -2).mT
        own_shock = root.diagonal(dim1=-2, dim2=-1)[..., None] * root
        return correct(regressors, targets, own_shock.movedim(-3, -1), prior_variance)

    return broken


def wrong_scale_shape(correct):
    return lambda shape, rate, noise: correct(shape + 1, rate, noise)


def evidence_dropped(correct):
    return lambda *given: tuple(0.0 * term for term in correct(*given))


def fused_scale_shape(correct):
    def broken(*given):
        data = correct(*given)
        return data._replace(scale_shape=data.scale_shape + 1)

    return broken


def wrong_skew(correct):
    def broken(values, *given):
        working = correct(values, *given)
        return working._replace(target=torch.lerp(values, working.target, 0.8))

    return broken


def mixed_without_weights(correct):
    def broken(values, weight, *given):
        working = correct(values, weight.sign(), *given)
        return working._replace(weights=working.weights * weight)

    return broken


def horseshoe_miscounted(correct):
    return lambda scales, squares, count, *rest: correct(scales, squares, count + 1, *rest)


def overconfident_factors(correct):
    return lambda *given: precision.Evidence(*(1.3 * part for part in correct(*given)[:2]))


def components_apart(correct):
    def broken(*given):
        joint, information = correct(*given)
        return joint * torch.eye(joint.shape[-1]), information

    return broken


def levels_equally_weighted(correct):
    def broken(*given):
        *seen, grid, noise = given
        return correct(*seen, grid._replace(weights=grid.weights.mean() + 0 * grid.weights), noise)

    return broken


def half_tied(correct):
    return lambda problem, *given: tuple(
        map(torch.lerp, given, correct(problem, *given), [0.5] * 2)
    )


def stiff_volatility(correct):
    return lambda path, squares, step, *rest: correct(path, squares, 0.8 * step, *rest)


def walk_overlooked(correct):
    return lambda effects, walk, *rest: (correct(effects, 0 * walk, *rest)[0], walk)


def normal_shocks(correct):
    return lambda state, *_: state.shock_variance.reciprocal()


def stability_overlooked(correct):
    return lambda lags: 0.9 * correct(lags)


FAULTS = {
    "uncorrected triangular sampler": Fault(
        uncorrected_triangular, triangular, "System", "reduced"
    ),
    "shape of σ one too large": Fault(
        wrong_scale_shape, measurement, "draw_inverse_gamma", "plain"
    ),
    "ridge move without the VAR": Fault(evidence_dropped, precision, "prior_along", "moves alone"),
    "fused shape of σ one too large": Fault(fused_scale_shape, compiled.Data, "of", "fused"),
    "skew 20% too small": Fault(wrong_skew, laplace, "draw_working", "portable"),
    "mixing variables blind to the weights": Fault(
        mixed_without_weights, laplace, "draw_working", "added term and weights, portable"
    ),
    "horseshoe count one too large": Fault(horseshoe_miscounted, horseshoe, "draw_scales", "plain"),
    "factors 30% too precise": Fault(overconfident_factors, factors, "factor_evidence", "plain"),
    "components seen one by one": Fault(components_apart, composite, "collapse", "basis, portable"),
    "levels mixed with equal weights": Fault(
        levels_equally_weighted, composite, "draw_pooled", "basis, portable"
    ),
    "shape of the one σ too large": Fault(
        wrong_scale_shape, basis, "draw_inverse_gamma", "basis, portable"
    ),
    "ties at half their precision": Fault(half_tied, evidence, "with_ties", "adaptive"),
    "missing globals without the data": Fault(
        evidence_dropped, factors, "global_evidence", "QAR-X"
    ),
    "volatility steps 20% too small": Fault(
        stiff_volatility, volatility, "draw_log_variance", "volatility"
    ),
    "drivers' effects blind to the walk": Fault(
        walk_overlooked, driven, "draw_effects", "drivers, unfused"
    ),
    "Student shocks taken as normal": Fault(normal_shocks, shocks, "draw_shock_weights", "student"),
    "roots up to 1.11 taken as stable": Fault(
        stability_overlooked, var, "spectral_radius", "stationary"
    ),
}
