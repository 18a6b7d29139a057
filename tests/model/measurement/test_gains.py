"""Each indicator's speeds, on simulated series whose volatility is known."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy import signal, special, stats

from tests.model.measurement.test_adaptive import noise, sample_of
from torch_qfavar.model.constants import Constants
from torch_qfavar.model.measurement import gains
from torch_qfavar.model.measurement.scale import Gains, Scale


def gains_of(log_sizes):
    sample = sample_of(noise(400) * np.exp(log_sizes), domestic=False)
    return Gains(*sample.equation.frame.parameters["gains"].flatten().tolist())


def wandering(persistence, size):
    steps = size * np.sqrt(1 - persistence**2) * noise(400, seed=1)
    return signal.lfilter([1], [1, -persistence], steps, axis=0)


def test_a_scale_follows_the_errors_only_as_far_as_their_size_moves():
    still, lasting, passing = map(gains_of, (0.0, wandering(0.99, 1.0), wandering(0.7, 1.0)))
    assert still.level < 0.6 * lasting.level
    assert still.burst < 0.6 * passing.burst
    assert lasting.peers < 0.6 * still.peers


def test_taking_the_least_likely_gains_is_caught(monkeypatch):
    right = gains._log_likelihoods
    monkeypatch.setattr(gains, "_log_likelihoods", lambda *given: -right(*given))
    assert gains_of(0.0).level > 0.8


def test_they_are_posterior_means_by_scipys_density():
    """Here a scale is the level's gain in odd periods, and the burst's in even ones."""
    errors, constants = noise(12, 4).T * np.tile([1.0, 0.6], 6), Constants()
    errors[0, 3:6] = np.nan

    def step(old, period, given):
        return old._replace(scale=old.level * (given.burst if period % 2 else given.level))

    first = Scale.of(torch.ones(1, 4, 1).double())
    found = gains.estimated_gains(first, torch.tensor(errors)[None], step, constants).flatten()
    pairs = np.array([(a, b) for a in (0.35, 0.6, 1) for b in (0.25, 0.5, 1, 1.6)])
    logs = stats.norm(0, constants.gain_prior).logpdf(np.log(pairs)).sum(1)
    for place, pair in enumerate(pairs):
        scales = np.r_[1, np.tile(pair, 6)[:-1]]
        scales *= np.nanmean(np.abs(errors / scales).clip(max=4))
        logs[place] += np.nansum(stats.t(constants.error_dof, 0, scales).logpdf(errors)) / 2
    assert_allclose(found, [*special.softmax(logs) @ pairs, 0.03])


@pytest.mark.parametrize("options", [{"moving_scale": False}, {"own_lag": "relative"}])
def test_a_scale_that_stands_still_has_none(options):
    assert "gains" not in sample_of(noise(60), **options).equation.frame.parameters
