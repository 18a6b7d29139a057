"""The law of the states' gaps: the VAR at its mean, given the other states' means and the data."""

import torch
from torch.autograd.functional import hessian, jacobian

from tests.inference.vb.laws import Normal, log_normal, times
from tests.inference.vb.var_bound import lag_table


def gap_law(measurement, first, var, second):
    """Jointly for `states[gaps]`, from each step's bound and q. The log density is quadratic."""
    setup = var.setup

    def log_density(values):
        states = setup.states.masked_scatter(setup.gaps, values)
        return _dynamics(var, second, states) + _evidence(measurement, first, states)

    origin = torch.zeros_like(setup.states[setup.gaps])
    covariance = -hessian(log_density, origin).inverse()
    return Normal(covariance @ jacobian(log_density, origin), covariance)


def _dynamics(bound, q, states):
    lags = bound.setup.lags
    shocks = bound.mean_shocks(q, lag_table(states, lags))
    initial = log_normal(states[:lags] ** 2, 1 / bound.priors.initial_variance)
    return initial.sum() + log_normal(shocks**2, bound.variance_moments(q)[0]).sum()


def _evidence(bound, q, states):
    """What the series say of the globals, with all else at its mean, and of the factors."""
    known = bound.setup.globals.shape[1]
    theta = bound.coefficients(q).mean.unflatten(-1, (-1, bound.size))
    residual = bound.values - times(bound.regressors(q, states[:, :known]), theta)
    total = bound.log_likelihood(q, residual, residual**2)
    if not bound.setup.has_factors:
        return total
    # The VAR takes the place of step one's prior, so that prior is divided out of q(f).
    law = q["factors"]
    factors = states[:, known:].T.reshape(law.mean.shape)
    prior = log_normal(factors**2, 1 / bound.priors.initial_variance)
    return total + (log_normal((factors - law.mean) ** 2, 1 / law.variance) - prior).sum()
