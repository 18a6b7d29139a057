"""method="svi": its guide against dense algebra, and its fits against the Gibbs sampler's."""

import numpy as np
import pyro
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import torch_qfavar as qf
from qfavar_kernels.noise import Noise
from tests.builders import build_panel
from tests.inference.svi.test_model import GAPS, MODELS, log_density
from torch_qfavar.inference.svi import roots, run
from torch_qfavar.inference.svi.guide import Guide
from torch_qfavar.results.in_sample import count_unstable

pytestmark = pytest.mark.filterwarnings("ignore::torch_qfavar.DataWarning")

SMALL = qf.QFAVAR(quantiles=(0.25, 0.75), lags=1, stochastic_volatility=True, shock_dof=None)


def brief_fit(model, panel=None, **options):
    options = {"seed": 0, "max_iterations": 4, "draws": 20, "progress": False} | options
    with pytest.warns(qf.ConvergenceWarning, match="Stochastic VI ran out of iterations"):
        return model.fit(panel or build_panel(periods=16), "svi", **options)


def guide_of(fit, model):
    layout = model.pyro_model(fit.panel)._layout
    return Guide.restored(fit._posterior.resume, layout, Noise.seeded(0))


@given(st.integers(1, 70), st.integers(1, 5), st.integers(1, 25))
def test_banded_root_gives_the_dense_covariance(periods, unknowns, lags):
    random = np.random.default_rng(periods)
    period = np.repeat(np.arange(periods), unknowns)
    entries = random.normal(size=(len(period),) * 2) * (abs(period - period[:, None]) <= lags)
    entries += entries.T
    dense = entries + np.eye(len(period)) * (0.1 - np.linalg.eigvalsh(entries)[0])
    wide = np.pad(dense, ((0, 0), (0, lags * unknowns))).reshape(periods, unknowns, -1, unknowns)
    rows = np.stack([wide[t, :, t : t + lags + 1] for t in range(periods)])
    root = roots.Banded.of(torch.tensor(rows))
    matrix = root(torch.eye(len(period)).double().view(-1, periods, unknowns)).flatten(1).numpy()
    np.testing.assert_allclose(matrix.T @ matrix, np.linalg.inv(dense), atol=1e-9)
    assert float(root.log_determinant) == pytest.approx(-np.linalg.slogdet(dense)[1] / 2)


@pytest.mark.parametrize("var_prior", ["structural", "reduced"])
def test_first_guide_has_the_curvature_of_a_gaussian_model(var_prior):
    """In a FAVAR these blocks are conditionally normal, so their Hessians are the right answer."""
    options = {"lags": 2, "stochastic_volatility": True, "shock_dof": None, "var_prior": var_prior}
    panel = build_panel(periods=14, missing={"IP.FR": slice(-3, None), "HICP.DE": slice(None)})
    model = qf.FAVAR(**options).pyro_model(panel)
    sites, layout = model.initial_values(), model._layout
    weights = layout.problem.weights / sites["scale"][..., None]
    guide = Guide.around(sites, weights, layout, Noise.seeded(0))
    # The last equation's lags, where the reduced form's rows are not independent.
    chosen = {"coefficients": slice(None), "hidden_states": slice(None)}
    chosen["var_coefficients"] = slice(None) if var_prior == "structural" else slice(0, 9)
    for name, part in chosen.items():
        block, size = guide.blocks[name], sites[name].numel()
        point = sites[name].clone().requires_grad_()
        (slope,) = torch.autograd.grad(
            log_density(model, sites | {name: point}), point, create_graph=True
        )
        units = torch.eye(size).double()
        (hessian,) = torch.autograd.grad(slope.flatten(), point, units, is_grads_batched=True)
        white = torch.eye(block.centre.numel()).double().view(-1, *block.centre.shape)
        root = block.entries.take(block.root(white)) if block.entries else block.root(white)
        root = root.flatten(1)[:, part]
        expected = -hessian.flatten(1)[part, part]
        torch.testing.assert_close(root.T @ root @ expected, units[part, part], atol=1e-6, rtol=0)


def test_guide_reports_the_density_of_its_own_draws():
    fit = brief_fit(SMALL, build_panel(periods=14, indicators=("IP",), missing={"OIL": slice(2)}))
    for name, block in guide_of(fit, SMALL).blocks.items():
        with torch.no_grad():
            block.log_scale += 0.3 * (block.entries.mask if block.entries else 1)
            values, density = block.draw(20_000, Noise.seeded(0))
        free = block.transform.inv(values)
        jacobian = block.transform.log_abs_det_jacobian(free, values).flatten(1).sum(1)
        # Among normal draws, the mean log density is minus the entropy of their covariance.
        covariance = free.flatten(1).T.cov()
        entropy = (2 * np.pi * np.e * covariance).logdet() / 2
        assert float((density + jacobian).mean()) == pytest.approx(-float(entropy), abs=0.3), name


def test_the_objective_is_pyros():
    fit = brief_fit(SMALL)
    model = SMALL.pyro_model(fit.panel)
    wanted = pyro.infer.Trace_ELBO(max_plate_nesting=0).loss(model, guide_of(fit, SMALL))
    assert run.negative_elbo(model, guide_of(fit, SMALL)).item() == pytest.approx(wanted)


def test_factors_match_gibbs_and_stay_correlated_over_time():
    """Noisy series and a persistent factor: the VAR has much to add, and VB leaves it out."""
    random = np.random.default_rng(0)
    frame = build_panel(periods=60, indicators=("IP",), globals=()).to_frame()
    frame[:] = random.normal(size=(60, 3)) + 1.5 * np.sin(np.arange(60) / 7)[:, None]
    panel = qf.Panel.from_frame(frame, simulated=True)
    model = qf.QFAVAR(0.3, 1, own_lag=None, stochastic_volatility=False, shock_dof=None)
    svi = model.fit(panel, "svi", seed=0, progress=False)
    gibbs = model.fit(panel, chains=4, warmup=100, draws=500, thin=1, seed=0, progress=False)
    assert svi.converged
    ours, exact = (fit.factors().draws.to_numpy().reshape(-1, 60) for fit in (svi, gibbs))
    assert np.sqrt(np.mean(((ours.mean(0) - exact.mean(0)) / exact.std(0)) ** 2)) < 0.3
    assert 0.8 < np.median(ours.std(0) / exact.std(0)) < 1.1
    serial, expected = (np.corrcoef(draws.T).diagonal(1).mean() for draws in (ours, exact))
    assert expected > 0.3
    assert serial == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize("name", ["paper", "FAVAR, both", "QDFM", "QAR", "QAR-X"])
def test_every_family_gives_an_ordinary_fit(name, monkeypatch):
    monkeypatch.setattr(run, "ROUND", 2)
    panel, dtype = build_panel(periods=16, missing=GAPS), "float32" if name == "QDFM" else None
    fit = brief_fit(MODELS[name], panel, chains=2, dtype=dtype, max_iterations=3)
    like = MODELS[name].fit(
        panel, "vb", chains=2, draws=20, dtype=dtype, tolerance=1, progress=False
    )
    for ours, theirs in zip(fit._posterior.draws, like._posterior.draws, strict=True):
        assert (ours.shape, ours.dtype, ours.requires_grad) == (theirs.shape, theirs.dtype, False)
    assert np.isfinite(fit.forecast(2).to_frame()["value"]).all()
    assert not fit.converged


def test_the_seed_decides_and_global_state_is_left_alone():
    before, stored = torch.get_rng_state(), set(pyro.get_param_store().keys())
    first = brief_fit(SMALL)._posterior.draws.states
    with torch.no_grad(), pyro.poutine.trace() as outer:
        again = brief_fit(SMALL)._posterior.draws.states
    assert torch.equal(first, again)
    assert not torch.equal(first, brief_fit(SMALL, seed=1)._posterior.draws.states)
    assert torch.equal(before, torch.get_rng_state())
    assert set(pyro.get_param_store().keys()) == stored
    assert not outer.trace.nodes


def test_a_saved_fit_extends_from_the_same_guide_and_updates(tmp_path):
    fit = brief_fit(SMALL, draws=2000)
    fit.save(tmp_path / "fit.nc")
    longer = qf.load(tmp_path / "fit.nc").extend(2000, progress=False)
    old, new = longer._posterior.factors[0].chunk(2)
    assert torch.equal(old, fit._posterior.factors[0])
    assert not torch.equal(old, new)
    assert ((new.mean(0) - old.mean(0)) / old.std(0)).abs().max() < 4.5 * (2 / 2000) ** 0.5
    assert (new.std(0) / old.std(0)).log().abs().max() < 4.5 / 2000**0.5
    with pytest.warns(qf.ConvergenceWarning):
        updated = longer.update(build_panel(periods=18), draws=5, progress=False)
    assert updated._posterior.draws.states.shape[1:3] == (5, 18)


def test_stationary_keeps_stable_draws_only():
    frame = build_panel(periods=30, indicators=("IP",), globals=()).to_frame()
    panel = qf.Panel.from_frame(frame / frame.std() + np.arange(30)[:, None] / 2)
    fit = brief_fit(qf.FAVAR(lags=1, own_lag="relative", stationary=True), panel, draws=100)
    assert fit._posterior.record["refused_unstable"] > 0
    assert count_unstable(fit._posterior)[0] == 0
