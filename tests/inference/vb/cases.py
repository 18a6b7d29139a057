"""Models and panels small enough for dense algebra, which between them reach every update."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import torch_qfavar as qf
from tests.inference.vb import product

ITERATIONS = 5
PERIODS = 24
LEVELS = (0.15, 0.7)

# No two are alike and none is 1, so that a prior cannot stand in for another or for its square.
PRIORS = qf.Priors(
    intercept_variance=3,
    initial_variance=1.7,
    loading_shrinkage=0.6,
    var_shrinkage=0.8,
    lag_decay=1.5,
    structure_variance=0.7,
    scale_shape=2.5,
    scale_rate=4,
    shock_shape=3.5,
    shock_rate=0.3,
    volatility_shape=6,
    volatility_rate=0.9,
    log_volatility_variance=5,
)
BOUNDED = replace(PRIORS, horseshoe_bound=2, loading_shrinkage=0.1)
MOVING = {"priors": PRIORS, "stochastic_volatility": True}
CONSTANT = {"priors": PRIORS, "stochastic_volatility": False}

# By name: the model, and whether its panel has gaps.
CASES = {
    "default": (qf.QFAVAR(lags=1), False),
    "volatility, gaps": (qf.QFAVAR(LEVELS, 2, **MOVING), True),
    "relative, gaps": (qf.QFAVAR(LEVELS, 2, own_lag="relative", **MOVING), True),
    "untied, Γ = 0": (
        qf.QFAVAR(LEVELS, 2, global_loadings=False, tied_levels=False, **CONSTANT),
        False,
    ),
    "anchor, Student, gaps": (
        qf.QFAVAR(LEVELS, 1, normalization="anchor", own_lag="level", shock_dof=5, **CONSTANT),
        True,
    ),
    "anchor, reduced": (
        qf.QFAVAR(LEVELS, 2, normalization="anchor", own_lag=None, var_prior="reduced", **CONSTANT),
        False,
    ),
    "reduced, Student volatility, gaps": (
        qf.QFAVAR(LEVELS, 1, var_prior="reduced", shock_dof=4, **MOVING),
        True,
    ),
    "wide": (qf.QFAVAR(LEVELS, 4, **CONSTANT), False),  # more regressors than periods
    "wide, volatility, gaps": (qf.QFAVAR(LEVELS, 4, **MOVING), True),
    "bounded": (qf.QFAVAR(LEVELS, 1, priors=BOUNDED), False),
    "FAVAR, gaps": (qf.FAVAR(LEVELS, 2, **CONSTANT), True),
    "QDFM": (qf.QDFM(LEVELS, 1, shock_dof=6, **MOVING), False),
    "QAR": (qf.QAR(LEVELS, 2, priors=PRIORS), False),
    "QAR-X, gaps": (qf.QAR(LEVELS, 2, exogenous=True, **MOVING), True),
}

each_case = pytest.mark.parametrize("name", CASES)
each_route = pytest.mark.parametrize("route", product.ROUTES)


def small_panel(gaps, indicators=2, countries=4, seed=0):
    sizes = {"indicators": indicators, "countries": countries, "periods": PERIODS}
    frame = qf.datasets.simulated(**sizes, seed=seed).to_frame()
    if gaps:
        frame.iloc[:5, 0] = np.nan  # a late start
        frame.iloc[11] = np.nan  # an empty period
        frame.iloc[-2:, 1:countries] = np.nan  # a ragged end: one country is left
        frame.iloc[[6, 7, -1], -1] = np.nan  # holes in a global
        if indicators > 1:
            frame = frame.drop(columns=frame.columns[countries])  # an indicator lacks a country
    return qf.Panel.from_frame(frame, simulated=True)


@cache
def ascent_of(name, route):
    model, gaps = CASES[name]
    with product.ROUTES[route]():
        return product.Ascent(model, small_panel(gaps), ITERATIONS)


def early_fit(model, panel, route, **settings):
    """Stopped where `Ascent` stops. Far from convergence, a stale or misplaced value shows."""
    settings |= {"max_iterations": ITERATIONS, "seed": 0, "device": "cpu", "progress": False}
    with product.ROUTES[route](), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Variational Bayes ran out", qf.ConvergenceWarning)
        warnings.simplefilter("ignore", qf.FitWarning)
        return model.fit(panel, "vb", **settings)
