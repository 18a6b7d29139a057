"""Volatility that depends on the state."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import torch_qfavar as qf
from qfavar_kernels import driven
from qfavar_kernels.noise import Noise
from tests.builders import build_panel
from tests.inference.support import short_fit
from torch_qfavar.model.sample import standardise


@given(st.integers(0, 99), st.sampled_from(["adaptive", "level"]), st.sampled_from([(), ("OIL",)]))
def test_a_path_has_the_drivers_that_the_sample_had(seed, own_lag, names):
    model = qf.QFAVAR(own_lag=own_lag, state_volatility=True).specification
    sample = standardise(
        build_panel(seed=seed, globals=names, missing={"IP.FR": slice(None)}), model
    )
    known, values = torch.tensor(sample.global_values).T, torch.tensor(sample.values).movedim(0, -1)
    memory = sample.equation.memory[..., 1:].unbind(2)
    found = sample.drivers.after(
        sample.equation, known[:, :-1], values[..., :-1].nan_to_num(), memory
    )
    torch.testing.assert_close(found, sample.drivers.values[1:])


def test_effects_mix_beside_a_walk_that_could_mimic_them():
    """A slow driver and a loose walk. The posterior is close to that of a Gaussian regression."""
    periods, step, chains, noise = 300, 0.05, 400, Noise.seeded(0)
    drivers = 30 * np.sin(np.arange(periods) / 25)[:, None]
    design = driven.Design.of(drivers, step, 10.0, torch.zeros((), dtype=torch.float64))
    effects, walk = torch.zeros(chains, 1).double(), torch.zeros(chains, periods).double()
    for _ in range(12):
        given = torch.ones_like(walk), torch.full_like(effects, step), 10.0
        effects, walk = driven.draw_effects(effects, walk, *given, design, noise)
    times = np.arange(periods)
    covariance = 10 + step * np.minimum.outer(times, times) + 2 * np.eye(periods)
    precision = (drivers.T @ np.linalg.solve(covariance, drivers)).item() + 4 / (
        3 * driven.SCALE**2
    )
    assert float(effects.std()) == pytest.approx(precision**-0.5, rel=0.2)
    assert effects.std() > 4 * (drivers**2 / 2).sum() ** -0.5


@pytest.mark.filterwarnings("ignore::torch_qfavar.ConvergenceWarning")
@pytest.mark.parametrize("method", ["gibbs", "vb", "svi"])
def test_every_estimator_recovers_the_effects_of_observed_series(method, tmp_path):
    frame = build_panel(400, ("IP",)).to_frame()
    oil = (frame["OIL"] - frame["OIL"].mean()) / frame["OIL"].std()
    frame["FCI"] = (frame["FCI"] - frame["FCI"].mean()) * np.exp(0.4 * oil.shift(fill_value=0))
    settings = {
        "gibbs": {"warmup": 100, "draws": 1000, "chains": 1, "thin": 1},
        "svi": {"max_iterations": 150},
    }
    fit = qf.QFAVAR(0.5, 1).fit(
        qf.Panel.from_frame(frame), method, seed=0, progress=False, **settings.get(method, {})
    )
    fit.save(tmp_path / "fit.nc")
    effects = qf.load(tmp_path / "fit.nc").to_arviz().posterior["volatility_effects"]
    assert list(effects.driver) == ["OIL", "FCI", "mean of IP", "scale of IP"]
    effects = effects.sel(state="FCI")
    assert_allclose(effects.mean(["chain", "draw"]), [0.8, 0, 0, 0], atol=0.15)
    # A Gaussian regression's, beside a walk whose steps have a variance of 0.05.
    information = 400 / 2 * (1 - (1 + 8 / 0.05) ** -0.5)
    assert float(effects.sel(driver="OIL").std()) == pytest.approx(information**-0.5, rel=0.3)


def test_it_needs_stochastic_volatility_and_is_off_in_the_older_models():
    models = (
        qf.QFAVAR(stochastic_volatility=False),
        qf.QFAVAR(own_lag="relative"),
        qf.QFAVAR.paper(),
    )
    assert not any(model.state_volatility for model in models)
    assert "volatility_effects" not in short_fit(models[0]).to_arviz().posterior
    with pytest.raises(qf.InputError, match="needs stochastic_volatility"):
        qf.QFAVAR(stochastic_volatility=False, state_volatility=True)
