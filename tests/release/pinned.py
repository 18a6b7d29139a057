"""Release 1's models and settings, spelt out so that no later default reaches them.

When a release adds an option whose default changes the numbers, add here the value that restores
release 1's. This is the only file in the folder that such a change should touch.
"""

import torch_qfavar as qf

PRIORS = {
    "intercept_variance": 10.0,
    "initial_variance": 10.0,
    "loading_shrinkage": 1.0,
    "var_shrinkage": 1.0,
    "lag_decay": 2.0,
    "horseshoe_bound": 1000.0,
    "structure_variance": 1.0,
    "scale_shape": 2.0,
    "scale_rate": 15.0,
    "shock_shape": 2.0,
    "shock_rate": 0.02,
    "volatility_shape": 10.0,
    "volatility_rate": 0.5,
    "log_volatility_variance": 10.0,
}
EVERY_MODEL = {"quantiles": (0.1, 0.5, 0.9), "lags": 2, "forecast_method": "simulate"}
VAR = {
    "stochastic_volatility": True,
    "shock_dof": None,
    "stationary": False,
    "var_prior": "structural",
}
FACTORS = {"own_lag": "relative", "global_loadings": True, "normalization": "mean"}
OPTIONS = {
    "QFAVAR": EVERY_MODEL | VAR | FACTORS,
    "FAVAR": EVERY_MODEL | VAR | FACTORS,
    "QDFM": EVERY_MODEL | VAR | FACTORS,
    "QAR": EVERY_MODEL | {"exogenous": False},
    "QAR-X": EVERY_MODEL | VAR | {"exogenous": True},
}

# Runs are short, so that rounding has no time to grow. The tolerance is too small to be met, so
# that rounding cannot change the number of iterations either.
EVERY_FIT = {"seed": 7, "device": "cpu", "dtype": "float64", "draws": 3, "progress": False}
SETTINGS = {
    "gibbs": {"chains": 2, "warmup": 4, "thin": 2, "state_sampler": "auto", "compile": False},
    "vb": {"chains": 1, "max_iterations": 8, "tolerance": 1e-12},
    "svi": {"chains": 1, "max_iterations": 4, "tolerance": 1e-12},
}

PLUGIN = {"horizon": 3, "method": "plugin"}
IRF = {"horizon": 4, "cumulative": False, "band": 0.68}
FEVD = {"horizon": 4, "group": False}
HISTORY = {"identification": "recursive", "group": False, "through_own_lag": False}
CONNECTEDNESS = {"horizon": 4, "identification": "generalised"}
BAND = 0.68


def model(family="QFAVAR", **changes):
    make = getattr(qf, family.removesuffix("-X"))
    return make(**OPTIONS[family] | changes, priors=qf.Priors(**PRIORS))


def paper(family="QFAVAR"):
    """The preset is the paper's model, whatever the defaults become, so nothing restores it."""
    return getattr(qf, family).paper(EVERY_MODEL["quantiles"], EVERY_MODEL["lags"])


def settings(method, **changes):
    return {"method": method} | EVERY_FIT | SETTINGS[method] | changes
