"""What a GPU would be asked to do in one sweep, counted on PyTorch's meta device."""

from collections import Counter
from typing import Any

import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves
from torch.utils.flop_counter import flop_registry

import torch_qfavar as qf
from qfavar_kernels.noise import Noise
from torch_qfavar.inference.gibbs import init
from torch_qfavar.inference.gibbs.sweep import Options, sweep
from torch_qfavar.model.problem import make_problem
from torch_qfavar.model.sample import standardise


class Tally(TorchDispatchMode):
    """Views are free. Any other operation moves each of its tensors once."""

    def __init__(self) -> None:
        super().__init__()
        self.totals: Counter[str] = Counter()

    def __torch_dispatch__(self, call: Any, _types: Any, args: Any = (), kwargs: Any = None) -> Any:
        is_random = torch.Tag.nondeterministic_seeded in call.tags  # the meta device draws nothing
        result = args[0] if is_random else call(*args, **(kwargs or {}))
        if not call.is_view:
            tensors = [it for it in tree_leaves((args, result)) if isinstance(it, torch.Tensor)]
            moved = sum(min(it.nbytes, it.untyped_storage().nbytes()) for it in tensors)
            flops = _flops(call, args, result) or max((it.numel() for it in tensors), default=0)
            self.totals.update(operations=1, flops=flops, bytes=moved)
        return result


def _flops(call: Any, args: Any, result: Any) -> int:
    """Of products, factorisations and solves. Others are taken to do one for each element."""
    if formula := flop_registry.get(call.overloadpacket):
        return formula(*args, out_val=result)
    name = call.overloadpacket.__name__
    if name == "linalg_cholesky_ex":
        return args[0].numel() * args[0].shape[-1] // 3
    return result.numel() * args[0].shape[-1] if name == "linalg_solve_triangular" else 0


def sweep_work(model: qf.QFAVAR, panel: qf.Panel, chains: int) -> dict[str, float]:
    """For all chains together, in float32."""
    specification, meta, dtype = model.specification, torch.device("meta"), torch.float32
    problem = make_problem(specification, standardise(panel, specification), meta, dtype)
    noise, reference = Noise.seeded(0, meta, dtype), init.sign_reference(problem)
    with Tally():  # not counted
        state = init.init(problem, chains, noise, reference)
    with Tally() as tally:
        sweep(state, problem, Options("precision", sign_reference=reference), noise)
    operations, flops, moved = (tally.totals[it] for it in ("operations", "flops", "bytes"))
    return {"operations": operations, "GFLOP": round(flops / 1e9, 2), "GB": round(moved / 1e9, 2)}
