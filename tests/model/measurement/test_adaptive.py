"""The frame on simulated series whose location and scale are known."""

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal, stats

import torch_qfavar as qf
from torch_qfavar.model.constants import Constants
from torch_qfavar.model.measurement import seasons
from torch_qfavar.model.sample import standardise

MEAN_SIZE = stats.halfnorm.mean()  # of a standard normal error
NO_GLOBALS = torch.zeros(0, 1)


def noise(periods, countries=8, seed=0):
    return np.random.default_rng(seed).standard_normal((periods, countries))


def sample_of(values, freq="M", **options):
    dates = pd.period_range("1950", periods=len(values), freq=freq)
    frame = pd.DataFrame(values, dates).add_prefix("Y.C")
    return standardise(qf.Panel.from_frame(frame), qf.QFAVAR(**options).specification)


def frame_of(values, **options):
    """The location and the scale, by period and country, in the data's units."""
    sample = sample_of(values, **options)
    location, scale = (it[0].T.numpy() for it in sample.equation.frames())
    return sample.center + sample.spread * location, sample.spread * scale


@pytest.mark.parametrize("slope", [-0.4, 0.0, 0.6, 0.95])
def test_the_location_is_an_autoregressions_conditional_mean(slope):
    values = signal.lfilter([1], [1, -slope], noise(600), axis=0)
    location, _ = frame_of(values + 7)
    assert np.std(location[61:] - 7 - slope * values[60:-1]) < 0.2


def test_the_location_takes_in_what_the_other_countries_did():
    values = noise(600)
    for period in range(1, 600):
        values[period] += 0.9 * values[period - 1].mean()
    expected = 0.9 * values[60:-1].mean(1, keepdims=True)
    assert np.std(frame_of(values)[0][61:] - expected) < 0.3 * expected.std()


def test_the_location_follows_a_mean_that_wanders():
    mean = 0.1 * noise(600, seed=1).cumsum(0)
    location, _ = frame_of(mean + noise(600))
    # The Kalman filter's error is 0.32.
    assert np.std((location - mean)[60:]) < 0.4 < np.std(mean - mean.mean(0))


def test_the_location_knows_a_yearly_rates_base_effect():
    """Without the lag of a year, the error of a sum of twelve shocks would be √2."""
    values = signal.lfilter(np.ones(12), [1], noise(600), axis=0)
    assert np.std((values - frame_of(values)[0])[60:]) < 1.27


@pytest.mark.parametrize("freq", ["M", "Q", "Y"])
def test_each_countrys_scale_is_the_mean_size_of_its_errors(freq):
    sizes = np.geomspace(0.01, 100, 8)
    _, scale = frame_of(noise(300) * sizes, freq=freq)
    assert_allclose(scale[30:].mean(0) / (sizes * np.abs(noise(300)).mean(0)), 1, rtol=0.15)


@pytest.mark.parametrize("freq", ["M", "Q"])
@pytest.mark.parametrize("factor", [10, 300])
def test_the_scale_falls_about_as_fast_as_it_rose(freq, factor):
    sizes = np.repeat([1, factor, 1], 100)[:, None]
    scale = np.median(frame_of(noise(300) * sizes, freq=freq)[1], 1) / MEAN_SIZE
    rise, fall = (scale[100:] > factor / 2).argmax(), (scale[200:] < 2).argmax()
    assert 0 < rise < 15
    assert 0 < fall < 3 * rise + 12


def test_a_common_outlier_is_forgotten_within_two_years():
    calm = noise(200)
    hit = calm.copy()
    hit[[120, 121]] += [[-40], [30]]
    (location, scale), (moved, raised) = frame_of(calm), frame_of(hit)
    assert np.median(raised[122] / scale[122]) > 3
    assert np.median(raised[146] / scale[146]) < 1.3
    assert np.abs(moved - location)[146:].mean() < 0.2
    assert np.abs(sample_of(hit, state_volatility=False).targets).max() == 4


def test_bursts_follow_errors_on_the_side_of_the_longer_tail():
    errors = 1 - np.random.default_rng(0).exponential(size=(400, 8))
    equation = sample_of(errors, domestic=False).equation
    del equation.frame.parameters["gains"]  # these errors have no bursts to learn from
    memory = equation.memory[..., -1:].unbind(2)
    location, scale = equation.location_and_scale(memory)
    later = (equation.advance(memory, location + it * scale, NO_GLOBALS) for it in (-3, 3))
    down, up = (equation.location_and_scale(it)[1] for it in later)
    assert (down > 1.2 * up).all()


def test_the_scale_can_be_held_still():
    _, scale = frame_of(noise(100) * np.linspace(1, 9, 100)[:, None], moving_scale=False)
    assert np.ptp(scale, 0).max() == 0


@given(st.integers(0, 999), st.sampled_from("MQY"), st.booleans(), st.integers(1, 4))
def test_a_path_goes_on_as_the_sample_did(seed, freq, seasonal, countries):
    values = stats.t.rvs(2, size=(40, countries), random_state=seed)
    sample = sample_of(values, freq, seasonal=seasonal)
    memory, series = sample.equation.memory, torch.tensor(sample.values).movedim(0, -1)
    onward = sample.equation.advance(memory[..., :-1].unbind(2), series[..., :-1], NO_GLOBALS)
    torch.testing.assert_close(torch.stack([*onward], 2), memory[..., 1:])


@given(st.integers(0, 999), st.floats(-5, 5), st.floats(-1e3, 1e3))
def test_the_frame_takes_the_datas_units(seed, power, shift):
    values, unit = noise(48, 3, seed), 10**power
    (location, scale), (moved, scaled) = frame_of(values), frame_of(unit * (values + shift))
    assert_allclose(moved / unit - shift, location, atol=1e-6)
    assert_allclose(scaled / unit, scale, rtol=1e-6)


def test_an_impulse_moves_the_location_as_a_small_change_in_the_data_would():
    equation = sample_of(signal.lfilter([1], [1, -0.7], noise(300), axis=0)).equation
    memory = equation.memory[..., -1:].unbind(2)
    step = 1e-6 * torch.tensor(noise(8, 1, seed=2))[None]
    usual = (
        equation.location_and_scale(memory)[0] + 0.1
    )  # bursts have a kink where the error is zero
    base, moved = (equation.advance(memory, usual + it, NO_GLOBALS) for it in (0, step))
    rest = [it if held else 0 * it for it, held in zip(memory, equation.held, strict=True)]
    expected = equation.location_and_scale(moved)[0] - equation.location_and_scale(base)[0]
    found = equation.location_and_scale(equation.carry(rest, step, NO_GLOBALS))[0]
    assert (found - expected).abs().max() < 0.05 * expected.abs().max()


def test_in_a_gap_a_series_moves_with_its_peers():
    common = noise(200, 1, seed=1).cumsum(0)
    values = common + 0.1 * noise(200)
    values[100:130, 0] = np.nan
    location = frame_of(values)[0]
    assert np.std((location[:, 0] - location[:, 1])[100:130]) < 0.3 * np.std(common[100:130])


def seasonal_means(values, wanted="auto"):
    return seasons.seasonal_means(values[:, None], 12, wanted, Constants())[:, 0]


def test_a_season_is_found_beside_a_trend_and_an_outlier_and_only_where_it_is():
    pattern, values = np.sin(np.arange(12.0) ** 2), 0.3 * noise(240) + np.arange(240)[:, None] / 9
    values[:, :2] += np.tile(pattern, 20)[:, None]
    values[100] += 50
    found = seasonal_means(values)
    assert_allclose(found[:, :2].T, [pattern - pattern.mean()] * 2, atol=0.3)
    assert not found[:, 2:].any()
    assert seasonal_means(values, True).all()
    assert not seasonal_means(values, False).any()


def test_a_hyperinflation_leaves_the_seasons_as_they_are():
    values = 0.25 * noise(360) + np.tile(0.4 * noise(12, seed=1), (30, 1))
    prices = np.interp(range(360), [0, 20, 60, 75, 100], [2, 10, 60, 3, 0])
    values[:, 0] += prices * (1 + 0.3 * noise(360, 1, seed=2)[:, 0])
    errors = np.abs(values - frame_of(values)[0])[144:204].mean(0)
    assert errors[0] < 1.5 * errors[1:].mean()


def test_a_season_that_has_ended_is_dropped_and_one_that_has_changed_is_kept():
    values, pattern = 0.3 * noise(360, 2), np.tile(noise(12, 1, seed=1), (30, 1))
    values += pattern * np.where(np.arange(360)[:, None] < 280, 1, [0, -1])
    assert seasonal_means(values).any(0).tolist() == [False, True]


def test_noise_is_seldom_taken_for_a_season():
    assert seasonal_means(noise(120, 2000)).any(0).sum() <= 3


def test_the_test_for_seasons_is_scipys():
    scores, months = noise(100, 3), np.arange(100) % 12
    expected = stats.kruskal(*(scores[months == month] for month in range(12))).pvalue
    assert_allclose(seasons._p_values(pd.DataFrame(scores), months), expected)


@pytest.mark.parametrize("name", ["moving_scale", "seasonal", "tied_levels", "drift"])
def test_an_option_of_the_frame_needs_the_frame(name):
    assert not getattr(qf.QFAVAR(own_lag="level"), name)
    assert not getattr(qf.QFAVAR.paper(), name)
    assert repr(qf.QFAVAR(**{name: False})).endswith(f"lags=6, {name}=False)")
    with pytest.raises(qf.InputError, match=f"{name}=True needs own_lag='adaptive'"):
        qf.QFAVAR(own_lag="relative", **{name: True})
    with pytest.raises(qf.InputError, match=name):
        qf.QFAVAR(**{name: "sometimes"})


def test_an_error_that_the_drivers_foretold_is_no_outlier():
    tension = np.random.default_rng(1).choice([0, 1.0], 400, p=[0.8, 0.2])
    values = noise(400) * np.exp(2.5 * np.roll(tension, 1))[:, None]
    frame = pd.DataFrame(values, pd.period_range("1950", periods=400, freq="M")).add_prefix("Y.C")
    model = qf.QFAVAR(domestic=False).specification  # or a link would put it into the scale
    sizes = np.abs(standardise(qf.Panel.from_frame(frame.assign(G=tension)), model).targets)
    assert sizes[np.roll(tension, 1) == 0].max() <= 4 < 12 < sizes.max()
