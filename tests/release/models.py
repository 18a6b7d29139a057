"""Release 1's models, and the bound that variational Bayes reaches for each. It draws nothing."""

from functools import partial

from tests.release import fingerprints, panels, pinned
from tests.release.pinned import model, paper

MODELS = {
    "QFAVAR": model,
    "FAVAR": partial(model, "FAVAR"),
    "QDFM": partial(model, "QDFM"),
    "QAR": partial(model, "QAR"),
    "QAR-X": partial(model, "QAR-X"),
    "paper": paper,
    "FAVAR paper": partial(paper, "FAVAR"),
    "QDFM paper": partial(paper, "QDFM"),
    "level own lag": partial(model, own_lag="level"),
    "no own lag": partial(model, own_lag=None),
    "no global loadings": partial(model, global_loadings=False),
    "constant volatility": partial(model, stochastic_volatility=False),
    "Student": partial(model, shock_dof=5),
    "constant Student": partial(model, shock_dof=5, stochastic_volatility=False),
    "stationary": partial(model, stationary=True),
    "anchor": partial(model, normalization="anchor"),
    "reduced": partial(model, var_prior="reduced"),
    "one level and lag": partial(model, quantiles=(0.25,), lags=1),
    # More coefficients in a VAR equation than there are periods.
    "wide": partial(model, quantiles=(0.1, 0.3, 0.5, 0.7, 0.9), lags=4),
}


def fit(name, method, panel=panels.whole, **changes):
    return MODELS[name]().fit(panel(), **pinned.settings(method, **changes))


def bounds(name):
    traces = fit(name, "vb", panels.ragged).elbo
    return {step: fingerprints.of_array(trace) for step, trace in traces.items()}
