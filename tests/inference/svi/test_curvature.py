"""The guide's expected curvatures, in the blocks where the model is not Gaussian."""

import numpy as np
import pytest
import torch
from scipy import integrate, stats

import torch_qfavar as qf
from tests.inference.vb import product

PANEL = qf.datasets.simulated(indicators=1, countries=3, periods=20, globals=0)
PRIORS = qf.Priors(log_volatility_variance=3)


def expanded(shock_dof):
    """Parameters scattered around the variational estimate, and the curvature among them."""
    model = qf.QDFM((0.2, 0.7), 1, own_lag=None, shock_dof=shock_dof, priors=PRIORS)
    model, random = model.pyro_model(PANEL), np.random.default_rng(0)
    sites = {
        name: value * torch.tensor(random.uniform(0.8, 1.2, (16, *value.shape)))
        for name, value in model.initial_values().items()
    }
    parameters = {name: it.numpy() for name, it in model.parameters(sites).items()}
    return parameters, product.svi_curvature(model, sites)


def information_about_log_variance(shock_dof):
    """The score's variance, by quadrature. It is the same at any scale."""
    law, step = stats.norm() if shock_dof is None else stats.t(shock_dof), 1e-4
    shocks = np.sinh(np.linspace(-8, 8, 4001))
    up, down = (law.logpdf(shocks * np.exp(-x / 2)) - x / 2 for x in (step, -step))
    return integrate.simpson(((up - down) / (2 * step)) ** 2 * law.pdf(shocks), x=shocks)


@pytest.mark.parametrize("shock_dof", [None, 5])
def test_log_volatility_has_the_walks_precision_plus_fishers_information(shock_dof):
    parameters, found = expanded(shock_dof)
    identity = np.eye(len(PANEL.dates) - 1)
    steps, stiffness = np.diff(identity, axis=0), (1 / parameters["volatility_step"]).mean(0)
    precision = stiffness[:, None, None] * (steps.T @ steps)
    precision += information_about_log_variance(shock_dof) * identity
    precision[:, 0, 0] += 1 / PRIORS.log_volatility_variance
    np.testing.assert_allclose(found.path_covariance, np.linalg.inv(precision), rtol=1e-5)


def test_an_observations_weight_is_the_curvature_of_its_expected_check_loss():
    parameters, found = expanded(None)
    factors = parameters["states"].transpose(0, 2, 1)[:, None, :, None]
    fitted = parameters["intercept"][..., None] + parameters["loading"][..., None] * factors
    residuals = stats.zscore(PANEL.values[:, 0]).T - fitted
    mean, deviation = residuals.mean(0), residuals.std(0, ddof=1)
    # The check loss is |r|/2 plus a line, and |r| is a folded normal.
    shifts = np.array([-1e-3, 0, 1e-3]).reshape(3, 1, 1, 1, 1) * deviation
    loss = stats.foldnorm.mean(np.abs(mean + shifts) / deviation, scale=deviation) / 2
    bend = np.diff(loss, 2, axis=0)[0] / shifts[-1] ** 2
    expected = bend * (1 / parameters["scale"]).mean(0)[..., None]
    np.testing.assert_allclose(found.observation_weights, expected, rtol=1e-4, atol=1e-4)
