"""Every variant of the sweep leaves the model's joint distribution as it is, and a broken one
does not."""

from dataclasses import replace

import pytest

from tests.inference.gibbs.cases import CASES, PORTABLE
from tests.inference.gibbs.faults import FAULTS
from tests.inference.gibbs.geweke import run

ON_CUDA = [pytest.param(name, "cuda", marks=pytest.mark.cuda) for name in PORTABLE]


@pytest.mark.parametrize(("name", "device"), [*((name, "cpu") for name in CASES), *ON_CUDA])
def test_sweep_keeps_the_joint_distribution(name, device):
    verdict = run(replace(CASES[name], device=device))
    assert verdict.exact, verdict
    assert not verdict.still


@pytest.mark.parametrize("name", FAULTS)
def test_a_broken_conditional_is_caught(name):
    with FAULTS[name].applied():
        verdict = run(replace(CASES[FAULTS[name].case], chains=5000, sweeps=3))
    assert not verdict.exact, verdict
