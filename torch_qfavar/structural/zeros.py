"""The importance weights for zero restrictions of Arias, Rubio-Ramírez and Waggoner (2018).

Their target is the posterior of the structural coefficients A, on the surface where the restricted
responses β are zero. By the coarea formula that is p(A) δ(β) |∇β|, with |∇β| the volume of β's
gradients. Drawing each direction uniformly where its zeros hold gives p(A) δ(β) times the volume
of the rows M that restrict it. So the weight is |∇β| over the product of the |M|. This closed form
replaces their numerical derivative in every coefficient.
"""

from collections.abc import Sequence

import torch
from jaxtyping import Float
from numpy import ndarray
from torch import Tensor
from torch.nn.functional import pad

from torch_qfavar.inference.posterior import Posterior, select
from torch_qfavar.model.var.simulate import Transition
from torch_qfavar.structural.effects import responses
from torch_qfavar.structural.identification import Impact
from torch_qfavar.structural.restrictions import Restriction


def log_weights(
    posterior: Posterior,
    root: Impact,
    draws: ndarray,
    directions: Impact,
    zeros: Sequence[Restriction],
    nulls: list[Float[Tensor, "draw restriction state"]],
    order: list[int],
) -> Float[ndarray, " draw"]:
    own = directions[draws]
    total = _gradients_gram(posterior, root[draws], draws, own, zeros).slogdet().logabsdet
    for rank, shock in enumerate(order):
        earlier = own[..., order[:rank]]
        free = nulls[shock] - nulls[shock] @ earlier @ earlier.mT
        total = total - (free @ free.mT).slogdet().logabsdet
    return total.numpy() / 2


def _gradients_gram(
    posterior: Posterior,
    root: Impact,
    draws: ndarray,
    directions: Impact,
    zeros: Sequence[Restriction],
) -> Float[Tensor, "draw restriction restriction"]:
    """A change in A acts as a further shock in each period, the change times the regressors then.
    So a gradient is the sum over periods of (the response to a shock then) ⊗ (the regressors)."""
    parameters, lags = select(posterior, draws), posterior.specification.lags
    last, transition = max(it.horizon for it in zeros), Transition(parameters, directions.shape[-1])
    states = [transition.step(None if step else root @ directions) for step in range(last + 1)]
    regressors = pad(torch.stack(states, -1), (lags, 0)).unfold(-1, lags + 1, 1)
    paths = torch.stack(
        [*responses(posterior, parameters, root, [it.variable for it in zeros], last)], 1
    )
    gradients = [
        torch.einsum(
            "dte,dstl->desl",
            paths[:, : it.horizon + 1, place].flip(1),
            regressors[:, :, it.shock, : it.horizon + 1],
        ).flatten(1)
        for place, it in enumerate(zeros)
    ]
    return torch.stack(gradients, 1) @ torch.stack(gradients, 2)
