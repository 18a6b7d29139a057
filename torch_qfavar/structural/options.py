"""From a user's arguments to the shocks that they ask for."""

import math
from collections.abc import Mapping
from typing import Any, Literal

from torch_qfavar import checks
from torch_qfavar.data.frames import names
from torch_qfavar.data.messages import listed, unknown
from torch_qfavar.data.panel import Names
from torch_qfavar.errors import InputError
from torch_qfavar.inference.posterior import Posterior
from torch_qfavar.structural import identification, signs, variables
from torch_qfavar.structural.identification import Shocks

Identification = Literal["generalised", "generalized", "recursive", "sign"] | None

_SYNONYMS = {"generalized": "generalised", "cholesky": "recursive", "orthogonal": "recursive"}


def identify(
    posterior: Posterior,
    scheme: str | None,
    order: Names | None,
    restrictions: signs.Signs | None,
    tries: int | None,
    seed: int | None,
    date: Any,
) -> Shocks:
    states = variables.states(posterior)
    scheme = _scheme(scheme, {"order": order, "signs": restrictions, "tries": tries, "seed": seed})
    root = identification.covariance_root(posterior, date)
    if scheme == "generalised":
        return identification.generalised(root, states)
    if scheme == "recursive":
        first = [] if order is None else variables.find("variable", order, states)
        return identification.recursive(root, states, first)
    tries = signs.DEFAULT_TRIES if tries is None else tries
    seed = (posterior.settings.get("seed") or 0) if seed is None else seed
    return signs.identify(
        posterior,
        root,
        restrictions or {},
        checks.whole_number("tries", tries, maximum=signs.MAX_TRIES),
        checks.whole_number("seed", seed, minimum=0),
    )


def chosen_sizes(shocks: Shocks, asked: Names | None, size: Any) -> dict[int, float | None]:
    """The places of the shocks asked for, each with its size; None is one standard deviation."""
    if asked is None and isinstance(size, Mapping):
        asked = list(size)
    places = _places(shocks, asked)
    if not isinstance(size, Mapping):
        return dict.fromkeys(places, None if size is None else _checked_size(size))
    sizes = {place: _checked_size(size[name]) for name in size for place in _places(shocks, name)}
    if sizes.keys() != set(places):
        wanted = listed(shocks.names[place] for place in places)
        raise InputError(f"size must give a number for each of the shocks, and no other: {wanted}.")
    return {place: sizes[place] for place in places}


def _scheme(scheme: Any, options: Mapping[str, Any]) -> str:
    given = [name for name, value in options.items() if value is not None]
    if scheme is None:
        scheme = "sign" if "signs" in given else "recursive" if "order" in given else "generalised"
    scheme = _SYNONYMS.get(str(scheme), scheme)
    checks.choice("identification", scheme, ("generalised", "recursive", "sign"))
    for name in given:
        if scheme != (needed := "recursive" if name == "order" else "sign"):
            raise InputError(f"{name}= is for identification={needed!r}, not {scheme!r}.")
    return scheme


def _places(shocks: Shocks, asked: Names | None) -> list[int]:
    known = list(shocks.names[: len(shocks.anchors)])
    everything = list(range(len(known)))
    if asked is not None and names(asked) == ("all",) and "all" not in shocks.families:
        return everything
    if shocks.scheme != "sign":
        if asked is not None:
            return variables.find("shock", asked, shocks.anchors)
        return [place for place in everything if not shocks.anchors[place].quantile] or everything
    chosen = known if asked is None else names(asked)
    for name in chosen or [""]:
        if name not in known:
            raise unknown("shock", name, known)
    return [known.index(name) for name in dict.fromkeys(chosen)]


def _checked_size(size: Any) -> float:
    try:
        if 0 < abs(checks.number_above("size", size, -math.inf)) < 1e100:
            return float(size)
    except InputError:
        pass
    raise InputError(f"size must be a number other than zero, in the data's units, not {size!r}.")
