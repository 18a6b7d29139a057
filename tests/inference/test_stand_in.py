"""Whole fits and analyses on a stand-in device, against the same code on the CPU."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch

import torch_qfavar as qf
from qfavar_kernels import linalg
from qfavar_kernels.routes import portable_route
from tests.inference.stand_in import CUDA, stand_in
from tests.inference.support import MODELS, draws_of, short_fit, small_panel
from torch_qfavar.cli import device_checks
from torch_qfavar.inference import placement
from torch_qfavar.inference.gibbs import run as gibbs
from torch_qfavar.inference.svi import run as svi

pytestmark = pytest.mark.filterwarnings(
    "ignore::torch_qfavar.ConvergenceWarning",
    "ignore::torch_qfavar.FitWarning",
    "ignore::torch_qfavar.DataWarning",
)
KINDS = ("QFAVAR", "basis", "paper", "reduced, Student volatility", "QAR-X")
ANALYSES = {
    "forecast": lambda fit: fit.forecast(3, paths=60),
    "plug-in": lambda fit: fit.forecast(3, method="plugin"),
    "at risk": lambda fit: fit.growth_at_risk(paths=12),
    "path of a global": lambda fit: fit.forecast(3, conditions={"FCI": [1, 2]}, paths=60),
    "range of a series": lambda fit: fit.forecast(
        3, conditions={"Growth.C1": {2: qf.Between(None, 2)}, "Inflation.C2": [2]}, paths=60
    ),
    "driven": lambda fit: fit.forecast(2, conditions={"Growth.C1": [1]}, driving="FCI", paths=60),
    "responses": lambda fit: fit.irf(3, "country"),
    "signs": lambda fit: fit.irf(2, signs={"stress": {"FCI": "+", "Growth": "-"}}),
    "shares": lambda fit: fit.fevd(3, "country"),
    "history": lambda fit: fit.historical_decomposition("country"),
    "network": lambda fit: fit.connectedness(3),
    "risk": lambda fit: fit.risk_response(2, shocks="FCI", paths=60),
}


@pytest.mark.parametrize(
    "fault",
    [lambda x: x + torch.ones(2), lambda x: x.numpy(), np.asarray, lambda x: torch.ones(2)[x > 0]],
)
def test_the_stand_in_refuses_what_a_gpu_would(fault):
    with stand_in(), pytest.raises(AssertionError, match="device"):
        fault(2 * torch.ones(2, device="cuda"))


@pytest.mark.parametrize("method", ["gibbs", "vb", "svi"])
@pytest.mark.parametrize("name", KINDS)
def test_a_fit_gives_the_draws_of_the_same_code_on_the_cpu(name, method, monkeypatch, tmp_path):
    monkeypatch.setattr(svi, "ROUND", 2)
    monkeypatch.setattr(gibbs, "_batch_rows", lambda _, settings: [slice(0, settings.chains)])
    job = MODELS[name], small_panel(gaps=True), method
    with stand_in() as device:
        fit = short_fit(*job, device="cuda")
        fit.save(tmp_path / "fit.nc")
        qf.load(tmp_path / "fit.nc").extend(2, progress=False).update(job[1], progress=False)
    with portable_route():
        wanted = short_fit(*job)
    assert device.operations > 1000
    torch.testing.assert_close(draws_of(fit)._asdict(), draws_of(wanted)._asdict())


@pytest.mark.filterwarnings("ignore:The (scenario rests|driving shocks)", "ignore::UserWarning")
@pytest.mark.parametrize("name", ["QFAVAR", "basis", "reduced, Student volatility"])
@pytest.mark.parametrize("analysis", ANALYSES)
def test_an_analysis_runs_on_the_fits_device(name, analysis, monkeypatch):
    monkeypatch.setattr(placement, "DEVICE_CHUNKS", 1)
    fit = short_fit(MODELS[name], small_panel(gaps=True), "vb")
    wanted = ANALYSES[analysis](fit).to_frame()
    with stand_in() as device:
        away = qf.Fit(replace(fit._posterior, settings=fit.settings | {"device": "cuda"}))
        found = ANALYSES[analysis](away).to_frame()
    assert device.operations > 50
    pd.testing.assert_frame_equal(found, wanted, rtol=1e-6)


@pytest.mark.parametrize("name", ["basis", "paper", "reduced, Student volatility"])
def test_an_svi_step_never_waits_for_the_host(name):
    waits = []
    for steps in (1, 3):
        with stand_in() as device:
            short_fit(MODELS[name], small_panel(), "svi", device="cuda", max_iterations=steps)
        waits.append(device.waits)
    assert waits[0] == waits[1] > 0


@pytest.mark.parametrize("check", device_checks.CHECKS)
def test_the_doctors_checks_run_on_a_device(check):
    with stand_in():
        passed, found = device_checks.run(check, device_checks.Target(CUDA, torch.float64))
    assert passed, found


def test_a_wide_solve_is_cut_into_narrow_ones(monkeypatch):
    random, widths = torch.Generator().manual_seed(0), []
    factor = torch.rand(2, 21, 21, generator=random, dtype=torch.float64).tril() + torch.eye(21)
    right, solve = factor[0, :, :3] + 1, torch.linalg.solve_triangular

    def watched(matrix, *given, **options):
        widths.append(matrix.shape[-1])
        return solve(matrix, *given, **options)

    monkeypatch.setattr(linalg, "WIDEST_SOLVE", 6)
    monkeypatch.setattr(torch.linalg, "solve_triangular", watched)
    with stand_in():
        given = factor.to("cuda"), right.to("cuda")
        lower, upper = linalg.solve_lower(*given).cpu(), linalg.solve_transposed(*given).cpu()
    torch.testing.assert_close(factor @ lower, right.expand(2, -1, -1))
    torch.testing.assert_close(factor.mT @ upper, right.expand(2, -1, -1))
    assert max(widths) == 6
