"""Quarterly indicators' fitted quantiles and factors, beside the monthly ones'."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from numpy import ndarray

from torch_qfavar.data.frequencies import ends_quarter
from torch_qfavar.data.panel import Panel
from torch_qfavar.inference.posterior import Posterior
from torch_qfavar.model.sample import Sample
from torch_qfavar.results.labelled import Block, LabelledDraws


def with_fitted(posterior: Posterior, monthly: LabelledDraws) -> LabelledDraws:
    """The monthly series' fitted quantiles, with the quarterly ones' added."""
    whole, bridge = posterior.sample.whole, posterior.sample.bridge
    if bridge is None:
        return monthly
    axes = {"indicator": pd.Index(whole.indicators), "country": pd.Index(whole.countries)}
    rows, columns = (labels.get_indexer(monthly.axes[name]) for name, labels in axes.items())
    levels = posterior.specification.quantiles

    def blocks() -> Iterator[Block]:
        for (periods,), values in monthly.blocks():
            yield (periods, rows[:, None], columns), values
        for own, row in enumerate(bridge.rows):
            values, moves = bridge.fitted(own, levels), _moves(posterior, own)
            for column, level in product(np.flatnonzero(whole.present[row]), range(len(levels))):
                draws = values[:, column, level, None] + bridge.spread[own, column] * moves[column]
                yield (bridge.ends, row, int(column), level), draws

    present = _has_value(whole)[..., None] & whole.present
    return replace(
        monthly, axes={**monthly.axes, **axes}, blocks=blocks, present=present[..., None]
    )


def with_factors(posterior: Posterior, monthly: LabelledDraws) -> LabelledDraws:
    """The monthly indicators' factors, with the quarterly ones' added."""
    sample, whole, bridge = posterior.sample, posterior.sample.whole, posterior.sample.bridge
    if bridge is None:
        return monthly
    indicators, levels = pd.Index(whole.indicators), posterior.specification.levels
    rows = indicators.get_indexer(monthly.axes["indicator"])

    def blocks() -> Iterator[Block]:
        for at, values in monthly.blocks():
            yield (at[0], rows[at[1]], *at[2:]), values
        for own, row in enumerate(bridge.rows):
            present, values = whole.present[row], factor(sample, own, levels)
            moves = bridge.spread[own, present].mean() * _moves(posterior, own)[present].mean(0)
            for level in range(len(levels)):
                yield (bridge.ends, row, level), values[:, level, None] + moves

    axes = {**monthly.axes, "indicator": indicators}
    return replace(monthly, axes=axes, blocks=blocks, present=_has_value(whole)[..., None])


def factor(sample: Sample, own: int, levels: tuple[float, ...]) -> Float[ndarray, "quarter level"]:
    """As a monthly one: the countries' mean standardised quantile, in their average units."""
    bridge = sample.bridge
    assert bridge
    present = sample.whole.present[bridge.rows[own]]
    center, spread = (it[own, present, None] for it in (bridge.center, bridge.spread))
    standardised = (bridge.fitted(own, levels)[:, present] - center) / spread
    return center.mean() + spread.mean() * standardised.mean(1)


def _moves(posterior: Posterior, own: int) -> Float[ndarray, "country quarter draw"]:
    """What each draw of the coefficients adds to the location, in standard units."""
    bridge = posterior.sample.bridge
    assert bridge
    departures = bridge.departures(own, posterior.shape, posterior.seed(None))
    return np.tensordot(bridge.history[own][1].design.numpy(), departures, (0, 0))


def _has_value(panel: Panel) -> Bool[ndarray, "date indicator"]:
    return ends_quarter(panel.dates.asi8)[:, None] | ~panel._is_quarterly
