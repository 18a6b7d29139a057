"""Direct quantile regressions, against statsmodels and a linear programme."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import linprog
from statsmodels.api import QuantReg, add_constant

import torch_qfavar as qf
from tests.rivals.panels import levels, one_indicator
from torch_qfavar.forecast.loss import pinball
from torch_qfavar.rivals.regression import quantile_regressions


@given(st.integers(0, 999), st.floats(0.01, 0.99), st.booleans())
def test_the_loss_is_the_least_possible(seed, level, awkward):
    random = np.random.default_rng(seed)
    design = np.column_stack([np.ones(40), random.normal(size=(40, 3))])
    target = design[:, 1] + random.standard_cauchy(40)
    if awkward:
        design[:, 3], target = design[:, 2], target.round()
    seen = random.random(40) < 0.8
    found = quantile_regressions(design, np.where(seen, target, np.nan)[None], np.array([level]))
    design, target = design[seen], target[seen]
    dual = linprog(-target, A_eq=design.T, b_eq=np.zeros(4), bounds=(level - 1, level))
    assert pinball(design @ found[0, 0], target, level).sum() == pytest.approx(-dual.fun, rel=1e-3)


@pytest.mark.parametrize("measure", [None, "yoy", "cumulative", "level"])
@pytest.mark.parametrize("horizon", [2, 14])
def test_quantiles_are_those_of_statsmodels(measure, horizon):
    frame = levels(periods=200)[["P.A", "P.B", "G"]]
    frame.iloc[-1, 0] = np.nan
    panel, steps = qf.Panel.from_frame(frame).transform({"P": "log_diff"}), horizon + 1
    forecast = qf.DirectQR(lags=2).fit(panel).forecast(horizon)
    forecast = forecast.measure(measure) if measure else forecast
    found = forecast.to_frame().query("country == 'A' and horizon == @horizon")["value"]

    log = 100 * np.log(frame["P.A"].dropna())
    change = log.diff()
    design = pd.concat([change, change.shift(), log.diff(12), frame["G"]], axis=1).dropna()
    design.columns = list("abcd")
    known = log - log.shift(max(12 - steps, 0)) if measure == "yoy" else 0 * log
    span = {None: 1, "yoy": min(steps, 12)}.get(measure, steps)
    target = log.diff(span).shift(-steps)[design.index].dropna()
    model = QuantReg(target, add_constant(design).loc[target.index])
    fits = [model.fit(level, max_iter=20_000, p_tol=1e-8) for level in (0.1, 0.5, 0.9)]
    expected = known.iloc[-1] + np.array([it.params @ [1, *design.iloc[-1]] for it in fits])
    if measure == "level":
        found = 100 * np.log(found) - log.iloc[-1]
    assert_allclose(found, expected, atol=0.005)


def test_it_finds_a_spread_that_a_global_moves_and_countries_that_move_together():
    random = np.random.default_rng(0)
    driver = random.uniform(1, 3, 2000)
    driver[-1] = 2.5
    shocks = 0.8 * random.normal(size=(2000, 1)) + 0.6 * random.normal(size=(2000, 2))
    panel = one_indicator(np.roll(driver, 1)[:, None] * (shocks - 1), G=driver)
    paths = qf.DirectQR().fit(panel).forecast(1).draws.squeeze()
    assert_allclose(paths.mean("draw"), -2.5, atol=0.25)
    assert_allclose(paths.std("draw"), 2.5, rtol=0.12)
    assert np.corrcoef(paths.T)[0, 1] == pytest.approx(0.64, abs=0.06)


def test_too_long_a_horizon_is_named():
    panel = one_indicator(np.random.default_rng(0).normal(size=(20, 1)))
    with pytest.raises(qf.InputError, match="'Y.C0' has too few observations .* horizon 12"):
        qf.DirectQR().fit(panel).forecast(12)
