"""A user's conditions, by name and date in the data's units, as a `Scenario`."""

import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import torch

from torch_qfavar.data.calendar import dates as calendar
from torch_qfavar.data.measures import Measures
from torch_qfavar.errors import InputError
from torch_qfavar.forecast.scenario.conditions import Between, Scenario, is_number
from torch_qfavar.forecast.scenario.targets import Sum, target_of
from torch_qfavar.inference.posterior import reported_names, reporting
from torch_qfavar.model.sample import Sample
from torch_qfavar.model.specification import Specification

MAX_CONDITIONS = 500
_EXAMPLE = "such as {'OIL': [80, 90, 100]} or {'OIL': {'2024-06': 100}}"


def read_conditions(
    given: Any, model: Specification, sample: Sample, horizon: int, measures: Measures | None = None
) -> Scenario | None:
    """None if there are no conditions. `measures` are the units of those on series."""
    if not isinstance(given, Mapping | pd.DataFrame | None):
        raise InputError(f"conditions must be a frame, or map names to paths, {_EXAMPLE}.")
    dates, states, asked = sample.panel.dates, reported_names(model, sample), {}
    for name, path in () if given is None else given.items():
        target = target_of(name, sample, states, measures or {})
        for step, bounds in fixed_steps(target.name, path, dates, horizon):
            if (step, target.place) in asked:
                raise InputError(
                    f"conditions fix {target.name!r} twice at {dates[-1] + step + 1}. Give one "
                    "value for each period."
                )
            asked[step, target.place] = target, bounds
    if not asked:
        return None
    if len(asked) > MAX_CONDITIONS:
        raise InputError(f"conditions fix {len(asked):,} values; the limit is {MAX_CONDITIONS}.")
    cells = sorted(asked)
    labels = [f"{asked[cell][0].name!r} at {dates[-1] + cell[0] + 1}" for cell in cells]
    matrix = reporting(model, sample)
    _check_independent(cells, matrix)
    sums = [asked[cell][0].sum(cell[0], asked[cell][1]) for cell in cells]
    return _scenario(cells, sums, labels, matrix)


def _check_independent(cells: list[tuple[int, int]], matrix: np.ndarray) -> None:
    for step, group in groupby(cells, lambda cell: cell[0]):
        places = [place for _, place in group if place < len(matrix)]
        if places and np.linalg.matrix_rank(matrix[places]) < len(places):
            raise InputError(
                f"At horizon {step + 1}, conditions fix more of an indicator's levels than its "
                "basis has components. The others follow from those, so drop them."
            )


def _scenario(
    cells: list[tuple[int, int]], sums: list[Sum], labels: list[str], matrix: np.ndarray
) -> Scenario:
    steps, places = np.transpose(cells)
    lead = max(0, *(len(it.weights) - step - 1 for it, step in zip(sums, steps, strict=True)))
    weights = np.zeros((len(cells), lead + steps[-1] + 1))
    for row, it, stop in zip(weights, sums, lead + steps + 1, strict=True):
        row[stop - len(it.weights) : stop] = it.weights
    named, which = np.unique(places, return_inverse=True)
    lower, upper = np.transpose([it.bounds for it in sums])
    arrays = (named, which, steps, weights, lower, upper)
    return Scenario._make(
        [*(torch.tensor(it.copy()) for it in arrays), labels, torch.tensor(matrix), None]
    )


def fixed_steps(
    name: str, path: Any, dates: pd.PeriodIndex, horizon: int
) -> list[tuple[int, tuple[float, float]]]:
    fixed = []
    for when, value in entries(name, path, horizon):
        step = _horizon(name, when, dates, horizon) - 1
        if value is None or value is pd.NA or (is_number(value) and math.isnan(value)):
            continue
        if isinstance(value, Between):
            fixed.append((step, value.bounds))
        elif is_number(value) and math.isfinite(value):
            fixed.append((step, (float(value), float(value))))
        else:
            raise InputError(
                f"The condition for {name!r} must be a finite number, not {value!r}. A range is "
                "qf.Between(lower, upper)."
            )
    if not fixed:
        raise InputError(f"The conditions for {name!r} hold no value. Give one, or leave it out.")
    return fixed


def entries(name: str, path: Any, horizon: int) -> Iterator[tuple[Any, Any]]:
    if isinstance(path, pd.Series) and path.index.equals(pd.RangeIndex(len(path))):
        path = path.tolist()  # pandas' own numbering, which means neither dates nor horizons
    if isinstance(path, Mapping | pd.Series):
        return iter(path.items())
    if isinstance(path, np.ndarray | torch.Tensor):
        path = path.tolist()
    if isinstance(path, set | frozenset):
        raise InputError(f"The conditions for {name!r} are a set, which has no order. Use a list.")
    listed = isinstance(path, Iterable) and not isinstance(path, str)
    return enumerate(path if listed else [path] * horizon, 1)


def _horizon(name: str, when: Any, dates: pd.PeriodIndex, horizon: int) -> int:
    is_whole = isinstance(when, Integral) and not isinstance(when, bool)
    if is_whole and int(when) <= max(horizon + 1, 999):
        ahead, shown = int(when), f"horizon {when}"
    else:
        try:
            first, last = (calendar.bound(when, dates, side) for side in ("start", "end"))
        except InputError:
            raise InputError(
                f"The conditions for {name!r} have the key {when!r}, which is neither a horizon "
                f"nor a date such as '{dates[-1] + 1}'."
            ) from None
        if first != last:
            raise InputError(
                f"The conditions for {name!r} have the date {when!r}, which spans {first} to "
                f"{last}. Name each period."
            )
        ahead, shown = first.ordinal - dates[-1].ordinal, str(first)
    if not 1 <= ahead <= horizon:
        remedy = "Raise horizon" if ahead > 0 else "Values up to the last date belong in the panel"
        raise InputError(
            f"The conditions fix {name!r} at {shown}, but the forecast covers horizons 1 to "
            f"{horizon}, {dates[-1] + 1} to {dates[-1] + horizon}. {remedy}."
        )
    return ahead
