"""Pyro's NUTS against the Gibbs sampler, on small models of simulated data.

    python -m benchmarks.nuts [--draws 30] [--case student]

For every parameter and state, the gap between the two samplers' posterior means, and between their
variances, is divided by its Monte Carlo error. If they agree, these scores are standard normal.
"""

import argparse
import time
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyro
import torch
from pyro.infer import MCMC, NUTS
from pyro.infer.autoguide import init_to_value
from pyro.infer.mcmc.util import initialize_model
from scipy import stats
from torch import Tensor

import torch_qfavar as qf
from qfavar_kernels.noise import Noise
from torch_qfavar.inference.estimate import estimate
from torch_qfavar.inference.settings import Settings
from torch_qfavar.inference.svi.guide import Guide
from torch_qfavar.models import Model

CHAINS = 16
# With so little data the default priors leave funnels and ridges, in which NUTS crawls.
PRIORS = qf.Priors(
    intercept_variance=0.1,
    initial_variance=1,
    loading_shrinkage=0.3,
    var_shrinkage=0.2,
    lag_decay=0,
    horseshoe_bound=2,
    structure_variance=0.2,
    scale_shape=30,
    scale_rate=25,
    shock_shape=8,
    shock_rate=3,
    volatility_shape=20,
    volatility_rate=1,
    log_volatility_variance=0.3,
)
_SMALL: dict[str, Any] = {
    "quantiles": (0.25, 0.6),
    "lags": 1,
    "stochastic_volatility": False,
    "shock_dof": None,
    "priors": PRIORS,
}


def _small(**changes: Any) -> dict[str, Any]:
    return _SMALL | changes


CASES = {
    "constant": qf.QFAVAR(**_SMALL),
    "one level": qf.QFAVAR(**_small(quantiles=0.3, stochastic_volatility=True)),
    # No case is anchored: with so little data, copies lie on both sides of the sign restriction.
    "reduced": qf.QFAVAR(**_small(var_prior="reduced", own_lag=None)),
    "student": qf.QFAVAR(**_small(stochastic_volatility=True, shock_dof=6)),
    "FAVAR": qf.FAVAR(**_small(priors=replace(PRIORS, horseshoe_bound=4))),
}

Draws = dict[str, Tensor]  # by parameter, with leading axes (chain, draw)


def small_panel() -> qf.Panel:
    """One indicator, three countries and a global, with a gap in a country and in the global."""
    frame = qf.datasets.simulated(indicators=1, countries=3, periods=24, globals=1).to_frame()
    frame = frame.iloc[:14].copy()
    frame.iloc[-2:, 0] = frame.iloc[5, -1] = np.nan
    return qf.Panel.from_frame(frame, simulated=True)


def gibbs_draws(model: Model, panel: qf.Panel, draws: int) -> Draws:
    settings = Settings.resolve(seed=0, chains=CHAINS, warmup=draws // 4, draws=draws, thin=1)
    return estimate(model.specification, panel, settings).named()


def nuts_draws(model: Model, panel: qf.Panel, warmup: int, draws: int) -> Draws:
    """One NUTS run over independent copies of the model, which cost little more than one does.

    A rough SVI fit gives the starting points and the mass matrix. Neither changes the target.
    """
    density: Any = model.pyro_model(panel)
    settings = Settings.resolve("svi", 0, "cpu", draws=1, max_iterations=200)

    def copies() -> None:
        with pyro.plate("chain", CHAINS):
            density()

    with torch.random.fork_rng(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*torch.jit.trace|Stochastic VI ran out")
        warnings.simplefilter("ignore", torch.jit.TracerWarning)
        torch.manual_seed(0)
        saved = estimate(model.specification, panel, settings).resume
        rough = Guide.restored(saved, density._layout, Noise.seeded(0)).draw(5000)
        strategy = init_to_value(values={name: it[:CHAINS] for name, it in rough.items()})
        _, potential, transforms, _ = initialize_model(
            copies, max_plate_nesting=1, init_strategy=strategy
        )
        joined = torch.cat([transforms[name](it).flatten(1) for name, it in rough.items()], 1)
        centre, root = joined.mean(0), torch.linalg.cholesky(joined.T.cov())

        def sites(white: Tensor) -> Draws:
            parts = (centre + white @ root.T).split([it[0].numel() for it in rough.values()], -1)
            pairs = zip(rough.items(), parts, strict=True)
            return {name: part.unflatten(-1, like.shape[1:]) for (name, like), part in pairs}

        start = torch.randn_like(joined[:CHAINS])
        traced = torch.jit.trace(lambda white: potential(sites(white)), start, check_trace=False)
        sampled = sites(_run_nuts(traced, start, warmup, draws).transpose(0, 1))
    return density.parameters({name: transforms[name].inv(it) for name, it in sampled.items()})


def _run_nuts(potential: Any, start: Tensor, warmup: int, draws: int) -> Tensor:
    kernel = NUTS(
        potential_fn=lambda sites: potential(sites["white"]),
        step_size=0.1,
        adapt_mass_matrix=False,
        target_accept_prob=0.6,
        max_tree_depth=5,
    )
    chain = MCMC(kernel, draws, warmup, {"white": start}, disable_progbar=True)
    chain.run()
    return chain.get_samples()["white"]


def scores(first: Draws, second: Draws) -> pd.DataFrame:
    """A row for each value that varies: the gaps in mean and in variance, in standard errors."""
    tables = {}
    for name in first:
        pair = [draws[name].flatten(2) for draws in (first, second)]
        if name in ("scale", "shock_variance"):
            pair = [values.log() for values in pair]
        varies = (pair[0].diff(dim=1).abs() > 1e-9).flatten(0, 1).any(0)
        if varies.any():
            pair = [values[..., varies] for values in pair]
            squares = [(values - values.mean((0, 1))).square() for values in pair]
            tables[name] = pd.DataFrame({"mean": _gap(*pair), "variance": _gap(*squares)})
    return pd.concat(tables)


def _gap(first: Tensor, second: Tensor) -> np.ndarray:
    """The spread of the chains' own means gives the error, whatever their autocorrelation.

    Short chains that all miss a rare large value understate both its mean and that spread, so the
    error is never taken to be less than that of independent draws.
    """
    pooled = torch.cat([first, second], 1).var((0, 1))
    summaries = []
    for draws in (first, second):
        spread = draws.mean(1).var(0).maximum(pooled / draws.shape[1]).sqrt()
        summaries += [draws.mean((0, 1)).numpy(), spread.numpy(), len(draws)]
    test = stats.ttest_ind_from_stats(*summaries, equal_var=False)
    return np.sign(test.statistic) * stats.norm.isf(test.pvalue / 2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=100, help="NUTS draws per chain")
    parser.add_argument("--case", choices=CASES, action="append", help="default: all")
    options, panel = parser.parse_args(), small_panel()
    print("| case | values | means: RMS | largest | variances: RMS | largest | seconds |")
    print("|---" * 7 + "|")
    for name in options.case or CASES:
        began, model = time.process_time(), CASES[name]
        sampled = nuts_draws(model, panel, 25, options.draws)
        table = scores(sampled, gibbs_draws(model, panel, 2 * options.draws))
        cells = [f"{(it**2).mean() ** 0.5:.2f} | {it.abs().max():.2f}" for _, it in table.items()]
        seconds = time.process_time() - began
        print(f"| {name} | {len(table)} | {' | '.join(cells)} | {seconds:.0f} |", flush=True)


if __name__ == "__main__":
    main()
