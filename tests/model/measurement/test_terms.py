"""A new term or weight reaches every estimator and result, with no other change."""

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import torch_qfavar as qf
from tests.builders import build_panel, build_posterior, first_draw, named, own_lags
from tests.model.measurement.added import Cycle, MovingMean, Turbulence, added
from torch_qfavar.model.measurement import terms
from torch_qfavar.model.sample import standardise
from torch_qfavar.model.specification import Specification

pytestmark = pytest.mark.filterwarnings("ignore::torch_qfavar.ConvergenceWarning")

SETTINGS = {
    "gibbs": {"warmup": 200, "draws": 100, "thin": 1, "chains": 2},
    "vb": {"draws": 200},
    "svi": {"draws": 200, "max_iterations": 200},
}
each_method = pytest.mark.parametrize("method", SETTINGS)
MODEL = {"lags": 1, "own_lag": None, "stochastic_volatility": False}


def fit_by(method, model, values):
    dates = pd.period_range("1950-01", periods=len(values), freq="M")
    frame = pd.DataFrame(values, dates).add_prefix("Y.C")
    return model.fit(qf.Panel.from_frame(frame), method, seed=0, progress=False, **SETTINGS[method])


def moving_means(values):
    """Before each period, and after the last."""
    means = [values[0]]
    for row in values:
        means.append(0.8 * means[-1] + 0.2 * row)
    return np.array(means)


def with_a_moving_mean(periods=600, countries=8):
    """y = f + 0.7 × its moving mean + noise."""
    random, mean, rows = np.random.default_rng(0), np.zeros(countries), []
    for common in random.standard_normal(periods):
        rows.append(common + 0.7 * mean + random.standard_normal(countries))
        mean = 0.8 * mean + 0.2 * rows[-1]
    return np.array(rows)


@each_method
def test_a_term_with_a_memory_is_estimated_saved_and_forecast(method, tmp_path):
    with added(MovingMean()):
        fit_by(method, qf.QFAVAR(**MODEL), with_a_moving_mean()).save(tmp_path / "fit.nc")
        fit = qf.load(tmp_path / "fit.nc")
    slopes = fit.to_arviz().posterior["moving_mean"].sel(quantile=0.5)
    assert float(slopes.mean()) == pytest.approx(0.7, abs=0.1)

    p, sample = named(fit._posterior, lambda it: it.flatten(0, 1).numpy()), fit._posterior.sample
    mean, state, expected = moving_means(sample.values[:, 0])[-1], p.states[:, -1], []
    for _ in range(3):
        state = p.var_intercept + np.einsum("dij,dj->di", p.var_lags[:, 0], state)
        levels = p.intercept[:, 0] + p.loading[:, 0] * state[..., None] + p.moving_mean[:, 0] * mean
        expected.append(np.median(levels, 1))
        mean = 0.8 * mean + 0.2 * expected[-1][:, None]
    found = fit.forecast(3, 0.5, method="plugin").draws.values.reshape(-1, 3, 8)
    assert_allclose(found, sample.center + sample.spread * np.stack(expected, 1), atol=1e-10)
    assert np.isfinite(fit.forecast(3).to_frame()["value"]).all()


@each_method
@pytest.mark.parametrize("model", [qf.FAVAR(lags=1, own_lag=None), qf.QAR(0.5)], ids=repr)
def test_a_weight_lets_precise_observations_decide(method, model):
    """With errors of known, unequal sizes, σ is that of the errors over their weights."""
    random, sizes = np.random.default_rng(1), np.resize([0.2, 2.0], 400)
    errors = (random.normal if model.family == "FAVAR" else random.laplace)(size=(400, 8))
    common = random.normal(size=(400, 1)) * (model.family == "FAVAR")
    values = common + errors * sizes[:, None]

    class Known(terms.Weight):
        slots = 1

        def in_sample(self, sample):
            return [torch.tensor(sizes).expand(1, 8, -1)]

        def weight(self, memory):
            return memory[0] ** (-2 if model.family == "FAVAR" else -1)

    own = {"own_lag": "relative"} if model.family == "FAVAR" else {}
    model = type(model)(model.quantiles, 1, priors=qf.Priors(scale_rate=0.01), **own)
    with added(weight=Known()):
        posterior = fit_by(method, model, values)._posterior
    spread = torch.tensor(posterior.sample.spread[0])
    # A median's asymmetric Laplace has half the usual scale.
    unit = spread**2 if model.family == "FAVAR" else 2 * spread
    assert float((posterior.draws.scale[..., 0, 0, :] * unit).mean()) == pytest.approx(1, abs=0.12)


def favar_with(*extra, weight=None, **fields):
    with added(*extra, weight=weight):
        return build_posterior(family="FAVAR", own_lag="relative", chains=1, draws=1, extra=fields)


def test_a_weight_spreads_fitted_quantiles_and_forecasts():
    posterior = favar_with(weight=Turbulence())
    fit, sample, p = qf.Fit(posterior), posterior.sample, first_draw(posterior)
    before = np.concatenate([sample.values[:1], sample.values])
    width = 2 * stats.norm.ppf(0.9) * sample.spread * np.sqrt(p.scale[:, 0] * (0.3 + abs(before)))
    fitted, ahead = fit.fitted().draws[0, 0], fit.forecast(1, method="plugin").draws[0, 0]
    assert_allclose(fitted[..., 2] - fitted[..., 0], width[:-1])
    assert_allclose(ahead[..., 2] - ahead[..., 0], width[-1:])
    parts = fit.historical_decomposition("country").draws[0, 0]
    assert_allclose(parts.sum("shock"), fitted, atol=1e-10)


def test_responses_and_decompositions_pass_through_new_terms():
    posterior = favar_with(MovingMean(), Cycle(), moving_mean=0.2, cycle=[0.5, -1.0])
    fit = qf.Fit(posterior)
    # In a linear model, fixing a global one period ahead is a generalised shock to it.
    scenario = fit.forecast(5, 0.5, conditions={"OIL": [9.0]}, method="plugin")
    moved = (scenario.draws - scenario.baseline.draws)[0, 0, ..., 0].values
    size = float((scenario.states.draws - scenario.baseline.states.draws)[0, 0, 0, 0])
    response = fit.irf(4, "country", size={"OIL": size}).draws[0, 0, 0].sel(quantile=0.5)
    assert_allclose(np.moveaxis(response.values, -1, 0), moved, atol=1e-10)
    for traced in (False, True):
        parts = fit.historical_decomposition("country", through_own_lag=traced).draws[0, 0]
        assert_allclose(parts.sum("shock"), fit.fitted().draws[0, 0], atol=1e-10)


@given(st.integers(1, 4), st.booleans(), st.integers(0, 99))
def test_the_own_lag_is_the_same_in_the_sample_as_along_a_path(lags, relative, seed):
    term, panel = terms.OwnLag(lags, relative), build_panel(periods=9, seed=seed)
    values, globals = (
        torch.tensor(it).movedim(0, -1) for it in (panel.values, panel.global_values)
    )
    sample = terms.Period(values, globals, 0 * values, 0 * values + 1, terms.shares_of(panel))
    direct = torch.stack(term.in_sample(sample))
    stepped = torch.stack(terms.Recursion.in_sample(term, sample))
    assert_allclose(stepped[..., lags:], direct[..., lags:], atol=1e-12)


@given(st.permutations([MovingMean(), Cycle()]), st.sampled_from(["QFAVAR", "QAR-X"]))
def test_columns_follow_the_list(extra, family):
    with added(*extra):
        sample = standardise(build_panel(), Specification(family=family, lags=2, own_lag="level"))
    equation, own = sample.equation, own_lags(sample)
    common = equation.sources.shape[-1]
    by_name = equation.split(torch.tensor(np.pad(own, [(0, 0)] * 3 + [(common, 0)])))
    assert_allclose(by_name["moving_mean"], moving_means(sample.values)[:-1])
    assert_allclose(by_name["cycle"][:, 0, 0], np.eye(3)[np.arange(40) % 3, 1:])
    assert_allclose(by_name["own_lag"][1:, ..., 0], sample.values[:-1])
    assert_allclose(equation.join(by_name)[..., common:], own)
