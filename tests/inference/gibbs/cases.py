"""The sampler's variants, each as a model small enough to run thousands of chains of."""

from dataclasses import replace

import torch

from tests.inference.gibbs.geweke import PRIORS, Case
from torch_qfavar import Priors

PAPER = {"normalization": "anchor", "var_prior": "reduced", "own_lag": None}
VOLATILE = {"stochastic_volatility": True}
# About half of these VARs are unstable, and their equations are strongly coupled.
STATIONARY = {
    "stationary": True,
    "priors": replace(PRIORS, var_shrinkage=0.4, structure_variance=4.0),
}
# Precise series and free own-lag coefficients make a long ridge.
RIDGE = {"own_lag": "level", "priors": replace(PRIORS, scale_rate=0.15, loading_shrinkage=1.5)}
# Strongly correlated shocks, so that later equations say much about earlier ones.
COUPLED = {"var_prior": "reduced", "priors": replace(PRIORS, structure_variance=9.0)}
ADAPTIVE = {"own_lag": "adaptive"}  # with three countries, its levels are tied
UNTIED = ADAPTIVE | {"tied_levels": False}
# Each indicator's factors say much about the next one's.
STRONG = {"lags": 1, "priors": replace(PRIORS, var_shrinkage=0.18)}
# Unless these three are given, the adaptive model has priors of its own.
_UNSET = {it: getattr(Priors, it) for it in ("shock_rate", "volatility_shape", "volatility_rate")}
USUAL = {"priors": Priors(**PRIORS.general() | _UNSET)}
BASIS = {"quantiles": (0.1, 0.3, 0.55, 0.8), "basis": 3, "lags": 1}
GAPS = {"missing": True, "missing_globals": True}

CASES = {
    "plain": Case(),
    "fused": Case(RIDGE, fused=True, missing=True),
    "fused, volatility": Case(VOLATILE, fused=True, indicators=2),
    "fused, student, gaps": Case(VOLATILE | {"shock_dof": 5}, fused=True, globals=2, **GAPS),
    "adaptive": Case(ADAPTIVE | USUAL),
    "adaptive, fused": Case(ADAPTIVE | VOLATILE | USUAL, fused=True, indicators=2, missing=True),
    "adaptive, portable": Case(ADAPTIVE | VOLATILE | {"moving_scale": True}, portable=True, **GAPS),
    "adaptive, untied": Case(ADAPTIVE | {"tied_levels": False, "seasonal": True}, periods=12),
    "adaptive FAVAR": Case(ADAPTIVE | {"family": "FAVAR", "tied_levels": True}, sampler="kalman"),
    "drivers, Student": Case(VOLATILE | {"state_volatility": True, "shock_dof": 5}, fused=True),
    "drivers, unfused": Case(VOLATILE | {"state_volatility": True, "shock_dof": 5}),
    "added term and weights, fused": Case(RIDGE, fused=True, missing=True, added=True),
    "added term and weights, moves alone": Case(RIDGE, redraws_factors=False, added=True),
    "added term and weights, portable": Case(RIDGE, portable=True, added=True, **GAPS),
    "added term and weights, FAVAR": Case({"family": "FAVAR"}, added=True, missing=True),
    "float32, portable": Case(VOLATILE, portable=True, dtype=torch.float32, missing=True),
    "portable": Case(portable=True),
    "cyclic": Case(sampler="cyclic", periods=14),
    "blocks, fused": Case(
        UNTIED | VOLATILE | STRONG, sampler="blocks", fused=True, indicators=2, missing=True
    ),
    "blocks, ridge": Case(RIDGE, sampler="blocks", indicators=2),
    "blocks, portable": Case(UNTIED | STRONG, sampler="blocks", portable=True, indicators=2),
    "basis": Case(BASIS | UNTIED | VOLATILE, sampler="blocks", fused=True, indicators=2, **GAPS),
    "basis, portable": Case(BASIS, portable=True, **GAPS),
    "basis, tied": Case(BASIS | ADAPTIVE | USUAL | {"basis": 2}),
    "kalman": Case(sampler="kalman", missing=True),
    "one lag, no own lag": Case({"lags": 1, "own_lag": None}, globals=2),
    "own lag in levels": Case(RIDGE),
    "own lag in levels, portable": Case(RIDGE | VOLATILE, portable=True, missing=True),
    "moves alone": Case(RIDGE, redraws_factors=False),
    "moves alone, portable": Case(
        RIDGE | VOLATILE | {"own_lag": "relative"}, redraws_factors=False, portable=True, **GAPS
    ),
    "no global loadings": Case({"global_loadings": False}, missing_globals=True),
    "anchor": Case({"normalization": "anchor", "lags": 1}, indicators=2, missing=True),
    "sign reference": Case(RIDGE | {"normalization": "anchor"}, aligned=True),
    "paper": Case(PAPER, aligned=True),
    "reduced": Case(COUPLED),
    "reduced, portable": Case(VOLATILE | {"var_prior": "reduced"}, portable=True),
    "volatility": Case(VOLATILE),
    "volatility, kalman": Case(VOLATILE | {"lags": 1}, sampler="kalman"),
    "student": Case({"shock_dof": 4}),
    "student volatility": Case(VOLATILE | {"shock_dof": 5}, **GAPS),
    "gaps": Case({"lags": 1}, indicators=2, globals=2, **GAPS),
    "gaps, portable": Case({"shock_dof": 4}, globals=2, portable=True, **GAPS),
    "stationary": Case(STATIONARY, periods=8),
    "stationary, reduced": Case(STATIONARY | PAPER, periods=8),
    "FAVAR": Case(RIDGE | {"family": "FAVAR"}, indicators=2, **GAPS),
    "QDFM": Case({"family": "QDFM"}),
    "QAR": Case({"family": "QAR", "own_lag": "level"}, missing=True),
    "QAR-X": Case({"family": "QAR-X", "own_lag": "level"}, globals=2, **GAPS),
    "more regressors than periods": Case({"lags": 3}, periods=8),
    "more regressors, volatility": Case(VOLATILE | {"lags": 3}, periods=8, portable=True),
}

# The variants that any device can run.
PORTABLE = [name for name, case in CASES.items() if not case.fused]
