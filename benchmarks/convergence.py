"""R-hat, effective sample sizes and in-sample coverage of a Gibbs fit at the default settings.

python -m benchmarks.convergence [SOURCE] [--save FIT.nc]
"""

from pathlib import Path

import click
import numpy as np
import pandas as pd

import torch_qfavar as qf
from benchmarks import common
from benchmarks.scoreboard.panels import CONTESTS


def coverage_error(fit: qf.Fit) -> pd.Series:
    """By indicator: the largest gap between a level and the share of data below its quantile."""
    fitted = fit.fitted().to_frame()
    observed = fit.panel.to_frame().stack()
    names = fitted["indicator"].astype(str) + "." + fitted["country"].astype(str)
    actual = observed.reindex(pd.MultiIndex.from_arrays([fitted["date"], names])).to_numpy()
    excess = fitted.assign(excess=(actual < fitted["value"]) - fitted["quantile"])[
        ~np.isnan(actual)
    ]
    gaps = excess.groupby(["indicator", "quantile"], observed=True)["excess"].mean()
    return gaps.abs().groupby("indicator", observed=True).max()


def crossing_share(fit: qf.Fit) -> pd.Series:
    """By indicator: the share of periods in which the factors' medians are out of order."""
    medians = fit.factors().to_frame().pivot(index=["indicator", "date"], columns="quantile")
    crossed = (medians["value"].diff(axis=1) < 0).any(axis=1)
    return crossed.groupby("indicator", observed=True).mean()


def show(fit: qf.Fit) -> None:
    factors = fit.diagnostics(parameters=["factor"]).groupby("indicator", sort=False, observed=True)
    approximate = qf.QFAVAR().fit(fit.panel, "vb", seed=0, progress=False)
    columns = {
        "R-hat, 95th percentile": factors["r_hat"].quantile(0.95).map("{:.3f}".format),
        "R-hat, largest": factors["r_hat"].max().map("{:.3f}".format),
        "Median bulk ESS": factors["ess_bulk"].median().map("{:.0f}".format),
        "Coverage error": coverage_error(fit).map("{:.3f}".format),
        "The same by VB": coverage_error(approximate).map("{:.3f}".format),
        "Crossing": crossing_share(fit).map("{:.1%}".format),
    }
    table = pd.DataFrame(columns).loc[list(factors.groups)]  # a quarterly one has no factor
    common.print_table(["Indicator", *columns], table.itertuples())


@click.command()
@click.argument("source", required=False, type=click.Path(path_type=Path))
@click.option("--save", type=click.Path(path_type=Path), help="Keep the fit in this file.")
def main(source: Path | None, save: Path | None) -> None:
    """SOURCE is a panel, a saved fit or a scoreboard panel's name. By default, the paper's."""
    if source and source.suffix == ".nc":
        fit = qf.load(source)
    elif str(source) in CONTESTS:
        fit = qf.QFAVAR().fit(CONTESTS[str(source)].read(), seed=0)
    else:
        fit = qf.QFAVAR().fit(qf.read_panel(source) if source else common.paper_panel(), seed=0)
    if save:
        fit.save(save)
    print(fit.summary())
    show(fit)


if __name__ == "__main__":
    main()
