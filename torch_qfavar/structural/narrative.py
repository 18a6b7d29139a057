"""Narrative restrictions (Antolín-Díaz and Rubio-Ramírez 2018): what a shock did on some dates."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from jaxtyping import Bool, Float
from numpy import ndarray
from torch import Tensor

from torch_qfavar import checks
from torch_qfavar.data.messages import naming, unknown
from torch_qfavar.errors import InputError
from torch_qfavar.inference.posterior import Posterior, select
from torch_qfavar.structural import variables
from torch_qfavar.structural.effects import responses, whitened_errors
from torch_qfavar.structural.identification import Impact, period_of
from torch_qfavar.structural.restrictions import SIGNS, is_filled_mapping
from torch_qfavar.structural.variables import Variable

# {shock: {date: sign, or (sign, variable), or (sign, variable, "overwhelming")}}
Narrative = Mapping[str, Mapping[Any, Any]]

MAX_EVENTS = 200
_SIMULATIONS = 1000


class Event(NamedTuple):
    shock: int
    period: int
    sign: int
    variable: Variable | None  # to whose surprise the shock adds the most
    overwhelming: bool  # or more than all the others together


def read_narrative(posterior: Posterior, given: Any, names: list[str]) -> list[Event]:
    if not is_filled_mapping(given) or not all(
        isinstance(it, Mapping) and it for it in given.values()
    ):
        raise InputError(
            "narrative must give each shock's name its signs by date, like "
            '{"supply": {"2022-03": "+"}}.'
        )
    events: list[Event] = []
    for name, rules in given.items():
        if name not in names:
            raise unknown("shock in narrative (signs must name it too)", name, names)
        with naming(f"narrative[{name!r}]"):
            for date, rule in rules.items():
                said = _rule(posterior, rule)
                events += [Event(names.index(name), at, *said) for at in _periods(posterior, date)]
    if len(events) > MAX_EVENTS:
        raise InputError(f"narrative has {len(events):,} restrictions; the limit is {MAX_EVENTS}.")
    _check_consistent(events, names, posterior)
    return events


class Story:
    """The events, for some draws."""

    def __init__(self, posterior: Posterior, root: Impact, draws: ndarray, events: Sequence[Event]):
        self._events, lags = events, posterior.specification.lags
        errors = whitened_errors(posterior, root, draws)
        self._errors = {it.period: errors[:, it.period - lags, :, None] for it in events}
        parameters = select(posterior, draws)
        self._rows = {
            variable: next(responses(posterior, parameters, root[draws], [variable], 0)).mT
            for variable in {it.variable for it in events if it.variable}
        }

    def holds(
        self, candidates: Float[Tensor, "shock draw state candidate"]
    ) -> Bool[Tensor, "draw candidate"]:
        return torch.stack([self._holds(candidates, *it) for it in self._errors.items()]).all(0)

    def log_chance(
        self, directions: Impact, random: np.random.Generator
    ) -> Float[ndarray, " draw"]:
        """Of the events under random shocks. For signs alone it is the same in every draw."""
        total, candidates = np.zeros(len(directions)), directions.permute(2, 0, 1)[..., None]
        for period in sorted({it.period for it in self._events if it.variable}):
            errors = torch.from_numpy(random.standard_normal((directions.shape[1], _SIMULATIONS)))
            count = self._holds(candidates, period, errors).sum(1).numpy()
            total += np.log((count + 1) / (_SIMULATIONS + 1))
        return total

    def _holds(self, candidates: Tensor, period: int, errors: Tensor) -> Tensor:
        shocks, passed = (candidates * errors).sum(2), []
        for shock, _, sign, variable, overwhelming in (
            it for it in self._events if it.period == period
        ):
            passed.append(sign * shocks[shock] > 0)
            if variable:
                row = self._rows[variable]
                parts = (candidates * row).sum(2) * shocks
                sizes = torch.cat([parts, ((row * errors).sum(1) - parts.sum(0))[None]]).abs()
                passed.append(sizes[shock] >= (sizes.sum(0) / 2 if overwhelming else sizes.amax(0)))
        return torch.stack(passed).all(0)


def _periods(posterior: Posterior, date: Any) -> range:
    first, last = (period_of("A date", date, posterior, side) for side in ("start", "end"))
    if first < (lags := posterior.specification.lags):
        raise InputError(
            f"{date} is among the VAR's first lags. Its shocks begin in "
            f"{posterior.sample.panel.dates[lags]}."
        )
    return range(first, last + 1)


def _rule(posterior: Posterior, rule: Any) -> tuple[int, Variable | None, bool]:
    parts = list(rule) if isinstance(rule, tuple | list) and 0 < len(rule) <= 3 else [rule]
    sign = SIGNS[checks.choice("A sign", parts[0], ("+", "-", 1, -1))]
    if len(parts) == 1:
        return sign, None, False
    known = variables.named(posterior)
    kind = checks.choice("The kind", (parts[2:] or ["largest"])[0], ("largest", "overwhelming"))
    return sign, variables.one("variable", parts[1], known), kind == "overwhelming"


def _check_consistent(events: list[Event], names: list[str], posterior: Posterior) -> None:
    signs: dict[tuple[int, int], int] = {}
    leaders: dict[tuple[Any, int], int] = {}
    for shock, period, sign, variable, _ in events:
        date = posterior.sample.panel.dates[period]
        if signs.setdefault((shock, period), sign) != sign:
            raise InputError(
                f"narrative has {names[shock]!r} both positive and negative in {date}."
            )
        if variable and (other := leaders.setdefault((variable.terms, period), shock)) != shock:
            raise InputError(
                f"narrative has both {names[other]!r} and {names[shock]!r} as the largest cause of "
                f"{variable.name} in {date}. Keep one."
            )
