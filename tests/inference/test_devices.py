"""The choice of device, and fits that move between machines."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
import torch

import torch_qfavar as qf
from tests.inference.support import draws_of, short_fit, small_panel
from torch_qfavar.inference import cost, devices, estimate
from torch_qfavar.inference.devices import choose

pytestmark = pytest.mark.filterwarnings(
    "ignore::torch_qfavar.ConvergenceWarning", "ignore::torch_qfavar.FitWarning"
)


@pytest.fixture
def with_a_gpu(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    before = torch.get_num_threads()
    torch.set_num_threads(8)
    yield
    torch.set_num_threads(before)


@pytest.mark.parametrize(
    ("levels", "method", "chains", "expected"),
    [
        (3, "vb", None, "cpu"),
        (3, "gibbs", None, "cpu"),
        (3, "gibbs", 64, "cuda"),
        (19, "vb", None, "cuda"),
    ],
)
def test_only_a_large_job_goes_to_the_gpu(with_a_gpu, levels, method, chains, expected):
    panel = qf.datasets.simulated(indicators=5, countries=9, periods=312, globals=4)
    model = qf.QFAVAR(np.linspace(0.05, 0.95, levels)).specification
    assert choose("auto", model, panel, method, chains).device == expected
    assert choose("cuda:1", model, panel, method, chains) == ("cuda:1", "")


def test_the_choice_is_said_with_its_reason(with_a_gpu, capsys):
    fit = short_fit(method="vb", device="auto", progress=True)
    assert "Running on cpu, since a step takes" in capsys.readouterr().err
    assert "device='cuda' overrides" in fit.summary().facts["Device"]


@pytest.mark.parametrize("method", ["gibbs", "vb"])
def test_a_fit_from_a_gpu_goes_on_without_one(method):
    posterior = short_fit(method=method)._posterior
    resume = {name: it for name, it in posterior.resume.items() if not name.startswith("noise")}
    moved = qf.Fit(
        replace(posterior, settings=posterior.settings | {"device": "cuda:99"}, resume=resume)
    )
    with pytest.warns(UserWarning, match="made on cuda:99"):
        longer, updated = (
            moved.extend(3, progress=False),
            moved.update(small_panel(), progress=False),
        )
    assert torch.equal(draws_of(longer).scale[:, :-3], posterior.draws.scale)
    assert len(draws_of(longer).scale[..., 0, 0, 0].unique()) == longer._posterior.shape[0] * 9
    assert longer.settings["device"] == updated.settings["device"] == "cpu"


def test_a_slow_job_without_a_basis_says_so_before_it_starts(monkeypatch):
    panel = qf.datasets.simulated(indicators=5, countries=9, periods=312, globals=4)
    monkeypatch.setattr(cost, "_matmul_rate", lambda _: 5e10)
    monkeypatch.setattr(estimate, "estimate", mock.Mock(side_effect=KeyboardInterrupt))
    with pytest.raises(UserWarning, match=r"19 levels.*roughly \d+ minutes on cpu.*basis=4"):
        qf.QFAVAR(qf.grid(19)).fit(panel)
    for quick in (qf.QFAVAR(qf.grid(99), basis=4), qf.QFAVAR()):
        with pytest.raises(KeyboardInterrupt):
            quick.fit(panel)


def test_no_small_job_reaches_the_gpu_by_another_door(with_a_gpu):
    panel = qf.datasets.simulated(indicators=1, countries=3, periods=75)
    fit = short_fit(method="vb", device="cpu")
    assert fit.update(small_panel(), device="auto", progress=False).settings["device"] == "cpu"
    start = qf.QFAVAR(lags=1).pyro_model(panel, device="auto").initial_values()
    assert {value.device.type for value in start.values()} == {"cpu"}
    pool = qf.Pool({"model": qf.QFAVAR(lags=1), "past": qf.Historical()}, weights="loss")
    weights = pool.fit(panel, "vb", draws=20, device="cpu", seed=0, progress=False).weights
    assert np.asarray(weights).sum() == pytest.approx(1)


def test_an_update_left_to_choose_goes_by_the_size_of_the_job(with_a_gpu, monkeypatch):
    fit = short_fit(method="vb", device="cpu")
    monkeypatch.setattr(devices, "FLOPS_PER_CORE", 1)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 0)
    with pytest.raises(qf.InputError, match="'cuda' is not available"):
        fit.update(small_panel(), device="auto", progress=False)
