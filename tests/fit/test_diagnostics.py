import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import torch_qfavar as qf
from torch_qfavar.inference import diagnostics
from torch_qfavar.inference.gibbs import run
from torch_qfavar.inference.gibbs.sweep import sweep

pytestmark = pytest.mark.filterwarnings("ignore::torch_qfavar.ConvergenceWarning")
SHORT = {"draws": 40, "warmup": 20, "thin": 1, "chains": 2, "seed": 0, "progress": False}


@pytest.fixture(scope="module")
def panel():
    frame = qf.datasets.simulated(indicators=2, countries=3, periods=40, globals=1).to_frame()
    return qf.Panel.from_frame(frame.drop(columns=frame.columns[0]))


@pytest.fixture(scope="module")
def fit(panel):
    return qf.QFAVAR(lags=1).fit(panel, **SHORT)


def test_the_table_holds_arvizs_figures_for_the_factors_that_users_see(fit):
    arviz, table = diagnostics.import_arviz(), fit.diagnostics()
    factors = table[table.parameter == "factor"]
    assert len(factors) == 40 * 2 * 3
    row = factors.iloc[77]
    draws = fit.factors().draws.sel(indicator=row.indicator, quantile=row["quantile"])
    draws = draws.isel(date=fit.panel.dates.get_loc(row.date)).to_numpy()
    # The lesser ESS of the 5% and the 95% quantile, whatever a version of ArviZ calls the tails.
    tail = min(arviz.ess(draws, method="quantile", prob=it) for it in (0.05, 0.95))
    wanted = [arviz.rhat(draws), arviz.ess(draws, method="bulk"), tail]
    assert_allclose([row.r_hat, row.ess_bulk, row.ess_tail], wanted, rtol=1e-3)
    assert np.isfinite(table[["r_hat", "ess_bulk", "ess_tail"]]).all(axis=None)
    assert (table.parameter == "scale").sum() == 5 * 3


def test_fixed_values_have_no_row(panel):
    table = qf.QFAVAR.paper(lags=1).fit(panel, **SHORT).diagnostics(["loading", "structure"])
    assert table.parameter.value_counts().to_dict() == {"loading": (5 - 2) * 3, "structure": 21}


def test_arviz_reads_the_draws(fit):
    summary = diagnostics.import_arviz().summary(fit.to_arviz(), var_names=["var_intercept"])
    assert_allclose(summary["mean"], fit._posterior.draws.var_intercept.mean((0, 1)), atol=0.01)


def test_a_qar_is_checked_through_its_parameters(panel):
    fit = qf.QAR().fit(panel, **SHORT)
    assert set(fit.diagnostics().parameter) == {"intercept", "own_lag", "scale"}
    assert "R-hat" in str(fit.summary())


def test_bad_requests_name_their_cause(fit, panel):
    with pytest.raises(qf.InputError, match="loadings"):
        fit.diagnostics("loadings")
    with pytest.warns(qf.ConvergenceWarning, match="fewer than 8 draws"):
        brief = qf.QAR().fit(panel, **SHORT | {"draws": 2})
    with pytest.raises(qf.InputError, match="8 draws"):
        brief.diagnostics()


def test_traces_show_every_chain(fit):
    figure = fit.plot_trace(figure=Figure())
    assert [len(ax.lines) for ax in figure.axes] == [2, 2]
    by_level = fit.plot_trace("loading", indicator=fit.panel.indicators[0], figure=Figure())
    assert len(by_level.axes) == 3
    assert len(fit.plot_trace("var_lags", figure=Figure()).axes) == 7


@pytest.mark.parametrize("options", [{}, {"stochastic_volatility": True, "var_prior": "reduced"}])
def test_an_update_by_vb_reaches_the_fresh_answer_sooner(options):
    panel, model = qf.datasets.simulated(periods=120), qf.QFAVAR(lags=2, **options)
    earlier = model.fit(panel.select(end=panel.dates[-2]), "vb", seed=0, progress=False)
    updated, fresh = (
        earlier.update(panel, progress=False),
        model.fit(panel, "vb", seed=0, progress=False),
    )
    assert sum(map(len, updated.elbo.values())) < sum(map(len, fresh.elbo.values())) / 2
    ours, theirs = (it._posterior.factors.mean((0, 1)) for it in (updated, fresh))
    assert (ours - theirs).abs().mean() < 0.02


def standing_still(state, *given):
    return state, sweep(state, *given)[1]


def test_an_update_by_gibbs_starts_from_the_last_state(panel, monkeypatch):
    model = qf.QFAVAR(lags=1, stochastic_volatility=True)
    earlier = model.fit(panel.select(end=panel.dates[-2]), **SHORT | {"warmup": 100})
    monkeypatch.setattr(run, "_sweep_function", lambda *_: standing_still)
    updated = earlier.update(panel, warmup=0, draws=1, progress=False)
    pd.testing.assert_index_equal(updated.panel.dates, panel.dates)
    last, start = (it._posterior.draws.map(lambda field: field[:, -1]) for it in (earlier, updated))
    assert_allclose(start.var_lags, last.var_lags)
    assert_allclose(start.coefficients, last.coefficients)
    assert_allclose(start.states[:, :-1, 1:], last.states[..., 1:])
    assert_allclose(start.shock_variance[:, :-1], last.shock_variance)
    with pytest.raises(qf.InputError, match="same series"):
        earlier.update(panel.select(globals=[]))
