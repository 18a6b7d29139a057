"""The side to which an indicator leans, on simulated series."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal, stats

from tests.model.measurement.test_adaptive import NO_GLOBALS, noise, sample_of
from torch_qfavar.model.constants import Constants
from torch_qfavar.model.measurement import adaptive
from torch_qfavar.model.measurement.skew import asymmetry_of, lasting_skew


def ending_in_turmoil(sign=1):
    """A persistent series with two surges. The second is noisy, and is just ending."""
    surge = np.interp(range(360), [100, 115, 130, 330, 345, 359], [0, 12, 0, 0, 4, 1])[:, None]
    sizes = np.where(np.arange(360) < 330, 1, 3)[:, None]
    return sign * (surge + signal.lfilter([1], [1, -0.7], 0.3 * sizes * noise(360), axis=0))


def scales_after_rises_over_falls(values, **options):
    equation, scales = sample_of(values, domestic=False, **options).equation, []
    for error in (1, -1):
        memory = equation.memory[..., -1:].unbind(2)
        for _ in range(12):
            location, scale = equation.location_and_scale(memory)
            memory = equation.advance(memory, location + error * scale, NO_GLOBALS)
        scales.append(equation.frame.unpacked(equation.of_frame(memory)).spread.level)
    return float((scales[0] / scales[1]).log().mean().exp())


def test_turbulence_fades_on_the_side_away_from_past_surges():
    up, down = (scales_after_rises_over_falls(ending_in_turmoil(it)) for it in (1, -1))
    assert up > 1.3
    assert down == pytest.approx(1 / up)
    assert scales_after_rises_over_falls(ending_in_turmoil(), skew=False) < 1.1


def test_calming_the_wrong_side_is_caught(monkeypatch):
    monkeypatch.setattr(adaptive, "lasting_skew", lambda *given: -lasting_skew(*given))
    assert scales_after_rises_over_falls(ending_in_turmoil()) < 1


@given(st.integers(0, 999), st.floats(0, 1))
def test_the_lasting_skew_is_scipys_times_the_squared_persistence(seed, persistence):
    trends = stats.gamma.rvs(4, size=(1, 3, 40), random_state=seed)
    trends[0, 0, :9] = trends[0, 2] = np.nan
    expected = np.mean([stats.skew(it, nan_policy="omit") for it in trends[0, :2]])
    found = lasting_skew(torch.tensor(trends), torch.full((1, 1, 1), persistence).double())
    assert_allclose(found.item(), np.clip(expected * persistence**2, -1, 1), atol=1e-6)


def test_one_outlier_does_not_set_the_side_of_bursts():
    errors = torch.tensor(noise(100, 1).T)[None]
    errors[..., 50] = 9
    assert asymmetry_of(errors, Constants(asymmetry_shrinkage=0)).item() == 0.6
    assert asymmetry_of(errors, Constants()).item() < 0.45
    skewed = torch.tensor(np.random.default_rng(0).exponential(size=(1, 1, 400)) - 1)
    assert asymmetry_of(skewed, Constants()).item() == 0.6
