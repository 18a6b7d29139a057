"""The variables that respond to shocks: the states, and the countries' quantiles."""

import math
from collections.abc import Iterable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from torch_qfavar.data.frames import names
from torch_qfavar.data.messages import unknown
from torch_qfavar.errors import InputError
from torch_qfavar.inference.posterior import Posterior


class Variable(NamedTuple):
    """A global, a factor, or one quantile of a country's series."""

    indicator: str  # or the global's name
    country: str | None
    quantile: float | str | None  # text for the spread between two levels
    source: int  # its place among the states, which the measurement equations follow
    center: float  # in the data's units, it is center + spread * value
    spread: float

    @property
    def series(self) -> str:
        return self.indicator if self.country is None else f"{self.indicator}.{self.country}"

    @property
    def title(self) -> str:
        return self.indicator if self.country is None else f"{self.indicator}, {self.country}"

    @property
    def name(self) -> str:
        return self.series if self.quantile is None else f"{self.series}[{self.quantile}]"


def states(posterior: Posterior) -> list[Variable]:
    """The globals and then the factors, as in the VAR."""
    specification, sample = posterior.specification, posterior.sample
    factors = product(sample.panel.indicators, specification.levels)
    labels = [*product(sample.global_names, [None]), *factors]
    units = enumerate(zip(*sample.state_units(), strict=True))
    found = [Variable(labels[at][0], None, labels[at][1], at, *unit) for at, unit in units]
    if not found:
        raise InputError(
            f"A {specification.family} has no factors and no globals, so it has no common shocks "
            "to trace. Fit a QFAVAR, or QAR(exogenous=True) on a panel with globals."
        )
    return found


def countries(posterior: Posterior) -> list[Variable]:
    """Each series' quantiles. Those of a FAVAR share one equation."""
    specification, sample = posterior.specification, posterior.sample
    panel, first = sample.panel, posterior.draws.states.shape[-1]
    shape = posterior.draws.scale.shape[2:]
    sources = first + np.arange(math.prod(shape)).reshape(shape)
    return [
        Variable(
            panel.indicators[row],
            panel.countries[column],
            level,
            int(sources[row, 0 if specification.gaussian else place, column]),
            sample.center[row, column],
            sample.spread[row, column],
        )
        for row, column in np.argwhere(panel.present)
        for place, level in enumerate(specification.quantiles)
    ]


def find(kind: str, asked: str | Iterable[str], known: Sequence[Variable]) -> list[int]:
    """The places of these names. A name without its level, like "HICP", means every level."""
    places: list[int] = []
    for name in names(asked):
        matches = [place for place, item in enumerate(known) if name in (item.name, item.series)]
        if not matches:
            choices = [item.series for item in known] + [item.name for item in known]
            raise unknown(kind, name, dict.fromkeys(choices))
        if set(matches) & set(places):
            raise InputError(f"The {kind} {name!r} is named twice. Name each once.")
        places += matches
    if not places:
        raise InputError(f"No {kind} is named. Name at least one, such as {known[0].name!r}.")
    return places


def one(kind: str, name: str, known: Sequence[Variable]) -> Variable:
    """A name without its level means the level nearest to the median."""
    matches = [known[place] for place in find(kind, str(name), known)]
    return min(matches, key=lambda item: abs(float(item.quantile or 0) - 0.5))


def label_frame(variables: Sequence[Variable]) -> pd.DataFrame:
    """A row for each variable. A global's quantile is empty."""
    labels = {
        "indicator": [item.indicator for item in variables],
        "country": [item.country for item in variables],
        "quantile": [math.nan if item.quantile is None else item.quantile for item in variables],
    }
    if variables[0].country is None:
        del labels["country"]
    return pd.DataFrame(labels)


def label_grid(variables: Sequence[Variable]) -> tuple[dict[str, pd.Index], np.ndarray]:
    """Axes that span the variables, and which variable lies in each cell; −1 for none.

    A global has no levels, so it fills its whole row.
    """
    labels = label_frame(variables)
    axes = {
        str(name): pd.Index(column.dropna().unique() if column.notna().any() else [math.nan])
        for name, column in labels.items()
    }
    grid = np.full([len(axis) for axis in axes.values()], -1)
    for place, row in enumerate(labels.itertuples(index=False)):
        cell = zip(axes.values(), row, strict=True)
        grid[tuple(slice(None) if pd.isna(at) else axis.get_loc(at) for axis, at in cell)] = place
    return axes, grid


def levels_of(variables: Sequence[Variable]) -> list[float | str]:
    return list(dict.fromkeys(item.quantile for item in variables if item.quantile is not None))


def first_indicator(variables: Sequence[Variable]) -> str:
    """What is plotted by default. It is a global only if there is nothing else."""
    return next((item for item in variables if item.quantile is not None), variables[0]).indicator
