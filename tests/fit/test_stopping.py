"""A Gibbs run of no fixed length stops when its diagnostics are met."""

from unittest import mock

import pytest

import torch_qfavar as qf
from tests.inference.support import assert_same_draws, small_panel
from torch_qfavar.fit import stopping
from torch_qfavar.inference import estimate

MODEL, PANEL = qf.QFAVAR(0.5, 1, stochastic_volatility=False), small_panel(indicators=1)
QUIET = {"seed": 0, "progress": False, "thin": 1}


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(PANEL, chains=2, **QUIET)


def least_size(fit):
    return fit.diagnostics("factor")["ess_bulk"].median()


def test_it_stops_at_the_first_stage_that_is_enough(fit):
    stage = stopping.STAGES.index(fit.settings["draws"])
    assert stage > 0
    assert fit.converged
    assert least_size(fit) >= 400
    given = QUIET | {"chains": 2, "warmup": stopping.WARMUP}
    assert_same_draws(fit, MODEL.fit(PANEL, draws=stopping.STAGES[stage], **given))
    with mock.patch("torch_qfavar.fit.convergence.warn"):
        shorter = MODEL.fit(PANEL, draws=stopping.STAGES[stage - 1], **given)
    assert not shorter.converged or least_size(shorter) < 400


def test_an_interrupted_run_keeps_its_draws_and_its_checkpoint_resumes(fit, tmp_path):
    given = QUIET | {"chains": 2, "checkpoint": tmp_path / "run.nc"}
    with (
        mock.patch.object(estimate, "extend", side_effect=KeyboardInterrupt),
        mock.patch("torch_qfavar.fit.convergence.warn"),
    ):
        assert MODEL.fit(PANEL, **given).settings["draws"] == stopping.STAGES[0]
    for _ in range(2):
        assert_same_draws(fit, MODEL.fit(PANEL, **given))


def test_it_gives_up_at_the_cap(monkeypatch):
    monkeypatch.setattr(stopping, "STAGES", (8, 10))
    with pytest.warns(qf.ConvergenceWarning):
        assert MODEL.fit(PANEL, **QUIET).settings["draws"] == 10


def test_either_length_fixes_the_run_and_its_checkpoint(tmp_path):
    given = QUIET | {"chains": 2, "checkpoint": tmp_path / "run.nc"}
    fixed = MODEL.fit(PANEL, draws=750, **given)
    assert (fixed.settings["warmup"], fixed.settings["draws"]) == (1000, 750)
    assert_same_draws(fixed, MODEL.fit(PANEL, **given))


def test_an_update_goes_on_until_it_has_converged_too(fit):
    updated = fit.update(PANEL.select(end=PANEL.dates[-2]), progress=False)
    assert updated.converged
    assert least_size(updated) >= 400
