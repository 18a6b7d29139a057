"""Paths of the states and of the series, in standardised units.

This is batched PyTorch for any device: it never waits for the host, and loops only over time
and an equation's few regressors. Parameters have one leading axis, of draws, and each draw may have
several paths.
"""

from collections.abc import Iterator
from typing import NamedTuple

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from qfavar_kernels.noise import Noise
from torch_qfavar.model.measurement.quantiles import QuantileFunction, quantile_function
from torch_qfavar.model.parameters import Parameters, factors_of
from torch_qfavar.model.specification import Specification

# Explosive paths are held this many standard deviations out, so that they stay finite and ordered.
BOUND = 1e6
_MAX_LOG_VOLATILITY_CHANGE = 50.0


class History(NamedTuple):
    """Where the series' paths start from. Observed values replace the first steps' draws."""

    own_lags: Float[Tensor, "indicator country own_lag #paths"]  # d, for the first step
    observed: Float[Tensor, "known_step indicator country #paths"]  # NaN where one is drawn
    present: Bool[Tensor, "indicator country"]


class Innovations(NamedTuple):
    """The VAR's structural shocks, relative to their last standard deviation, as a product."""

    normals: Float[Tensor, "draw path step state"]
    scales: Float[Tensor, "draw #path step state"]  # from moving volatility and fat tails


def innovations(
    parameters: Parameters,
    noise: Noise,
    paths: int,
    steps: int,
    *,
    stochastic_volatility: bool = False,
    shock_dof: float | None = None,
) -> Innovations:
    """Draw the shocks of the periods after the sample."""
    draws, size = parameters.var_intercept.shape
    shape = (draws, paths, steps, size)
    normals = noise.normal(shape)
    scales = normals.new_ones(draws, 1, steps, size)
    if shock_dof is not None:
        scales = ((shock_dof / 2 - 1) / noise.gamma(shock_dof / 2, shape)).sqrt()
    if stochastic_volatility:
        walk = noise.normal(shape).cumsum(2) * parameters.volatility_step.sqrt()[:, None, None]
        scales = scales * (walk.clamp_max(_MAX_LOG_VOLATILITY_CHANGE) / 2).exp()
    return Innovations(normals, scales)


def var_errors(
    parameters: Parameters, shocks: Innovations
) -> Float[Tensor, "draw path step state"]:
    """The VAR's errors e."""
    structural = (shocks.normals * shocks.scales).flatten(1, 2)
    return (structural @ parameters.impact().mT).view(shocks.normals.shape)


def state_paths(
    parameters: Parameters,
    shocks: Float[Tensor, "draw path step state"],
    start: Float[Tensor, "draw path lag state"] | None = None,
) -> Float[Tensor, "draw path step state"]:
    """Run the VAR on, by default from each draw's last states. Zero shocks give the mean."""
    lags = parameters.var_lags.shape[1]
    # With the oldest lag first, each step's regressors are one window of the path so far.
    coefficients = parameters.var_lags.flip(1).mT.flatten(1, 2)
    if start is None:
        start = parameters.states[:, None, -lags:].expand(-1, shocks.shape[1], -1, -1)
    states = torch.cat([start, shocks + parameters.var_intercept[:, None, None]], 2)
    for step in range(shocks.shape[2]):
        carried = states[:, :, step : step + lags].flatten(2) @ coefficients
        states[:, :, step + lags].add_(carried).clamp_(-BOUND, BOUND)
    return states[:, :, lags:]


def series_paths(
    parameters: Parameters,
    specification: Specification,
    history: History,
    states: Float[Tensor, "draw path step state"],
    scores: Float[Tensor, "draw path step indicator country"],
) -> Float[Tensor, "draw path step indicator country"]:
    """The series along given states. Standard normal scores make these draws from the model."""
    quantile = quantile_function(specification, _by_path(parameters.scale, states))
    steps = _steps(parameters, specification, history, states, _paths_last(scores), quantile)
    return _paths_first(torch.stack([values for _, values in steps]), states)


def plugin_paths(
    parameters: Parameters,
    specification: Specification,
    history: History,
    states: Float[Tensor, "draw path step state"],
    quantiles: tuple[float, ...],
) -> Float[Tensor, "draw path step indicator country quantile"]:
    """The series' conditional quantiles along given states. Own lags follow the median."""
    quantile = quantile_function(specification, _by_path(parameters.scale, states))
    medians = states.new_zeros(states.shape[2], 1, 1, 1)
    scores = torch.special.ndtri(states.new_tensor(quantiles)).view(-1, 1, 1, 1)
    steps = _steps(parameters, specification, history, states, medians, quantile)
    values = torch.stack([quantile(fitted[:, None], scores) for fitted, _ in steps])
    return _paths_first(values.clamp(-BOUND, BOUND).movedim(1, -2), states)


def _steps(
    parameters: Parameters,
    specification: Specification,
    history: History,
    states: Float[Tensor, "draw path step state"],
    scores: Float[Tensor, "step #indicator #country #paths"],
    quantile: QuantileFunction,
) -> Iterator[tuple[Float[Tensor, "level indicator country paths"], Tensor]]:
    """Each step's fitted quantiles, one for each level's equation, and the series' values.

    All the paths lie along the last axis, the only one long enough to vectorise well.
    """
    _, indicators, levels, _, n_globals = parameters.global_loading.shape
    intercept = _by_path(parameters.intercept, states)
    slopes = [parameters.loading[..., None], parameters.global_loading, parameters.own_lag]
    coefficients = _by_path(torch.cat(slopes, -1), states)
    factors = _paths_last(factors_of(states, n_globals, indicators, levels).mT)[..., None, :]
    global_values = _paths_last(states[..., :n_globals])
    own_lags = history.own_lags.unbind(-2)
    weights = history.present.to(states.dtype)[:, None]
    weights = weights / weights.sum(-1, keepdim=True)
    for step in range(states.shape[2]):
        fitted = intercept.clone()
        regressors = (factors[step], *global_values[step], *own_lags)
        for coefficient, regressor in zip(coefficients, regressors, strict=True):
            fitted.addcmul_(coefficient, regressor)
        values = quantile(fitted, scores[step]).clamp_(-BOUND, BOUND)
        if step < len(history.observed):
            observed = history.observed[step]
            values = torch.where(observed.isnan(), values, observed)
        yield fitted, values
        if specification.own_lag == "relative":
            values = values - weights @ values
        own_lags = (values, *own_lags)[:-1]


def _by_path(
    values: Float[Tensor, "draw indicator level country *regressor"], states: Tensor
) -> Float[Tensor, "*regressor level indicator country paths"]:
    """Each draw's values, once for each of its paths."""
    values = values.movedim((2, 1, 3), (-3, -2, -1))
    return _paths_last(values[:, None].expand(-1, states.shape[1], *values.shape[1:]))


def _paths_last(values: Float[Tensor, "draw path *cell"]) -> Float[Tensor, "*cell paths"]:
    return values.movedim((0, 1), (-2, -1)).contiguous().flatten(-2)


def _paths_first(
    values: Float[Tensor, "*cell paths"], states: Tensor
) -> Float[Tensor, "draw path *cell"]:
    return values.movedim(-1, 0).unflatten(0, states.shape[:2])
