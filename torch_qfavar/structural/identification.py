"""Turn the covariance of the VAR's errors into named shocks."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from torch_qfavar.data.calendar import dates as calendar
from torch_qfavar.data.messages import naming
from torch_qfavar.errors import InputError
from torch_qfavar.inference.posterior import Posterior
from torch_qfavar.structural.variables import Variable

Impact = Float[Tensor, "draw state shock"]

OTHER = "other shocks"


@dataclass(frozen=True, eq=False)
class Shocks:
    """As many shocks of one standard deviation as there are states.

    Attributes:
        scheme: "generalised", or the orthogonal "recursive", "sign" or "instrument".
        impact: On the standardised states, for every draw.
        names: Shocks that share a name are reported together.
        families: The indicator or global to which each shock belongs.
        anchors: The variable in whose units each named shock is sized.
        draws: Those in which the shocks exist.
        acceptance_rate: The share of the rotations tried that met the restrictions.
        picks: If the draws are weighted, the one that stands in each place: see `posterior_for`.
        strength: Each instrument's first-stage F statistic.
    """

    scheme: str
    impact: Impact
    names: Sequence[str]
    families: Sequence[str]
    anchors: Sequence[Variable]
    draws: np.ndarray
    acceptance_rate: float | None = None
    picks: np.ndarray | None = None
    effective_draws: float | None = None
    strength: dict[str, float] | None = None

    @classmethod
    def completed(
        cls, scheme: str, root: Impact, directions: Impact, anchors: Mapping[str, Variable]
    ) -> "Shocks":
        """From the first columns of a rotation. The other shocks have no meaning one by one."""
        rest = torch.linalg.qr(directions, mode="complete").Q[..., len(anchors) :]
        names = [*anchors, *[OTHER] * rest.shape[-1]]
        impact = root @ torch.cat([directions, rest], -1)
        return cls(scheme, impact, names, names, list(anchors.values()), np.arange(len(root)))

    @classmethod
    def none(cls, posterior: Posterior) -> "Shocks":
        """For an analysis whose shocks are all the countries' own."""
        count, size = math.prod(posterior.shape), posterior.draws.states.shape[-1]
        impact = torch.zeros(count, size, 0, dtype=torch.float64)
        return cls("country", impact, [], [], [], np.arange(count))

    @property
    def partial(self) -> bool:
        """Whether only the shocks that the user named are identified."""
        return self.scheme in ("sign", "instrument")

    def posterior_for(self, posterior: Posterior) -> Posterior:
        """The draws that go with `impact`."""
        if self.picks is None:
            return posterior
        picks = torch.from_numpy(self.picks).view(posterior.shape)
        return replace(posterior, draws=posterior.draws.map(lambda it: it.flatten(0, 1)[picks]))

    def groups(self, by_family: bool) -> tuple[list[str], Float[Tensor, "shock group"]]:
        """The names to report, and the matrix that adds shocks up to them."""
        labels = self.families if by_family else self.names
        distinct = list(dict.fromkeys(labels))
        members = [[label == group for group in distinct] for label in labels]
        return distinct, torch.tensor(members, dtype=torch.float64)


def covariance_root(posterior: Posterior, date: Any) -> Impact:
    """The Cholesky factor of the errors' covariance at a date, or of its mean over the sample."""
    draws = posterior.draws
    if date is None:
        first = min(posterior.specification.lags, draws.shock_variance.shape[2] - 1)
        variance = draws.shock_variance[:, :, first:].mean(2, keepdim=True)
    elif posterior.specification.stochastic_volatility:
        variance = draws.shock_variance[:, :, [period_of("date", date, posterior, "end")]]
    else:
        raise InputError(
            "This fit's covariance is the same at every date. Drop date=, or fit with "
            "stochastic_volatility=True."
        )
    dated = draws._replace(shock_variance=variance.double(), structure=draws.structure.double())
    return dated.impact().flatten(0, 1)


def period_of(argument: str, date: Any, posterior: Posterior, side: str) -> int:
    dates = posterior.sample.panel.dates
    with naming(argument):
        period = calendar.bound(date, dates, side)
    if not dates[0] <= period <= dates[-1]:
        raise InputError(f"{argument} must lie between {dates[0]} and {dates[-1]}, not {period}.")
    return period.ordinal - dates[0].ordinal


def generalised(root: Impact, states: Sequence[Variable]) -> Shocks:
    """Pesaran and Shin's: one error moves, and the others move as they are expected to."""
    return _one_for_each_state("generalised", root @ root.mT / root.norm(dim=-1)[:, None], states)


def recursive(root: Impact, states: Sequence[Variable], first: Sequence[int]) -> Shocks:
    """No shock moves an earlier state on impact. The states not listed follow, in their order."""
    order = [*first, *(place for place in range(len(states)) if place not in first)]
    # QR reorders the factor without forming the covariance, which would square its condition.
    rotation, triangle = torch.linalg.qr(root[:, order].mT)
    impact = root @ rotation * triangle.diagonal(dim1=1, dim2=2).sign()[:, None]
    # What should be zero is made exactly zero.
    places = np.argsort(order)
    return _one_for_each_state("recursive", impact[:, order].tril()[:, places][..., places], states)


def _one_for_each_state(scheme: str, impact: Impact, states: Sequence[Variable]) -> Shocks:
    names, families = [item.name for item in states], [item.indicator for item in states]
    return Shocks(scheme, impact, names, families, states, np.arange(len(impact)))
