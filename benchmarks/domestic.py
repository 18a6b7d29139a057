"""What a country's own stress does to its tails: on a simulated process, and on real data.

python -m benchmarks.domestic [vb|gibbs|svi]
"""

import sys
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, stats

import torch_qfavar as qf
from benchmarks.common import print_table
from benchmarks.scoreboard.panels import CONTESTS
from benchmarks.vulnerable import ENDS, LEVELS, SHORT

PERIODS, BURN, COUNTRIES, SEEDS = 300, 50, 9, 10


def process(seed: int, linked: bool = True) -> pd.DataFrame:
    """s = 0.8 s₋₁ + 0.6 (0.4 η + 0.917 ν), and y = 0.3 y₋₁ − 0.5 s₋₁ + 0.5 η' + exp(0.45 s₋₁) ε.

    The countries share η and η'. Unless they are `linked`, s has no part in y.
    """
    random, rows = np.random.default_rng(seed), [np.zeros((2, COUNTRIES))]
    for _ in range(PERIODS + BURN - 1):
        (y, s), shared, own = rows[-1], random.normal(size=2), random.normal(size=(2, COUNTRIES))
        y = 0.3 * y - 0.5 * linked * s + 0.5 * shared[0] + np.exp(0.45 * linked * s) * own[0]
        rows.append(np.array([y, 0.8 * s + 0.6 * (0.4 * shared[1] + 0.917 * own[1])]))
    names = [f"{name}.C{country}" for name in "ys" for country in range(COUNTRIES)]
    dates = pd.period_range("1990-01", periods=PERIODS, freq="M")
    return pd.DataFrame(np.reshape(rows[BURN:], (PERIODS, -1)), dates, names)


def true_quantiles(s: np.ndarray, rest: float = 0.0) -> np.ndarray:
    """Of y's surprise and −0.5 s, for any of these s alike. `rest` is more variance."""
    law = stats.norm(-0.5 * s, np.sqrt(np.exp(0.9 * s) + 0.25 + rest))
    return np.array(
        [optimize.brentq(lambda y, q=q: law.cdf(y).mean() - q, -99, 99) for q in LEVELS]
    )


def by_forecasts(frame: pd.DataFrame, method: str) -> tuple[np.ndarray, np.ndarray]:
    """The change in each country's quantiles of y as C0's last s goes from −1.5 to 1.5, and the
    truth for C0."""
    fits = (_fit(_ending(frame, last), method) for last in ENDS)
    low, high = (_of_y(it.forecast(1).to_frame()) for it in fits)
    return high - low, np.subtract(*(true_quantiles(np.array([it])) for it in ENDS[::-1]))


def by_responses(frame: pd.DataFrame, method: str) -> tuple[np.ndarray, np.ndarray]:
    """The same, a period after shocks of ±1.5 to an s that was last at zero."""
    fit = _fit(_ending(frame, 0.0), method)
    tables = (fit.risk_response(1, "s.C0", size=size).to_frame() for size in ENDS)
    low, high = (_of_y(it.query("horizon == 1")) for it in tables)
    usual, rest = stats.norm.ppf(np.linspace(0, 1, 501)[1:-1], scale=0.6), 0.3**2 * 1.25
    return high - low, np.subtract(*(true_quantiles(usual + it, rest) for it in ENDS[::-1]))


def shares(found: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Of the true move of the median, and of the true widening."""
    return np.array([found[1] / truth[1], (found[2] - found[0]) / (truth[2] - truth[0])])


def united_states(method: str) -> pd.DataFrame:
    fit = _fit(CONTESTS["us"].read(), method, lags=2)
    return fit.risk_response(4, "NFCI", size=1, at="average").to_frame()


def credit_boom(method: str, countries: Sequence[str] | None = None) -> pd.DataFrame:
    """A standard deviation of credit more, in each country in turn: the effect on that country."""
    fit = _fit(panel := CONTESTS["jst"].read(), method, lags=1)
    sizes = panel.select(indicators="credit", countries=countries).to_frame().std().to_dict()
    found = fit.risk_response(2, size=sizes, at="average", draws=4, paths=50).to_frame()
    return found[(found["indicator"] == "gdp") & (found["shock"] == "credit." + found["country"])]


def _ending(frame: pd.DataFrame, last: float) -> qf.Panel:
    frame = frame.assign(**{"s.C0": [*frame["s.C0"].iloc[:-1], last]})
    return qf.Panel.from_frame(frame, simulated=True)


def _of_y(table: pd.DataFrame) -> np.ndarray:
    return table.query("indicator == 'y'")["value"].to_numpy().reshape(COUNTRIES, -1)


def _fit(panel: qf.Panel, method: Any, lags: int = 2) -> qf.Fit:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qf.ConvergenceWarning)
        settings = SHORT.get(method, {}) if panel.simulated else {}
        return qf.QFAVAR(lags=lags).fit(panel, method, seed=0, progress=False, **settings)  # type: ignore[arg-type]


def _slashed(values: Any) -> str:
    return " / ".join(f"{it:.2f}" for it in values)


def _known_process(method: str) -> None:
    rows = []
    for measure in (by_forecasts, by_responses):
        for linked in (True, False):
            results = [measure(process(seed, linked), method) for seed in range(SEEDS)]
            found, truth = np.mean([it[0] for it in results], 0), results[0][1]
            parts = [f"{it:.0%}" for it in shares(found[0], truth)]
            changes = map(_slashed, (truth * linked, found[0], found[1:].mean(0)))
            rows.append([measure.__name__[3:], linked, *changes, *parts])
    headings = ["From", "Linked", "True change", "Found", "In the others", "Median", "Widening"]
    print_table(headings, rows)


def main(method: str = "vb") -> None:
    _known_process(method)
    cases = {"US, NFCI + 1": united_states(method), "JST, credit + 1 s.d.": credit_boom(method)}
    rows = [
        [name, horizon, _slashed(own.groupby("quantile")["value"].mean())]
        for name, table in cases.items()
        for horizon, own in table.groupby("horizon")
    ]
    print_table(["Shock", "Periods later", "Change in growth's quantiles"], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
