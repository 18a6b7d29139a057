"""A shift in an indicator's trend, which a sample of a few decades cannot rule out."""

from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import pad

from torch_qfavar.model.sample import Sample
from torch_qfavar.model.specification import Specification

_LEAST_LEAN = 1e-9


class Drift(NamedTuple):
    sizes: Float[Tensor, " indicator"]
    leans: Float[Tensor, " indicator"]  # toward the side of the errors' longer tail

    @classmethod
    def of(cls, model: Specification, sample: Sample) -> "Drift":
        frame, memory = sample.equation.latest()
        common = torch.tensor(np.ma.masked_invalid(sample.targets).mean(2).std(0).filled(0.0))
        sizes = model.constants.drift * frame.persistence(memory)[:, 0, 0] * common
        leans = frame.asymmetry(memory)[:, 0, 0] * bool(model.skew)
        return cls(sizes * bool(model.drift), leans.where(leans != 0, _LEAST_LEAN))

    def in_states(
        self, normals: Float[Tensor, "path indicator"], sample: Sample
    ) -> Float[Tensor, "path state"]:
        """What each path adds to the factors, before it fades. A shift is lognormal, with a
        median of zero."""
        equation, shifts = sample.equation, self.sizes * (self.leans * normals).expm1() / self.leans
        if equation.n_states == equation.n_globals:
            return normals.new_zeros(len(normals), equation.n_states)
        factors = equation.where_located(shifts[..., None], -1).flatten(-2)
        return pad(factors, (equation.n_globals, 0))
