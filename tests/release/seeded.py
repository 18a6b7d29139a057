"""Short seeded runs of every model by every estimator. Each case gives fingerprints."""

from functools import partial

import torch_qfavar as qf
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
MAIN = ("QFAVAR", "FAVAR", "QDFM", "QAR", "QAR-X", "paper")


def fit(name, method, panel=panels.whole, **changes):
    return MODELS[name]().fit(panel(), **pinned.settings(method, **changes))


def draws(*job, **changes):
    return fingerprints.of_fit(fit(*job, **changes))


def in_float32(name, method):
    # Rounding starts a billion times larger, so it is given only two sweeps in which to grow.
    shorter = {"warmup": 1, "thin": 1, "draws": 1} if method == "gibbs" else {}
    return draws(name, method, dtype="float32", **shorter)


def updated(name, method):
    later = fit(name, method, panels.earlier).update(panels.whole(), progress=False)
    return fingerprints.of_fit(later)


def backtest(**changes):
    models = {name: MODELS[name]() for name in ("QFAVAR", "QAR", "paper")}
    settings = pinned.BACKTEST | pinned.settings("vb") | changes
    result = qf.backtest(models, panels.ragged(), **settings)
    scores = fingerprints.of_frame("crps", result.crps("uniform", "model", scaled=True))
    return fingerprints.of_frame("forecasts", result.to_frame()) | scores


def _by_every_method(method):
    for name in MODELS:
        yield name, partial(draws, name, method)
    for name in MAIN:
        yield f"{name}, ragged", partial(draws, name, method, panels.ragged)
    for name in ("QFAVAR", "paper", "QAR"):
        yield f"{name}, updated", partial(updated, name, method)
        yield f"{name}, float32", partial(in_float32, name, method)
    yield "QFAVAR, 3 chains", partial(draws, "QFAVAR", method, chains=3)


def _by_gibbs_alone():
    for name in ("QFAVAR", "paper"):
        for sampler in ("precision", "cyclic", "kalman"):
            case = partial(draws, name, "gibbs", panels.ragged, state_sampler=sampler)
            yield f"{name}, {sampler}", case
    # How chains share streams of random numbers depends on the model and on their number.
    for name in ("QFAVAR", "FAVAR", "no own lag", "no global loadings", "paper", "QAR"):
        for chains in (1, 3, 4):
            yield f"{name}, {chains} chains", partial(draws, name, "gibbs", chains=chains)


CASES = {
    **{
        f"{method}: {name}": case
        for method in pinned.SETTINGS
        for name, case in _by_every_method(method)
    },
    **{f"gibbs: {name}": case for name, case in _by_gibbs_alone()},
    "backtest: warm": backtest,
    "backtest: cold, rolling": partial(backtest, warm_start=False, window=30, step=2),
}
