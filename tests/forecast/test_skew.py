"""Crashes and a leaning drift, on simulated data."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import torch_qfavar as qf
from torch_qfavar.model.sample import standardise
from torch_qfavar.model.specification import Specification
from torch_qfavar.model.volatility.crashes import Crashes, CrashShocks

CHANCE, SIZE, COUNTRIES = 0.025, -3.0, 12
STILL = {"lags": 1, "moving_scale": False, "stochastic_volatility": False, "drift": False}


def panel_of(size, seed=0, periods=800):
    """y = a crash + 0.3 η + ε, quarterly. The countries share the crash and η."""
    random = np.random.default_rng(seed)
    shared = size * (np.arange(periods) % round(1 / CHANCE) == 7) + 0.3 * random.normal(
        size=periods
    )
    values = random.permutation(shared)[:, None] + random.normal(size=(periods, COUNTRIES))
    dates = pd.period_range("1820Q1", periods=periods, freq="Q")
    return qf.Panel.from_frame(pd.DataFrame(values, dates).add_prefix("GDP.C"), simulated=True)


@pytest.fixture(scope="module")
def fit():
    return qf.QFAVAR(**STILL).fit(panel_of(SIZE), "vb", seed=0, progress=False)


def next_values(posterior, **options):
    changed = replace(posterior, specification=replace(posterior.specification, **options))
    return qf.Fit(changed).forecast(1, paths=60_000).draws.values.reshape(-1, COUNTRIES)


def together(values):
    """How often three quarters of the countries are below their own 10% quantile."""
    return ((values < np.quantile(values, 0.1, 0)).mean(1) >= 0.75).mean()


def test_paths_have_the_datas_skew_and_its_joint_tail(fit):
    data, paths = fit.panel.values[:, 0], next_values(fit._posterior)
    assert stats.skew(paths).mean() == pytest.approx(stats.skew(data).mean(), abs=0.1)
    assert paths.std(0).mean() == pytest.approx(data.std(0).mean(), rel=0.08)
    assert together(paths) == pytest.approx(together(data), rel=0.3)
    assert "GDP down by" in fit.summary().facts["Crashes"]


def test_they_change_neither_the_mean_nor_the_variance(fit):
    skewed, plain = next_values(fit._posterior), next_values(fit._posterior, skew=False)
    assert_allclose(skewed.mean(0), plain.mean(0), atol=0.02)
    assert skewed.std(0).mean() == pytest.approx(plain.std(0).mean(), rel=0.02)
    assert together(plain) < 0.6 * together(skewed)


def test_crashes_that_do_not_strike_together_are_caught(fit, monkeypatch):
    monkeypatch.setattr(
        CrashShocks, "draw", lambda own, _, paths: np.zeros((paths, len(own.offsets)))
    )
    assert together(next_values(fit._posterior)) < 0.5 * together(fit.panel.values[:, 0])


@settings(max_examples=3, deadline=None, derandomize=True)
@given(st.integers(0, 100), st.floats(0.1, 50), st.floats(-9, 9))
def test_their_side_comes_from_the_data_and_their_size_is_free_of_units(seed, unit, shift):
    frame = panel_of(SIZE, seed, 120).to_frame()
    panels = map(qf.Panel.from_frame, (frame, shift - unit * frame))
    down, up = (Crashes.of(standardise(it, Specification(lags=1))).sizes for it in panels)
    assert down <= 0
    assert_allclose(up, -down, atol=1e-6)


def test_symmetric_errors_have_hardly_any():
    found = [
        Crashes.of(standardise(panel_of(0.0, it, 120), Specification(**STILL))) for it in range(5)
    ]
    assert max(abs(it.sizes) for it in found) < 0.4 * abs(SIZE)
    assert min(it.others for it in found) > 0.95


@pytest.fixture(scope="module")
def fans(data_dir):
    """Of inflation, two years after 2024-03."""
    panel = qf.read_panel(data_dir / "panels" / "ea_md_monthly.csv")
    panel = panel.select(indicators=["HICP", "IP", "LTIR", "ESI"], end="2024-03")
    panel = panel.transform({"HICP": "log_diff", "IP": "log_diff"})
    fit = qf.QFAVAR().fit(panel, "vb", seed=0, progress=False)
    table = (
        fit.forecast(24, measure="yoy").to_frame().query("indicator == 'HICP' and horizon == 24")
    )
    return table.pivot(index="country", columns="quantile", values="value")


SPAIN = pytest.mark.xfail(
    reason="Spain's lies between −1.6 and −1.8.", raises=AssertionError, strict=True
)


@pytest.mark.parametrize("country", ["DE", "FR", "IT", pytest.param("ES", marks=SPAIN)])
def test_after_the_burst_of_inflation_deflation_is_no_likely_outcome(fans, country):
    assert fans.at[country, 0.1] > -1.2


def test_after_the_burst_of_inflation_its_fans_lean_upward(fans):
    assert (fans[0.9] - fans[0.5] > fans[0.5] - fans[0.1]).all()
