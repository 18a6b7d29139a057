"""What holds together the factors of an indicator that has few countries.

Among three countries the 10% quantile of a period is just the least of them, so free factors
enclose all the data. Tied factors are observed, with a small error, to be the countries' mean plus
a constant for each level. Their spread then moves with the frame's scale alone.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray
from torch import Tensor

from torch_qfavar.data.panel import Panel
from torch_qfavar.model.sample import Sample
from torch_qfavar.model.specification import Specification


class Ties(NamedTuple):
    precision: Float[Tensor, "indicator level time"]  # zero where there is no tie
    target: Float[Tensor, "*batch indicator level time"]


def tied_indicators(specification: Specification, panel: Panel) -> Bool[ndarray, " indicator"]:
    counts = panel.present.sum(1)
    if specification.tied_levels != "auto":
        return np.full(len(counts), bool(specification.tied_levels))
    # A mean needs no help, unless it is of one country.
    return counts <= (1 if specification.gaussian else specification.constants.tied_countries)


def tie_arrays(specification: Specification, sample: Sample) -> tuple[ndarray, ndarray] | None:
    """The fields of `Ties`."""
    tied = tied_indicators(specification, sample.panel)
    if not tied.any():
        return None
    precision, target = np.zeros((2, len(tied), len(specification.components), len(sample.values)))
    constants = specification.constants
    targets, own = sample.targets, sample.equation.own().numpy()
    for row in np.flatnonzero(tied):
        present = sample.panel.present[row]
        values = targets[:, row, present]
        counts = (~np.isnan(values)).sum(1)
        mean = np.nansum(values, 1) / np.maximum(counts, 1)
        known = np.nan_to_num(sample.global_values) * specification.global_loadings
        common = np.column_stack([np.ones_like(mean), mean, known])
        pairs = zip(values.T, own[row, present], strict=True)
        residuals = [_residuals(series, np.hstack([common, past.T])) for series, past in pairs]
        variance = np.mean([it.var() for it in residuals])
        # The mean of some countries is only a guess at that of all.
        guess = variance * (present.sum() / np.maximum(counts, 1) - 1) / max(present.sum() - 1, 1)
        precision[row] = (counts > 0) / (
            constants.least_tie_slack**2 + constants.tie_slack**2 * variance + guess
        )
        offsets = np.mean([np.quantile(it, specification.levels) for it in residuals], 0)
        if specification.basis:
            offsets = np.linalg.lstsq(specification.expansion, offsets, rcond=None)[0]
        target[row] = offsets[:, None] * (not specification.gaussian)
        target[row, sample.equation.located] += mean
    return precision, target


def _residuals(series: ndarray, design: ndarray) -> ndarray:
    seen = ~np.isnan(series)
    return series[seen] - design[seen] @ np.linalg.lstsq(design[seen], series[seen], rcond=None)[0]
