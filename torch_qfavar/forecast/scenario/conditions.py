"""What a scenario asks of the paths."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor

from torch_qfavar.errors import InputError


@dataclass(frozen=True)
class Between:
    """A condition that a value lies in a range. None leaves that side open."""

    lower: float | None = None
    upper: float | None = None

    def __post_init__(self) -> None:
        for bound in (self.lower, self.upper):
            if bound is not None and not (is_number(bound) and not math.isnan(bound)):
                raise InputError(f"A bound must be a number or None, not {bound!r}.")
        low, high = self.bounds
        if low > high or low == math.inf or high == -math.inf:
            raise InputError(f"{self} is empty: no value is at least {low:g} and at most {high:g}.")
        if high == math.inf and low == -math.inf:
            raise InputError(f"{self} restricts nothing. Give a lower or an upper bound.")

    @property
    def bounds(self) -> tuple[float, float]:
        return (
            -math.inf if self.lower is None else float(self.lower),
            math.inf if self.upper is None else float(self.upper),
        )


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


class Scenario(NamedTuple):
    """Each condition bounds a weighted sum, over periods, of one standardised variable.

    The conditions are in order of their last step. Step 0 is one period ahead, and `lead` periods
    of the sample come before it, since a sum may reach back into a nowcast.

    Attributes:
        named: The variables: a place among the globals and factors, or after them among the series.
        reporting: The map from the states to those globals and factors.
        driving: For every draw, the effect on the VAR's errors of each shock that may move.
    """

    named: Int[Tensor, " named"]
    which: Int[Tensor, " condition"]
    steps: Int[Tensor, " condition"]
    weights: Float[Tensor, "condition period"]
    lower: Float[Tensor, " condition"]
    upper: Float[Tensor, " condition"]
    labels: list[str]
    reporting: Float[Tensor, "reported state"]
    driving: Float[Tensor, "any_draw state shock"] | None = None

    @property
    def reach(self) -> int:
        return int(self.steps[-1]) + 1

    @property
    def lead(self) -> int:
        return self.weights.shape[1] - self.reach

    @property
    def has_ranges(self) -> bool:
        return bool((self.lower < self.upper).any())

    @property
    def first_series(self) -> int:
        return len(self.reporting)

    @property
    def fixes_states(self) -> bool:
        """Whether it only gives values to globals and factors."""
        return int(self.named.max()) < self.first_series and not self.has_ranges

    @property
    def is_weighted(self) -> bool:
        return self.driving is None and not self.fixes_states

    def first_from(self, step: int) -> int:
        """The first condition that is still open at this step."""
        return int(torch.searchsorted(self.steps, step))

    def due(self, step: int) -> Int[Tensor, " due"]:
        return torch.arange(
            self.first_from(step), self.first_from(step + 1), device=self.steps.device
        )

    def sums(self, values: Float[Tensor, "paths period named"]) -> Float[Tensor, "paths condition"]:
        """Over the periods given, from the first."""
        return (values[..., self.which] * self.weights.T[: values.shape[1]]).sum(1)
