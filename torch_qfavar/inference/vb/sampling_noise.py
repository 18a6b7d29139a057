"""How much of the VAR's shocks is only noise in the factors.

The first step finds each factor from one period's countries, as a quantile of a small sample, and
the second takes it for data. The shocks' variances then include its sampling error. A path draws
the countries' own errors anew, so it must leave that part out, or it would count it twice.
"""

import numpy as np
import torch
from jaxtyping import Float
from numpy import ndarray
from scipy.linalg import block_diag

from torch_qfavar.model.factors.ties import tied_indicators
from torch_qfavar.model.measurement.copula import mean_residuals
from torch_qfavar.model.parameters import Parameters
from torch_qfavar.model.sample import Sample
from torch_qfavar.model.specification import Specification

# Gibbs takes a part of the noise for shocks too. With this share left out, the two's bands agree.
_LEFT_OUT = 0.6
_MOST_NOISE, _SHUFFLES = 0.75, 8


def signal_shares(model: Specification, sample: Sample, draws: Parameters) -> list[float] | None:
    """Of each structural shock's variance. None unless each level has a factor of its own."""
    if not model.has_factors or model.gaussian or model.basis:
        return None
    residuals, tied = mean_residuals(sample, draws).mean(1), tied_indicators(model, sample.panel)
    blocks = (
        _quantile_noise(own[present], model.levels) * (not is_tied)
        for own, present, is_tied in zip(residuals, sample.panel.present, tied, strict=True)
    )
    noise = block_diag(np.zeros((len(sample.global_names),) * 2), *blocks)
    structure = draws.structure.double().mean((0, 1)).numpy()
    # Beside their variance over the sample, since noise does not last as a shock does.
    variances = (draws.states.double().mean((0, 1)).numpy() @ structure.T).var(0).clip(1e-12)
    noise_shares = ((structure @ noise) * structure).sum(1) / variances
    return [*(1 - _LEFT_OUT * noise_shares.clip(0, _MOST_NOISE)).tolist()]


def _quantile_noise(
    residuals: Float[torch.Tensor, "country time"], levels: tuple[float, ...]
) -> Float[ndarray, "level level"]:
    """The covariance of the countries' quantiles, once each country's dates are shuffled. It is
    taken around their mean, which does belong to the factor: the residuals lack it."""
    random, centred = np.random.default_rng(0), residuals - residuals.nanmean(1, keepdim=True)
    shuffled = np.hstack([random.permuted(centred.numpy(), axis=1) for _ in range(_SHUFFLES)])
    ordered, counts = np.sort(shuffled, 0), (~np.isnan(shuffled)).sum(0)
    places = (np.multiply.outer(levels, counts) - 0.5).clip(0, (counts - 1).clip(0))
    below, above = (
        np.take_along_axis(ordered, it(places).astype(int), 0) for it in (np.floor, np.ceil)
    )
    quantiles = (below + (above - below) * (places % 1))[:, counts > 0]
    return np.atleast_2d(np.cov(quantiles - np.nanmean(shuffled[:, counts > 0], 0)))
