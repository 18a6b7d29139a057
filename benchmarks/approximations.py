"""How close VB and SVI come to the Gibbs sampler, on the euro-area data.

    python -m benchmarks.approximations [--gibbs SAVED_FIT] [--small]

It prints, for each factor, the correlation over time of its posterior mean with Gibbs's, and then
the median ratio of posterior standard deviations to Gibbs's. `benchmarks.nuts` checks Gibbs itself.
"""

import argparse
import time
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

import torch_qfavar as qf
from torch_qfavar.inference.diagnostics import as_dataset
from torch_qfavar.models import Model

METHODS: tuple[Literal["vb", "svi"], ...] = ("vb", "svi")
SAMPLES = ("chain", "draw")
HORIZON = 12


def approximations(gibbs: qf.Fit) -> dict[str, qf.Fit]:
    """Each method at its default settings, for the model and data of the Gibbs fit."""
    fits: dict[str, qf.Fit] = {}
    model = Model()
    model.specification = gibbs._posterior.specification
    for method in METHODS:
        began = time.process_time()
        fits[method] = fit = model.fit(gibbs.panel, method, seed=0, progress=False)
        iterations = sum(len(trace) for trace in fit.elbo.values())
        print(f"{method}: {iterations} iterations, {time.process_time() - began:.1f} CPU seconds")
    return fits


def factor_agreement(fit: qf.Fit, gibbs: qf.Fit) -> pd.DataFrame:
    ours, exact = fit.factors().draws, gibbs.factors().draws
    columns = {
        "correlation": xr.corr(ours.mean(SAMPLES), exact.mean(SAMPLES), "date"),
        "sd ratio": (ours.std(SAMPLES) / exact.std(SAMPLES)).median("date"),
    }
    return pd.DataFrame({name: column.to_series() for name, column in columns.items()})


def spreads(fit: qf.Fit) -> dict[str, np.ndarray]:
    """Posterior standard deviations, of what users read and of the parameters behind it."""
    factors, dataset = fit.factors().draws, as_dataset(fit._posterior)
    ends = slice(None, None, HORIZON)
    named = {
        "factors": factors,
        "factors' changes": factors.diff("date"),
        f"factors' {HORIZON}-period sums": factors.cumsum("date").isel(date=ends).diff("date"),
        "factors' responses": fit.irf(HORIZON).draws.isel(horizon=slice(1, None)),
    }
    for name in ("loading", "global_loading", "own_lag", "scale", "var_lags", "shock_variance"):
        if name in dataset:
            named[name] = dataset[name]
    return {name: draws.std(SAMPLES).to_numpy() for name, draws in named.items()}


def spread_ratios(fit: qf.Fit, exact: dict[str, np.ndarray]) -> pd.Series:
    """The median over the values that vary."""
    ratios = {}
    for name, spread in spreads(fit).items():
        varies = exact[name] > 1e-12
        ratios[name] = np.median(spread[varies] / exact[name][varies])
    return pd.Series(ratios)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gibbs", help="a saved Gibbs fit, to use rather than make one")
    parser.add_argument("--small", action="store_true", help="a small simulated panel")
    options = parser.parse_args()
    if options.gibbs:
        gibbs = qf.load(options.gibbs)
        if gibbs.settings["method"] != "gibbs":
            parser.error(f"{options.gibbs} was not fitted by Gibbs sampling")
    elif options.small:
        panel = qf.datasets.simulated(indicators=2, countries=4, periods=60)
        gibbs = qf.QFAVAR(lags=1).fit(panel, draws=200, warmup=200, thin=2, seed=0)
    else:
        gibbs = qf.QFAVAR().fit(qf.datasets.euro_area(), draws=750, seed=0)
    print(gibbs, end="\n\n")
    exact, fits = spreads(gibbs), approximations(gibbs)
    factors = pd.concat({name: factor_agreement(fit, gibbs) for name, fit in fits.items()}, axis=1)
    print(f"\n{factors.round(3).to_string()}\n\nPosterior standard deviation over Gibbs's:")
    print(pd.DataFrame({name: spread_ratios(fit, exact) for name, fit in fits.items()}).round(2))


if __name__ == "__main__":
    main()
