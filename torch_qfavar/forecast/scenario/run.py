"""A scenario's paths, by the quickest method that is right for it."""

from itertools import product
from typing import Any

import torch
from torch import Tensor

from qfavar_kernels.noise import Noise
from torch_qfavar.errors import NumericalError
from torch_qfavar.forecast.scenario import shocks
from torch_qfavar.forecast.scenario.assessment import Assessment, Marks
from torch_qfavar.forecast.scenario.conditions import Scenario
from torch_qfavar.forecast.scenario.steering import Steering
from torch_qfavar.inference.placement import UploadedNoise, chunk_factor, moved
from torch_qfavar.model.forward import Chance, History, Simulated, Start, simulate
from torch_qfavar.model.parameters import Parameters
from torch_qfavar.model.volatility.simulate import Innovations

_STREAM = 0x5CE0  # apart from the forecast's, so that a scenario and its baseline share that
_ELEMENTS = 2**22
_TOLERANCE = 1e-6  # in standard deviations


class ScenarioRun:
    def __init__(self, scenario: Scenario, history: History, copula: Tensor | None, seed: int):
        device = history.usual.device
        self._scenario, self._history = moved(scenario, device), history
        self._noise = UploadedNoise(Noise.seeded((seed, _STREAM)), device)
        self._elements = _ELEMENTS * chunk_factor(device)
        indicators, countries = history.equation.shares.shape[:2]
        apart = torch.eye(countries, dtype=torch.float64).expand(indicators, -1, -1)
        self._copula = moved(apart if copula is None else copula, device)
        self._marks: list[Marks] = []

    def simulate(
        self, draws: Tensor, parameters: Parameters, chance: Chance, quantiles: tuple[float, ...]
    ) -> Simulated:
        """`draws` are the places of these parameters among all."""
        if self._is_linear():
            return self._at_once(parameters, chance, quantiles)
        scenario, (count, paths, _, size) = self._scenario, chance.shocks.normals.shape
        per_path = len(scenario.steps) * scenario.reach * (size + self._copula.shape[1])
        path_step = max(1, self._elements // per_path)
        draw_step, parts = max(1, path_step // paths), []
        for draw, path in product(range(0, count, draw_step), range(0, paths, path_step)):
            some = slice(draw, draw + draw_step)
            driving = None if scenario.driving is None else scenario.driving[draws[some]]
            own = Parameters(*(field[some] for field in parameters))
            part = _part(chance, some, slice(path, path + path_step))
            parts.append(self._steered(scenario._replace(driving=driving), own, part, quantiles))
        joined = (
            torch.cat([it.flatten(0, 1) for it in field]) for field in zip(*parts, strict=True)
        )
        return Simulated(*(it.unflatten(0, (count, paths)) for it in joined))

    def assessment(self) -> Assessment:
        return Assessment.of(self._marks, self._scenario.is_weighted)

    def _is_linear(self) -> bool:
        """Whether the conditions fix the VAR's own states, whose volatility they do not move."""
        scenario, equation = self._scenario, self._history.equation
        own = equation.n_globals if equation.framed or equation.basis else equation.n_states
        plain = (
            scenario.driving is None and not scenario.has_ranges and not self._history.drivers.size
        )
        single = bool(((scenario.weights != 0).sum(1) == 1).all())
        return plain and single and int(scenario.named.max()) < own

    def _at_once(self, parameters: Parameters, chance: Chance, quantiles: Any) -> Simulated:
        scenario = self._scenario
        values = scenario.lower / scenario.weights.sum(1)
        fixed = shocks.Conditions(*scenario[:3], values, scenario.reach)
        system = shocks.system_of(parameters, chance.shocks, fixed)
        moved, distance = shocks.conditioned_in_parts(
            chance.shocks, fixed, system, self._elements // 4
        )
        start, chance = Start.at_end(parameters), chance._replace(shocks=moved)
        simulated = simulate(parameters, self._history, start, chance, quantiles)
        _check_met(float(fixed.gaps(simulated.states).abs().max()))
        zeros = torch.zeros_like(distance.flatten())
        self._marks.append(Marks(distance.flatten(), zeros + len(values), zeros, zeros))
        return simulated

    def _steered(
        self, scenario: Scenario, parameters: Parameters, chance: Chance, quantiles: Any
    ) -> Simulated:
        history, start = self._history, Start.at_end(parameters)
        guide = Steering(scenario, parameters, history, chance, self._copula, self._noise)
        simulated = simulate(parameters, history, start, chance, quantiles, guide)
        _check_met(guide.miss() if guide.marks.log_weight.isfinite().all() else torch.inf)
        self._marks.append(guide.marks)
        return simulated


def _part(chance: Chance, draws: slice, paths: slice) -> Chance:
    def cut(values: Any) -> Any:
        if not isinstance(values, Tensor):
            return values
        return values[draws, paths] if values.shape[1] > 1 else values[draws]

    return Chance(Innovations(*map(cut, chance.shocks)), *map(cut, chance[1:]))


def _check_met(miss: float) -> None:
    if not miss < _TOLERANCE:
        raise NumericalError(
            "Some paths cannot meet the conditions to working precision: the VAR explodes before "
            "the last of them, or ties what they fix together. Fix fewer or nearer values, name "
            "more driving shocks, or fit with stationary=True."
        )
