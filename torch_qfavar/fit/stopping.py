"""Gibbs runs that go on until their diagnostics are met.

They stop only at fixed numbers of draws, so the result depends on the seed alone.
"""

from collections.abc import Callable
from typing import Any

from torch_qfavar.errors import InputError
from torch_qfavar.fit.convergence import least_effective_size, verdict
from torch_qfavar.inference.posterior import Posterior
from torch_qfavar.inference.settings import DEFAULTS

WARMUP = 400
STAGES = (250, 400, 625, 1000)  # draws per chain
EFFECTIVE_SIZE = 400


def first_run(checkpoint: Posterior | None) -> dict[str, Any] | None:
    """The settings up to the next check. None for the checkpoint of a run of the fixed length."""
    if checkpoint and checkpoint.settings.get("warmup") == DEFAULTS["gibbs"]["warmup"]:
        return None
    have = checkpoint.shape[1] if checkpoint else 0
    return {"warmup": WARMUP, "draws": next((it for it in STAGES if it >= have), STAGES[-1])}


def until_converged(
    posterior: Posterior, wanted: int, extend: Callable[[Posterior, int], Posterior]
) -> Posterior:
    """From a run that was to have `wanted` draws. One that has fewer was interrupted."""
    try:
        for draws in STAGES[STAGES.index(wanted) + 1 :]:
            if posterior.shape[1] < wanted or _is_enough(posterior):
                break
            posterior, wanted = extend(posterior, draws - wanted), draws
    except (KeyboardInterrupt, InputError):  # no time or no memory for more must not cost the fit
        pass
    posterior.record["automatic"] = True
    return posterior


def _is_enough(posterior: Posterior) -> bool:
    """More draws do not help a chain that stands still."""
    converged = verdict(posterior)[0]
    still = bool(posterior.record["still"])
    return still or (converged and least_effective_size(posterior) >= EFFECTIVE_SIZE)
