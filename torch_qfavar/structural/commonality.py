"""How much of each series the factors explain."""

import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy import ndarray

from torch_qfavar.data.frequencies import QUARTER
from torch_qfavar.data.panel import Panel
from torch_qfavar.data.parts import change_lag
from torch_qfavar.errors import InputError
from torch_qfavar.inference.posterior import Posterior
from torch_qfavar.model.quarterly.links import growth_weights
from torch_qfavar.results import quarterly
from torch_qfavar.results.labelled import tidy

Factors = Float[ndarray, "time indicator factor"]


def table(posterior: Posterior, favar: Posterior | None, all_indicators: bool) -> pd.DataFrame:
    panel = posterior.sample.whole
    factors = _mean_factors(posterior)
    sets = {"value": factors}
    if favar is not None:
        _check_favar(favar, panel)
        means = _mean_factors(favar)
        tails = factors[
            ..., [it not in (0.5, "level") for it in posterior.specification.components]
        ]
        sets = {
            "favar": means,
            "favar_and_tails": np.concatenate([means, tails], -1),
            "value": np.concatenate([means, factors], -1),
        }
    columns = {name: _r_squared(panel, chosen, all_indicators) for name, chosen in sets.items()}
    axes = {"indicator": pd.Index(panel.indicators), "country": pd.Index(panel.countries)}
    return tidy(axes, columns, panel.present)


def _mean_factors(posterior: Posterior) -> Factors:
    if not posterior.specification.has_factors:
        raise InputError(
            f"A {posterior.specification.family} has no factors, so it has no commonality. "
            "Fit a QFAVAR."
        )
    sample, means = posterior.sample, posterior.factors.mean((0, 1)).double().numpy()
    if not sample.bridge:
        return means
    found = np.full((len(means), len(sample.whole.indicators), means.shape[-1]), np.nan)
    found[:, pd.Index(sample.whole.indicators).get_indexer(sample.panel.indicators)] = means
    model = posterior.specification
    for own, row in enumerate(sample.bridge.rows):
        levels = quarterly.factor(sample, own, model.levels)
        found[sample.bridge.ends, row] = levels @ np.linalg.pinv(model.expansion).T
    return found


def _check_favar(favar: Posterior, panel: Panel) -> None:
    other = favar.sample.whole
    if not favar.specification.gaussian:
        raise InputError(f"favar must be a FAVAR's fit, not a {favar.specification.family}'s.")
    if not other.dates.equals(panel.dates) or other.indicators != panel.indicators:
        raise InputError("favar has other dates or indicators. Fit both models to the same panel.")


def _every_factor(panel: Panel, factors: Factors, row: int) -> Factors:
    """At this indicator's frequency. A quarterly one has the monthly factors added up."""
    slow = panel._is_quarterly
    if not slow[row]:
        return factors[:, ~slow]
    weights = growth_weights(change_lag(panel, panel.indicators[row]) or QUARTER)
    rows = np.subtract.outer(np.arange(len(factors)), np.arange(len(weights))).clip(0)
    added_up = np.tensordot(factors[:, ~slow][rows], weights, (1, 0))
    return np.concatenate([added_up, factors[:, slow]], 1)


def _r_squared(
    panel: Panel, factors: Factors, all_indicators: bool
) -> Float[ndarray, "indicator country"]:
    """From least squares with a constant, over the dates on which each series is observed."""
    found = np.zeros(panel.present.shape)
    for row, column in np.argwhere(panel.present):
        seen = ~np.isnan(panel.values[:, row, column])
        target = panel.values[seen, row, column]
        design = _every_factor(panel, factors, row) if all_indicators else factors[:, row]
        design = design[seen].reshape(len(target), -1)
        target, design = target - target.mean(), design - design.mean(0)
        explained = design @ np.linalg.lstsq(design, target, rcond=None)[0]
        found[row, column] = min(1.0, explained @ explained / (target @ target))
    return found
