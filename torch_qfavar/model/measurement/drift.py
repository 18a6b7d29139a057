"""A lasting shift in an indicator's trend, which a sample of a few decades cannot rule out."""

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import pad

from torch_qfavar.model.sample import Sample


def drift_sizes(sample: Sample) -> Float[Tensor, " indicator"]:
    """The shifts' standard deviations."""
    frame, memory = sample.equation.latest()
    common = np.ma.masked_invalid(sample.targets).mean(2).std(0).filled(0.0)
    return (
        sample.equation.constants.drift * frame.persistence(memory)[:, 0, 0] * torch.tensor(common)
    )


def drift_in_states(
    shifts: Float[Tensor, "*batch indicator"], sample: Sample
) -> Float[Tensor, "*batch state"]:
    """What each path adds to the factors of all its future periods."""
    equation = sample.equation
    return pad(equation.where_located(shifts[..., None], -1).flatten(-2), (equation.n_globals, 0))
