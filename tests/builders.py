"""Panels and posteriors with known parameters, for tests that need no estimator."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import torch
from scipy import stats

from torch_qfavar.data.panel import Panel
from torch_qfavar.inference.posterior import Posterior
from torch_qfavar.model.parameters import Parameters
from torch_qfavar.model.sample import standardise
from torch_qfavar.model.specification import Specification

# Options for `build_posterior` that between them reach every shape a posterior can have.
VARIANTS = {
    "default": {},
    "late series": {"missing": {"IP.FR": slice(-3, None)}},
    "relative FAVAR": {"family": "FAVAR", "own_lag": "relative"},
    "one country": {"countries": ("DE",)},
    "relative own lag": {"own_lag": "relative"},
    "FAVAR": {"family": "FAVAR"},
    "QDFM": {"family": "QDFM"},
    "QAR": {"family": "QAR"},
    "QAR-X": {"family": "QAR-X"},
    "own lag in levels": {"own_lag": "level"},
    "no own lag": {"own_lag": None},
    "no globals": {"globals": ()},
    "one level": {"quantiles": (0.2,)},
    "no median": {"quantiles": (0.05, 0.25)},
    "one draw": {"chains": 1, "draws": 1, "lags": 1},
    "one indicator": {"indicators": ("HICP",)},
    "absent series": {"missing": {"IP.FR": slice(None)}},
    "ragged": {"missing": {"IP.FR": slice(-3, None), "HICP.DE": slice(9), "OIL": slice(-2, None)}},
    "volatile": {"stochastic_volatility": True, "shock_dof": 6},
    "basis": {"quantiles": (0.1, 0.3, 0.5, 0.9), "basis": 3},
    "float32": {"dtype": torch.float32},
}


def build_panel(
    periods=40,
    indicators=("HICP", "IP"),
    countries=("DE", "FR", "IT"),
    globals=("OIL", "FCI"),
    missing=None,
    frequency="M",
    seed=0,
    **metadata,
):
    """Noise, each series with a mean and scale of its own. `missing` maps columns to rows."""
    rng = np.random.default_rng(seed)
    columns = [f"{i}.{j}" for i in indicators for j in countries] + list(globals)
    values = rng.normal(size=(periods, len(columns))) * rng.uniform(0.5, 3, len(columns))
    values += rng.normal(0, 5, len(columns))
    for column, rows in (missing or {}).items():
        values[rows, columns.index(column)] = np.nan
    dates = pd.period_range("2000", periods=periods, freq=frequency)
    frame = pd.DataFrame(values, dates, columns).dropna(axis=1, how="all")
    return Panel.from_frame(frame, **{"simulated": True, **metadata})


def build_posterior(
    panel=None, *, chains=2, draws=5, dtype=torch.float64, seed=0, extra=None, **options
):
    """Independent random draws with a stable VAR, unrelated to the panel's values.

    Options go to `Specification` if it has them, and otherwise to `build_panel`. `extra` has the
    coefficients of any added terms. The model is the default one, but for its two lags.
    """
    chosen = {k: options.pop(k) for k in list(options) if k in Specification.__dataclass_fields__}
    if chosen.get("family") in ("QAR", "QAR-X"):
        chosen.setdefault("own_lag", "level")
    specification = Specification(**{"lags": 2, **chosen})
    sample = standardise(build_panel(**options) if panel is None else panel, specification)
    fields = _random_fields(specification, sample, (chains, draws), np.random.default_rng(seed))
    for name, values in (extra or {}).items():
        fields[name] = np.multiply.outer(np.ones_like(fields["scale"]), values)
    return Posterior(
        specification=specification,
        sample=sample,
        draws=Parameters.from_named(
            {name: torch.tensor(v, dtype=dtype) for name, v in fields.items()}, sample.equation
        ),
        settings={"method": "gibbs", "seed": seed, "chains": chains, "draws": draws},
        record={"seconds": 1.5},
    )


def with_parameters(posterior, **fields):
    """A copy with these parameters, each broadcast to its field's shape."""
    old = posterior.named()
    new = {
        name: torch.as_tensor(values, dtype=old[name].dtype).expand_as(old[name]).clone()
        for name, values in fields.items()
    }
    return replace(posterior, draws=Parameters.from_named(old | new, posterior.sample.equation))


def named(posterior, change=lambda values: values):
    """The draws under the names that users see, with the factors and the globals apart."""
    states = posterior.draws.states[..., : len(posterior.sample.global_names)]
    fields = posterior.named() | {"factors": posterior.factors, "globals": states}
    return SimpleNamespace(**{name: change(values) for name, values in fields.items()})


def first_draw(posterior):
    return named(posterior, lambda values: values[0, 0].double().numpy())


def own_lags(sample):
    """The regressors that are each series' own, by time, indicator, country and column."""
    return sample.equation.own().movedim(-1, 0).numpy()


def _random_fields(specification, sample, batch, rng):
    periods, indicators, countries = sample.values.shape
    levels, n_globals = len(specification.components), len(sample.global_names)
    size = n_globals + indicators * levels * specification.has_factors
    lags, own = specification.lags, specification.own_lags
    volatile = specification.stochastic_volatility
    series, present = (indicators, levels, countries), sample.panel.present[:, None]

    def normal(deviation, *shape):
        return rng.normal(0, deviation, (*batch, *shape))

    def uniform(low, high, *shape):
        return rng.uniform(low, high, (*batch, *shape))

    states = normal(1, periods, size)
    known = sample.global_values
    states[..., :n_globals] = np.where(np.isnan(known), states[..., :n_globals], known)
    # Absolute row sums below one make a VAR stable.
    var_lags = uniform(-0.4, 0.4, lags, size, size) / max(size * lags, 1)
    var_lags[:, :, 0] += 0.5 * np.eye(size)
    scores, scales = stats.norm.ppf(specification.levels)[:, None], series
    if specification.basis:  # a spread so wide that the quantiles do not cross
        scores, scales = 15 * np.eye(levels)[:, 1:2], (indicators, countries)
    return {
        "intercept": (scores + normal(0.1, *series)) * present,
        "loading": uniform(0.5, 1.5, *series) * present * specification.has_factors,
        "global_loading": normal(0.3, *series, n_globals)
        * present[..., None]
        * specification.global_loadings,
        "own_lag": uniform(0.2, 0.7, *series, own) / max(own, 1) * present[..., None],
        "scale": uniform(0.1, 0.4, *scales),
        "states": states,
        "var_intercept": normal(0.1, size),
        "var_lags": var_lags,
        "structure": np.eye(size) + np.tril(normal(0.3, size, size), -1),
        "shock_variance": uniform(0.1, 0.5, periods if volatile else 1, size),
        "volatility_step": uniform(0.02, 0.1, size) * volatile,
        "volatility_effects": normal(0.1, size, sample.drivers.size),
    }
