"""Estimates how fast each indicator's scale should follow its errors.

Some series' volatility hardly moves, and following their errors only adds noise. So the scale's
recursion is run for a few candidates at once, and each is weighed by its likelihood.
"""

from collections.abc import Callable
from itertools import product

import torch
from jaxtyping import Float
from torch import Tensor

from torch_qfavar.model.constants import Constants
from torch_qfavar.model.measurement.scale import Gains, Scale
from torch_qfavar.model.measurement.terms import Values

# No candidate has a faster level than usual: that fits the next period, and costs later ones.
_LEVELS, _BURSTS, _PEERS = (0.35, 0.6, 1.0), (0.25, 0.5, 1.0, 1.6), (0.0, 0.03, 0.06)

# The next scale, given the last, a period of the sample, and gains with a case for each candidate.
Step = Callable[[Scale, int, Gains], Scale]


def estimated_gains(
    first: Scale, errors: Values, step: Step, constants: Constants
) -> Float[Tensor, "gain indicator 1 1"]:
    """Their posterior means. The errors' cases are the sample's periods, and NaN is a gap."""
    candidates = errors.new_tensor([*product(_LEVELS, _BURSTS, _PEERS)]).T
    scales, spread, gains = [], first, Gains(*candidates)
    with torch.inference_mode():
        for period in range(errors.shape[-1]):
            scales.append(spread.scale.expand(-1, -1, candidates.shape[1]))
            spread = step(spread, period, gains)
    fits = _log_likelihoods(errors[:, :, None], torch.stack(scales, -1), constants)
    # Countries' errors move together, so n of them count as √n.
    countries = (~errors.isnan()).any(-1).sum(1, keepdim=True)
    priors = -(candidates[:2].log() / constants.gain_prior).square().sum(0) / 2
    return (candidates @ (fits / countries.sqrt() + priors).softmax(1).T)[..., None, None]


def _log_likelihoods(
    errors: Float[Tensor, "indicator country 1 time"],
    scales: Float[Tensor, "indicator country candidate time"],
    constants: Constants,
) -> Float[Tensor, "indicator candidate"]:
    """Student's t, up to a constant. The fit takes up any fixed factor on the scales."""
    sizes, dof = (errors / scales).abs(), constants.error_dof
    usual = sizes.clamp_max(constants.outlier_limit).nanmean((1, 3), keepdim=True).clamp_min(1e-6)
    logs = (dof + 1) / 2 * ((sizes / usual).square() / dof).log1p() + (scales * usual).log()
    return -logs.nansum((1, 3))
