"""The causes of a change in the forecast, against statsmodels and against known changes."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tsa.statespace.mlemodel import MLEModel

import torch_qfavar as qf
from tests.builders import build_panel, build_posterior, first_draw
from tests.mixed import fit_of, levels, published
from torch_qfavar.news import smoother

pytestmark = pytest.mark.filterwarnings(
    "ignore::torch_qfavar.ConvergenceWarning", "ignore::torch_qfavar.FitWarning"
)
FRAME = levels(120)
OLD, NEW = published(FRAME, "2009-10"), published(FRAME, "2009-11")
FIGURE = ["indicator", "country", "quantile"]
GAUSSIAN = {
    "family": "FAVAR",
    "own_lag": None,
    "stochastic_volatility": False,
    "chains": 1,
    "draws": 1,
}


class StateSpace(MLEModel):
    """A FAVAR's one draw, with the VAR in companion form, in the data's units."""

    def __init__(self, endog, posterior):
        draw, sample = first_draw(posterior), posterior.sample
        size, self.posterior = len(draw.var_intercept), posterior
        super().__init__(endog, 2 * size, k_posdef=size, initialization="stationary")
        factors = np.repeat(np.eye(2), 3, 0) * draw.loading.reshape(6, 1)
        design = np.block([[draw.global_loading.reshape(6, 2), factors], [np.eye(2, size)]])
        center = np.r_[sample.center.ravel(), sample.global_center]
        spread = np.r_[sample.spread.ravel(), sample.global_spread]
        impact = np.linalg.inv(draw.structure)
        self["design"] = np.pad(spread[:, None] * design, ((0, 0), (0, size)))
        self["obs_intercept"] = center + spread * np.r_[draw.intercept.ravel(), 0, 0]
        self["obs_cov"] = np.diag(spread**2 * np.r_[draw.scale.ravel(), 0, 0])
        self["transition"] = np.vstack([np.hstack(draw.var_lags), np.eye(size, 2 * size)])
        self["state_intercept"] = np.pad(draw.var_intercept, (0, size))
        self["selection"] = np.eye(2 * size, size)
        self["state_cov"] = impact * draw.shock_variance[0] @ impact.T

    def clone(self, endog, exog=None, **_):
        return StateSpace(endog, self.posterior)


def gap_to_statsmodels():
    new = build_panel(
        periods=80, missing={"IP.FR": slice(-2, None), "FCI": slice(-1, None)}
    ).to_frame()
    old = new.iloc[:-2].copy()
    old.iloc[-2:, [0, 6]] = np.nan
    old.iloc[-3, 4] += 1.5
    before, after = (build_posterior(qf.Panel.from_frame(it), **GAUSSIAN) for it in (old, new))
    ours = qf.Fit(after).news(qf.Fit(before), 2, 0.5).to_frame()
    ours = ours.assign(series=ours["indicator"] + "." + ours["country"]).pivot(
        index="source", columns="series", values="value"
    )
    then, now = (StateSpace(it, before).smooth([]) for it in (old, new))
    theirs = now.news(then, impact_date=new.index[-1] + 2, comparison_type="previous")
    impacts = theirs.weights.mul(theirs.news, axis=0).groupby("updated variable").sum()
    wanted = impacts.droplevel(0, axis=1)[ours.columns]
    wanted.loc["revisions"] = theirs.revision_impacts.iloc[0]
    assert set(ours.index) == {*wanted.index, "re-estimation"}
    assert wanted.abs().max(axis=1).min() > 1e-5
    return (ours.loc[wanted.index] - wanted).abs().max().max()


def test_the_gaussian_case_agrees_with_statsmodels():
    assert gap_to_statsmodels() < 1e-6


def test_a_smoother_that_takes_the_globals_as_noisy_does_not(monkeypatch):
    monkeypatch.setattr(smoother, "_KNOWN", 50.0)
    assert gap_to_statsmodels() > 1e-4


@pytest.fixture(scope="module")
def old():
    return fit_of(OLD)


@pytest.fixture(scope="module")
def new():
    return fit_of(NEW)


@pytest.mark.parametrize("measure", [None, "yoy", "level"])
def test_the_change_is_that_between_the_two_forecasts(old, new, measure):
    frame = new.news(old, 3, measure=measure).to_frame()
    assert list(frame) == ["date", *FIGURE, "source", "value", "before", "after"]
    ends = frame.groupby(["date", *FIGURE])[["before", "after"]].first()
    for name, fit, horizon in (("before", old, 5), ("after", new, 4)):
        shown = fit.forecast(horizon, measure=measure).to_frame().set_index(["date", *FIGURE])
        assert_allclose(ends[name], shown["value"][ends.index])
    assert frame.groupby("indicator")["date"].first().astype(str).to_dict() == {
        "GDP": "2010-03",
        "IP": "2010-02",
        "Rate": "2010-02",
    }
    sizes = frame["value"].abs().groupby(frame["source"] == "re-estimation").sum()
    assert sizes[True] < 0.5 * sizes[False]


@pytest.fixture(scope="module")
def releases_alone():
    """Two months' releases, and the same parameters: an exact model has nothing else to explain."""
    frame = build_panel(periods=80).to_frame()
    before = build_posterior(qf.Panel.from_frame(frame.iloc[:-2]), **GAUSSIAN)
    then, now = (StateSpace(it, before).smooth([]) for it in (frame.iloc[:-2], frame))
    laws = [it.get_forecast(steps) for it, steps in ((then, 3), (now, 1))]
    laws = [stats.norm(it.predicted_mean.iloc[-1, :6], it.se_mean.iloc[-1, :6]) for it in laws]
    return qf.Fit(build_posterior(qf.Panel.from_frame(frame), **GAUSSIAN)).news(
        qf.Fit(before), 1
    ), laws


def test_the_releases_add_up_to_the_kalman_filters_change_in_a_tail(releases_alone):
    news, (then, now) = releases_alone
    frame = news.to_frame().query("source != 're-estimation' and quantile == 0.1")
    found = frame.groupby(["indicator", "country"], sort=False)["value"].sum()
    change = now.ppf(0.1) - then.ppf(0.1)
    assert np.abs(change / then.std()).max() > 0.5
    assert np.abs((found - change) / then.std()).max() < 0.1


def test_they_add_up_to_its_change_in_a_probability(releases_alone):
    news, (then, now) = releases_alone
    edge = then.median()[0]
    frame = news.probability(below=edge).to_frame().query("source != 're-estimation'")
    found = frame.groupby(["indicator", "country"], sort=False)["value"].sum()
    change = now.cdf(edge) - then.cdf(edge)
    assert np.abs(change).max() > 0.1
    assert_allclose(found, change, atol=0.03)


def test_a_probabilitys_change_ends_at_the_forecasts(old, new):
    frame = new.news(old, 1).probability(above={"Rate": 3.2}).to_frame()
    expected = new.forecast(1).probability("Rate", above=3.2).to_frame()["value"]
    assert_allclose(frame.groupby("country", sort=False)["after"].first(), expected)


def test_a_fit_has_no_news_for_itself(new):
    frame = new.news(new).to_frame()
    assert set(frame["source"]) == {"revisions", "re-estimation"}
    assert (frame["value"] == 0).all()


def causes(old, changed, series, horizon):
    frame = fit_of(changed).news(old, horizon, 0.1).to_frame()
    return frame[frame["indicator"] + "." + frame["country"] == series].set_index("source")["value"]


def test_a_collapse_in_production_is_named_as_the_cause_of_gdps(old):
    changed = NEW.copy()
    changed.loc["2009-10", "IP.FR"] *= 0.96
    parts = causes(old, changed, "GDP.FR", 1)
    assert parts.idxmin() == "IP.FR"
    assert parts["IP.FR"] < 3 * parts.drop("IP.FR").min()
    assert parts["revisions"] == 0


def test_a_revision_is_named_as_one(old):
    changed = OLD.copy()
    changed.loc["2009-10", "Rate.IT"] += 1
    parts = causes(old, changed, "Rate.IT", 1)
    assert list(parts.index) == ["revisions", "re-estimation"]
    assert parts["revisions"] > max(0.3, 3 * abs(parts["re-estimation"]))


def test_the_order_of_the_columns_does_not_matter(old, new):
    turned = fit_of(NEW.iloc[:, ::-1])
    frames = (it.news(old, 2).to_frame().query("source != 're-estimation'") for it in (new, turned))
    pd.testing.assert_series_equal(
        *(it.set_index([*FIGURE, "source"])["value"].sort_index() for it in frames)
    )


@pytest.mark.parametrize(
    "model", [qf.QAR(), qf.QFAVAR.paper(lags=1), qf.QFAVAR(qf.grid(9), 1, basis=3), qf.QDFM(lags=1)]
)
def test_every_model_has_news(model, tmp_path):
    fit_of(OLD, model).save(tmp_path / "old.nc")
    news = fit_of(NEW.iloc[6:], model).news(tmp_path / "old.nc", 0)
    assert np.isfinite(news.to_frame()["value"]).all()
    assert set(news.to_frame()["indicator"]) == {"GDP", "IP"}
    for result in (news, news.probability(below=0)):
        assert len(result.plot("GDP", figure=Figure()).axes[0].patches) == 6


def test_fits_that_cannot_be_compared_are_refused(old, new):
    fewer = fit_of(OLD.drop(columns="OIL"))
    for call, message in (
        (lambda: old.news(new), "on the later fit"),
        (lambda: new.news(fewer), "Only one has OIL"),
        (lambda: new.news(None), "must be a fit"),
        (lambda: new.news(old, measure="cumulative"), "starts anew"),
    ):
        with pytest.raises(qf.InputError, match=message):
            call()
