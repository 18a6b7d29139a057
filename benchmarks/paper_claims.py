"""Korobilis and Schröder's structural claims beside our results, under both specifications.

    python -m benchmarks.paper_claims [--fits DIR] [--only claims|mixing] [--quick]

It needs four fits of the euro-area data: ea.nc, ea_favar.nc, ea_paper.nc and ea_paper_favar.nc.
Those that DIR lacks are fitted, with seed 0, and saved there. It also prints the R-hat of the
countries' responses.
"""

import argparse
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import torch_qfavar as qf
from benchmarks.common import alone, hardware, print_table
from torch_qfavar.fit.convergence import R_HAT_LIMIT
from torch_qfavar.inference.diagnostics import r_hat

MODELS = {
    "ea": qf.QFAVAR(own_lag="relative"),
    "ea_favar": qf.FAVAR(own_lag="relative"),
    "ea_paper": qf.QFAVAR.paper(),
    "ea_paper_favar": qf.FAVAR.paper(),
}
SPECIFICATIONS = {"relative": "ea", "paper()": "ea_paper"}
QUICK = {"draws": 25, "warmup": 50, "thin": 1, "chains": 2}

# The paper reads its shares off a figure. We use the horizon of its networks, and take "about"
# to mean within ten points.
HORIZON = 24
TOLERANCE = 0.10

COUNTRIES = ("AT", "BE", "DE", "ES", "FI", "FR", "IT", "NL", "PT")
# The paper's commonality table: the R² on the FAVAR's factors, with the tails', and with all.
PAPER_COMMONALITY = {
    "HICP": (
        (0.809, 0.853, 0.839, 0.931, 0.688, 0.939, 0.908, 0.635, 0.296),
        (0.831, 0.860, 0.851, 0.942, 0.816, 0.945, 0.908, 0.776, 0.456),
        (0.868, 0.881, 0.878, 0.961, 0.821, 0.952, 0.948, 0.804, 0.456),
    ),
    "IP": (
        (0.906, 0.764, 0.912, 0.951, 0.694, 0.967, 0.957, 0.655, 0.780),
        (0.916, 0.809, 0.916, 0.954, 0.828, 0.971, 0.962, 0.751, 0.788),
        (0.916, 0.822, 0.926, 0.955, 0.868, 0.972, 0.962, 0.763, 0.790),
    ),
}


def fit_and_save(name: str, path: Path, quick: bool) -> None:
    options: dict[str, Any] = QUICK if quick else {"draws": 750}
    MODELS[name].fit(qf.datasets.euro_area(), seed=0, **options).save(path)


def mixing(name: str, fit: qf.Fit) -> tuple[str, ...]:
    draws = fit.irf(12, "country").draws.to_numpy()
    values = r_hat(draws.reshape(*draws.shape[:2], -1))
    figures = (f"{figure:.3f}" for figure in np.quantile(values, [0.5, 0.95, 1], method="higher"))
    return name, f"{len(values):,}", f"{np.mean(values <= R_HAT_LIMIT):.1%}", *figures


def commonality(fits: dict[str, qf.Fit], all_indicators: bool = False) -> pd.DataFrame:
    """A row for each series, and three columns each for the paper and our two specifications."""
    series = pd.MultiIndex.from_product([list(PAPER_COMMONALITY), COUNTRIES])
    published = np.hstack(list(PAPER_COMMONALITY.values())).T
    tables = {"published": pd.DataFrame(published, series, ["favar", "favar_and_tails", "value"])}
    for label, name in SPECIFICATIONS.items():
        table = fits[name].commonality(fits[f"{name}_favar"], all_indicators=all_indicators)
        tables[label] = table.set_index(["indicator", "country"]).loc[series]
    return pd.concat(tables, axis=1)


def print_commonality(fits: dict[str, qf.Fit]) -> None:
    table = commonality(fits)
    sources = ["published", *SPECIFICATIONS]

    def cells(row: pd.Series) -> list[str]:
        return [" / ".join(f"{value:.2f}" for value in row[source]) for source in sources]

    def largest_gains(indicator: str, source: str) -> str:
        rows = table.loc[indicator, source]
        return ", ".join((rows["favar_and_tails"] - rows["favar"]).nlargest(3).index)

    rows = [[".".join(series), *cells(row)] for series, row in table.iterrows()]
    rows.append(["mean", *cells(table.mean())])
    rows.append(["mean, on every indicator's factors", *cells(commonality(fits, True).mean())])
    gaps = ((table[source] - table["published"]).abs().to_numpy() for source in sources)
    rows.append(["median gap from published", *(f"{np.median(gap):.3f}" for gap in gaps)])
    for name in PAPER_COMMONALITY:
        rows.append([f"{name}: tails add most", *(largest_gains(name, s) for s in sources)])
    print("\nR² on the FAVAR's factor / with the tail factors / with all the quantile factors")
    print_table(["series", *sources], rows)


def claims(fit: qf.Fit) -> dict[str, str]:
    """Each claim's verdict, by posterior means of shares and medians of responses."""
    cells = {"shock": list(fit.panel.globals), "horizon": HORIZON}
    shares = fit.fevd(HORIZON).draws.sel(cells)
    recursive = fit.fevd(HORIZON, identification="recursive").draws.sel(cells)
    inflation, output = (shares.sel(indicator=name) for name in ("HICP", "IP"))
    troughs = fit.irf(HORIZON, shocks="FCI").draws.sel(shock="FCI", indicator="IP").min("horizon")
    return {
        "Globals explain about 40% of HICP's 10% factor": _about(inflation, 0.4),
        "Globals explain about 30% of IP's 10% factor": _about(output, 0.3),
        **{
            f"The same with recursive shocks, globals first: {name}": _about(
                recursive.sel(indicator=name), claimed
            )
            for name, claimed in (("HICP", 0.4), ("IP", 0.3))
        },
        "Globals explain more of HICP at 10% than higher up": _largest(inflation.sum("shock"), 0.1),
        "Globals explain more of IP at 10% than higher up": _largest(output.sum("shock"), 0.1),
        **{
            f"GSCPI is the main global for HICP at {level:.0%}": _largest(
                inflation.sel(quantile=level), "GSCPI"
            )
            for level in (0.1, 0.5, 0.9)
        },
        "FCI is the main global for IP at 10%": _largest(output.sel(quantile=0.1), "FCI"),
        "An FCI shock lowers IP most at 10% (deepest fall, in points)": _largest(
            -troughs, 0.1, np.median, ".2f"
        ),
    }


def _about(shares: xr.DataArray, claimed: float) -> str:
    total = shares.sel(quantile=0.1).sum("shock").to_numpy()
    lower, upper = np.quantile(total, [0.16, 0.84])
    verdict = "holds" if abs(total.mean() - claimed) <= TOLERANCE else "fails"
    return f"**{verdict}**: {total.mean():.0%} ({lower:.0%} to {upper:.0%})"


def _largest(
    values: xr.DataArray, claimed: Any, summary: Callable[..., Any] = np.mean, style: str = ".1%"
) -> str:
    """Whether the claimed label leads along the last axis, and in what share of the draws."""
    labels = values[values.dims[-1]].to_numpy().tolist()
    draws, place = values.to_numpy().reshape(-1, len(labels)), labels.index(claimed)
    typical = summary(draws, axis=0)
    verdict = "holds" if typical.argmax() == place else "fails"
    shown = (f"{label} {value:{style}}" for label, value in zip(labels, typical, strict=True))
    return f"**{verdict}** (P = {np.mean(draws.argmax(1) == place):.2f}): {', '.join(shown)}"


def report(folder: Path, only: str | None, quick: bool) -> None:
    print(hardware() + ("; short chains, for checking the script only" if quick else ""))
    needed = list(SPECIFICATIONS.values() if only == "mixing" else MODELS)
    paths = {name: folder / f"{name}{'_quick' * quick}.nc" for name in needed}
    for name, path in paths.items():
        if not path.exists():
            alone(fit_and_save, name, path, quick)
    fits = {name: qf.load(path) for name, path in paths.items()}
    for name, fit in fits.items():
        chains, draws = fit._posterior.shape
        print(f"{name}: {fit.settings['method']}, {chains} chains of {draws} draws")
    if only in (None, "mixing"):
        print("\nR-hat of the countries' responses to the globals, up to horizon 12")
        header = ["specification", "responses", f"≤ {R_HAT_LIMIT}", "median", "95%", "largest"]
        print_table(header, (mixing(label, fits[name]) for label, name in SPECIFICATIONS.items()))
    if only in (None, "claims"):
        verdicts = pd.DataFrame(
            {label: claims(fits[name]) for label, name in SPECIFICATIONS.items()}
        )
        print_table(["claim", *SPECIFICATIONS], verdicts.itertuples())
        print_commonality(fits)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--fits", type=Path, help="the folder of saved fits")
    parser.add_argument("--only", choices=("claims", "mixing"))
    parser.add_argument("--quick", action="store_true", help="short chains")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.fits or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        report(folder, arguments.only, arguments.quick)


if __name__ == "__main__":
    main()
