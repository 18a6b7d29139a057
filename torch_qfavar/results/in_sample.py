"""Factors and fitted quantiles over the sample, and how well they behave."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import torch
from jaxtyping import Float
from numpy import ndarray
from scipy.special import ndtri
from torch import Tensor
from torch.nn.functional import pad

from qfavar_kernels.stability import spectral_radius
from torch_qfavar.data.frequencies import ends_quarter
from torch_qfavar.data.panel import Names
from torch_qfavar.errors import InputError
from torch_qfavar.inference.posterior import Posterior
from torch_qfavar.results.base import (
    BandedResult,
    Figure,
    Kind,
    chosen_series,
    positions,
)
from torch_qfavar.results.labelled import Block, LabelledDraws, evenly_spaced


class _OverTime(BandedResult):
    def _drawing(self, kind: Kind, band: float | None) -> tuple[Callable[..., None], str]:
        """What draws a factor or a series on some axes, and the title."""
        from torch_qfavar.results.canvas import percent
        from torch_qfavar.results.plots import draw_distribution, draw_quantiles, is_heatmap

        dates, levels = self._panel.dates, list(self._labelled.axes["quantile"])
        heatmap, by_series = is_heatmap(kind, levels, band), np.moveaxis(self._bands(band), 0, -3)

        def draw(axes: Any, *cell: int) -> None:
            kept = ~np.isnan(by_series[cell]).all((1, 2))  # a quarterly series skips months
            if heatmap:
                return draw_distribution(axes, dates[kept], levels, by_series[cell][kept, :, 0])
            return draw_quantiles(axes, dates[kept], levels, by_series[cell][kept])

        shown = "at every level" if heatmap else f"with {percent(self._chosen_band(band))} bands"
        return draw, f"{self._title}, {shown}"


class Factors(_OverTime):
    """Each indicator's factors, by date and level, in the indicator's average units."""

    def plot(
        self,
        indicator: Names | None = None,
        *,
        kind: Kind = None,
        band: float | None = None,
        ax: Any = None,
        figure: "Figure | None" = None,
    ) -> Figure:
        """A panel for each indicator, or for those named.

        ``kind`` is "lines" or, by default beyond nine levels, a "heatmap" of the posterior medians.
        It draws on the axes ``ax``, or in the empty ``figure``, or else in a new pyplot figure.
        """
        from torch_qfavar.results.canvas import Canvas, label_panel

        panel, (draw, title) = self._panel, self._drawing(kind, band)
        rows = positions("indicator", indicator, panel.indicators)
        canvas = Canvas.open(len(rows), ax, figure)
        for axes, row in zip(canvas.axes, rows, strict=True):
            draw(axes, row)
            label_panel(axes, panel.indicators[row], self._unit(panel.indicators[row]))
        return canvas.finish(title, panel.simulated)


class Fitted(_OverTime):
    """Each series' fitted conditional quantiles, by date and level."""

    def plot(
        self,
        indicator: Names | None = None,
        country: Names | None = None,
        *,
        kind: Kind = None,
        band: float | None = None,
        ax: Any = None,
        figure: "Figure | None" = None,
    ) -> Figure:
        """A panel for each series named, with its data. By default, the first indicator's.

        ``kind`` is "lines" or, by default beyond nine levels, a "heatmap" of the posterior medians.
        It draws on the axes ``ax``, or in the empty ``figure``, or else in a new pyplot figure.
        """
        from torch_qfavar.results.plots import draw_observations

        series = chosen_series(self._panel, indicator, country, self._panel.present)
        draw_fitted, title = self._drawing(kind, band)

        def draw(axes: Any, row: int, column: int) -> None:
            draw_observations(axes, self._panel.dates, self._panel.values[:, row, column])
            draw_fitted(axes, row, column)

        return self._plot_series(series, draw, ax, figure, title)


# A root costs the cube of the companion matrix's size, so large states get fewer draws checked.
_STABILITY_DRAWS = 400
_STABILITY_BUDGET = _STABILITY_DRAWS * 114**3
_STABILITY_BATCH_ELEMENTS = 2**18
_BLOCK_ELEMENTS = 2**18


def factors(posterior: Posterior) -> LabelledDraws:
    """Each indicator's factors, in its average units."""
    specification, panel = posterior.specification, posterior.sample.panel
    if not specification.has_factors:
        raise InputError(
            f"A {specification.family} has no factors. Use fitted() for each series' quantiles, "
            "or fit a QFAVAR."
        )
    axes = {
        "date": panel.dates,
        "indicator": pd.Index(panel.indicators),
        "quantile": pd.Index(specification.levels),
    }
    return LabelledDraws(axes, *posterior.shape, partial(_factor_blocks, posterior))


def fitted(posterior: Posterior) -> LabelledDraws:
    """Each series' conditional quantiles. Without a basis, nothing stops them from crossing."""
    panel = posterior.sample.panel
    axes = {
        "date": panel.dates,
        "indicator": pd.Index(panel.indicators),
        "country": pd.Index(panel.countries),
        "quantile": pd.Index(posterior.specification.quantiles),
    }
    blocks = partial(_basis_blocks if posterior.specification.basis else _fitted_blocks, posterior)
    return LabelledDraws(axes, *posterior.shape, blocks, panel.present[..., None])


def with_quarterly(posterior: Posterior) -> LabelledDraws:
    """`fitted`, for all of a mixed panel's series. A quarterly one's is the same in every draw."""
    monthly, sample = fitted(posterior), posterior.sample
    if (bridge := sample.bridge) is None:
        return monthly
    whole, scores = sample.whole, ndtri(posterior.specification.quantiles)
    axes = {"indicator": pd.Index(whole.indicators), "country": pd.Index(whole.countries)}
    rows, columns = (labels.get_indexer(monthly.axes[name]) for name, labels in axes.items())

    def blocks() -> Iterator[Block]:
        for where, values in monthly.blocks():
            yield (where[0], rows[where[1]], columns[where[2]], *where[3:]), values
        for own, row in enumerate(bridge.rows):
            values = bridge.quantiles(own, bridge.history[own][1], scores)
            for column, level in product(np.flatnonzero(whole.present[row]), range(len(scores))):
                draws = np.tile(values[:, column, level, None], math.prod(posterior.shape))
                yield (bridge.ends, row, int(column), level), draws

    present = np.tile(whole.present, (len(whole.dates), 1, 1))
    present[:, bridge.rows] &= ends_quarter(whole.dates.asi8)[:, None, None]
    return replace(
        monthly, axes={**monthly.axes, **axes}, blocks=blocks, present=present[..., None]
    )


def share_below(
    values: Float[ndarray, "time indicator country"],
    quantiles: Float[ndarray, "time indicator country quantile"],
) -> Float[ndarray, "indicator quantile"]:
    """The share of each indicator's observations that lie below their fitted quantile."""
    below = (values[..., None] < quantiles).sum((0, 2))
    return below / (~np.isnan(values)).sum((0, 2))[:, None]


def crossing_share(
    factors: Float[ndarray, "time indicator level"],
) -> Float[ndarray, " indicator"]:
    """The share of periods in which some factor lies above that of a higher level."""
    return (np.diff(factors) < 0).any(-1).mean(0)


def count_unstable(
    posterior: Posterior, most: int = _STABILITY_DRAWS, least: int = 1
) -> tuple[int, int]:
    """How many evenly spaced draws of the VAR are unstable, and how many were checked."""
    var_lags = posterior.draws.var_lags.flatten(0, 1)
    total, lags, states, _ = var_lags.shape
    if not states:
        return 0, 0
    size = lags * states
    chosen = evenly_spaced(total, min(most, max(least, _STABILITY_BUDGET // size**3)))
    batches = torch.from_numpy(chosen).split(max(1, _STABILITY_BATCH_ELEMENTS // size**2))
    radius = torch.cat([spectral_radius(var_lags[batch].double()) for batch in batches])
    return int((~(radius < 1)).sum()), len(chosen)


def _factor_blocks(posterior: Posterior) -> Iterator[Block]:
    center, spread = posterior.sample.factor_center, posterior.sample.factor_spread
    draws = posterior.factors
    if posterior.specification.basis:
        for indicator in range(len(center)):
            components = spread[indicator] * _draws_last(draws[..., indicator, :]).numpy()
            components[:, 0] += center[indicator]
            yield from _at_levels(posterior, components, (indicator,))
        return
    for indicator, level in np.ndindex(*draws.shape[-2:]):
        values = _draws_last(draws[..., indicator, level]).numpy()
        yield (slice(None), indicator, level), center[indicator] + spread[indicator] * values


def _at_levels(
    posterior: Posterior, components: Float[ndarray, "time component draw"], series: tuple[int, ...]
) -> Iterator[Block]:
    """Each draw's quantiles are put in order (Chernozhukov, Fernández-Val and Galichon 2010)."""
    functions = posterior.specification.expansion
    step = max(1, _BLOCK_ELEMENTS // (len(functions) * components.shape[-1]))
    for start in range(0, len(components), step):
        values = functions @ components[start : start + step]
        crossed = np.nonzero((values[:, 1:] < values[:, :-1]).any(1))
        values[crossed[0], :, crossed[1]] = np.sort(values[crossed[0], :, crossed[1]])
        yield (slice(start, start + step), *series), values


def _basis_blocks(posterior: Posterior) -> Iterator[Block]:
    sample, parts = posterior.sample, {}
    location, scale = (part.numpy()[..., None] for part in sample.equation.frames())
    for (indicator, component, country), values in _equations(posterior):
        cell, parts[component] = (indicator, country), values.numpy()
        if component + 1 < len(posterior.specification.components):
            continue
        if sample.panel.present[indicator].sum() == 1:
            foretold = _foretold(posterior, int(sample.equation.sources[indicator, 0, 0]))
            parts = {at: foretold[at].numpy() if at < 2 else 0 * it for at, it in parts.items()}
        components = np.stack(np.broadcast_arrays(*parts.values()), 1)
        components *= sample.spread[cell] * scale[cell][:, None]
        components[:, 0] += sample.center[cell] + sample.spread[cell] * location[cell]
        yield from _at_levels(posterior, components, cell)


def _fitted_blocks(posterior: Posterior) -> Iterator[Block]:
    specification, sample = posterior.specification, posterior.sample
    scores = torch.special.ndtri(torch.tensor(specification.quantiles, dtype=torch.float64))
    weights, (location, scale) = sample.equation.weights(), sample.equation.frames()
    for (indicator, level, country), values in _equations(posterior):
        center, spread = sample.center[indicator, country], sample.spread[indicator, country]
        center = center + spread * location[indicator, country, :, None].numpy()
        spread = torch.tensor(spread * scale[indicator, country, :, None].numpy())
        values.mul_(spread).add_(torch.tensor(center))
        where = (slice(None), indicator, country)
        if specification.has_factors and sample.panel.present[indicator].sum() == 1:
            mean, deviation = _foretold(
                posterior, int(sample.equation.sources[indicator, level, 0])
            )
            for position in range(len(scores)) if specification.gaussian else [level]:
                quantile = torch.tensor(center) + spread * (mean + scores[position] * deviation)
                yield (*where, position), quantile.numpy()
        elif specification.gaussian:
            variance = _draws_last(posterior.draws.scale[..., indicator, 0, country])
            deviation = spread * (variance / weights[indicator, country, :, None]) ** 0.5
            for position, score in enumerate(scores):
                yield (*where, position), (values + score * deviation).numpy()
        else:
            yield (*where, level), values.numpy()


def _foretold(posterior: Posterior, state: int) -> tuple[Tensor, Tensor]:
    """A state's mean and standard deviation a period ahead, by time and draw.

    A lone country is its own factor, so its quantiles can only be those that the VAR foretold.
    """
    draws, lags = posterior.draws, posterior.specification.lags
    states = draws.states.double()
    states = torch.cat([states.mean(2, keepdim=True).expand(-1, -1, lags, -1), states], 2)
    mean = draws.var_intercept[:, :, None, state].double()
    for lag, slopes in enumerate(draws.var_lags[..., state, :].double().unbind(2), 1):
        mean = mean + (states[:, :, lags - lag : -lag] @ slopes[..., None])[..., 0]
    impact = torch.linalg.inv(draws.structure.double())[..., state, :, None]
    deviation = (draws.shock_variance.double() @ impact.square())[..., 0].sqrt()
    return _draws_last(mean), _draws_last(deviation)


def _equations(
    posterior: Posterior,
) -> Iterator[tuple[tuple[int, int, int], Float[Tensor, "time draw"]]]:
    """θ' x, for each (indicator, level, country). A series' levels come together."""
    sample, draws, equation = posterior.sample, posterior.draws, posterior.sample.equation
    # Observed regressors are the same in every draw, so one product covers them. Only factors and
    # missing globals need each draw's own values.
    factors = (0, equation.n_states - equation.n_globals)
    known = pad(torch.tensor(sample.global_values), factors, value=torch.nan)
    own, design = equation.own(), equation.design(known, torch.empty(0)).shared
    for indicator, (commons, sources) in enumerate(zip(design, equation.sources, strict=True)):
        drawn = [_unknown(draws.states, *pair) for pair in zip(commons, sources, strict=True)]
        countries = np.flatnonzero(sample.panel.present[indicator]).tolist()
        for country, (level, common) in product(countries, enumerate(commons)):
            coefficients = _draws_last(draws.coefficients[:, :, indicator, level, country])
            values = torch.cat([common.nan_to_num(), own[indicator, country]]).T @ coefficients
            for column, periods, states in drawn[level]:
                values.index_add_(0, periods, states * coefficients[column])
            yield (indicator, level, country), values


def _unknown(states: Tensor, common: Tensor, sources: Tensor) -> list[tuple[int, Tensor, Tensor]]:
    """The columns that have gaps, each with their periods and its draws there."""
    gaps = [(at, row.isnan().nonzero()[:, 0]) for at, row in enumerate(common)]
    return [(at, it, _draws_last(states[..., it, sources[at]])) for at, it in gaps if len(it)]


def _draws_last(values: Float[Tensor, "chain draw *cell"]) -> Float[Tensor, "*cell draws"]:
    return values.flatten(0, 1).movedim(0, -1).double().contiguous()
