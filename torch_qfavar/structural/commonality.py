"""How much of each series the factors explain."""

import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy import ndarray

from torch_qfavar.data.panel import Panel
from torch_qfavar.errors import InputError
from torch_qfavar.inference.posterior import Posterior
from torch_qfavar.results.labelled import tidy

Factors = Float[ndarray, "time indicator factor"]


def table(posterior: Posterior, favar: Posterior | None, all_indicators: bool) -> pd.DataFrame:
    panel = posterior.sample.panel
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
    return posterior.factors.mean((0, 1)).double().numpy()


def _check_favar(favar: Posterior, panel: Panel) -> None:
    other = favar.sample.panel
    if not favar.specification.gaussian:
        raise InputError(f"favar must be a FAVAR's fit, not a {favar.specification.family}'s.")
    if not other.dates.equals(panel.dates) or other.indicators != panel.indicators:
        raise InputError("favar has other dates or indicators. Fit both models to the same panel.")


def _r_squared(
    panel: Panel, factors: Factors, all_indicators: bool
) -> Float[ndarray, "indicator country"]:
    """From least squares with a constant, over the dates on which each series is observed."""
    found = np.zeros(panel.present.shape)
    for row, column in np.argwhere(panel.present):
        seen = ~np.isnan(panel.values[:, row, column])
        target = panel.values[seen, row, column]
        design = (factors if all_indicators else factors[:, row])[seen].reshape(len(target), -1)
        target, design = target - target.mean(), design - design.mean(0)
        explained = design @ np.linalg.lstsq(design, target, rcond=None)[0]
        found[row, column] = min(1.0, explained @ explained / (target @ target))
    return found
