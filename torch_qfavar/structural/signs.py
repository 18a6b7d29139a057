"""Identify shocks by sign, zero and narrative restrictions, in a bounded search over rotations."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from jaxtyping import Bool, Float
from torch import Tensor

from torch_qfavar.errors import InputError
from torch_qfavar.inference.posterior import Posterior, select
from torch_qfavar.results.labelled import resampled
from torch_qfavar.structural import zeros
from torch_qfavar.structural.effects import chunks, responses
from torch_qfavar.structural.identification import Impact, Shocks
from torch_qfavar.structural.narrative import Narrative, Story, read_narrative
from torch_qfavar.structural.restrictions import Restriction, most_zeros_first, read_signs

DEFAULT_TRIES = 1000
MAX_TRIES = 100_000

_BATCH = 50
_STREAM = 0x5167  # sets the rotations apart from the estimator's noise, which has the same seed

Candidates = Float[Tensor, "shock draw state candidate"]
Rows = list[Float[Tensor, "draw restriction state"]]  # for each shock


def identify(
    posterior: Posterior,
    root: Impact,
    signs: Any,
    narrative: Narrative | None,
    tries: int,
    seed: int,
) -> Shocks:
    """Give each draw the first of its uniform rotations that meets every restriction.

    With zeros or a narrative, a draw also has a weight: the number of its rotations that pass,
    times the importance weight of the one kept.
    """
    restrictions = read_signs(posterior, signs)
    events = [] if narrative is None else read_narrative(posterior, narrative, list(signs))
    fixed = [it for it in restrictions if not it.sign]
    order = [shock for shock, _ in most_zeros_first(restrictions)]
    (total, size, _), named, weighted = root.shape, len(signs), bool(fixed or events)
    random, directions = np.random.default_rng([seed, _STREAM]), root.new_zeros(total, size, named)
    passes, logs, tried = np.zeros(total), np.zeros(total), 0
    for _, draws in chunks(np.arange(total), size * len(restrictions)):
        bounds, nulls = _rows(posterior, root, draws, restrictions)
        story = Story(posterior, root, draws, events) if events else None
        for start in range(0, tries, _BATCH):
            if not len(waiting := np.flatnonzero(weighted | (passes[draws] == 0))):
                break
            shape = (named, len(waiting), size, min(_BATCH, tries - start))
            candidates = torch.from_numpy(random.standard_normal(shape))
            _orthonormal(candidates, [rows[waiting] for rows in nulls], order)
            passed = _orient(candidates, [rows[waiting] for rows in bounds]).numpy()
            passed = passed & story.holds(candidates).numpy() if story else passed
            first = candidates[:, np.arange(len(waiting)), :, passed.argmax(1)].mT
            fresh = passes[draws[waiting]] == 0
            directions[draws[waiting[fresh]]] = first[fresh]
            passes[draws[waiting]] += passed.sum(1)
            tried += passed.size
        if fixed:
            logs[draws] += zeros.log_weights(
                posterior, root, draws, directions, fixed, nulls, order
            )
        if story:
            logs[draws] -= story.log_chance(directions[draws], random)
    _check_found(passes, tried, tries, bool(events))
    signed = [it for it in restrictions if it.sign]
    anchors = {
        name: next(it.variable for it in signed if it.shock == at) for at, name in enumerate(signs)
    }
    found = replace(
        Shocks.completed("sign", root, directions, anchors), acceptance_rate=passes.sum() / tried
    )
    if not weighted:
        return replace(found, draws=np.flatnonzero(passes))
    weights = passes * np.exp(np.where(passes > 0, logs - logs[passes > 0].max(), 0))
    picks, effective = resampled(weights, total), weights.sum() ** 2 / (weights**2).sum()
    return replace(found, impact=found.impact[picks], picks=picks, effective_draws=effective)


def _check_found(passes: np.ndarray, tried: int, tries: int, narrated: bool) -> None:
    if not passes.any():
        raise InputError(
            f"None of the {tried:,} rotations tried ({tries:,} for each draw) meets the sign "
            f"{'and narrative ' * narrated}restrictions. They may contradict each other or the "
            "data. Restrict fewer variables, levels or horizons, or raise tries=."
        )


def _rows(
    posterior: Posterior, root: Impact, draws: np.ndarray, restrictions: Sequence[Restriction]
) -> tuple[Rows, Rows]:
    """The rows whose products with a shock's direction must be positive, and those to be zero."""
    restricted = list(dict.fromkeys(item.variable for item in restrictions))
    horizon = max(item.horizon for item in restrictions)
    paths = list(responses(posterior, select(posterior, draws), root[draws], restricted, horizon))
    rows = torch.stack(
        [paths[it.horizon][:, restricted.index(it.variable)] for it in restrictions], 1
    )
    shocks, signs = torch.tensor([(it.shock, it.sign) for it in restrictions]).T
    bounds = [(rows * signs[:, None])[:, (shocks == at) & (signs != 0)] for at in shocks.unique()]
    return bounds, [rows[:, (shocks == at) & (signs == 0)] for at in shocks.unique()]


def _orthonormal(normals: Candidates, nulls: Rows, order: list[int]) -> None:
    """Gram–Schmidt, in place. It makes normal vectors the first columns of a uniform rotation,
    each drawn in what its zeros and the earlier columns leave free."""

    def off(vector: Tensor, basis: list[Tensor]) -> Tensor:
        for unit in basis:
            vector = vector - unit * (unit * vector).sum(1, keepdim=True)
        return vector / vector.square().sum(1, keepdim=True).sqrt()

    for rank, shock in enumerate(order):
        basis = [normals[earlier] for earlier in order[:rank]]
        for row in nulls[shock].unbind(1):
            basis.append(off(row[..., None], basis))
        normals[shock] = off(normals[shock], basis)


def _orient(candidates: Candidates, bounds: Sequence[Tensor]) -> Bool[Tensor, "draw candidate"]:
    """Reverse, in place, each direction whose first sign is wrong; say which candidates pass."""
    passed = []
    for direction, bound in zip(candidates, bounds, strict=True):
        signed = bound @ direction
        turn = torch.where(signed[:, :1] < 0, -1.0, 1.0)
        direction *= turn
        passed.append((signed * turn).amin(1) > 0)
    return torch.stack(passed).all(0)
