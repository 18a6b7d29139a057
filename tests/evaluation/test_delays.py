"""Backtests with publication delays, on a simulated panel with quarterly GDP."""

import numpy as np
import pandas as pd
import pytest

import torch_qfavar as qf
from tests.mixed import levels, panel_of

FRAME = levels(96)
DELAYS = {"IP": 2, "IP.DE": 1, "GDP": 4, "OIL": 1}
OURS = qf.QFAVAR(lags=1, stochastic_volatility=False)
MODELS = {
    "ours": OURS,
    "garch": qf.PanelGARCH(),
    "direct": qf.DirectQR(),
    "pool": qf.Pool({"ours": OURS, "past": qf.Historical()}, "loss"),
}


def run(frame, models=OURS, **options):
    asked = {
        "start": "2007-06",
        "horizons": (-1, 0, 3),
        "delays": DELAYS,
        "paths": 100,
        "draws": 20,
    }
    return qf.backtest(
        models, panel_of(frame), **asked | {"progress": False, "tolerance": 1e-3} | options
    )


@pytest.mark.filterwarnings("ignore:Some series jump")
@pytest.mark.parametrize("measure", [None, "yoy", "cumulative"])
def test_nothing_unpublished_reaches_a_forecast(measure):
    changed = FRAME.copy()
    for name in changed:
        delay = DELAYS.get(name, DELAYS.get(name.split(".")[0], 0))
        changed.loc[pd.Period("2007-07") - delay :, name] *= 1.2
    frames = [run(it, MODELS, measure=measure, step=12).to_frame() for it in (FRAME, changed)]
    np.testing.assert_array_equal(frames[0]["value"], frames[1]["value"])
    assert not np.array_equal(frames[0]["actual"], frames[1]["actual"])


def test_only_what_was_unknown_is_scored():
    result = run(FRAME, {"ours": OURS, "garch": qf.PanelGARCH()})
    frame = result.to_frame()
    scored = frame.groupby(["indicator", "country"])["horizon"].unique().map(sorted)
    assert [scored[it] for it in (("IP", "DE"), ("IP", "FR"), ("Rate", "FR"))] == [
        [0, 3],
        [-1, 0, 3],
        [3],
    ]
    gdp = frame.query("indicator == 'GDP' and country == 'IT'")
    assert gdp["date"].dt.month.isin([3, 6, 9, 12]).all()
    np.testing.assert_allclose(gdp["actual"], panel_of(FRAME).to_frame().loc[gdp["date"], "GDP.IT"])
    assert result.pinball(by=("model", "horizon"))["value"].notna().all()


def test_a_cumulative_outcome_starts_from_the_last_published_value():
    frame = (
        run(FRAME, measure="cumulative", step=12)
        .to_frame()
        .query("country == 'FR' and horizon == 3")
    )
    logs, actual = (
        100 * np.log(FRAME[["IP.FR", "GDP.FR"]]),
        frame.groupby("indicator")["actual"].first(),
    )
    assert actual["IP"] == pytest.approx(logs.at["2007-09", "IP.FR"] - logs.at["2007-04", "IP.FR"])
    assert actual["GDP"] == pytest.approx(
        logs.at["2007-09", "GDP.FR"] - logs.at["2006-12", "GDP.FR"]
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"delays": None}, "at least 1"),
        ({"horizons": -4}, "at least -3"),
        ({"delays": {"GPD": 1}}, "Did you mean 'GDP'"),
        ({"delays": {"IP": -1}}, "delay of 'IP'"),
        ({"delays": 2}, "by name"),
    ],
)
def test_bad_delays_are_refused(options, message):
    with pytest.raises(qf.InputError, match=message):
        run(FRAME, **options)


def test_an_expanding_window_is_not_compiled_at_every_origin():
    short = {"method": "gibbs", "warmup": 4, "chains": 1, "tolerance": None, "step": 12}
    with (
        pytest.warns(qf.ConvergenceWarning),
        pytest.warns(UserWarning, match="compile=True is off"),
    ):
        run(FRAME, compile=True, **short)
