"""The Pyro model's log density against one written from the model's equations with SciPy."""

import numpy as np
import pytest
import torch
from pyro import plate, poutine
from scipy import stats

import torch_qfavar as qf
from tests.builders import build_panel, own_lags
from torch_qfavar.model.factors.ties import tie_arrays
from torch_qfavar.model.sample import standardise

PRIORS = qf.Priors(
    intercept_variance=3,
    initial_variance=5,
    loading_shrinkage=0.7,
    var_shrinkage=0.4,
    lag_decay=1.5,
    horseshoe_bound=30,
    structure_variance=0.6,
    scale_shape=3,
    scale_rate=0.4,
    shock_shape=4,
    shock_rate=0.9,
    volatility_shape=7,
    volatility_rate=0.3,
    log_volatility_variance=2,
)
PLAIN = {"priors": PRIORS, "stochastic_volatility": False, "shock_dof": None, "lags": 2}
GAPS = {"HICP.DE": slice(None), "IP.FR": slice(-3, None), "IP.IT": slice(4), "OIL": slice(7, 9)}
MODELS = {
    "mean, structural": qf.QFAVAR(**PLAIN),
    "relative": qf.QFAVAR(**PLAIN, own_lag="relative"),
    "untied": qf.QFAVAR(**PLAIN, tied_levels=False, moving_scale=True),
    "paper": qf.QFAVAR.paper(**PLAIN),
    "anchor, own lag": qf.QFAVAR(**PLAIN, normalization="anchor", own_lag="level"),
    "no global loadings": qf.QFAVAR(**PLAIN, global_loadings=False, var_prior="reduced"),
    "volatility": qf.QFAVAR(**PLAIN | {"stochastic_volatility": True}),
    "student": qf.QFAVAR(**PLAIN | {"shock_dof": 4}),
    "FAVAR, both": qf.FAVAR(**PLAIN | {"stochastic_volatility": True, "shock_dof": 6}),
    "QDFM": qf.QDFM(**PLAIN),
    "QAR": qf.QAR(lags=2, priors=PRIORS),
    "QAR-X": qf.QAR(**PLAIN, exogenous=True),
}

pytestmark = pytest.mark.filterwarnings("ignore::torch_qfavar.DataWarning")


def log_density(model, sites):
    return poutine.trace(poutine.condition(model, sites)).get_trace().log_prob_sum()


def scattered(model):
    """A point near the VB estimate at which no value is special."""
    random = np.random.default_rng(0)
    sites = {}
    for name, value in model.initial_values().items():
        noise = torch.tensor(random.uniform(-1, 1, value.shape))
        sites[name] = 3 * noise if "_log_" in name else value * (1 + noise / 3) + 0.01 * noise**2
    return sites


def horseshoe_scales(logs, priors):
    """The log density of the logs of half-Cauchy scales, within their bounds."""
    mass = np.diff(stats.halfcauchy.cdf([1 / priors.horseshoe_bound, priors.horseshoe_bound]))
    return (stats.halfcauchy.logpdf(np.exp(logs)) + logs - np.log(mass)).sum()


def normal(values, variance):
    return stats.norm.logpdf(values, scale=np.sqrt(variance)).sum()


def measurement_density(spec, sample, named, sites):
    priors, n_globals = spec.priors, len(sample.global_names)
    rate = priors.scale_rate * sample.noise_size[:, None, None] ** (2 if spec.gaussian else 1)
    total = stats.invgamma.logpdf(named["scale"], priors.scale_shape, scale=rate).sum()
    for index in np.ndindex(named["scale"].shape):
        indicator, level, country = index
        regressors = [named["states"][:, :n_globals]] * spec.global_loadings
        regressors += [own_lags(sample)[:, indicator, country]]
        slopes = [named["global_loading"][index]] * spec.global_loadings + [named["own_lag"][index]]
        if spec.has_factors:
            regressors.insert(
                0, named["states"][:, n_globals + indicator * len(spec.levels) + level]
            )
            slopes.insert(0, named["loading"][index])
        slopes, intercept = np.hstack(slopes), named["intercept"][index]
        ordered = np.insert(slopes, int(spec.has_factors), intercept)
        if not sample.panel.present[indicator, country]:
            # These are reported as zero, but have their prior. They end the site, as (λ, c, γ, β).
            ordered = sites["coefficients"][indicator, level, -len(ordered) :]
        shrunk = (np.arange(len(ordered)) != spec.has_factors) | spec.adaptive
        scales = np.exp(sites["loading_log_shared"][index] + sites["loading_log_local"][index])
        total += normal(ordered[shrunk], (priors.loading_shrinkage * scales) ** 2)
        total += normal(ordered[~shrunk], priors.intercept_variance)
        errors = sample.targets[:, indicator, country] - np.column_stack(regressors) @ slopes
        errors = errors[~np.isnan(errors)] - intercept
        q, scale = spec.levels[level], named["scale"][index]
        if spec.gaussian:
            total += normal(errors, scale)
        else:
            total += (np.log(q * (1 - q) / scale) - errors * (q - (errors < 0)) / scale).sum()
    return total


def var_prior_density(spec, named, sites):
    priors, structure, size = spec.priors, named["structure"], len(named["structure"])
    form = structure if spec.var_prior == "structural" else np.eye(size)
    total, local = normal(form @ named["var_intercept"], priors.intercept_variance), 0
    for equation in range(size):
        slopes = (form @ named["var_lags"])[:, equation].ravel()
        decay = np.repeat(np.arange(1.0, spec.lags + 1) ** priors.lag_decay, size)
        if spec.var_prior == "structural":
            slopes, decay = (
                np.r_[slopes, -structure[equation, :equation]],
                np.r_[decay, [1] * equation],
            )
        else:
            total += normal(structure[equation, :equation], priors.structure_variance)
        logs = sites["var_log_shared"][equation] + sites["var_log_local"][local:][: len(slopes)]
        total += normal(slopes, (priors.var_shrinkage * np.exp(logs) / decay) ** 2)
        local += len(slopes)
    assert local == len(sites["var_log_local"])
    return total


def states_density(spec, sample, named):
    priors, states, variance = spec.priors, named["states"], named["shock_variance"]
    total = normal(states[: spec.lags], priors.initial_variance)
    if spec.stochastic_volatility:
        path, step = np.log(variance[spec.lags :]), named["volatility_step"]
        if spec.state_volatility:
            path = path - sample.drivers.values[spec.lags :].numpy() @ named["volatility_effects"].T
            total += stats.t.logpdf(named["volatility_effects"], 3, scale=0.05).sum()
        total += normal(path[0], priors.log_volatility_variance) + normal(
            np.diff(path, axis=0), step
        )
        total -= priors.shock_rate * (1 / variance[spec.lags :]).mean(0).sum()
        total += stats.invgamma.logpdf(
            step, priors.volatility_shape, 0, priors.volatility_rate
        ).sum()
    else:
        total += stats.invgamma.logpdf(variance, priors.shock_shape, 0, priors.shock_rate).sum()
    variance, impact = np.broadcast_to(variance, states.shape), np.linalg.inv(named["structure"])
    for period in range(spec.lags, len(states)):
        past = (matrix @ states[period - 1 - lag] for lag, matrix in enumerate(named["var_lags"]))
        error = states[period] - named["var_intercept"] - sum(past)
        if dof := spec.shock_dof:
            width = np.sqrt(variance[period] / stats.t.var(dof))
            total += stats.t.logpdf(named["structure"] @ error, dof, scale=width).sum()
        else:
            total += stats.multivariate_normal.logpdf(
                error, cov=impact * variance[period] @ impact.T
            )
    return total


def check_restrictions(spec, sample, named):
    seen = ~np.isnan(sample.global_values)
    assert np.array_equal(named["states"][:, : seen.shape[1]][seen], sample.global_values[seen])
    for indicator, level in np.ndindex(named["scale"].shape[:2] if spec.has_factors else 0):
        countries = np.flatnonzero(sample.panel.present[indicator])
        if spec.normalization == "anchor":
            assert named["loading"][indicator, level, countries[level % len(countries)]] == 1
            continue
        for name, mean in {"loading": 1, "intercept": 0, "global_loading": 0}.items():
            assert named[name][indicator, level, countries].mean(0) == pytest.approx(mean)


@pytest.mark.parametrize("missing", [None, GAPS], ids=["complete", "gaps"])
@pytest.mark.parametrize("name", MODELS)
def test_log_density_matches_scipy(name, missing):
    panel, spec = build_panel(periods=16, missing=missing), MODELS[name].specification
    model, sample = MODELS[name].pyro_model(panel), standardise(panel, spec)
    sites = scattered(model)
    named = {key: value.numpy() for key, value in model.parameters(sites).items()}
    arrays = {key: value.numpy() for key, value in sites.items()}
    check_restrictions(spec, sample, named)
    expected = measurement_density(spec, sample, named, arrays)
    expected += sum(horseshoe_scales(it, PRIORS) for key, it in arrays.items() if "_log_" in key)
    if spec.family != "QAR":
        expected += var_prior_density(spec, named, arrays) + states_density(spec, sample, named)
    if ties := tie_arrays(spec, sample):
        factors = named["states"][:, len(sample.global_names) :].T.reshape(ties[1].shape)
        expected -= (ties[0] * (factors - ties[1]) ** 2).sum() / 2
    assert float(log_density(model, sites)) == pytest.approx(expected, rel=1e-10)


def test_restrictions_have_no_density_beyond_them():
    model = qf.QFAVAR.paper(**PLAIN, stationary=True).pyro_model(build_panel(periods=16))
    sites = model.initial_values()
    assert log_density(model, sites).isfinite()
    for name, value in [("hidden_states", -1), ("var_coefficients", 0)]:
        beyond = sites[name] * value + (value + 1)
        assert log_density(model, sites | {name: beyond}) == -np.inf


@pytest.mark.parametrize("name", ["FAVAR, both", "volatility"])
def test_batches_of_samples_replay_in_a_plate(name):
    model = MODELS[name].pyro_model(build_panel(periods=16, missing=GAPS))
    first, second = model.initial_values(), scattered(model)
    samples = {site: torch.stack([first[site], second[site]]) for site in first}

    def batched():
        with plate("draws", 2):
            model()

    expected = log_density(model, first) + log_density(model, second)
    assert float(log_density(batched, samples)) == pytest.approx(float(expected))
    for field, value in model.parameters(second).items():
        torch.testing.assert_close(model.parameters(samples)[field][1], value)


def test_bad_arguments_are_named():
    with pytest.raises(qf.InputError, match="Expected a Panel"):
        qf.QAR().pyro_model(build_panel().to_frame())
    with pytest.raises(qf.InputError, match="dtype"):
        qf.QAR().pyro_model(build_panel(), dtype=torch.int32)
