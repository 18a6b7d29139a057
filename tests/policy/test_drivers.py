import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter

import torch_qfavar as qf

PERIODS, COUNTRIES, SLOPE = 200, "ABCDE", -0.8
DATES = pd.period_range("1970", periods=PERIODS, freq="Q")
DEVIATION = pd.Series(np.where(np.arange(PERIODS) // 30 == 4, 1.2, 0.4), DATES)


def parts(drivers, country):
    frame = drivers.to_frame().query("country == @country")
    return frame.pivot(index="origin", columns="source", values="value")


def test_a_linear_model_has_its_closed_form(gaussian):
    found = parts(gaussian.risk_drivers("Growth", 2, paths=4000, start="2004"), "FR")
    sample, states = gaussian._posterior.sample, gaussian._posterior.draws.states[0, 0].numpy()
    spread, means = sample.spread[0, 1], states.mean(0)
    departures = spread * 0.6**2 * (states - means)[-12:]
    assert_allclose(found["FCI"], 0.9 * departures[:, 1], atol=1e-9)
    assert_allclose(found["own momentum"], departures[:, 2], atol=1e-9)
    assert_allclose(found[["OIL", "Noise", "other countries", "volatility"]], 0, atol=1e-9)
    tail = 0.36 * (0.9 * means[1] + means[2]) + stats.norm.ppf(0.1, 0, np.sqrt(1.81 * 0.34 + 0.16))
    assert_allclose(found["usual"], sample.center[0, 1] + spread * tail, atol=0.06 * spread)


@pytest.fixture(scope="module")
def known():
    """Simulated: credit lowers its country's growth a period later. One spell is turbulent."""
    random, shape = np.random.default_rng(0), (PERIODS, len(COUNTRIES))
    credit, noise = (lfilter([0.7], [1, -0.7], random.normal(size=shape), 0) for _ in range(2))
    errors = DEVIATION.to_numpy()[:, None] * random.normal(size=shape)
    blocks = {"Growth": SLOPE * np.roll(credit, 1, 0) + errors, "Credit": credit, "Noise": noise}
    columns = {f"{i}.{j}": it[:, n] for i, it in blocks.items() for n, j in enumerate(COUNTRIES)}
    panel = qf.Panel.from_frame(pd.DataFrame(columns, DATES), simulated=True)
    return qf.QFAVAR(lags=1).fit(panel, "vb", seed=0, draws=50, progress=False)


def test_an_estimated_model_names_the_true_driver_and_the_turbulence(known):
    drivers = known.risk_drivers("Growth", paths=300)
    found = parts(drivers, "B")
    truth = SLOPE * known.panel.to_frame()["Credit.B"][found.index]
    line = stats.linregress(truth, found["Credit"])
    assert line.rvalue > 0.9
    assert line.slope == pytest.approx(1, abs=0.2)
    assert found["Noise"].std() < 0.1 * found["Credit"].std()
    # Volatility's part is the widening that the model saw, which is less than the true one.
    risk = known.growth_at_risk("Growth", paths=300).to_frame().query("country == 'B'")
    risk = risk.pivot(index="origin", columns="quantile", values="value")
    spells = [
        (it.iloc[130:150].mean(), it.iloc[20:120].mean())
        for it in (risk[0.1] - risk[0.5], found["volatility"])
    ]
    widening, part = (turbulent - calm for turbulent, calm in spells)
    assert part == pytest.approx(widening, rel=0.1)
    assert part < -0.4
    assert abs(spells[1][1]) < 0.1
    assert drivers.interaction < 0.15
    assert len(drivers.plot(figure=Figure()).axes) == 5


def test_an_estimated_model_names_the_true_cause(known):
    causes = known.forecast(4).event("Growth", below=-1).causes("B").to_frame()
    assert causes["shock"].iloc[0] == "Credit.B"
    assert causes["value"].iloc[0] > 0
    assert causes["share"][causes["shock"].str.startswith("Noise")].sum() < 0.02


def test_parts_add_up_and_base_effects_are_own_momentum(fit):
    how = {"horizon": 3, "measure": "yoy", "percent": True, "paths": 40}
    drivers = fit.risk_drivers("GDP", start="2005", **how)
    assert [*drivers.to_frame()] == ["origin", "indicator", "country", "source", "value"]
    risk = fit.growth_at_risk("GDP", quantiles=0.1, **how).to_frame()
    for country in ("EA", "ES"):
        found, own = parts(drivers, country), risk.query("country == @country").set_index("origin")
        assert_allclose(found.sum(axis=1), own["value"][found.index])
        assert found["usual"].std() < 0.02 * found["own momentum"].std()
    now = fit.risk_drivers("GDP", start=str(found.index[-1]), **how)
    assert_allclose(parts(now, "ES"), found.iloc[-1:], atol=1e-9)
    assert len(now.plot("ES", figure=Figure()).axes[0].patches) == found.shape[1] - 1
    with pytest.raises(qf.InputError, match="last origin"):
        fit.risk_drivers("GDP", start="2010", **how)
