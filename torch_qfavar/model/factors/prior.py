"""What pins the factors down. Their law is the VAR's."""

import numpy as np
from jaxtyping import Bool, Float
from torch import Tensor

from torch_qfavar.model.specification import Specification

Factors = Float[Tensor, "*batch indicator level time"]


def normalization(
    specification: Specification, present: np.ndarray, n_common: int
) -> tuple[np.ndarray, np.ndarray] | None:
    """The weights of countries, and the totals of the first coefficients under them."""
    if not specification.has_factors:
        return None
    if specification.normalization == "mean":
        return (present / present.sum(1, keepdims=True))[:, None], np.eye(n_common)[0]
    # The r-th level is anchored on the r-th country that the indicator has.
    turn = np.arange(len(specification.levels))[:, None] % present.sum(1)[:, None, None]
    return (present.cumsum(1)[:, None] - 1 == turn) & present[:, None], np.ones(1)


def is_opposed(factors: Factors, reference: Factors) -> Bool[Tensor, "*batch"]:
    """Whether some factor moves against the reference, centred on zero. An anchored one may not."""
    return ((factors * reference).sum(-1) < 0).flatten(-2).any(-1)
