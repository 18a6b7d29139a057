"""Each check fails for the series that is spoilt, and for no other."""

from dataclasses import replace

import numpy as np
import pytest
import torch

import torch_qfavar as qf
from tests.builders import with_parameters
from torch_qfavar.fit.soundness import doubts


@pytest.fixture(scope="module")
def posterior():
    panel = qf.datasets.simulated(indicators=2, countries=8)
    model = qf.QFAVAR(lags=1, own_lag=None)
    return model.fit(panel, "vb", draws=64, seed=0, progress=False)._posterior


def changed(posterior, **fields):
    return replace(with_parameters(posterior, **fields), record={})


def failures(posterior):
    table = qf.Fit(posterior).checks().set_index(["indicator", "country"]).filter(like="_ok")
    return {check: list(table.index[~passed]) for check, passed in table.items() if not all(passed)}


def test_coverage_is_the_share_between_the_fitted_quantiles(posterior):
    fit = qf.Fit(posterior)
    bounds, values = fit.fitted().draws.median(["chain", "draw"]).values, fit.panel.values
    inside = (bounds[..., 0] <= values) & (values <= bounds[..., -1])
    np.testing.assert_allclose(fit.checks()["coverage"], inside.mean(0).ravel())
    assert not failures(posterior)


@pytest.mark.parametrize(
    ("shifts", "checks"),
    [
        ([-1.5, 0, 1.5], ["coverage"]),
        ([8, 8, 8], ["coverage", "miss"]),
        ([0, 0, 60], ["distance"]),
    ],
)
def test_a_spoilt_series_is_named(posterior, shifts, checks):
    intercept = posterior.named()["intercept"].clone()
    intercept[:, :, 1, :, 2] += torch.tensor(shifts)
    spoilt = changed(posterior, intercept=intercept)
    assert failures(spoilt) == {f"{check}_ok": [("Inflation", "C3")] for check in checks}
    assert [" for Inflation.C3. " in text for text in doubts(spoilt)] == [True] * len(checks)


def test_mostly_unstable_draws_are_a_doubt(posterior):
    *_, text = doubts(
        changed(posterior, var_lags=1.001 * torch.eye(posterior.draws.states.shape[-1]))
    )
    assert "100% of the VAR's draws are unstable" in text


def test_a_few_unstable_draws_say_nothing_of_the_rest(posterior):
    spoilt = changed(posterior, var_lags=1.001 * torch.eye(posterior.draws.states.shape[-1]))
    few = replace(spoilt, draws=spoilt.draws.map(lambda field: field[:, :2]))
    assert not any("unstable" in text for text in doubts(few))


@pytest.mark.parametrize("name", ["gvar_quarterly", "euro11_monthly"])
def test_real_panels_raise_no_false_alarm(data_dir, name):
    panel = qf.read_panel(data_dir / "panels" / f"{name}.csv")
    assert not failures(qf.QFAVAR(lags=2).fit(panel, "vb", seed=0, progress=False)._posterior)
