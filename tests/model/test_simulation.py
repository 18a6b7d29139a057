"""The tensor code behind forecasts is fit for a GPU."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import interpolate, stats
from torch.utils._python_dispatch import TorchDispatchMode
from torch_qfavar.forecast.scenario.shocks import Conditions, conditioned, system_of
from torch_qfavar.model.volatility.simulate import innovations

from qfavar_kernels.noise import Noise
from qfavar_kernels.routes import portable_route
from tests.builders import VARIANTS, build_posterior
from torch_qfavar.cli.device_checks import end_of
from torch_qfavar.model.forward import Chance, Start, simulate
from torch_qfavar.model.measurement.quantiles import quantile_function
from torch_qfavar.model.problem import make_problem
from torch_qfavar.model.specification import Specification


class Operations(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.names = []

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        self.names.append(operation.__name__)
        return operation(*args, **(kwargs or {}))


def operations_on_meta(paths=3, **options):
    """The meta device holds no values, so reading one on the host fails."""
    posterior = build_posterior(**options)
    specification, sample = posterior.specification, posterior.sample
    parameters = posterior.draws.map(lambda values: values.flatten(0, 1).float().to("meta"))
    history = end_of(make_problem(specification, sample, torch.device("meta"), torch.float32))
    volatile = replace(specification, stochastic_volatility=True, shock_dof=5)
    cells = (torch.tensor(it, device="meta") for it in ([0], [0, 0], [0, 2], [1.0, 2.0]))
    conditions = Conditions(*cells, reach=3)
    noise = Noise.seeded(0, "meta", torch.float32)
    with Operations() as operations:
        shocks = innovations(parameters, volatile, noise, paths, 4)
        if parameters.states.shape[-1]:
            shocks, _ = conditioned(shocks, conditions, system_of(parameters, shocks, conditions))
        scores = noise.normal((*shocks.normals.shape[:2], 5, *sample.center.shape))
        given = parameters, history, Start.at_end(parameters)
        series = simulate(*given, Chance(shocks, scores)).series
        plugin = simulate(*given, Chance(shocks), (0.1, 0.9)).series
    assert (series.shape, plugin.shape) == (scores.shape, (*scores.shape, 2))
    assert series.dtype == plugin.dtype == torch.float32
    return operations.names


@pytest.mark.parametrize("variant", VARIANTS)
def test_nothing_waits_for_the_host(variant):
    names = " ".join(operations_on_meta(**VARIANTS[variant]))
    assert "_local_scalar_dense" not in names
    assert "_linalg_check_errors" not in names


def test_the_operation_count_does_not_grow_with_the_model():
    large = operations_on_meta(
        paths=9,
        draws=11,
        indicators=tuple("ABCDE"),
        countries=tuple("UVWXYZ"),
        quantiles=np.linspace(0.1, 0.9, 7),
    )
    assert len(large) == len(operations_on_meta())


@pytest.mark.parametrize("portable", [False, True])
@given(percents=st.sets(st.integers(1, 99), min_size=2, max_size=12), seed=st.integers(0, 99))
def test_interpolation_matches_scipy(portable, percents, seed):
    levels = np.sort(list(percents)) / 100
    fitted = torch.tensor(np.random.default_rng(seed).normal(size=(len(levels), 1)))
    scores = torch.linspace(-5, 5, 41, dtype=torch.float64)
    with portable_route(portable):
        found = quantile_function(Specification(quantiles=levels), fitted)(fitted, scores, 1.0)
    line = interpolate.make_interp_spline(stats.norm.ppf(levels), np.sort(fitted[:, 0]), k=1)
    np.testing.assert_allclose(found, line(scores), atol=1e-9)
