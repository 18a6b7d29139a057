"""The named scenarios that a report sets beside the baseline."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

import pandas as pd

from torch_qfavar.data.frames import names
from torch_qfavar.data.measures import Measures
from torch_qfavar.data.messages import naming, unknown
from torch_qfavar.data.panel import Panel
from torch_qfavar.errors import InputError
from torch_qfavar.forecast.result import Forecast
from torch_qfavar.forecast.scenario.conditions import Between
from torch_qfavar.forecast.scenario.files import Scenarios, read_scenarios
from torch_qfavar.forecast.scenario.reading import read_conditions
from torch_qfavar.inference.posterior import reported_names
from torch_qfavar.model.sample import standardise
from torch_qfavar.model.specification import Specification
from torch_qfavar.report import outlook

MAX_SCENARIOS = 20
_ARGUMENTS = ("conditions", "driving", "order", "signs", "narrative", "instrument", "paths")


def checked(
    given: Any, model: Specification, panel: Panel, horizon: int, measures: Measures
) -> Scenarios:
    """`given` is a file, or maps names to conditions or to arguments of `forecast`."""
    given = read_scenarios(given) if isinstance(given, str | PathLike) else given
    if not isinstance(given, Mapping) or not all(isinstance(it, str) and it for it in given):
        raise InputError("scenarios must be a file, or map each scenario's name to its conditions.")
    if len(given) > MAX_SCENARIOS:
        raise InputError(f"There are {len(given):,} scenarios; the limit is {MAX_SCENARIOS}.")
    sample, found = standardise(panel, model), Scenarios()
    for name, asked in given.items():
        is_arguments = isinstance(asked, Mapping) and "conditions" in asked
        found[name] = arguments = dict(asked) if is_arguments else {"conditions": asked}
        with naming(f"scenario {name!r}"):
            if not read_conditions(arguments["conditions"], model, sample, horizon, measures):
                raise InputError("It has no conditions.")
            _check_names(arguments, reported_names(model, sample))
    return found


def _check_names(arguments: Mapping[str, Any], states: list[str]) -> None:
    for key in arguments:
        if key not in _ARGUMENTS:
            raise unknown("argument", str(key), _ARGUMENTS)
    known = [*states, *(name.rpartition("[")[0] for name in states if "[" in name), "all"]
    for key in () if arguments.keys() & {"signs", "instrument"} else ("driving", "order"):
        for name in names(arguments.get(key) or ()):
            if name not in known:
                raise unknown(f"name in {key}", name, dict.fromkeys(known))


def tables(name: str, forecast: Forecast, thresholds: pd.DataFrame) -> dict[str, pd.DataFrame]:
    figures = ("plausibility", "shock_size", "effective_paths")
    risk = outlook.risk_table(forecast, thresholds).assign(
        **{it: getattr(forecast, it) for it in figures}
    )
    found = {"scenarios": forecast.to_frame(), "scenario_risk": risk}
    for table in found.values():
        table.insert(0, "scenario", name)
    return found


def described(arguments: Mapping[str, Any]) -> str:
    parts = [f"{name}: {_text(path)}" for name, path in arguments["conditions"].items()]
    driving = arguments.get("driving")
    return "; ".join(parts) + (f". Caused by {', '.join(names(driving))}" if driving else "")


def _text(path: Any) -> str:
    """A long path is shown by its ends."""
    if isinstance(path, Between):
        low, high = path.bounds
        if path.lower is None:
            return f"≤ {high:.4g}"
        return f"≥ {low:.4g}" if path.upper is None else f"{low:.4g} to {high:.4g}"
    if not pd.api.types.is_list_like(path):
        return f"{path:.4g}"
    by_key = isinstance(path, Mapping) or (isinstance(path, pd.Series) and path.index[0] != 0)
    pairs = path.items() if by_key else enumerate(path, 1)
    items = [
        f"{_text(value)} at {'+' * (str(key).isdecimal() and int(key) < 1000)}{key}"
        for key, value in pairs
        if not pd.isna(value)
    ]
    return ", ".join(items if len(items) < 5 else [*items[:2], "…", items[-1]])
