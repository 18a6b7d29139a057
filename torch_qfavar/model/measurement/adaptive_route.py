"""Between the adaptive frame's tensors and its compiled pass over the sample."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from itertools import accumulate

import numpy as np
import torch
from torch import Tensor

from qfavar_kernels.cpu.bridge import as_array
from torch_qfavar.model.constants import Constants
from torch_qfavar.model.measurement import adaptive_compiled as loops
from torch_qfavar.model.measurement.location import FilterState
from torch_qfavar.model.measurement.scale import Gains, root_of_period
from torch_qfavar.model.measurement.terms import Memory, Period

# The axes that each parameter has in the loops, where it has no axis of cases.
_AXES = {
    "gains": 2,
    "least_level": 2,
    "lasting_skew": 1,
    "present": 2,
    "links": 3,
    "usual_scale": 2,
    "toward_neighbours": 3,
}


def filtered(
    first: FilterState,
    sample: Period,
    seen: Tensor,
    parameters: Mapping[str, Tensor],
    constants: Constants,
    months: float,
    decays: Sequence[float],
    link_gain: float,
    moving_scale: bool,
) -> Memory:
    """Each slot's memory as each period of the sample begins."""
    start = torch.stack(torch.broadcast_tensors(*first.packed()), 1)[..., 0]
    memory = np.empty((seen.shape[-1], *start.shape))
    memory[0] = start.numpy()
    *series, globals = (
        as_array(it.movedim(-1, 0)) for it in (sample.values, sample.shares, seen, sample.globals)
    )
    sizes = [1 if isinstance(part, Tensor) else len(part) for part in first]
    numbers = {"months": months, "root": root_of_period(months, constants), "link_gain": link_gain}
    numbers |= asdict(constants)
    loops.filtered(
        memory,
        tuple(series),
        globals,
        _known(parameters, decays, len(start)),
        loops.Slots(*accumulate(sizes[:-1])),
        loops.Rates(*(float(numbers[name]) for name in loops.Rates._fields)),
        moving_scale,
    )
    return torch.from_numpy(memory).permute(2, 1, 3, 0).contiguous().unbind()


def _known(
    parameters: Mapping[str, Tensor], decays: Sequence[float], indicators: int
) -> loops.Known:
    arrays = {name: np.empty((0,) * axes) for name, axes in _AXES.items()}
    arrays["gains"] = np.repeat(np.array(Gains())[:, None], indicators, 1)
    for name in _AXES.keys() & parameters.keys():
        if (given := parameters[name]).numel():
            arrays[name] = as_array(given.reshape(given.shape[: _AXES[name]]))
    return loops.Known(decays=np.array(decays), **arrays)
