"""A lasting shift in an indicator's trend, which a sample of a few decades cannot rule out."""

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import pad

from qfavar_kernels.noise import Noise
from torch_qfavar.model.sample import Sample

DRIFT = 0.3  # its standard deviation over the common error's, for the most persistent indicator


def drift_sizes(sample: Sample) -> Float[Tensor, " indicator"]:
    frame, memory = sample.equation.latest()
    common = np.ma.masked_invalid(sample.targets).mean(2).std(0).filled(0.0)
    return DRIFT * frame.persistence(memory)[:, 0, 0] * torch.tensor(common)


def draw_drift(
    sizes: Float[Tensor, " indicator"], sample: Sample, batch: tuple[int, ...], noise: Noise
) -> Float[Tensor, "*batch state"]:
    """What each path adds to the factors of all its future periods."""
    drift = sizes * noise.normal((*batch, len(sizes)))
    equation = sample.equation
    return pad(equation.where_located(drift[..., None], -1).flatten(-2), (equation.n_globals, 0))
