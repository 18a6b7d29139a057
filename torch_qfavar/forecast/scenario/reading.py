"""A user's conditions, by name and date in the data's units, as standardised tensors."""

import math
from collections.abc import Iterable, Iterator, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
import torch

from torch_qfavar.data.calendar import dates as calendar
from torch_qfavar.errors import InputError
from torch_qfavar.forecast.scenario.shocks import Conditions
from torch_qfavar.inference.posterior import Posterior, posterior_labels

MAX_CONDITIONS = 500
_MAX_DEVIATIONS = 1000
_EXAMPLE = "such as {'OIL': [80, 90, 100]} or {'OIL': {'2024-06': 100}}"


def read_conditions(given: Any, posterior: Posterior, horizon: int) -> Conditions | None:
    """None if there are no conditions."""
    if not isinstance(given, Mapping | pd.DataFrame | None):
        raise InputError(f"conditions must be a frame, or map names to paths, {_EXAMPLE}.")
    names, dates = posterior_labels(posterior)["state"], posterior.sample.panel.dates
    fixed: dict[tuple[int, int], float] = {}
    for name, path in () if given is None else given.items():
        state = _state(name, names)
        for step, value in _fixed_steps(names[state], path, dates, horizon):
            if (state, step) in fixed:
                raise InputError(
                    f"conditions fix {names[state]!r} twice at {dates[-1] + step + 1}. Give one "
                    "value for each period."
                )
            fixed[state, step] = value
    if not fixed:
        return None
    if len(fixed) > MAX_CONDITIONS:
        raise InputError(f"conditions fix {len(fixed):,} values; the limit is {MAX_CONDITIONS}.")
    cells = sorted(fixed)
    states, steps = np.transpose(cells)
    center, spread = posterior.sample.state_units()
    values = (np.array([fixed[cell] for cell in cells]) - center[states]) / spread[states]
    if np.abs(values).max() > _MAX_DEVIATIONS:
        worst = np.abs(values).argmax()
        raise InputError(
            f"The condition {fixed[cells[worst]]:g} for {names[states[worst]]!r} is more than "
            f"{_MAX_DEVIATIONS:,} standard deviations from its mean. Give it in the panel's units."
        )
    named, which = np.unique(states, return_inverse=True)
    tensors = map(torch.tensor, (named, which, steps, values))
    return Conditions._make([*tensors, int(steps.max()) + 1])


def _state(name: Any, names: list[str]) -> int:
    """An indicator's own name stands for its median factor."""
    is_pair = isinstance(name, tuple) and len(name) == 2
    spelled = f"{name[0]}[{name[1]}]" if is_pair else str(name)
    for candidate in (spelled, f"{spelled}[0.5]"):
        if candidate in names:
            return names.index(candidate)
    if not names:
        raise InputError("conditions fix globals or factors, and this model has neither.")
    known = ", ".join(names[:40]) + (", …" if len(names) > 40 else "")
    raise InputError(
        f"conditions name {name!r}, which is not a global or a factor of this model. It has: "
        f"{known}."
    )


def _fixed_steps(
    name: str, path: Any, dates: pd.PeriodIndex, horizon: int
) -> list[tuple[int, float]]:
    fixed = []
    for when, value in _entries(name, path, horizon):
        step = _horizon(name, when, dates, horizon) - 1
        if value is None or value is pd.NA or (isinstance(value, Real) and math.isnan(value)):
            continue
        if not isinstance(value, Real) or isinstance(value, bool) or math.isinf(value):
            raise InputError(f"The condition for {name!r} must be a finite number, not {value!r}.")
        fixed.append((step, float(value)))
    if not fixed:
        raise InputError(f"The conditions for {name!r} hold no value. Give one, or leave it out.")
    return fixed


def _entries(name: str, path: Any, horizon: int) -> Iterator[tuple[Any, Any]]:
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
