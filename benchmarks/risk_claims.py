"""What global shocks do to production's tails: `risk_response`, beside direct quantile regression.

python -m benchmarks.risk_claims [FIT.nc]
"""

import sys

import numpy as np
import pandas as pd
from statsmodels.api import QuantReg, add_constant

import torch_qfavar as qf
from benchmarks.common import print_table

SHOCKS, HORIZONS, LEVELS = ["FCI", "GSCPI", "GEPU"], [1, 3, 6, 12], [0.1, 0.5, 0.9]
# A regression averages over history, so the responses are averaged over these origins.
ORIGINS = ["2002-12", "2006-12", "2010-12", "2014-12", "2018-12", "2022-12"]


def direct(
    frame: pd.DataFrame, series: str, shock: str, horizon: int, known: list[str]
) -> list[float]:
    """Slopes on the global, given two lags of every global and of the series."""
    past = [frame[[*known, series]].shift(lag).add_suffix(f" {lag}") for lag in (1, 2)]
    table = pd.concat([frame[series].shift(-horizon), frame[shock], *past], axis=1).dropna()
    model = QuantReg(table[series], add_constant(table.drop(columns=series)))
    return [model.fit(level, max_iter=10_000).params[shock] for level in LEVELS]


def cells(changes: np.ndarray) -> list[str]:
    """From draws or countries by level: the changes, and how often the 10% quantile falls most."""
    widened = changes[:, -1] - changes[:, 0]
    means = " / ".join(f"{it:.2f}" for it in changes.mean(0))
    return [means, f"{(changes.argmin(1) == 0).mean():.0%}", f"{(widened > 0).mean():.0%}"]


def main(saved: str | None = None) -> None:
    fit = qf.load(saved) if saved else qf.QFAVAR().fit(qf.datasets.euro_area(), seed=0)
    frame, known = fit.panel.to_frame(), list(fit.panel.globals)
    impacts = fit.irf(0, shocks=SHOCKS).to_frame().query("shock == indicator")
    sizes = dict(zip(impacts["shock"], impacts["value"], strict=True))
    results = (fit.risk_response(max(HORIZONS), size=sizes, at=at) for at in ORIGINS)
    draws = sum(it.draws.sel(indicator="IP").mean("country")[0] for it in results) / len(ORIGINS)
    rows = []
    for shock in SHOCKS:
        for horizon in HORIZONS:
            slopes = [
                direct(frame, f"IP.{it}", shock, horizon, known) for it in fit.panel.countries
            ]
            ours = draws.sel(shock=shock, horizon=horizon).values
            rows.append([shock, horizon, *cells(ours), *cells(sizes[shock] * np.array(slopes))])
    figures = ["10% falls most", "Widens"]
    print_table(["Shock", "h", "`risk_response`", *figures, "Quantile regression", *figures], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
