"""What every estimator returns, and the names and labels of its axes."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from jaxtyping import Float
from torch import Tensor

from torch_qfavar.data.panel import Panel
from torch_qfavar.model.parameters import Parameters
from torch_qfavar.model.sample import Sample
from torch_qfavar.model.specification import Specification

_SERIES = ("indicator", "quantile", "country")
_DIMENSIONS = {
    "scale": _SERIES,
    "states": ("date", "state"),
    "var_intercept": ("state",),
    "var_lags": ("lag", "state", "regressor"),
    "structure": ("state", "regressor"),
    "shock_variance": ("variance_date", "state"),
    "volatility_step": ("state",),
    "volatility_effects": ("state", "driver"),
}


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

    @cached_property
    def factors(self) -> Float[Tensor, "chain draw time indicator level"]:
        """As users see them, a factor is its countries' average quantile. In a framed equation
        the state holds only the part of that which the series' past did not foretell."""
        equation, draws = self.sample.equation, self.draws
        if equation.framed:
            return equation.averages(draws.coefficients, draws.states)
        return equation.factors(draws.states)

    @cached_property
    def usual_states(self) -> Float[Tensor, " state"]:
        return self.draws.states.mean((0, 1)).double().mean(0)

    def named(self) -> dict[str, Tensor]:
        return self.draws.named(self.sample.equation)


def dimensions(posterior: Posterior) -> dict[str, tuple[str, ...]]:
    """Of each of `Posterior.named`."""
    terms = posterior.sample.equation.terms
    by_term = {term.name: (*_SERIES, term.axis) if term.axis else _SERIES for term in terms}
    return {name: ("chain", "draw", *(by_term | _DIMENSIONS)[name]) for name in posterior.named()}


def panel_labels(panel: Panel) -> dict[str, Any]:
    dates = [str(date) for date in panel.dates]
    return {"date": dates, "indicator": panel.indicators, "country": panel.countries}


def state_names(specification: Specification, sample: Sample) -> list[str]:
    indicators = sample.panel.indicators if specification.has_factors else ()
    factors = [f"{name}[{level}]" for name in indicators for level in specification.levels]
    return [*sample.global_names, *factors]


def posterior_labels(posterior: Posterior) -> dict[str, Any]:
    specification, sample = posterior.specification, posterior.sample
    labels = panel_labels(sample.panel)
    constant = posterior.draws.shock_variance.shape[-2] == 1
    if drivers := sample.drivers.names(sample.global_names, sample.panel.indicators):
        labels["driver"] = drivers
    return labels | {
        "chain": range(posterior.shape[0]),
        "draw": range(posterior.shape[1]),
        "quantile": specification.levels,
        **{term.axis: term.labels for term in sample.equation.terms if term.axis},
        "lag": range(1, posterior.draws.var_lags.shape[2] + 1),
        "state": state_names(specification, sample),
        "regressor": state_names(specification, sample),
        "variance_date": ["all"] if constant else labels["date"],
    }
