"""Factors and fitted quantiles over the sample, and how well they behave."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import torch
from jaxtyping import Float
from numpy import ndarray
from torch import Tensor
from torch.nn.functional import pad

from qfavar_kernels.stability import spectral_radius
from torch_qfavar.data.panel import Names
from torch_qfavar.errors import InputError
from torch_qfavar.inference.posterior import Posterior
from torch_qfavar.results.base import (
    BandedResult,
    Figure,
    chosen_series,
    positions,
)
from torch_qfavar.results.labelled import Block, LabelledDraws, evenly_spaced


class Factors(BandedResult):
    """Each indicator's factors, by date and level, in the indicator's average units."""

    def plot(
        self,
        indicator: Names | None = None,
        *,
        band: float | None = None,
        ax: Any = None,
        figure: "Figure | None" = None,
    ) -> Figure:
        """A panel for each indicator, or for those named.

        It draws on the axes ``ax``, or in the empty ``figure``, or else in a new pyplot figure.
        """
        from torch_qfavar.results.canvas import Canvas, label_panel, percent
        from torch_qfavar.results.plots import draw_quantiles

        panel, bands = self._panel, self._bands(band)
        rows = positions("indicator", indicator, panel.indicators)
        canvas = Canvas.open(len(rows), ax, figure)
        for axes, row in zip(canvas.axes, rows, strict=True):
            draw_quantiles(axes, panel.dates, list(self._labelled.axes["quantile"]), bands[:, row])
            label_panel(axes, panel.indicators[row], self._unit(panel.indicators[row]))
        title = f"{self._title}, with {percent(self._chosen_band(band))} bands"
        return canvas.finish(title, panel.simulated)


class Fitted(BandedResult):
    """Each series' fitted conditional quantiles, by date and level."""

    def plot(
        self,
        indicator: Names | None = None,
        country: Names | None = None,
        *,
        band: float | None = None,
        ax: Any = None,
        figure: "Figure | None" = None,
    ) -> Figure:
        """A panel for each series named, with its data. By default, the first indicator's.

        It draws on the axes ``ax``, or in the empty ``figure``, or else in a new pyplot figure.
        """
        from torch_qfavar.results.canvas import percent
        from torch_qfavar.results.plots import draw_observations, draw_quantiles

        panel, levels = self._panel, list(self._labelled.axes["quantile"])
        series = chosen_series(panel, indicator, country, panel.present)
        bands = self._bands(band)

        def draw(axes: Any, row: int, column: int) -> None:
            draw_observations(axes, panel.dates, panel.values[:, row, column])
            draw_quantiles(axes, panel.dates, levels, bands[:, row, column])

        title = f"{self._title}, with {percent(self._chosen_band(band))} bands"
        return self._plot_series(series, draw, ax, figure, title)


# A root costs the cube of the companion matrix's size, so large states get fewer draws checked.
_STABILITY_DRAWS = 400
_STABILITY_BUDGET = _STABILITY_DRAWS * 114**3
_STABILITY_BATCH_ELEMENTS = 2**18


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
    """Each series' conditional quantiles, as estimated: nothing stops them from crossing."""
    panel = posterior.sample.panel
    axes = {
        "date": panel.dates,
        "indicator": pd.Index(panel.indicators),
        "country": pd.Index(panel.countries),
        "quantile": pd.Index(posterior.specification.quantiles),
    }
    blocks = partial(_fitted_blocks, posterior)
    return LabelledDraws(axes, *posterior.shape, blocks, panel.present[..., None])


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
    for indicator, level in np.ndindex(*draws.shape[-2:]):
        values = _draws_last(draws[..., indicator, level]).numpy()
        yield (slice(None), indicator, level), center[indicator] + spread[indicator] * values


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
    """θ' x, for one (indicator, level, country) after another."""
    sample, draws, equation = posterior.sample, posterior.draws, posterior.sample.equation
    # Observed regressors are the same in every draw, so one product covers them. Only factors and
    # missing globals need each draw's own values.
    factors = (0, equation.n_states - equation.n_globals)
    known = pad(torch.tensor(sample.global_values), factors, value=torch.nan)
    own, design = equation.own(), equation.design(known, torch.empty(0)).shared
    for indicator, level in np.ndindex(*equation.sources.shape[:2]):
        common, sources = design[indicator, level], equation.sources[indicator, level]
        gaps = [(at, row.isnan().nonzero()[:, 0]) for at, row in enumerate(common)]
        drawn = [(at, it, draws.states[..., it, sources[at]]) for at, it in gaps if len(it)]
        drawn = [(at, periods, _draws_last(states)) for at, periods, states in drawn]
        for country in np.flatnonzero(sample.panel.present[indicator]).tolist():
            coefficients = _draws_last(draws.coefficients[:, :, indicator, level, country])
            values = torch.cat([common.nan_to_num(), own[indicator, country]]).T @ coefficients
            for column, periods, states in drawn:
                values.index_add_(0, periods, states * coefficients[column])
            yield (indicator, level, country), values


def _draws_last(values: Float[Tensor, "chain draw *cell"]) -> Float[Tensor, "*cell draws"]:
    return values.flatten(0, 1).movedim(0, -1).double().contiguous()
