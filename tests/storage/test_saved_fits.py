"""Fits saved in each format version, on simulated data. Add to these files; never remake them.

Beside each is a CSV file with some rows of the fitted quantiles that it gave when it was saved.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import torch_qfavar as qf
from torch_qfavar.model.constants import Constants
from torch_qfavar.model.measurement.adaptive import Adaptive
from torch_qfavar.model.quarterly.equation import Equation
from torch_qfavar.model.volatility.drivers import Drivers
from torch_qfavar.storage import FORMAT_VERSION

SAVED = sorted((Path(__file__).parent / "saved").glob("*.nc"))
# The runs are too short to converge, or to fit well.
pytestmark = pytest.mark.filterwarnings(
    "ignore::torch_qfavar.ConvergenceWarning", "ignore::torch_qfavar.FitWarning"
)
each_fit = pytest.mark.parametrize("path", SAVED, ids=lambda path: path.stem)


def test_every_version_has_a_saved_fit():
    versions = {int(path.stem.split("_")[0][1:]) for path in SAVED}
    assert versions == set(range(1, FORMAT_VERSION + 1))


@each_fit
def test_it_opens_whole(path):
    fit, expected = qf.load(path), pd.read_csv(path.with_suffix(".csv"), index_col=0)
    found = fit.fitted().to_frame().loc[expected.index]
    labels, numbers = ["date", "indicator", "country"], ["quantile", "value", "lower", "upper"]
    assert found[labels].astype(str).to_numpy().tolist() == expected[labels].to_numpy().tolist()
    # A quarterly series' band had no width when these were saved.
    slow = found["indicator"].map(fit.panel.frequencies) != fit.panel.frequencies["Growth"]
    assert_allclose(found[numbers][~slow], expected[numbers][~slow], rtol=1e-9)
    assert_allclose(found[numbers[:2]], expected[numbers[:2]], rtol=1e-9)
    assert fit.panel.simulated
    assert fit.panel.units["Growth"] == "% y/y"
    assert fit.settings["method"] == path.stem.split("_")[1]


@each_fit
def test_it_can_be_analysed_and_carried_on(path):
    fit = qf.load(path)
    longer = fit.extend(2, progress=False)
    for after, before in zip(longer._posterior.draws, fit._posterior.draws, strict=True):
        assert after[:, :-2].equal(before)
    assert_allclose(longer.factors().draws[:, :-2], fit.factors().draws, atol=1e-12)
    assert fit.update(fit.panel, progress=False).settings["method"] == fit.settings["method"]
    for result in (fit.forecast(2, paths=20), fit.irf(2)):
        assert np.isfinite(result.to_frame()["value"]).all()


@pytest.mark.parametrize("path", [it for it in SAVED if it.stem[1] > "3"], ids=lambda it: it.stem)
def test_nothing_is_estimated_again(path, monkeypatch):
    """So a later release is free to estimate a new fit's frame, drivers or quarters otherwise."""
    for owner, name in ((Adaptive, "in_sample"), (Drivers, "of"), (Equation, "fitted")):
        monkeypatch.setattr(owner, name, lambda *_: pytest.fail("It was estimated again."))
    assert np.isfinite(qf.load(path).forecast(3, paths=20).to_frame()["value"]).all()


@each_fit
def test_new_default_constants_do_not_reach_it(path, monkeypatch):
    expected, defaults = qf.load(path).forecast(6, paths=20), Constants.__init__.__kwdefaults__
    for name in (name for name, value in defaults.items() if isinstance(value, float)):
        monkeypatch.setitem(defaults, name, 0.9 * defaults[name])
    assert Constants().level_gain == pytest.approx(0.9 * Constants.level_gain)
    assert qf.load(path).forecast(6, paths=20).to_frame().equals(expected.to_frame())
