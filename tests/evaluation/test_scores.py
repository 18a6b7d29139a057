"""Every score against a separate calculation from the tidy frame."""

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import signal, stats

import torch_qfavar as qf
from tests.evaluation.small import MODEL, run, small_panel
from torch_qfavar.evaluation import scores
from torch_qfavar.evaluation.scores import GRID
from torch_qfavar.forecast.loss import pinball

CELL = ["model", "origin", "horizon", "indicator", "country"]
BY = ["model", "horizon"]


@pytest.fixture(scope="module")
def result():
    frame = small_panel(60).to_frame()
    frame.iloc[50, 0] = np.nan
    models = {"_$a$": qf.FAVAR(**MODEL), "QAR": qf.QAR()}
    return run(qf.Panel.from_frame(frame), models, horizons=(1, 4), quantiles=GRID)


@pytest.fixture(scope="module")
def rows(result):
    frame = result.to_frame()
    spread = result._panel.to_frame().std(ddof=0)[frame.indicator + "." + frame.country].values
    error, level = frame.actual - frame.value, frame["quantile"]
    raw = np.maximum(level * error, (level - 1) * error)
    return frame.assign(raw=raw, loss=raw / spread)


def assert_means(found, frame, column, by=BY):
    expected = frame.groupby(by)[column].agg(["mean", "count"])
    found = found.set_index(by).sort_index()
    assert found.index.equals(expected.index)
    np.testing.assert_allclose(found[["value", "count"]], expected)


def test_the_frame_has_every_known_outcome(result):
    frame = result.to_frame()
    columns = "model origin date horizon indicator country quantile value actual"
    assert list(frame) == columns.split()
    assert len(frame) == 2 * len(GRID) * ((16 + 13) * 6 - 2)
    assert frame.notna().all(axis=None)


def test_pinball_loss(result, rows):
    tails = rows.query("quantile in (0.1, 0.9)")
    assert_means(result.pinball((0.1, 0.9)), tails, "loss")
    by = ["country", "quantile"]
    assert_means(result.pinball(by=by, scaled=False), rows, "raw", by)
    assert result.pinball(by=()).value.item() == pytest.approx(rows.loss.mean())


@pytest.mark.parametrize(
    ("weight", "formula"),
    [
        ("uniform", "1 + 0 * q"),
        ("center", "q - q**2"),
        ("tails", "1 - 4 * q + 4 * q**2"),
        ("left", "1 - 2 * q + q**2"),
        ("right", "q * q"),
    ],
)
def test_weighted_crps(result, rows, weight, formula):
    weighted = rows.assign(q=rows["quantile"]).eval(f"score = 2 * loss * ({formula})")
    assert_means(result.crps(weight), weighted.groupby(CELL).score.mean().reset_index(), "score")


@pytest.mark.parametrize("outcome", [0, 1, -2])
def test_the_grid_approximates_a_normals_crps(outcome):
    levels, law = np.array(GRID), stats.norm()
    exact = outcome * (2 * law.cdf(outcome) - 1) + 2 * law.pdf(outcome) - np.pi**-0.5
    found = 2 * pinball(law.ppf(levels), outcome, levels).mean()
    assert found == pytest.approx(exact, rel=0.06)


def test_coverage_pit_and_summary(result, rows):
    wide = rows.pivot(index=[*CELL, "actual"], columns="quantile", values="value").reset_index()
    wide["inside"] = wide.actual.between(wide[0.1], wide[0.9])
    assert_means(result.coverage(), wide, "inside")
    pit = result.pit(4)
    wide["second"] = (wide.actual > wide[0.25]) & (wide.actual <= wide[0.5])
    assert_means(pit.query("lower == 0.25 and upper == 0.5"), wide, "second")
    np.testing.assert_allclose(pit.groupby(BY).value.sum(), 1)
    summary = result.summary()
    assert_means(summary.assign(value=summary.coverage), wide, "inside")
    np.testing.assert_allclose(summary.tail_loss, result.pinball((0.1, 0.9)).value)


def test_cumulative_loss(result, rows):
    expected = (
        rows.query("quantile == 0.1").groupby([*BY, "origin"]).loss.mean().groupby(BY).cumsum()
    )
    found = result.cumulative_loss(0.1).set_index([*BY, "origin"]).value.sort_index()
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize("level", [0.3, 0.7])
def test_observed_joint_tails(result, rows, level):
    chosen = rows[rows["quantile"] == level]
    beyond = chosen.assign(hit=(chosen.actual - chosen.value) * (level - 0.5) > 0)
    counts = beyond.groupby(CELL[:4]).hit.agg(["sum", "count"]).query("count == 3").reset_index()
    found = result.joint_tails(level, 2)
    assert_means(found.assign(value=found.observed), counts.assign(hit=counts["sum"] >= 2), "hit")


def newey_west(differences, lags):
    options = {"maxlags": lags, "use_correction": False}
    fit = sm.OLS(differences, np.ones(len(differences))).fit(cov_type="HAC", cov_kwds=options)
    return fit.tvalues[0]


@pytest.mark.parametrize(("horizon", "lags"), [(1, 2), (4, 5)])
def test_the_comparison_is_paired_and_hac(result, rows, horizon, lags):
    losses = rows.query("quantile == 0.1 and horizon == @horizon").groupby(CELL[:2]).loss.mean()
    differences = (losses["_$a$"] - losses["QAR"]).to_numpy()
    found = result.compare("_$a$", "QAR", 0.1).set_index("horizon").loc[horizon]
    assert found.difference == pytest.approx(differences.mean())
    assert found.statistic == pytest.approx(newey_west(differences, lags))
    assert found.origins == len(differences)
    crps = result.crps("left").set_index(BY).value
    weighted = result.compare("_$a$", "QAR", weight="left").set_index("horizon").difference
    assert weighted[horizon] == pytest.approx(
        crps["_$a$", horizon] - crps["QAR", horizon], abs=0.01
    )


@given(seed=st.integers(0, 99), overlap=st.integers(4, 20).map(lambda half: 2 * half))
def test_the_statistic_matches_statsmodels(seed, overlap):
    differences = np.random.default_rng(seed).standard_t(4, 150).cumsum()
    found = scores.diebold_mariano(differences, overlap)
    assert found.statistic == pytest.approx(newey_west(differences, 3 * overlap // 2))


@pytest.mark.parametrize(("horizon", "memory"), [(1, 1), (6, 6), (24, 24), (24, 12)])
def test_equal_forecasters_are_told_apart_about_one_time_in_twenty(horizon, memory):
    noise = np.random.default_rng(0).normal(size=(2000, 150 + memory - 1))
    overlapping = signal.convolve(noise, np.ones((1, memory)), "valid")
    p_values = [scores.diebold_mariano(row, horizon - 1).p_value for row in overlapping]
    assert 0.03 < np.mean(np.less(p_values, 0.05)) < 0.1


def test_too_few_origins_for_a_test_give_a_warning(result):
    with pytest.warns(RuntimeWarning, match="needs 4 origins"):
        short = result.select(end=result._panel.dates[44]).compare("_$a$", "QAR")
    assert short.statistic.isna().all()


def test_a_selection_scores_only_its_rows(result, rows):
    indicator, start = rows.indicator.iloc[-1], result._panel.dates[48]  # noqa: F841
    part = result.select(models="QAR", indicators=indicator, horizons=4, start=start)
    query = "model == 'QAR' and indicator == @indicator and horizon == 4 and origin >= @start"
    assert_means(part.pinball(), rows.query(query), "loss")


def test_plots_draw_the_scores(result, rows):
    figure = result.plot(0.1, by="horizon", benchmark="QAR", figure=Figure())
    total = result.cumulative_loss(0.1).query("horizon == 1").groupby("model").value.last()
    assert figure.axes[0].lines[0].get_ydata()[-1] == pytest.approx(total["_$a$"] - total["QAR"])
    assert len(figure.legends[0].texts) == 2
    bars = result.plot_pit(by=(), figure=Figure()).axes[0].patches
    np.testing.assert_allclose([bar.get_height() for bar in bars], result.pit(by=()).value)
    cell = rows.query("horizon == 4").iloc[-1]
    options = {"model": "QAR", "horizon": 4, "quantiles": 0.95, "figure": Figure()}
    line, outcomes = result.plot_forecasts(cell.indicator, cell.country, **options).axes[0].lines
    place = list(line.get_xdata()).index(cell.date.start_time.to_datetime64())
    assert (line.get_ydata()[place], outcomes.get_ydata()[place]) == (cell.value, cell.actual)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda it: it.pinball(0.33), "level 0.33"),
        (lambda it: it.pinball(by="region"), "by"),
        (lambda it: it.crps("heavy"), "weight"),
        (lambda it: it.coverage(80), "between 0 and 1"),
        (lambda it: it.pit(7), "bins"),
        (lambda it: it.compare("QAR", "VAR"), "benchmark"),
        (lambda it: it.select(horizons=2), "horizons"),
        (lambda it: it.select(start="2200"), "No forecast is left"),
        (lambda it: it.joint_tails((0.1, 0.9)), "one level"),
        (lambda it: it.plot_forecasts(horizon=2), "horizon"),
    ],
)
def test_bad_requests_are_named(result, call, message):
    with pytest.raises(qf.InputError, match=message):
        call(result)
