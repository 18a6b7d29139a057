"""Both methods find the quantiles: known ones in simulated data, and by coverage in real data."""

import numpy as np
import pytest
from scipy import stats

import torch_qfavar as qf
from tests.inference.support import PLAIN, short_fit
from torch_qfavar.data.examples.synthetic import simulate

LEVELS = np.array([0.1, 0.5, 0.9])
SETTINGS = {
    "gibbs": {"draws": 100, "warmup": 150, "thin": 1, "chains": 1},
    "vb": {"draws": 100, "max_iterations": None},
}
each_method = pytest.mark.parametrize("method", SETTINGS)


def median(result):
    return result.draws.median(("chain", "draw")).transpose("date", ..., "quantile").to_numpy()


@each_method
def test_known_quantiles_are_recovered(method):
    truth = simulate(indicators=2, countries=30, periods=160)
    fit = short_fit(qf.QFAVAR(LEVELS, 1), truth.panel, method, **SETTINGS[method])
    fitted, true = median(fit.fitted()), truth.true_quantiles(LEVELS)

    distance = fitted - truth.mean[..., None]
    scale = np.where(distance < 0, truth.left_scale[..., None], truth.right_scale[..., None])
    assert np.abs(stats.norm.cdf(distance / scale).mean((0, 2)) - LEVELS).max() < 0.04

    constant = np.moveaxis(np.quantile(truth.panel.values, LEVELS, axis=0), 0, -1)
    error, constant_error = (((it - true) ** 2).mean((0, 2)) for it in (fitted, constant))
    assert (error < 0.15 * constant_error).all()

    # Financial stress widens the lower half of growth's distribution, and not the upper.
    stress = truth.panel.global_values[:, 0]
    found, wanted = (np.polyfit(stress, np.diff(it[:, 0].mean(1)), 1)[0] for it in (fitted, true))
    np.testing.assert_allclose(found, wanted, atol=wanted[0] / 3)


@each_method
def test_a_quantile_autoregression_matches_statsmodels(method):
    from statsmodels.regression.quantile_regression import QuantReg

    panel = qf.datasets.simulated(indicators=1, countries=2, periods=1000)
    fitted = median(short_fit(qf.QAR(LEVELS), panel, method, **SETTINGS[method]).fitted())
    series = panel.values[:, 0, 0]
    regression = QuantReg(series[1:], np.column_stack([np.ones(999), series[:-1]]))
    reference = np.column_stack([regression.fit(level).predict() for level in LEVELS])
    assert np.abs(fitted[1:, 0, 0] - reference).mean(0).max() < 0.03 * series.std()


@each_method
def test_the_var_of_the_globals_matches_least_squares(method):
    from statsmodels.tsa.api import VAR

    panel = qf.datasets.simulated(indicators=1, countries=2, periods=1000)
    settings = SETTINGS[method] | {"draws": 300}
    posterior = short_fit(
        qf.QAR(0.5, exogenous=True, **PLAIN), panel, method, **settings
    )._posterior
    reference = VAR(posterior.sample.global_values).fit(1)
    error = np.diag(reference.stderr[1:])
    persistence = posterior.draws.var_lags[0, :, 0].diagonal(dim1=1, dim2=2).numpy()
    assert (np.abs(persistence.mean(0) - np.diag(reference.coefs[0])) < error / 2).all()
    np.testing.assert_allclose(persistence.std(0), error, rtol=0.2)
    impact = posterior.draws.impact()[0]
    covariance = (impact @ impact.mT).mean(0)
    np.testing.assert_allclose(covariance, reference.sigma_u, atol=0.05 * reference.sigma_u.max())


@each_method
def test_euro_area_coverage_and_crossing(euro_area, method):
    fit = short_fit(qf.QFAVAR(LEVELS), euro_area, method, **SETTINGS[method])
    below = (euro_area.values[..., None] < median(fit.fitted())).mean((0, 2))
    assert np.abs(below - LEVELS).max() < 0.04
    assert (np.diff(median(fit.factors())) < 0).any(-1).mean(0).max() < 0.01
