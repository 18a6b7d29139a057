"""Whether float32 gives float64's posterior, on the route that a GPU takes.

python -m benchmarks.float32 [--levels 3] [--draws 300] [--device cuda]

Both runs start from the same settled float64 chains, on separate random numbers. For each value,
z is the difference between their estimates over its Monte Carlo error. If the posteriors are the
same, z has a standard deviation near 1.
"""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import click
import numpy as np

import torch_qfavar as qf
from benchmarks import common
from qfavar_kernels.routes import portable_route
from torch_qfavar.inference.diagnostics import Draws, effective_size
from torch_qfavar.inference.estimate import estimate
from torch_qfavar.inference.posterior import Posterior
from torch_qfavar.inference.settings import Settings

COMPARED = ("factors", "loading", "scale", "var_lags", "shock_variance")
VALUES = 400


def spread_of(posterior: Posterior, name: str) -> Draws:
    draws = (posterior.named() | {"factors": posterior.factors})[name].flatten(2).double().numpy()
    return draws[..., np.random.default_rng(0).permutation(draws.shape[-1])[:VALUES]]


def typical_score(pair: list[Draws]) -> str:
    """The root mean square of z, for the means of these draws."""
    gap = pair[1].mean((0, 1)) - pair[0].mean((0, 1))
    error = sum(draws.var((0, 1)) / effective_size(draws, "mean") for draws in pair)
    return f"{np.sqrt(np.mean(gap**2 / error)):.2f}"


def rows(double: Posterior, single: Posterior) -> Iterator[list[str]]:
    for name in COMPARED:
        pair = [spread_of(posterior, name) for posterior in (double, single)]
        squares = [(draws - draws.mean((0, 1))) ** 2 for draws in pair]
        ratio = np.median(pair[1].std((0, 1)) / pair[0].std((0, 1)))
        yield [name, typical_score(pair), typical_score(squares), f"{ratio:.3f}"]


@click.command()
@click.option("--levels", type=click.IntRange(1), default=3, show_default=True)
@click.option("--draws", type=click.IntRange(8), default=300, show_default=True)
@click.option("--warmup", type=click.IntRange(0), default=600, show_default=True)
@click.option("--device", default="cpu", show_default=True)
def main(levels: int, draws: int, warmup: int, device: str) -> None:
    warnings.simplefilter("ignore", qf.DataWarning)
    job = (common.grid_model(levels).specification, common.paper_panel())
    settings = Settings.resolve(seed=0, device="cpu", chains=2, warmup=0, draws=draws, thin=2)
    settled = estimate(*job, replace(settings, warmup=warmup, draws=1), progress=True)
    double = estimate(*job, replace(settings, seed=1), progress=True, warm_start=settled)
    with portable_route():
        settings = replace(settings, seed=2, dtype="float32", device=device)
        single = estimate(*job, settings, progress=True, warm_start=settled)
    print(f"{job[1].name}, {levels} levels; breakdowns: {single.record['breakdowns'] or 'none'}")
    header = ["Values", "RMS z of means", "RMS z of variances", "Median ratio of deviations"]
    common.print_table(header, rows(double, single))


if __name__ == "__main__":
    main()
