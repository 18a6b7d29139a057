"""What each origin sees, and what it does with it."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import torch

import torch_qfavar as qf
from tests.evaluation.small import MODEL, OPTIONS, run, small_panel
from torch_qfavar.evaluation import origin
from torch_qfavar.evaluation.windows import origin_rows
from torch_qfavar.model.estimates import Estimates
from torch_qfavar.model.measurement.equation import Equation
from torch_qfavar.model.measurement.restate import restated
from torch_qfavar.model.measurement.vb import Measurement
from torch_qfavar.model.problem import make_problem
from torch_qfavar.model.sample import standardise
from torch_qfavar.model.volatility.drivers import Drivers

MODELS = {
    "QFAVAR": qf.QFAVAR(**MODEL | {"stochastic_volatility": True, "shock_dof": 5}),
    "paper": qf.QFAVAR.paper(lags=1),
    "FAVAR": qf.FAVAR(**MODEL),
    "QDFM": qf.QDFM(**MODEL),
    "QAR": qf.QAR(),
    "QAR-X": qf.QAR(exogenous=True),
}


def with_gaps():
    frame = small_panel().to_frame()
    frame.iloc[43:46, 0] = frame.iloc[44:46, -1] = frame.iloc[:8, 1] = np.nan
    return frame


def values_by_origin(frame, *arguments, **options):
    result = run(qf.Panel.from_frame(frame), *arguments, **options)
    return result._data["value"].transpose("origin", ...).values


@pytest.mark.filterwarnings("ignore::torch_qfavar.DataWarning", "ignore:.*has not converged at")
@pytest.mark.parametrize(
    ("models", "options"),
    [
        (MODELS, {}),
        (None, {"window": 30}),
        (None, {"method": "gibbs", "tolerance": None, "warmup": 4, "thin": 1, "chains": 1}),
    ],
    ids=["every model", "rolling", "gibbs"],
)
def test_changing_later_data_leaves_a_forecast_the_same(models, options):
    frame = with_gaps()[:47]
    changed = frame.copy()
    changed.iloc[45:] = 3 * changed.iloc[45:].fillna(1) + 5
    before, after = (values_by_origin(it, models, **options) for it in (frame, changed))
    assert np.isfinite(before).all()
    np.testing.assert_array_equal(before[:2], after[:2])
    assert (before[2] != after[2]).all()


def test_adding_later_data_leaves_the_forecasts_the_same():
    frame = with_gaps()
    np.testing.assert_array_equal(values_by_origin(frame[:47]), values_by_origin(frame)[:3])


@pytest.mark.parametrize(("name", "window"), [("QFAVAR", None), ("QFAVAR", 30), ("paper", None)])
def test_an_origin_is_a_fit_to_its_window_and_that_fits_forecast(name, window):
    panel, model = small_panel(), MODELS[name]
    result = run(panel, model, window=window, step=3, seed=4, warm_start=False)
    seen = panel.select(start=panel.dates[47 - (window or 47)], end=panel.dates[46])
    seed = origin.Exercise.seed_at(SimpleNamespace(panel=panel, seed=4), 46)
    fit = model.fit(seen, "vb", seed=seed, draws=20, tolerance=1e-3, progress=False)
    forecast = fit.forecast(3, paths=None if name == "paper" else OPTIONS["paths"])
    last, columns = result.select(start=panel.dates[46]), list(forecast.to_frame())
    expected = forecast.to_frame().query("horizon != 2").reset_index(drop=True)
    found = last.to_frame()
    pd.testing.assert_frame_equal(found[columns], expected, check_dtype=False)
    data = panel.to_frame()
    actual = [data.at[row.date, f"{row.indicator}.{row.country}"] for row in found.itertuples()]
    np.testing.assert_array_equal(found.actual, actual)
    for level in () if name == "paper" else (0.3, 0.8):
        joint = forecast.joint_probability(quantile=level, at_least=2).to_frame()
        kept = last.joint_tails(level, 2, by=("horizon", "indicator"))
        np.testing.assert_allclose(kept.predicted, joint.query("horizon != 2").value, atol=1e-6)


def test_warm_starts_save_work_and_reach_the_same_fits(monkeypatch):
    fits, estimate = [], origin.estimate

    def recorded(*arguments, **options):
        fits.append(estimate(*arguments, **options))
        return fits[-1]

    monkeypatch.setattr(origin, "estimate", recorded)
    panel = small_panel(120)
    options = {"start": panel.dates[116], "horizons": 1, "tolerance": None}
    warm, cold = (run(panel, warm_start=it, **options).to_frame() for it in (True, False))
    iterations = [sum(map(len, fit.record["elbo"].values())) for fit in fits]
    assert sum(iterations[1:3]) < sum(iterations[4:]) / 2
    assert (warm.value - cold.value).abs().mean() < 0.03 * cold.value.std()


@pytest.mark.parametrize(
    "model",
    [
        qf.QAR(lags=2, exogenous=True),
        qf.QFAVAR(own_lag="level", **MODEL),
        qf.QFAVAR(own_lag=None, global_loadings=False, **MODEL),
        qf.QFAVAR.paper(lags=1),
    ],
)
def test_a_restated_fit_has_the_same_fitted_values(model):
    panel, specification = small_panel(), model.specification
    posterior = model.fit(panel, "vb", draws=1, tolerance=1e-3, progress=False)._posterior
    old, longer = posterior.sample, standardise(small_panel(70), specification)
    state = {name: values.numpy() for name, values in posterior.resume.items()}
    # The same data, in the longer sample's standardisation.
    values = (panel.values - longer.center) / longer.spread
    shared = (panel.global_values - longer.global_center) / longer.global_spread
    equation = Equation.of(specification, panel, values, shared, Estimates())
    drivers = Drivers.of(specification, equation, values, shared)
    fields = {
        "values": values,
        "targets": values,
        "drivers": drivers,
        "equation": equation,
        "panel": panel,
    }
    new = type(old)(**vars(longer) | fields | {"global_values": shared})

    def fitted(saved, sample):
        q = Measurement(*(torch.tensor(saved[f"measurement.{it}"]) for it in Measurement._fields))
        problem = make_problem(specification, sample, torch.device("cpu"), torch.float64)
        scores = problem.design(problem.states(q.factors)).predict(q.mean).numpy()
        return sample.center[:, None, :, None] + sample.spread[:, None, :, None] * scores

    expected = fitted(state, old)
    assert not np.allclose(fitted(state, new), expected, atol=0.01)
    np.testing.assert_allclose(fitted(restated(state, old, new, specification), new), expected)


def test_a_late_series_joins_once_it_is_long_enough():
    frame = small_panel().to_frame()
    frame.iloc[:34, 0] = np.nan
    with pytest.warns(qf.DataWarning, match=f"Left out at some origins: {frame.columns[0]}"):
        rows = run(qf.Panel.from_frame(frame)).to_frame()
    joined = rows[rows.indicator + "." + rows.country == frame.columns[0]].origin
    assert (rows.origin.min(), joined.min()) == (frame.index[43], frame.index[45])


@pytest.mark.parametrize(("start", "first"), [(0.5, 24), (0.58, 28), ("date", 30), ("year", 23)])
def test_the_first_origin(start, first):
    panel = qf.Panel.from_frame(
        small_panel().to_frame().set_axis(pd.period_range("2000-01", periods=50, freq="M"))
    )
    start = {"date": "2002-07", "year": 2001}.get(start, start)
    assert origin_rows(panel, start, 2, (3, 6)) == range(first, 47, 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"models": {"a": qf.QFAVAR}}, "unfitted models"),
        ({"models": [qf.QAR()]}, "map names"),
        ({"start": 1.5}, "between 0 and 1"),
        ({"start": "soon"}, "not a share or a date"),
        ({"start": "1900-01"}, "before"),
        ({"start": 0.1}, "Start later"),
        ({"horizons": 12}, "horizon 12"),
        ({"horizons": ()}, "empty"),
        ({"step": 0}, "step"),
        ({"window": 5}, "longer window"),
        ({"method": "ols"}, "method"),
        ({"executor": 4}, "executor"),
        ({"store": __file__}, "Cannot keep"),
        ({"checkpoint": "x"}, "store"),
        ({"lags": 2}, "no option 'lags'"),
    ],
)
def test_bad_requests_are_named(options, message):
    with pytest.raises(qf.InputError, match=message):
        run(**options)
