"""The names and labels of a posterior's axes."""

from typing import Any

from torch_qfavar.data.panel import Panel
from torch_qfavar.inference.posterior import Posterior

_SERIES = ("indicator", "quantile", "country")
_DIMENSIONS = {
    "scale": _SERIES,
    "states": ("date", "state"),
    "var_intercept": ("state",),
    "var_lags": ("lag", "state", "regressor"),
    "structure": ("state", "regressor"),
    "shock_variance": ("variance_date", "state"),
    "volatility_step": ("state",),
}


def dimensions(posterior: Posterior) -> dict[str, tuple[str, ...]]:
    """Of each of `Posterior.named`."""
    terms = posterior.sample.equation.terms
    by_term = {term.name: (*_SERIES, term.axis) if term.axis else _SERIES for term in terms}
    return {name: ("chain", "draw", *axes) for name, axes in (by_term | _DIMENSIONS).items()}


def panel_labels(panel: Panel) -> dict[str, Any]:
    dates = [str(date) for date in panel.dates]
    return {"date": dates, "indicator": panel.indicators, "country": panel.countries}


def posterior_labels(posterior: Posterior) -> dict[str, Any]:
    specification, sample = posterior.specification, posterior.sample
    labels = panel_labels(sample.panel)
    indicators = sample.panel.indicators if specification.has_factors else ()
    factors = [f"{name}[{level}]" for name in indicators for level in specification.levels]
    constant = posterior.draws.shock_variance.shape[-2] == 1
    return labels | {
        "chain": range(posterior.shape[0]),
        "draw": range(posterior.shape[1]),
        "quantile": specification.levels,
        **{term.axis: term.labels for term in sample.equation.terms if term.axis},
        "lag": range(1, posterior.draws.var_lags.shape[2] + 1),
        "state": [*sample.global_names, *factors],
        "regressor": [*sample.global_names, *factors],
        "variance_date": ["all"] if constant else labels["date"],
    }
