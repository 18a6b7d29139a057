"""What `fit` promises for every model and method."""

import os
import random
import signal
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch

import torch_qfavar as qf
from tests.builders import named
from tests.inference.gibbs.generative import largest_root
from tests.inference.support import (
    LEVELS,
    MODELS,
    PLAIN,
    SHORT,
    assert_same_draws,
    draws_of,
    short_fit,
    small_panel,
)

each_method = pytest.mark.parametrize("method", SHORT)


@each_method
@pytest.mark.parametrize(("gaps", "dtype"), [(False, torch.float64), (True, torch.float32)])
@pytest.mark.parametrize("name", MODELS)
def test_every_model_fits_and_forecasts(name, method, gaps, dtype):
    fit = short_fit(MODELS[name], small_panel(gaps), method, dtype=dtype, chains=2)
    draws = draws_of(fit)
    for field in draws:
        assert field.shape[:2] == (2, 6)
        assert field.dtype == dtype
        assert field.isfinite().all()
    assert (draws.scale > 0).all()
    assert (draws.shock_variance > 0).all()
    assert draws.scale.unique().numel() > 0.99 * draws.scale.numel()
    known = fit._posterior.sample.global_values
    seen = ~np.isnan(known)
    np.testing.assert_allclose(
        named(fit._posterior).globals[-1, -1].numpy()[seen], known[seen], atol=1e-5
    )
    assert (named(fit._posterior).globals.numpy()[:, :, ~seen].std((0, 1)) > 0.01).all()
    forecast = fit.forecast(2, quantiles=LEVELS).to_frame()
    assert np.isfinite(forecast["value"]).all()


@each_method
def test_every_draw_meets_the_normalisation(method):
    frame = small_panel().to_frame().drop(columns="Growth.C1")
    panel = qf.Panel.from_frame(frame)
    draws = named(short_fit(MODELS["QFAVAR"], panel, method)._posterior)
    np.testing.assert_allclose(draws.loading.sum(-1).numpy() / panel.present.sum(1)[:, None], 1)
    np.testing.assert_allclose(draws.intercept.sum(-1), 0, atol=1e-9)
    np.testing.assert_allclose(draws.global_loading.sum(-2), 0, atol=1e-9)
    anchored = named(short_fit(MODELS["paper"], panel, method)._posterior).loading
    for position, present in enumerate(panel.present):
        countries = np.flatnonzero(present)[: len(LEVELS)]
        np.testing.assert_allclose(anchored[:, :, position, [0, 1], countries], 1)


@each_method
@pytest.mark.parametrize("name", ["QFAVAR", "reduced, Student volatility"])
def test_the_seed_decides_the_draws(name, method):
    job = MODELS[name], small_panel(gaps=True), method
    unseeded, other = short_fit(*job, seed=None), short_fit(*job, seed=None)
    assert_same_draws(unseeded, short_fit(*job, seed=unseeded.settings["seed"]))
    assert not torch.equal(draws_of(unseeded).scale, draws_of(other).scale)


@pytest.mark.filterwarnings("ignore::torch_qfavar.ConvergenceWarning")
@pytest.mark.parametrize("name", ["QFAVAR", "volatility"])
def test_the_draws_do_not_depend_on_threads(name):
    # On a smaller panel, BLAS would not split its sums.
    panel = qf.datasets.simulated(indicators=4, countries=9, periods=250, globals=3)

    def fit(_=None):
        settings = SHORT["gibbs"] | {"chains": 5, "seed": 0, "device": "cpu", "progress": False}
        return MODELS[name].fit(panel, **settings)

    before = torch.get_num_threads()
    try:
        torch.set_num_threads(1)
        alone = fit()
        torch.set_num_threads(8)
        with ThreadPoolExecutor(2) as pool:
            fits = [fit(), *pool.map(fit, range(2))]
        assert torch.get_num_threads() == 8
    finally:
        torch.set_num_threads(before)
    for shared in fits:
        assert_same_draws(shared, alone)
    assert draws_of(alone).scale[:, 0, 0, 0, 0].unique().numel() == 5


def test_thinning_keeps_every_so_many_sweeps():
    every, thinned = short_fit(draws=9, thin=1), short_fit(draws=3, thin=3)
    assert torch.equal(draws_of(every).states[:, 2::3], draws_of(thinned).states)


@each_method
def test_global_state_is_left_alone(method):
    def snapshot():
        return (
            torch.get_rng_state().tolist(),
            np.random.get_state()[1].tolist(),  # noqa: NPY002
            np.random.get_state()[2],  # noqa: NPY002
            random.getstate(),
            np.geterr(),
            torch.get_default_dtype(),
            torch.get_num_threads(),
            torch.is_grad_enabled(),
            list(warnings.filters),
            signal.getsignal(signal.SIGINT),
            dict(os.environ),
        )

    model, panel = MODELS["reduced, Student volatility"], small_panel(gaps=True)
    short_fit(model, panel, method)  # what libraries do as they are imported is their affair
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qf.ConvergenceWarning)
        before = snapshot()
        model.fit(panel, method, dtype="float32", progress=False, **SHORT[method])
        assert snapshot() == before


def largest_roots(fit):
    return largest_root(draws_of(fit).var_lags.flatten(0, 1).movedim(1, 2).flatten(2).numpy())


def trending_panel(growth):
    frame = small_panel(indicators=1).to_frame()
    return qf.Panel.from_frame(frame.assign(FCI=frame["FCI"] + growth ** np.arange(50.0)))


@each_method
@pytest.mark.parametrize("var_prior", ["structural", "reduced"])
def test_stationary_keeps_only_stable_draws_and_reports_the_rest(method, var_prior):
    def fit(stationary):
        model = qf.QFAVAR(LEVELS, 1, stationary=stationary, var_prior=var_prior, **PLAIN)
        return short_fit(model, trending_panel(1.045), method, draws=100)

    assert (largest_roots(fit(False)) >= 1).mean() > 0.1
    stable = fit(True)
    assert largest_roots(stable).max() < 1 + 1e-4
    assert 0.05 < stable._posterior.record["refused_unstable"] < 1
    assert "refused" in str(stable.summary())


@pytest.mark.parametrize("warmup", [0, 8])
def test_stationary_gibbs_ends_on_explosive_data(warmup):
    fit = short_fit(MODELS["stationary"], trending_panel(1.3), warmup=warmup, draws=20)
    assert largest_roots(fit).max() < 1 + 1e-4


def test_stationary_vb_gives_up_on_explosive_data():
    with pytest.raises(qf.InputError, match="stationary=True: only .* were stable"):
        short_fit(MODELS["stationary"], trending_panel(1.3), "vb", draws=100)
