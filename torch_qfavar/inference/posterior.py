"""What every estimator returns, and the names and labels of its axes."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from jaxtyping import Float
from scipy.linalg import block_diag
from torch import Tensor

from torch_qfavar import checks
from torch_qfavar.data.panel import Panel
from torch_qfavar.inference.placement import HOST, analysis_device, moved
from torch_qfavar.model.basis.functions import nearest_levels
from torch_qfavar.model.forward import Model
from torch_qfavar.model.measurement.copula import Correlations
from torch_qfavar.model.measurement.equation import Equation
from torch_qfavar.model.measurement.evaluate import over_sample
from torch_qfavar.model.parameters import Parameters
from torch_qfavar.model.sample import Sample
from torch_qfavar.model.specification import Specification
from torch_qfavar.model.volatility.crashes import Crashes, CrashShocks

_USUAL_LEVELS = (0, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 1)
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
        """As users see them, a factor is its countries' average quantile. With a basis, these
        are the factors' components."""
        equation, draws = self.sample.equation, self.draws
        if equation.factors_are_states:
            return equation.factors(draws.states)
        reported = torch.empty_like(draws.states, memory_format=torch.contiguous_format)
        for periods, states, _ in over_sample(equation, draws):
            reported.flatten(0, 1)[:, periods] = states.movedim(-1, 0)
        return equation.factors(reported)

    @cached_property
    def path_model(self) -> Model:
        """What all the draws' paths share."""
        model, sample, bridge = self.specification, self.sample, self.sample.bridge
        indicators, countries = sample.center.shape
        apart = torch.eye(countries, dtype=torch.float64).repeat(indicators, 1, 1)
        copulas = [Correlations.of(model, sample, self.draws).root() if model.copula else apart]
        if crashes := self.crashes:
            copulas[0] = copulas[0] * torch.tensor(crashes.others)[:, None, None]
        if bridge:
            copulas.append(torch.stack([it.root() for it in bridge.equations]))
        usual = self.draws.states.mean((0, 1)).double().mean(0)[:, None]
        quarterly = (bridge.links, bridge.equations) if bridge else ([], [])
        decay = model.constants.drift_decay ** (1 / sample.panel.periods_per_year)
        return Model(model, sample.equation, sample.drivers, usual, *quarterly, copulas, decay)

    @cached_property
    def crashes(self) -> Crashes | None:
        return Crashes.of(self.sample) if self.specification.skew else None

    @cached_property
    def crash_shocks(self) -> CrashShocks | None:
        return self.crashes and CrashShocks.of(self.crashes, self.sample, self.draws)

    @cached_property
    def links(self) -> Float[Tensor, "chain draw effect indicator source"]:
        """The domestic links, drawn for each of the other draws. A chain's stay as it grows."""
        known = self.sample.equation.frame.parameters
        if "links" not in known:
            return self.draws.links
        values, vectors = np.linalg.eigh(known["link_covariance"].numpy())
        roots = vectors * np.sqrt(values.clip(0))[..., None, :] @ vectors.swapaxes(-1, -2)
        streams = (np.random.default_rng((self.seed(None), it)) for it in range(self.shape[0]))
        normals = np.stack([it.standard_normal((self.shape[1], *values.shape)) for it in streams])
        departures = np.einsum("eist,cdeit->cdeis", roots, normals) * (known["links"] != 0).numpy()
        return known["links"] + torch.from_numpy(departures)

    @cached_property
    def device(self) -> torch.device:
        """Where forecasts and responses are worked out."""
        return analysis_device(self.settings.get("device"))

    @cached_property
    def device_equation(self) -> Equation:
        return moved(self.sample.equation, self.device)

    @property
    def monthly(self) -> "Posterior":
        """Without the quarterly indicators."""
        return replace(self, sample=self.sample.monthly) if self.sample.bridge else self

    def at_fewer_levels(self, *wanted: float) -> "Posterior":
        """With a basis, the same posterior read at these levels and up to nine usual ones, or the
        grid's nearest. Tables over a whole grid would be too long to read."""
        model = self.specification
        levels = nearest_levels(model.levels, (*_USUAL_LEVELS, *wanted))
        if not model.basis or len(levels) < model.basis:
            return self
        return replace(self, specification=replace(model, quantiles=levels))

    def seed(self, given: int | None) -> int:
        """Of an analysis: by default the fit's."""
        own = self.settings.get("seed") or 0
        return checks.whole_number("seed", own if given is None else given, minimum=0)

    def named(self) -> dict[str, Tensor]:
        return self.draws.named(self.sample.equation)


def select(
    posterior: Posterior, draws: np.ndarray, *, paths: bool = False, device: torch.device = HOST
) -> Parameters:
    """Some draws, counted chain after chain, in float64. The long fields come only if asked for.
    The sample's paths go with the links' mean, so they come without draws of those."""
    chain, draw = map(torch.from_numpy, np.divmod(draws, posterior.shape[1]))
    fields = posterior.draws._replace(shock_variance=posterior.draws.shock_variance[:, :, :0])
    if not paths:
        fields = fields._replace(states=fields.states[:, :, :0], links=posterior.links)
    return fields.map(lambda values: values[chain, draw].to(device, torch.float64))


def dimensions(posterior: Posterior) -> dict[str, tuple[str, ...]]:
    """Of each of `Posterior.named`."""
    terms = posterior.sample.equation.terms
    by_term = {term.name: (*_SERIES, term.axis) if term.axis else _SERIES for term in terms}
    axes = by_term | _DIMENSIONS
    if posterior.specification.basis:
        axes = {
            name: tuple(it.replace("quantile", "component") for it in own)
            for name, own in axes.items()
        }
        axes["scale"] = ("indicator", "country")
    return {name: ("chain", "draw", *axes[name]) for name in posterior.named()}


def panel_labels(panel: Panel) -> dict[str, Any]:
    dates = [str(date) for date in panel.dates]
    return {"date": dates, "indicator": panel.indicators, "country": panel.countries}


def state_names(specification: Specification, sample: Sample) -> list[str]:
    return _names(specification, sample, specification.components)


def reported_names(specification: Specification, sample: Sample) -> list[str]:
    """The globals and each level's factor. Without a basis, these are the states."""
    return _names(specification, sample, specification.levels)


def _names(specification: Specification, sample: Sample, parts: Sequence[float | str]) -> list[str]:
    indicators = sample.panel.indicators if specification.has_factors else ()
    return [*sample.global_names, *(f"{name}[{part}]" for name in indicators for part in parts)]


def reporting(specification: Specification, sample: Sample) -> Float[np.ndarray, "reported state"]:
    """The map from the states to what `reported_names` lists."""
    blocks = [specification.expansion] * len(sample.center) * specification.has_factors
    return block_diag(np.eye(len(sample.global_names)), *blocks)


def posterior_labels(posterior: Posterior) -> dict[str, Any]:
    specification, sample = posterior.specification, posterior.sample
    labels = panel_labels(sample.panel)
    constant = posterior.draws.shock_variance.shape[-2] == 1
    if drivers := sample.drivers.names(sample.global_names, sample.panel.indicators):
        labels["driver"] = drivers
    if specification.basis:
        labels["component"] = specification.components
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
