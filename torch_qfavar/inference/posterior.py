"""What every estimator returns."""

from dataclasses import dataclass, field
from typing import Any

from jaxtyping import Float
from torch import Tensor

from torch_qfavar.model.parameters import Parameters
from torch_qfavar.model.sample import Sample
from torch_qfavar.model.specification import Specification


@dataclass(frozen=True, eq=False)
class Posterior:
    """Draws of the parameters, with all that is needed to read them and to carry on.

    Attributes:
        draws: On the CPU, in the run's precision, with leading axes (chain, draw).
        settings: How it was run, as JSON values: method, seed, chains, draws, device, dtype and
            the method's own options.
        record: What happened, as JSON values: seconds, ELBO traces, acceptance rates.
        resume: The estimator's last state, from which it can be extended or warm-started.
    """

    specification: Specification
    sample: Sample
    draws: Parameters
    settings: dict[str, Any] = field(default_factory=dict)
    record: dict[str, Any] = field(default_factory=dict)
    resume: dict[str, Tensor] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, int]:
        """Chains, and draws per chain."""
        chains, draws = self.draws.scale.shape[:2]
        return chains, draws

    @property
    def factors(self) -> Float[Tensor, "chain draw time indicator level"]:
        return self.sample.equation.factors(self.draws.states)

    def named(self) -> dict[str, Tensor]:
        return self.draws.named(self.sample.equation)
