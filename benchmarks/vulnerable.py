"""A simulated process in which a global widens every country's distribution, and what fits find.

python -m benchmarks.vulnerable [vb|gibbs|svi]
"""

import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, stats

import torch_qfavar as qf
from benchmarks.common import print_table

PERIODS, BURN, EFFECT, NOISE = 400, 50, 0.45, 0.4
LEVELS, ENDS = (0.1, 0.5, 0.9), (-1.5, 1.5)
SHORT = {"gibbs": {"warmup": 300, "draws": 250, "thin": 1, "chains": 2}}


def process(seed: int, effect: float) -> pd.DataFrame:
    """g = 0.7 g₋₁ + √0.51 ε, f = 0.3 f₋₁ − 0.5 g₋₁ + exp(effect g₋₁) ε, and nine y = f + 0.4 ε."""
    random, rows = np.random.default_rng(seed), [(0.0, 0.0)]
    for first, second in random.standard_normal((PERIODS + BURN - 1, 2)):
        g, f = rows[-1]
        rows.append((0.7 * g + 0.51**0.5 * first, 0.3 * f - 0.5 * g + np.exp(effect * g) * second))
    path = np.array(rows)
    values = path[:, 1:] + NOISE * random.standard_normal((len(path), 9))
    dates = pd.period_range("1990-01", periods=PERIODS, freq="M")
    return pd.DataFrame(values[BURN:], dates).add_prefix("Y.C").assign(G=path[BURN:, 0])


def true_quantiles(g: np.ndarray, effect: float, rest: float = 0.0) -> np.ndarray:
    """Of y's surprise and −0.5 g, for any of these g alike. `rest` is more variance."""
    law = stats.norm(-0.5 * g, np.sqrt(np.exp(2 * effect * g) + NOISE**2 + rest))
    return np.array(
        [optimize.brentq(lambda y, q=q: law.cdf(y).mean() - q, -99, 99) for q in LEVELS]
    )


def by_forecasts(frame: pd.DataFrame, effect: float, method: str) -> tuple[np.ndarray, np.ndarray]:
    """The change in next period's quantiles as the last g goes from −1.5 to 1.5, and the truth."""
    found = []
    for last in ENDS:
        fit = _fit(frame.assign(G=[*frame["G"].iloc[:-1], last]), method)
        found.append(fit.forecast(1).to_frame().groupby("quantile")["value"].mean().to_numpy())
    low, high = (true_quantiles(np.array([last]), effect) for last in ENDS)
    return found[1] - found[0], high - low


def by_responses(frame: pd.DataFrame, effect: float, method: str) -> tuple[np.ndarray, np.ndarray]:
    """The same, a period after shocks of ±1.5 to a g that was last at zero."""
    fit = _fit(frame.assign(G=[*frame["G"].iloc[:-1], 0.0]), method)
    tables = (fit.risk_response(1, size=size).to_frame().query("horizon == 1") for size in ENDS)
    found = [table.groupby("quantile")["value"].mean().to_numpy() for table in tables]
    usual = stats.norm.ppf(np.linspace(0, 1, 501)[1:-1], scale=0.51**0.5)
    low, high = (true_quantiles(usual + size, effect, 0.3**2) for size in ENDS)
    return found[1] - found[0], high - low


def _fit(frame: pd.DataFrame, method: Any) -> qf.Fit:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qf.ConvergenceWarning)
        panel, settings = qf.Panel.from_frame(frame, simulated=True), SHORT.get(method, {})
        return qf.QFAVAR().fit(panel, method, seed=0, progress=False, **settings)  # type: ignore[arg-type]


def main(method: str = "vb") -> None:
    rows = []
    for measure in (by_forecasts, by_responses):
        for effect in (EFFECT, 0.0):
            found, truth = np.swapaxes(
                [measure(process(it, effect), effect, method) for it in range(10)], 0, 1
            )
            if effect:
                widening = truth[0, 2] - truth[0, 0]
            shares = (found[:, 2] - found[:, 0]) / widening
            changes = [" / ".join(f"{it:.2f}" for it in side.mean(0)) for side in (truth, found)]
            spread = f"{shares.mean():.0%} ({shares.min():.0%} to {shares.max():.0%})"
            rows.append([measure.__name__[3:], effect, *changes, spread])
    print_table(["From", "Effect", "True change", "Found", "Share of the widening at 0.45"], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
