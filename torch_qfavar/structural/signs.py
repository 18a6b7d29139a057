"""Identify shocks by the signs of their responses, with a bounded search over rotations."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import torch
from jaxtyping import Bool, Float
from torch import Tensor

from torch_qfavar import checks
from torch_qfavar.data.messages import naming
from torch_qfavar.errors import InputError
from torch_qfavar.inference.posterior import Posterior
from torch_qfavar.structural import variables
from torch_qfavar.structural.effects import chunks, responses, select
from torch_qfavar.structural.identification import Impact, Shocks
from torch_qfavar.structural.variables import Variable

# {shock: {variable: "+" or "-", or (sign, horizons)}}
Signs = Mapping[str, Mapping[str, Any]]

OTHER = "other shocks"
DEFAULT_TRIES = 1000
MAX_TRIES = 100_000
MAX_RESTRICTED_HORIZON = 120

_BATCH = 50
_STREAM = 0x5167  # sets the rotations apart from the estimator's noise, which has the same seed
_SIGNS = {"+": 1, "-": -1, 1: 1, -1: -1}


class Restriction(NamedTuple):
    shock: int
    variable: Variable
    horizon: int
    sign: int


def identify(posterior: Posterior, root: Impact, signs: Signs, tries: int, seed: int) -> Shocks:
    """Give each draw the first of its uniform rotations that meets every restriction."""
    restrictions = _parse(posterior, signs)
    total, size, named = len(root), root.shape[1], len(signs)
    random = np.random.default_rng([seed, _STREAM])
    directions = root.new_zeros(total, size, named)
    found, accepted, tried = np.zeros(total, bool), 0, 0
    for _, draws in chunks(np.arange(total), size * len(restrictions)):
        bounds = _signed_responses(posterior, root, draws, restrictions)
        for start in range(0, tries, _BATCH):
            if found[draws].all():
                break
            waiting = np.flatnonzero(~found[draws])
            shape = (named, len(waiting), size, min(_BATCH, tries - start))
            candidates = _orthonormal(torch.from_numpy(random.standard_normal(shape)))
            passed = _orient(candidates, [bound[waiting] for bound in bounds]).numpy()
            accepted, tried = accepted + int(passed.sum()), tried + passed.size
            first = candidates[:, np.arange(len(waiting)), :, passed.argmax(1)]
            directions[draws[waiting]] = first.mT
            found[draws[waiting]] = passed.any(1)
    if not accepted:
        raise InputError(
            f"None of the {tried:,} rotations tried ({tries:,} for each draw) meets the sign "
            "restrictions. They may contradict each other or the data. Restrict fewer variables, "
            "levels or horizons, or raise tries=."
        )
    rest = torch.linalg.qr(directions, mode="complete").Q[..., named:]
    names = [*signs, *[OTHER] * (size - named)]
    anchors = [next(r.variable for r in restrictions if r.shock == shock) for shock in range(named)]
    impact = root @ torch.cat([directions, rest], -1)
    return Shocks("sign", impact, names, names, anchors, np.flatnonzero(found), accepted / tried)


def _signed_responses(
    posterior: Posterior, root: Impact, draws: np.ndarray, restrictions: Sequence[Restriction]
) -> list[Float[Tensor, "draw restriction state"]]:
    """For each shock, the rows whose products with its direction must all be positive."""
    restricted = list(dict.fromkeys(item.variable for item in restrictions))
    horizon = max(item.horizon for item in restrictions)
    paths = list(responses(posterior, select(posterior, draws), root[draws], restricted, horizon))
    rows: dict[int, list[Tensor]] = {}
    for shock, variable, step, sign in restrictions:
        rows.setdefault(shock, []).append(sign * paths[step][:, restricted.index(variable)])
    return [torch.stack(listed, 1) for listed in rows.values()]


def _orthonormal(normals: Float[Tensor, "shock draw state candidate"]) -> Tensor:
    """Gram–Schmidt, in place. It makes normal vectors the first columns of a uniform rotation."""
    for shock, vector in enumerate(normals):
        for earlier in normals[:shock]:
            vector -= earlier * (earlier * vector).sum(1, keepdim=True)
        vector /= vector.square().sum(1, keepdim=True).sqrt()
    return normals


def _orient(
    candidates: Float[Tensor, "shock draw state candidate"], bounds: Sequence[Tensor]
) -> Bool[Tensor, "draw candidate"]:
    """Reverse, in place, each direction whose first sign is wrong; say which candidates pass."""
    passed = []
    for direction, bound in zip(candidates, bounds, strict=True):
        signed = bound @ direction
        turn = torch.where(signed[:, :1] < 0, -1.0, 1.0)
        direction *= turn
        passed.append((signed * turn).amin(1) > 0)
    return torch.stack(passed).all(0)


def _parse(posterior: Posterior, signs: Any) -> list[Restriction]:
    states = variables.states(posterior)
    known = states + variables.countries(posterior)
    if not _is_filled_mapping(signs) or not all(map(_is_filled_mapping, signs.values())):
        raise InputError(
            "signs must give each shock's name its restrictions, like "
            '{"supply": {"HICP": "+", "IP[0.5]": ("-", range(3))}}.'
        )
    if len(signs) > len(states):
        raise InputError(f"signs names {len(signs)} shocks, but the VAR has only {len(states)}.")
    restrictions: dict[tuple[int, Variable, int], int] = {}
    for shock, (name, rules) in enumerate(signs.items()):
        with naming(f"signs[{name!r}]"):
            if name == OTHER:
                raise InputError("That name is kept for the unrestricted shocks. Choose another.")
            for label, rule in rules.items():
                sign, horizons = _rule(rule)
                for place in variables.find("variable", str(label), known):
                    for horizon in horizons:
                        if restrictions.setdefault((shock, known[place], horizon), sign) != sign:
                            raise InputError(
                                f"{known[place].name} is to both rise and fall at horizon "
                                f"{horizon}. Keep one sign."
                            )
    return [Restriction(*key, sign) for key, sign in restrictions.items()]


def _is_filled_mapping(given: Any) -> bool:
    return isinstance(given, Mapping) and bool(given) and all(isinstance(k, str) for k in given)


def _rule(rule: Any) -> tuple[int, list[int]]:
    sign, horizons = rule if isinstance(rule, tuple | list) and len(rule) == 2 else (rule, 0)
    checks.choice("A sign", sign, tuple(_SIGNS))
    listed = horizons if isinstance(horizons, Iterable) else [horizons]
    steps = [
        checks.whole_number("A horizon", step, 0, MAX_RESTRICTED_HORIZON)
        for step in islice(listed, 10 * MAX_RESTRICTED_HORIZON)
    ]
    if not steps:
        raise InputError("A restriction has no horizons. Give at least one; 0 is the impact.")
    return _SIGNS[sign], steps
