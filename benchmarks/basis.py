"""Whether a basis's bands depend on its grid, and how often they hold a simulated truth.

python -m benchmarks.basis [--panels 20] [--method gibbs]

The bands are the 68% ones of the factors' responses to a global, at the levels 0.1, 0.5 and 0.9.
"""

import warnings
from typing import Any

import click
import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import ndtri

import torch_qfavar as qf
from benchmarks import common

GRIDS, LEVELS, HORIZON = (9, 49), (0.1, 0.5, 0.9), 6
GLOBAL_ROOT, CYCLE_ROOT, ON_CYCLE, ON_SPREAD = 0.7, 0.6, 0.4, 0.15


def simulate(seed: int, periods: int = 300, countries: int = 9) -> qf.Panel:
    """Last period's global moves the countries' common cycle, and the spread of their errors."""
    random = np.random.default_rng(seed)
    known = lfilter([1], [1, -GLOBAL_ROOT], random.normal(size=periods + 1))
    cycle = lfilter([1], [1, -CYCLE_ROOT], ON_CYCLE * known[:-1] + random.normal(0, 0.5, periods))
    spread = 1 + ON_SPREAD * known[:-1, None]
    values = cycle[:, None] + spread * random.normal(size=(periods, countries))
    dates = pd.period_range("2000-01", periods=periods, freq="M")
    frame = pd.DataFrame(values, dates, [f"Y.C{number}" for number in range(countries)])
    return qf.Panel.from_frame(frame.assign(G=known[1:]), simulated=True)


def true_responses() -> pd.Series:
    """To a unit shock, by level and horizon."""
    last = np.r_[0, GLOBAL_ROOT ** np.arange(HORIZON)]
    cycle = lfilter([ON_CYCLE], [1, -CYCLE_ROOT], last)
    paths = cycle + ON_SPREAD * np.outer(ndtri(LEVELS), last)
    index = pd.MultiIndex.from_product([LEVELS, range(HORIZON + 1)], names=["quantile", "horizon"])
    return pd.Series(paths.ravel(), index)


def bands(model: qf.QFAVAR, panel: qf.Panel, method: Any, size: Any = None) -> pd.DataFrame:
    length = {"chains": 2, "warmup": 300, "draws": 200, "thin": 2} if method == "gibbs" else {}
    fit = model.fit(panel, method, seed=0, progress=False, **length)  # type: ignore[arg-type]
    frame = fit.irf(HORIZON, shocks=panel.globals, size=size).to_frame()
    frame = frame[frame["quantile"].isin(LEVELS) & (frame["horizon"] > 0)]
    return frame.assign(width=frame["upper"] - frame["lower"])


def coverage_row(name: str, model: qf.QFAVAR, panels: int, method: str) -> list[str]:
    parts = (bands(model, simulate(seed), method, {"G": 1.0}) for seed in range(panels))
    frame = pd.concat(parts).join(true_responses().rename("truth"), ["quantile", "horizon"])
    inside = frame["truth"].between(frame["lower"], frame["upper"]).groupby(frame["quantile"])
    error = (frame["value"] - frame["truth"]).abs().mean()
    shares = " / ".join(f"{it:.0%}" for it in inside.mean())
    return [name, f"{frame['width'].mean():.3f}", f"{error:.3f}", shares]


@click.command()
@click.option("--panels", type=click.IntRange(1), default=20, show_default=True)
@click.option("--method", type=click.Choice(["gibbs", "vb"]), default="gibbs", show_default=True)
def main(panels: int, method: str) -> None:
    warnings.simplefilter("ignore")
    panel = common.paper_panel()
    few, many = (bands(qf.QFAVAR(qf.grid(n), basis=4), panel, method)["width"] for n in GRIDS)
    low, middle, high = np.quantile(many.to_numpy() / few.to_numpy(), [0.05, 0.5, 0.95])
    print(f"{panel.name}: widths at 49 levels over 9: {middle:.2f} (90% in {low:.2f}–{high:.2f})")
    models = {"3 levels, no basis": qf.QFAVAR(lags=2)}
    models |= {f"{n} levels": qf.QFAVAR(qf.grid(n), 2, basis=4) for n in GRIDS}
    rows = (coverage_row(name, model, panels, method) for name, model in models.items())
    common.print_table(["Simulated", "Width", "Absolute error", "Coverage by level"], rows)


if __name__ == "__main__":
    main()
