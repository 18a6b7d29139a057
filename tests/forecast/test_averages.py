"""Conditions on annual averages, against dense algebra and rejection sampling."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import torch_qfavar as qf
from tests.builders import build_panel, build_posterior, with_parameters
from tests.forecast.test_forecast import gaussian_loadings

HORIZON = 7  # the quarterly sample ends in 2010Q1, so 2010 has begun, and 2011 ends with this
PATHS = 20_000


def test_a_favar_follows_dense_gaussian_conditioning():
    options = {"family": "FAVAR", "own_lag": "relative", "stochastic_volatility": False}
    posterior = build_posterior(frequency="Q", periods=41, chains=1, draws=1, **options)
    sample, rows = posterior.sample, gaussian_loadings(posterior, HORIZON)
    mean = (sample.center + sample.spread * rows[..., 0]).ravel()
    root = (sample.spread[..., None] * rows[..., 1:]).reshape(len(mean), -1)
    weights = np.zeros((2, HORIZON, 2, 3))
    weights[0, :3, 0, 0] = weights[1, 3:, 1, 1] = 1 / 4
    weights, known = weights.reshape(2, -1), np.array([sample.panel.values[-1, 0, 0] / 4, 0])
    gaps = [2, -1] * np.linalg.norm(weights @ root, axis=1)
    first, second = known + weights @ mean + gaps
    conditions = {"HICP.DE:annual_average": [first], "IP.FR:annual_average": {2011: second}}
    scenario = qf.Fit(posterior).forecast(HORIZON, conditions=conditions, paths=PATHS)

    paths, inverse = scenario.draws.values.reshape(PATHS, -1), np.linalg.pinv(weights @ root)
    left = root - root @ inverse @ weights @ root
    deviations, count = np.linalg.norm(left, axis=1), scenario.effective_paths
    assert_allclose(known + paths @ weights.T - [first, second], 0, atol=1e-6)
    assert count > PATHS / 2
    assert (
        np.abs((paths.mean(0) - mean - root @ inverse @ gaps) / deviations).max() < 4.5 / count**0.5
    )
    errors = (np.cov(paths.T) - left @ left.T) / np.outer(deviations, deviations)
    assert np.abs(errors).max() < 4.5 * (2 / count) ** 0.5
    assert scenario.shock_size == pytest.approx(np.linalg.norm(inverse @ gaps))


@pytest.fixture(scope="module")
def in_logs():
    """The default model of log changes, so large that an average's growth is far from linear.
    With it, free paths, and each one's growth of HICP.DE's annual average, worked out by hand."""
    levels = np.exp(build_panel(frequency="Q", periods=41).to_frame().cumsum() * 3 / 100)
    posterior = build_posterior(
        qf.Panel.from_frame(levels).transform({"HICP": "log_diff"}), chains=1, draws=4
    )
    fields = {"intercept": [[-1.6], [0], [0.6]], "loading": [[1.0, 0.8, 1.2]], "global_loading": 0}
    variance = posterior.draws.shock_variance / 10
    fit = qf.Fit(with_parameters(posterior, shock_variance=variance, **fields))
    free, past = fit.forecast(HORIZON, paths=200_000, seed=1).draws.values[0], levels["HICP.DE"]
    ahead = past.iloc[-1] * np.exp(free[:, :, 0, 0].cumsum(1) / 100)
    years = np.c_[np.tile(past.iloc[-5:], (len(free), 1)), ahead].reshape(-1, 3, 4).mean(2)
    return fit, free.reshape(len(free), -1), 100 * np.diff(np.log(years))


@pytest.mark.parametrize(
    "shares", [{2011: 0.1}, {2011: (0.9, 1)}, {2010: (0, 0.3), 2011: 0.3}], ids=str
)
def test_a_quantile_model_follows_rejection_sampling(in_logs, shares):
    (fit, free, growth), path = in_logs, {}
    kept = np.ones(len(free), bool)
    for year, share in shares.items():
        column, is_range = growth[:, year - 2010], isinstance(share, tuple)
        low, high = np.quantile(column, share if is_range else [share - 0.012, share + 0.012])
        kept &= (low <= column) & (column <= high)
        path[year] = qf.Between(low, high) if is_range else np.quantile(column, share)
    scenario = fit.forecast(HORIZON, conditions={"HICP.DE:annual_average": path}, paths=PATHS)
    distances = stats.ks_2samp(scenario.draws.values.reshape(PATHS, -1), free[kept]).statistic
    assert scenario.effective_paths > 1000
    assert distances.max() < 2.2 * (1 / kept.sum() + 1 / scenario.effective_paths) ** 0.5


@pytest.mark.filterwarnings("ignore:The driving shocks hardly")
@pytest.mark.parametrize("driving", [None, "all"])
@pytest.mark.parametrize("measure", ["annual_average", "rolling_average"])
def test_the_result_in_that_measure_is_the_condition(in_logs, measure, driving):
    fit, _, growth = in_logs
    first, second = np.quantile(growth, 0.7, 0)
    conditions = {"HICP.DE": {"2010Q4": first, "2011Q4": second}}
    scenario = fit.forecast(HORIZON, conditions=conditions, measure=measure, driving=driving)
    found = scenario.draws.sel(indicator="HICP", country="DE", horizon=[3, 7])
    assert_allclose(found - [first, second], 0, atol=1e-5)
