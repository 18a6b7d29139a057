"""The monthly round: update a fit with ragged new data, and forecast."""

import numpy as np
import pytest

import torch_qfavar as qf

MODEL = qf.QFAVAR(lags=1, stochastic_volatility=False, shock_dof=None)
SETTINGS = {"vb": {}, "gibbs": {"draws": 200, "chains": 1, "warmup": 200, "thin": 1}}


@pytest.fixture(scope="module")
def frame():
    return qf.datasets.simulated(indicators=2, countries=4, periods=120, globals=1).to_frame()


def fitted(frame, method="vb"):
    panel = qf.Panel.from_frame(frame)
    return MODEL.fit(panel, method, seed=0, progress=False, **SETTINGS[method])


@pytest.mark.filterwarnings("ignore::torch_qfavar.ConvergenceWarning")
@pytest.mark.parametrize("method", SETTINGS)
def test_an_updated_fit_forecasts_as_a_fresh_one(frame, method, tmp_path):
    fitted(frame[:-2], method).save(tmp_path / "fit.nc")
    earlier = qf.load(tmp_path / "fit.nc")
    newer = frame[1:].copy()  # one date dropped, two added, one value revised, and a ragged end
    newer.iloc[-4, 2] += 0.3
    newer.iloc[-2:, 0] = newer.iloc[-1, -1] = np.nan
    before = earlier.forecast(2, paths=50).draws
    updated = earlier.update(qf.Panel.from_frame(newer), progress=False).forecast(2)
    fresh = fitted(newer, method).forecast(2)
    for ours, theirs in ((updated, fresh), (updated.nowcast, fresh.nowcast)):
        assert ours.draws.date.equals(theirs.draws.date)
        over = {"dim": ("chain", "draw"), "skipna": False}  # what is published has no nowcast
        mean, spread = theirs.draws.mean(**over), theirs.draws.std(**over)
        assert abs((ours.draws.mean(**over) - mean) / spread).mean() < 0.15
        assert abs(ours.draws.std(**over) / spread - 1).mean() < 0.1
    assert list(updated.states.to_frame().query("horizon == 0").state) == [frame.columns[-1]]
    assert earlier.forecast(2, paths=50).draws.equals(before)


def test_a_nowcast_learns_from_the_countries_that_have_reported(frame):
    def nowcast(surprise):
        ragged = frame.copy()
        ragged.iloc[-1, 1:4] += surprise * frame.iloc[:, 1:4].std()
        ragged.iloc[-1, 0] = np.nan
        return fitted(ragged).forecast(1, quantiles=0.5).nowcast.to_frame().value.item()

    assert nowcast(1) - nowcast(-1) > frame.iloc[:, 0].std()
