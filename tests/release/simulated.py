"""What saved fits answer by simulation. A seed's draws may change, and their distribution not."""

import numpy as np

import torch_qfavar as qf
from tests.release import answers

LEVELS = np.array([0.1, 0.5, 0.9])
RECORDED_PATHS = 96_000
SAVED = (*answers.SAVED, "v2_gibbs", "v2_vb", "v3_gibbs", "v3_vb")
CELLS = 24  # of each result, evenly spaced


def load(name, folder):
    in_storage = answers.STORAGE / f"{name}.nc"
    return qf.load(in_storage) if in_storage.exists() else answers.load(name, folder)


def paths(name, fit, count):
    """By result, an array of (path, cell)."""
    options = {"horizon": 6, "method": "simulate", "paths": count}
    forecast = fit.forecast(**options)
    results = {
        "forecast": forecast,
        "nowcast": forecast.nowcast,
        "growth at risk": fit.growth_at_risk("Growth", horizon=2, paths=count // 4),
    }
    if name[:2] in ("v2", "v3"):
        results["yoy"] = forecast.measure("yoy")
    if name != "qar":
        shock = "OIL" if name.startswith("v3") else answers.shock(name)
        scenario = fit.forecast(**options, conditions={shock: [1.0, None, 0.5]})
        results |= {"scenario": scenario, "scenario's states": scenario.states}
    return {label: _cells(it.draws.values) for label, it in results.items() if it.draws.size}


def quantiles(name, fit):
    found = paths(name, fit, RECORDED_PATHS)
    return {label: np.quantile(it, LEVELS, 0).round(4).tolist() for label, it in found.items()}


def _cells(draws):
    values = draws.reshape(draws.shape[0] * draws.shape[1], -1)
    # A fixed value, or a late global's few posterior draws, has ties at its quantiles.
    values = values[:, (np.diff(np.sort(values, 0), axis=0) > 1e-12).mean(0) > 0.5]
    return values[:, np.unique(np.linspace(0, values.shape[1] - 1, CELLS).astype(int))]
