"""Bend each path to a scenario, a period at a time.

At each step the remaining shocks are moved by the least that meets the open conditions in the
`Outlook`'s linear view (Waggoner and Zha 1999). A path's volatility and scales are those that it
has reached, so a scenario raises them by itself.

If a series or a range is conditioned, and any shock may move, this is only a proposal. Each path
gets the weight of the model's density over the proposal's, which makes the result exact.
"""

import torch
from jaxtyping import Float
from torch import Tensor

from qfavar_kernels import linalg
from qfavar_kernels.noise import Noise
from torch_qfavar.errors import InputError
from torch_qfavar.forecast.scenario import newton, ranges
from torch_qfavar.forecast.scenario.assessment import Marks
from torch_qfavar.forecast.scenario.conditions import Scenario
from torch_qfavar.forecast.scenario.outlook import Outlook
from torch_qfavar.forecast.scenario.system import Roots, Sums, System, gram, log_normal, solve
from torch_qfavar.model.forward import Chance, History, Position
from torch_qfavar.model.measurement.simulate import States
from torch_qfavar.model.measurement.terms import Values
from torch_qfavar.model.parameters import Parameters

_DEPENDENT = 1e-13  # a condition's variance given the earlier ones, over the largest variance


class Steering:
    """A `Guide`. A plan is each path's normals and then its scores, by step."""

    def __init__(
        self,
        scenario: Scenario,
        parameters: Parameters,
        history: History,
        chance: Chance,
        copula: Float[Tensor, "indicator country country"],
        noise: Noise,
    ) -> None:
        normals, (draws, paths, horizon, size) = chance.shocks.normals, chance.shocks.normals.shape
        self._scenario, self._chance, self._noise, self._size = scenario, chance, noise, size
        self._outlook = Outlook(scenario, parameters, history, paths)
        self._copula, self._structure = copula[self._outlook.rows], parameters.structure
        unused = normals.new_zeros(draws, paths, horizon, *copula.shape[:2])
        scores = unused if chance.scores is None else chance.scores[:, :, -horizon:]
        self._normals, self._scores = normals.flatten(0, 1).clone(), scores.flatten(0, 1).clone()
        self._past_states = parameters.states[:, None].expand(-1, paths, -1, -1)
        self._values: list[Tensor] = []
        self._bounds = [it.expand(draws * paths, -1) for it in (scenario.lower, scenario.upper)]
        self._weighted = scenario.is_weighted
        self.marks = Marks(*normals.new_zeros(len(Marks._fields), draws * paths))

    def propose(self, step: int, at: Position, past: list[Values]) -> tuple[States, Values]:
        if not step:
            self._values = self._lead(past)
        if step < self._scenario.reach:
            self._replan(step, at)
        normals = self._normals[:, step].unflatten(0, at.window.shape[:2])
        return normals, self._scores[:, step].movedim(0, -1)

    def settle(self, step: int, states: States, values: Values) -> Values:
        """The series' own errors close what gap the linear view left."""
        scenario, outlook = self._scenario, self._outlook
        if step >= scenario.reach:
            return values
        due = self._series_due(step)
        if len(due):
            sums = scenario.sums(torch.stack([*self._values, outlook.pick(states, values)], 1))
            gaps = (sums.clamp(*self._bounds) - sums)[:, due]
            cells = scenario.named[scenario.which[due]] - scenario.first_series
            moves = (gaps / scenario.weights[due, scenario.lead + step]).T
            values = values.flatten(0, 1).index_add(0, cells, moves).view_as(values)
        self._values.append(outlook.pick(states, values))
        return values

    def miss(self) -> float:
        """The most by which a path misses a condition."""
        sums = self._scenario.sums(torch.stack(self._values, 1))
        return float((sums.clamp(*self._bounds) - sums).abs().max())

    def _series_due(self, step: int) -> Tensor:
        scenario, due = self._scenario, self._scenario.due(step)
        return due[scenario.named[scenario.which[due]] >= scenario.first_series]

    def _lead(self, past: list[Values]) -> list[Tensor]:
        """The named variables before step 0. Sums give no weight to what is not at hand."""
        return [
            self._outlook.pick(
                self._past_states[:, :, max(at, -self._past_states.shape[2])],
                past[max(at, -len(past))],
            )
            for at in range(-self._scenario.lead, 0)
        ]

    def _replan(self, step: int, at: Position) -> None:
        steps, rows = slice(step, self._scenario.reach), self._outlook.rows
        system = self._system(step, at)
        plan = torch.cat([self._normals[:, steps], self._scores[:, steps, rows].flatten(2)], -1)
        if self._weighted:  # the proposal's density needs a future that it has not seen
            plan[:, 1:] = system.roots.colour(self._noise.normal(plan[:, 1:].shape))
        reached = system.calm + linalg.matvec(system.effects.flatten(2), plan.flatten(1))
        if step:
            targets = reached.clamp(*(it[:, -reached.shape[1] :] for it in self._bounds))
        else:
            targets = self._first_targets(system, reached - system.roots.driven(system.loads, plan))
        change = system.least_change(targets - reached)
        plan = plan + system.roots.colour(change)
        if not step and self._scenario.driving is not None:
            own = system.roots.last_resort(system.loads, change)
            self.marks.own_share.copy_(own.abs().sum(1) / (targets - reached).abs().sum(1))
        if self._weighted:
            plan = self._weighed(step, at, system, plan[:, 0], targets - system.calm)[:, None]
        self._keep(step, plan)

    def _system(self, step: int, at: Position) -> System:
        scenario, view = self._scenario, self._outlook.view(step, at, self._chance.drift)
        deviations = (
            self._chance.shocks.scales[:, :, step : scenario.reach] * at.deviations[:, :, None]
        )
        deviations = deviations.expand(*at.window.shape[:2], -1, -1).flatten(0, 1)
        effects = view.on_shocks.mul_(deviations[:, None])
        if self._outlook.rows:
            effects = torch.cat([effects, view.on_scores.flatten(3)], -1)
        values = torch.cat([*(it[:, None] for it in self._values), view.calm], 1)
        calm = scenario.sums(values)[:, scenario.first_from(step) :]
        roots = Roots(self._directions(deviations), self._copula)
        return System.of(calm, effects, roots, deviations[:, 0])

    def _weighed(self, step: int, at: Position, system: System, plan: Tensor, gaps: Sums) -> Tensor:
        """Weigh this step's plan, which closes the `gaps` in the linear view, and make it exact."""
        due, loads = len(self._scenario.due(step)), system.loads
        left = (gaps - linalg.matvec(system.effects[:, :, 0], plan))[:, due:]
        onward = log_normal(left, linalg.cholesky(gram(loads[:, due:, 1:])))
        self.marks.log_weight.add_(log_normal(gaps, system.root) - onward)
        if not len(self._series_due(step)):
            return plan
        root = linalg.cholesky(gram(loads[:, :due, :1]))
        moves = system.roots.colour(solve(root, loads[:, :due, 0]))
        plan, amounts, log_jacobian = self._onto_the_conditions(
            step, at, plan, moves, system.deviations
        )
        ratio = log_normal(gaps[:, :due] + amounts, root) - log_normal(gaps[:, :due], root)
        self.marks.log_weight.add_(ratio - log_jacobian)
        return plan

    def _keep(self, step: int, plan: Tensor) -> None:
        steps, rows = slice(step, step + plan.shape[1]), self._outlook.rows
        self._normals[:, steps] = plan[..., : self._size]
        self._scores[:, steps, rows] = plan[..., self._size :].view_as(self._scores[:, steps, rows])

    def _directions(self, deviations: Tensor) -> Float[Tensor, "paths step state shock"] | None:
        """The driving shocks among each step's normals."""
        if self._scenario.driving is None:
            return None
        shocks = self._structure @ self._scenario.driving
        shocks = shocks.repeat_interleave(len(deviations) // len(shocks), 0)
        return torch.linalg.qr(shocks[:, None] / deviations[..., None]).Q

    def _first_targets(self, system: System, undriven: Sums) -> Sums:
        """A value within each range. Also mark how far the conditions lie from the calm path."""
        scenario, calm, covariance = self._scenario, system.calm, system.covariance
        _check_reachable(covariance, scenario)
        distance, count = ranges.distance(calm, covariance, scenario)
        self.marks.distance.copy_(distance)
        self.marks.binding.copy_(count)
        centre = calm if self._weighted else undriven
        targets, density = ranges.draw(centre, covariance, scenario, self._weighted, self._noise)
        if self._weighted:
            self._bounds = [targets, targets]
            self.marks.log_weight.sub_(density)
        return targets

    def _onto_the_conditions(
        self, step: int, at: Position, plan: Tensor, moves: Tensor, deviations: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Go along `moves`, one for each condition that is due, until the series truly meet them.
        Return the step's plan, how far it went, and the log of the Jacobian."""
        scenario, due = self._scenario, self._scenario.due(step)

        def moved(amounts: Tensor) -> Tensor:
            return plan + (amounts[:, None] @ moves)[:, 0]

        def gaps(amounts: Tensor) -> Tensor:
            normals, scores = moved(amounts).tensor_split([self._size], -1)
            now = self._outlook.now(at, self._chance.drift, normals * deviations, scores)
            return (scenario.sums(torch.stack([*self._values, now], 1)) - self._bounds[0])[:, due]

        amounts, log_jacobian = newton.solve(gaps, torch.zeros_like(moves[..., 0]))
        return moved(amounts), amounts, log_jacobian


def _check_reachable(covariance: Tensor, scenario: Scenario) -> None:
    """By elimination, on the first path."""
    if scenario.driving is None:
        return
    left = covariance[0].clone()
    least = _DEPENDENT * max(float(left.diagonal().max()), 1e-6)
    for place, label in enumerate(scenario.labels):
        if left[place, place] <= least:
            raise InputError(
                f"The driving shocks cannot set {label}: they do not move it by then, or are "
                "spent on the conditions before it. Name more shocks in driving, or drop it."
            )
        left -= left[:, place, None] * left[place] / left[place, place]
