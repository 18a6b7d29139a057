"""The quarterly indicators' equations, with their data."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd
import torch
from jaxtyping import Float, Int
from numpy import ndarray
from torch import Tensor

from torch_qfavar.data.frequencies import QUARTER, ends_quarter
from torch_qfavar.data.panel import Panel
from torch_qfavar.data.parts import change_lag, quarterly_indicators
from torch_qfavar.model.estimates import Estimates
from torch_qfavar.model.measurement.quantiles import interpolation, normal_scores
from torch_qfavar.model.quarterly import months
from torch_qfavar.model.quarterly.equation import KNOTS, Equation, Memory, Prediction, Quarters
from torch_qfavar.model.quarterly.links import (
    Globals,
    Links,
    Regressors,
    Series,
    autocorrelations,
    means_and_globals,
)
from torch_qfavar.model.quarterly.simulate import QuarterlyMemory
from torch_qfavar.model.specification import Specification
from torch_qfavar.model.standardising import robust_units, standardised


@dataclass(frozen=True, eq=False)
class Bridge:
    """The monthly model does not learn from it. Its coefficients are estimated before the fit.

    Attributes:
        rows: The quarterly indicators' places in the whole panel, all of whose countries it has.
        values: Standardised, on the monthly calendar.
        monthly: The monthly series and the globals, whose cases are the sample's months.
    """

    first: int  # the ordinal of the first month
    rows: Int[ndarray, " indicator"]
    values: Float[ndarray, "time indicator country"]
    center: Float[ndarray, "indicator country"]
    spread: Float[ndarray, "indicator country"]
    monthly: tuple[Series, Globals]
    links: list[Links]
    equations: list[Equation]

    @classmethod
    def of(
        cls,
        whole: Panel,
        part: Panel,
        series: ndarray,
        globals: ndarray,
        model: Specification,
        estimates: Estimates,
    ) -> "Bridge":
        """From the standardised series of the monthly `part`, and the globals used."""
        names = quarterly_indicators(whole)
        rows = pd.Index(whole.indicators).get_indexer(names)
        own = standardised("quarterly", whole.values[:, rows], robust_units, estimates)
        monthly = torch.tensor(series).movedim(0, -1), torch.tensor(globals).T
        bridge = cls(whole.dates[0].ordinal, rows, *own, monthly, [], [])
        for row, name in enumerate(names):
            links = partial(_links, whole, part, monthly, name, model)
            bridge.links.append(Links(*estimates.tensors(f"links_{row}", Links._fields, links)))
            fit = partial(bridge._estimated, row, model)
            fields = estimates.tensors(f"quarterly_{row}", Equation._fields[1:], fit)
            bridge.equations.append(Equation(model.constants, *fields))
        return bridge

    @property
    def ends(self) -> Int[ndarray, " quarter"]:
        """The rows in which the sample's quarters end."""
        return np.flatnonzero(ends_quarter(self.first + np.arange(len(self.values))))

    @cached_property
    def history(self) -> list[tuple[Memory, Prediction]]:
        """Of each indicator: see `Equation.filtered`."""
        return [it.filtered(*self._in_sample(row)) for row, it in enumerate(self.equations)]

    def memory_at(self, rows: Int[ndarray, " case"]) -> list[QuarterlyMemory]:
        """Of each indicator, when these months begin."""
        quarters = np.searchsorted(self.ends, rows)
        return [
            QuarterlyMemory(
                Memory(*(it[:, quarters] for it in memory)),
                links.months_up_to(rows, *self.monthly)[1:],
            )
            for links, (memory, _) in zip(self.links, self.history, strict=True)
        ]

    def fitted(
        self, row: int, levels: tuple[float, ...]
    ) -> Float[ndarray, "quarter country level"]:
        """One indicator's quantiles over the sample, in the data's units."""
        values = self.history[row][1].location.T.numpy()[..., None] + self.offsets(row, levels)
        return self.center[row, :, None] + self.spread[row, :, None] * values

    def offsets(
        self, row: int, levels: tuple[float, ...]
    ) -> Float[ndarray, "quarter country level"]:
        """How far those quantiles lie from the location, in standard units."""
        shape = self.equations[row].shape
        errors = interpolation(torch.tensor(KNOTS))(
            shape[:, None], normal_scores(levels, shape), shape
        )
        return (self.history[row][1].scale.T[..., None] * errors).numpy()

    def departures(
        self, row: int, shape: tuple[int, int], seed: int
    ) -> Float[ndarray, "regressor draw"]:
        """Draws of the shared coefficients less their mean, for so many chains and draws. They come
        in opposite pairs, the first of them zero, so that a median is exact however many there
        are. A chain's stay as it grows."""
        values, vectors = np.linalg.eigh(self.equations[row].covariance.numpy())
        streams = (np.random.default_rng((seed, row, chain)) for chain in range(shape[0]))
        normals = np.stack([it.standard_normal((shape[1], len(values))) for it in streams])
        normals[:, 0] = 0
        normals[:, 1::2] = -normals[:, :-1:2]
        return vectors * np.sqrt(values.clip(0)) @ normals.reshape(-1, len(values)).T

    def by_month(self, row: int, adding_up: ndarray, rows: ndarray) -> Regressors:
        """The monthly series' regressors for each of these months, in place of each quarter."""
        links = self.links[row]
        weights = [months.by_month(it, adding_up) for it in links.weights.numpy()]
        links = links._replace(weights=torch.tensor(np.reshape(weights, links.weights.shape)))
        return links.regressors(links.months_up_to(rows, *self.monthly))

    def error_sizes(self, row: int, rows: ndarray) -> Float[ndarray, "country month"]:
        """The scale of each month's quarter, once its error is known, as under Student's t."""
        predicted, dof = self.history[row][1], self.equations[row].constants.quarterly_dof
        errors = self._quarters(row) - predicted.location
        errors = errors.where(~errors.isnan(), predicted.scale)
        sizes = ((dof * predicted.scale**2 + errors**2) / (dof + 1)).sqrt().numpy()
        return sizes[:, np.searchsorted(self.ends, rows).clip(max=len(self.ends) - 1)]

    def _estimated(self, row: int, model: Specification) -> tuple[Tensor, ...]:
        return Equation.fitted(*self._in_sample(row), model.constants)[1:]

    def _in_sample(self, row: int) -> tuple[Regressors, Quarters]:
        links = self.links[row]
        regressors = links.regressors(links.months_up_to(self.ends, *self.monthly))
        return regressors, self._quarters(row)

    def _quarters(self, row: int) -> Quarters:
        return torch.tensor(self.values[self.ends, row].T)


def _links(
    whole: Panel, part: Panel, monthly: tuple[Series, Globals], name: str, model: Specification
) -> Links:
    columns = pd.Index(part.countries).get_indexer(whole.countries)
    used = np.r_[[model.has_factors] * len(monthly[0]), [model.global_loadings] * len(monthly[1])]
    common = means_and_globals(*monthly, torch.tensor(part.present)).numpy()
    is_level = autocorrelations(common) > model.constants.quarterly_persistence
    return Links.of(part.present, columns, change_lag(whole, name) or QUARTER, used, is_level)
