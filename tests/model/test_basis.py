"""Fits with a basis over levels, on simulated data whose quantiles are known."""

import numpy as np
import pytest
import torch
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats

import torch_qfavar as qf
from qfavar_kernels.routes import portable_route
from tests.inference.support import problem_of, short_fit, small_panel
from torch_qfavar.cli import main
from torch_qfavar.data.examples.synthetic import simulate
from torch_qfavar.inference.vb import ascent
from torch_qfavar.model.basis import vb
from torch_qfavar.model.measurement.quantiles import quantile_function

pytestmark = pytest.mark.filterwarnings(
    "ignore::torch_qfavar.ConvergenceWarning", "ignore::torch_qfavar.FitWarning"
)
TRUTH = simulate(indicators=1, countries=12, periods=200)
LENGTHS = {"gibbs": {"warmup": 150, "draws": 100, "thin": 2, "chains": 2}, "vb": {"draws": 200}}


def fit_of(levels, method, **options):
    model = qf.QFAVAR(qf.grid(levels), 1, basis=4, **options)
    return model.fit(TRUTH.panel, method, seed=0, progress=False, **LENGTHS[method])


@pytest.fixture(scope="module")
def fit():
    return short_fit(qf.QFAVAR(qf.grid(19), 1, basis=4), small_panel(gaps=True), "vb", draws=40)


def test_a_grid_is_even():
    assert qf.grid(4) == (0.2, 0.4, 0.6, 0.8)
    assert {0.01, 0.1, 0.99} <= set(qf.grid(99))


@pytest.mark.parametrize("method", LENGTHS)
def test_fitted_quantiles_are_the_true_ones_and_never_cross(method):
    draws = fit_of(19, method, own_lag=None).fitted().draws.to_numpy()
    assert (np.diff(draws) >= 0).all()
    found, true = np.median(draws, (0, 1)), TRUTH.true_quantiles(qf.grid(19))
    below = (TRUTH.panel.values[..., None] < found).mean((0, 1, 2))
    np.testing.assert_allclose(below, qf.grid(19), atol=0.035)
    # Stress lengthens the lower tail alone.
    lower, true_lower = (it[..., 9] - it[..., 0] for it in (found, true))
    assert np.corrcoef(lower.mean((1, 2)), true_lower.mean((1, 2)))[0, 1] > 0.8
    assert np.abs(found - true).mean() < 0.35 * true_lower.mean()


@pytest.mark.parametrize("method", LENGTHS)
def test_more_levels_do_not_make_the_posterior_surer(method):
    def widths(fit):
        frames = fit.irf(3, "country").to_frame(), fit.factors().to_frame()
        rows = (it[it["quantile"].isin((0.1, 0.5, 0.9))] for it in frames)
        return np.array([(it["upper"] - it["lower"]).mean() for it in rows])

    np.testing.assert_allclose(widths(fit_of(49, method)), widths(fit_of(9, method)), rtol=0.25)


def slopes_at_the_solution():
    """Of the bound in the means of q, from the bound's own formula, by autograd."""
    problem = problem_of(qf.QFAVAR(qf.grid(9), 1, basis=3, tied_levels=False), small_panel())
    current = ascent.first_iterate(problem)
    for _ in range(300):
        current, _ = ascent.static_step(current, problem)
    q, grid, normal = current.q, problem.grid, torch.distributions.Normal(0.0, 1.0)
    theta, phi = q.mean.clone().requires_grad_(), q.factors.clone().requires_grad_()
    columns = problem.design(problem.states(phi)).dense()
    rows = torch.einsum("qk,ikjrt->iqjtrk", grid.functions, columns).flatten(-2)
    mean = torch.einsum("iqjtn,ijn->iqjt", rows, theta.permute(0, 2, 3, 1).flatten(-2))
    first = theta[..., 0].mT
    squares = first[..., None] * first[..., None, :] + q.covariance[..., :3, :3]
    variance = torch.einsum("iqjtn,ijnm,iqjtm->iqjt", rows, q.covariance, rows) + torch.einsum(
        "qk,ql,ijkl,iklt->iqjt", grid.functions, grid.functions, squares, q.factor_variance
    )
    z = (problem.values - mean) / variance.sqrt()
    loss = variance.sqrt() * (normal.log_prob(z).exp() + z * (normal.cdf(z) + grid.levels - 1))
    total = (loss * grid.weights * problem.weights).sum((1, 3), keepdim=True)
    bound = -(problem.scale_shape * (problem.scale_rate + total).log()).sum()
    bound -= (theta**2 / problem.loading_prior.variance(q.local * q.shared)).sum() / 2
    known = problem.globals - problem.globals.mean(0)
    rest = phi - phi.mean(-1, keepdim=True)
    ridged = torch.eye(len(known)) + known @ known.T / vb.SLOPE_RIDGE  # the slopes integrated out
    bound -= (vb.static_precision(problem).mT * rest * (rest @ ridged.inverse())).sum() / 2
    on_theta, on_phi = torch.autograd.grad(bound, (theta, phi))
    # The normalisation holds the countries' means of the common coefficients.
    on_theta[..., :-1] -= on_theta[..., :-1].mean(2, keepdim=True)
    return max(on_theta.abs().max(), on_phi.abs().max())


def test_vb_ends_where_its_bound_is_flat():
    with portable_route():
        assert slopes_at_the_solution() < 0.02


def test_vb_that_takes_the_coefficients_as_known_does_not(monkeypatch):
    correct = vb.on_factors
    monkeypatch.setattr(vb, "on_factors", lambda *given: correct(*given[:3]))
    with portable_route():
        assert slopes_at_the_solution() > 0.02


@given(st.lists(st.floats(-3, 3), min_size=4, max_size=4))
def test_any_components_give_a_quantile_function(components):
    model, scores = (
        qf.QFAVAR(qf.grid(99), basis=4).specification,
        torch.linspace(-5, 5, 41).double(),
    )
    function = quantile_function(model, scores)
    assert (function(torch.tensor(components).double()[:, None], scores, 1.0).diff() > -1e-9).all()
    normal = torch.tensor([[components[0]], [2.0], [0], [0]]).double()
    torch.testing.assert_close(function(normal, scores, 1.0), normal[0] + 2 * scores)


def test_a_levels_response_is_its_mix_of_the_components(fit):
    draws, posterior = (
        fit.irf(0, shocks="FCI", size=1.0, identification="recursive").draws,
        fit._posterior,
    )
    impact = posterior.draws.impact()[0, :, 2:6, 0].numpy() / posterior.sample.global_spread[0]
    z = stats.norm.ppf([0.05, 0.9])
    wanted = impact @ [z**0, z, (z**2 - 1) / 2, (z**3 - 3 * z) / 6]
    found = draws.sel(indicator="Growth", quantile=[0.05, 0.9]).squeeze().to_numpy()
    assert np.corrcoef(found.ravel(), wanted.ravel())[0, 1] > 0.9


def test_a_levels_factor_can_be_shocked_and_held(fit):
    frame = fit.irf(1, shocks="Growth[0.1]", size=-2.0).to_frame().query("horizon == 0")
    own = frame.query("indicator == 'Growth' and quantile == 0.1")
    assert own["value"].item() == pytest.approx(-2)
    held = fit.forecast(2, conditions={"Growth[0.1]": [0.5]}).states.to_frame()
    row = held.query("horizon == 1 and state == 'Growth[0.1]'")
    np.testing.assert_allclose(row["value"], 0.5, atol=1e-6)


def test_it_is_saved_and_reported(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    assert qf.load(tmp_path / "fit.nc").forecast(2).to_frame().equals(fit.forecast(2).to_frame())
    assert list(fit.to_arviz().posterior["component"]) == ["level", "spread", "skew", "tails"]
    assert str(fit.summary())
    qf.write_report(fit, tmp_path / "out")
    assert (tmp_path / "out" / "report.html").stat().st_size < 5e6


def test_many_levels_are_shown_as_heat_maps(fit):
    for result in (fit.factors(), fit.fitted(), fit.irf(3)):
        meshes = [type(it).__name__ for it in result.plot(figure=Figure()).axes[0].collections]
        assert "QuadMesh" in meshes


def test_a_grid_on_the_command_line_implies_a_basis(tmp_path):
    small_panel().to_frame().to_csv(tmp_path / "panel.csv")
    options = f"--grid 19 --lags 1 --method vb --draws 20 --horizon 2 --out {tmp_path / 'out'}"
    result = CliRunner().invoke(main, ["run", str(tmp_path / "panel.csv"), *options.split()])
    assert result.exit_code == 0, result.output
    model = qf.load(tmp_path / "out" / "fit.nc")._posterior.specification
    assert (model.basis, model.quantiles) == (4, qf.grid(19))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: qf.QFAVAR(basis=4), "at least 4 quantiles"),
        (lambda: qf.QFAVAR(qf.grid(9), basis=7), "basis"),
        (lambda: qf.FAVAR(basis=2), "takes no basis"),
        (lambda: qf.QFAVAR.paper(basis=2), "normalization='mean'"),
        (lambda: qf.grid(0), "grid"),
    ],
)
def test_bad_settings_are_named(make, message):
    with pytest.raises(qf.InputError, match=message):
        make()
