"""Simulated panels with derived series, and a linear Gaussian model whose parameters are known."""

import numpy as np
import pytest

import torch_qfavar as qf
from tests import mixed
from tests.builders import build_panel, build_posterior, with_parameters


@pytest.fixture(scope="package")
def frame():
    """Levels. Production ends a month early in Germany, and GDP has not had its last quarter."""
    return mixed.published(mixed.levels(84), "2006-12", (("IP.DE", 1), ("GDP", 2), ("WORLD", 2)))


@pytest.fixture(scope="package")
def panel(frame):
    return mixed.panel_of(frame).derive(
        aggregates={"EA": {"DE": 5, "FR": 3, "IT": 2}},
        series={"Spread.IT": {"Rate.IT": 1, "Rate.DE": -1}},
    )


@pytest.fixture(scope="package")
def fit(panel):
    return qf.Fit(build_posterior(panel, lags=1))


@pytest.fixture(scope="package")
def forecast(fit):
    return fit.forecast(24, paths=2000)


@pytest.fixture(scope="package")
def gaussian():
    """In standard units, Growth = factor + 0.9 FCI + an error of s.d. 0.4, and each state is an
    AR(1) of 0.6 with shocks of s.d. 0.5. OIL and Noise have nothing to do with Growth."""
    panel = build_panel(60, ("Growth", "Noise")).derive({"EA": {"DE": 1, "FR": 1}})
    plain = {"stochastic_volatility": False, "shock_dof": None, "own_lag": None, "lags": 1}
    posterior = build_posterior(panel, family="FAVAR", chains=1, draws=1, **plain)
    known = with_parameters(
        posterior,
        intercept=0,
        loading=1,
        global_loading=np.array([[0, 0.9], [0, 0]])[:, None, None],
        scale=0.16,
        var_intercept=0,
        var_lags=0.6 * np.eye(4),
        structure=np.eye(4),
        shock_variance=0.25,
    )
    return qf.Fit(known)
