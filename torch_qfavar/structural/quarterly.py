"""Quarterly indicators among the variables that shocks move."""

from collections.abc import Sequence

import numpy as np
import torch
from jaxtyping import Bool, Float
from numpy import ndarray
from torch import Tensor

from torch_qfavar.data.frequencies import ends_quarter
from torch_qfavar.inference.posterior import Posterior
from torch_qfavar.structural.variables import Variable, first_quarterly


def factors(posterior: Posterior) -> list[Variable]:
    """Each quarterly indicator's average over its countries."""
    whole, bridge, model = posterior.sample.whole, posterior.sample.bridge, posterior.specification
    if bridge is None or not model.has_factors:
        return []
    found = []
    for own, row in enumerate(bridge.rows):
        columns = np.flatnonzero(whole.present[row])
        first, *rest = (first_quarterly(posterior) + own * len(whole.countries) + columns).tolist()
        center, spread = bridge.center[own, columns].mean(), bridge.spread[own, columns].mean()
        average = first, center, spread / len(columns), tuple((it, 1.0) for it in rest)
        found += [Variable(whole.indicators[row], None, it, *average) for it in model.levels]
    return found


def has_value(
    posterior: Posterior, variables: Sequence[Variable]
) -> Bool[ndarray, "variable date"]:
    slow = np.array([item.source for item in variables]) >= first_quarterly(posterior)
    return ends_quarter(posterior.sample.whole.dates.asi8) | ~slow[:, None]


def offsets(posterior: Posterior, variables: Sequence[Variable]) -> Float[Tensor, "date variable"]:
    """How far each quarterly variable's quantile lies from its location, in standard units."""
    found, first = (
        np.zeros((len(posterior.sample.values), len(variables))),
        first_quarterly(posterior),
    )
    if bridge := posterior.sample.bridge:
        levels = tuple({float(it.quantile or 0) for it in variables if it.source >= first})
        every = np.hstack([bridge.offsets(own, levels) for own in range(len(bridge.rows))])
        for place, item in enumerate(variables):
            for source, weight in item.terms if item.source >= first else ():
                own = every[:, source - first, levels.index(float(item.quantile or 0))]
                found[bridge.ends, place] += weight * own
    return torch.from_numpy(found)
