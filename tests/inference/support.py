"""Small panels and models, and fits short enough to make by the dozen."""

import warnings

import numpy as np
import torch

import torch_qfavar as qf
from qfavar_kernels.noise import Noise
from torch_qfavar.inference.gibbs import init
from torch_qfavar.inference.gibbs.sweep import Options
from torch_qfavar.model.problem import make_problem
from torch_qfavar.model.sample import standardise

PLAIN = {"stochastic_volatility": False, "shock_dof": None}
LEVELS = (0.2, 0.7)

MODELS = {
    "QFAVAR": qf.QFAVAR(LEVELS, 2, **PLAIN),
    "relative own lag": qf.QFAVAR(LEVELS, 2, own_lag="relative", **PLAIN),
    "seasonal, untied": qf.QFAVAR(LEVELS, 1, seasonal=True, tied_levels=False, moving_scale=False),
    "paper": qf.QFAVAR.paper(LEVELS, 2),
    "own lag in levels, Γ = 0": qf.QFAVAR(
        LEVELS, 1, own_lag="level", global_loadings=False, **PLAIN
    ),
    "volatility": qf.QFAVAR(LEVELS, 2, stochastic_volatility=True, shock_dof=None),
    "Student": qf.QFAVAR(LEVELS, 2, stochastic_volatility=False, shock_dof=5),
    "reduced, Student volatility": qf.QFAVAR(
        LEVELS, 2, var_prior="reduced", stochastic_volatility=True, shock_dof=5
    ),
    "stationary": qf.QFAVAR(LEVELS, 2, stationary=True, **PLAIN),
    "more regressors than periods": qf.QFAVAR(LEVELS, 9, **PLAIN),
    "basis": qf.QFAVAR(qf.grid(5), 1, basis=3),
    "FAVAR": qf.FAVAR(LEVELS, 2, **PLAIN),
    "QDFM": qf.QDFM(LEVELS, 2, **PLAIN),
    "QAR": qf.QAR(LEVELS, 2),
    "QAR-X": qf.QAR(LEVELS, 2, exogenous=True, stochastic_volatility=True),
}

SHORT = {
    "gibbs": {"draws": 6, "warmup": 8, "thin": 2, "chains": 2},
    "vb": {"draws": 6, "max_iterations": 10},
    "svi": {"draws": 6, "max_iterations": 3},
}


def small_panel(gaps=False, **sizes):
    """The gaps are a late start, an empty period, a ragged end, and holes in the globals."""
    panel = qf.datasets.simulated(**{"indicators": 2, "countries": 4, "periods": 50} | sizes)
    if not gaps:
        return panel
    frame = panel.to_frame()
    frame.iloc[:7, 0] = frame.iloc[20] = frame.iloc[-2:, 1:4] = frame.iloc[[0, 9, -1], -1] = np.nan
    return qf.Panel.from_frame(frame, simulated=True)


def short_fit(model=MODELS["QFAVAR"], panel=None, method="gibbs", **settings):
    """Warnings that it is too short to converge or fit well are dropped, but no other."""
    settings = {"seed": 0, "device": "cpu", "progress": False} | SHORT[method] | settings
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qf.ConvergenceWarning)
        warnings.simplefilter("ignore", qf.DataWarning)
        warnings.simplefilter("ignore", qf.FitWarning)
        return model.fit(small_panel() if panel is None else panel, method, **settings)


def draws_of(fit):
    return fit._posterior.draws


def assert_same_draws(fit, other):
    torch.testing.assert_close(draws_of(fit)._asdict(), draws_of(other)._asdict(), rtol=0, atol=0)


def problem_of(model, panel, device="cpu", dtype=torch.float64):
    sample = standardise(panel, model.specification)
    return make_problem(model.specification, sample, torch.device(device), dtype)


def started(model, panel, chains=2, device="cpu", dtype=torch.float64):
    """The state, problem and options of a first sweep."""
    here = problem_of(model, panel)
    reference = init.sign_reference(here)
    state = init.init(here, chains, Noise.seeded(0), reference)
    return (
        state._make(field.to(device, dtype) for field in state),
        problem_of(model, panel, device, dtype),
        Options(sign_reference=None if reference is None else reference.to(device, dtype)),
    )
