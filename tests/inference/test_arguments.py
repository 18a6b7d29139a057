"""Bad arguments are refused by name, and none is ignored in silence."""

import numpy as np
import pytest
import torch

import torch_qfavar as qf
from tests.inference.support import MODELS, assert_same_draws, draws_of, short_fit, small_panel


@pytest.mark.parametrize(
    ("option", "value"),
    [
        *(("quantiles", it) for it in ([], [0, 0.5], [0.5, 1], [10, 90], [np.nan], "abc", None)),
        *(("lags", it) for it in (0, -1, 1.5, "2", True, 10**6)),
        ("own_lag", "both"),
        ("normalization", "first"),
        ("var_prior", None),
        ("stationary", "no"),
        ("shock_dof", 2),
        ("shock_dof", np.nan),
        ("priors", {"lag_decay": 1}),
    ],
)
def test_a_bad_model_option_is_named(option, value):
    with pytest.raises(qf.InputError, match=option):
        qf.QFAVAR(**{option: value})


@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("method", "nuts"),
        *(("draws", it) for it in (0, 2.5, "many", np.nan, np.inf)),
        ("warmup", -1),
        ("thin", 0),
        ("chains", 0),
        ("chains", 10**6),
        ("seed", -1),
        ("seed", 0.5),
        ("device", "gpu"),
        ("device", "cuda:99"),
        ("device", "meta"),
        *(("dtype", it) for it in ("float16", torch.int64, int, dict)),
        ("state_sampler", "particle"),
        ("compile", "yes"),
        ("tolerance", 0),
        ("max_iterations", 0),
        ("checkpoint", "no/such/folder/fit.nc"),
        *(("checkpoint", it) for it in (5, "", ".")),
        ("checkpoint_every", 10),
        ("progress", "no"),
    ],
)
def test_a_bad_setting_is_named(option, value):
    with pytest.raises(qf.InputError, match=option):
        MODELS["QFAVAR"].fit(small_panel(), **{"draws": 1, "warmup": 1, option: value})


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda frame: frame.iloc[:0], "empty|no rows|no dates"),
        (lambda frame: frame.iloc[:10], "too short"),
        (lambda frame: frame.assign(**{"Growth.C2": "high"}), "Growth.C2"),
        (lambda frame: frame.assign(**{"Growth.C2": 1.0}), "Growth.C2.*constant"),
        (lambda frame: frame.assign(FCI=frame["FCI"].iloc[:3]), "FCI.*too short"),
        (lambda frame: frame.assign(**{"Debt.C1": frame["FCI"] ** 2}), "Debt.*one country"),
    ],
)
def test_unusable_data_is_refused_with_its_cause(change, cause):
    with pytest.raises(qf.InputError, match=cause):
        short_fit(MODELS["relative own lag"], qf.Panel.from_frame(change(small_panel().to_frame())))


def test_a_frame_is_not_taken_for_a_panel():
    with pytest.raises(qf.InputError, match="Panel.from_frame"):
        short_fit(panel=small_panel().to_frame())


def test_options_that_need_globals():
    with pytest.raises(qf.InputError, match="at least one global"):
        short_fit(MODELS["QAR-X"], small_panel(globals=0))
    with pytest.raises(qf.InputError, match="exogenous=True"):
        qf.QAR(stationary=True)
    without = short_fit(MODELS["QFAVAR"], small_panel(globals=0))
    assert_same_draws(without, short_fit(MODELS["QDFM"]))


@pytest.mark.parametrize(
    ("name", "method", "option", "value"),
    [
        ("QFAVAR", "vb", "warmup", 10),
        ("QFAVAR", "vb", "thin", 2),
        ("QFAVAR", "vb", "state_sampler", "kalman"),
        ("QFAVAR", "vb", "compile", True),
        ("QFAVAR", "gibbs", "tolerance", 1e-3),
        ("QFAVAR", "gibbs", "tolerance", 1.0),
        ("QFAVAR", "gibbs", "max_iterations", 1),
        ("QAR", "gibbs", "state_sampler", "kalman"),
    ],
)
def test_a_setting_without_effect_says_so(name, method, option, value):
    with pytest.warns(UserWarning, match=f"{option}=.* has no effect") as caught:
        fit = short_fit(MODELS[name], method=method, **{option: value})
    assert caught[0].filename.endswith("support.py")
    assert_same_draws(fit, short_fit(MODELS[name], method=method))


def test_each_state_sampler_is_really_used():
    samplers = ("precision", "cyclic", "kalman")
    ends = {draws_of(short_fit(state_sampler=it)).states[0, -1, -1, -1].item() for it in samplers}
    assert len(ends) == len(samplers)


def test_checkpoints_are_for_gibbs(tmp_path):
    with pytest.raises(qf.InputError, match="checkpoint= is for method='gibbs'"):
        short_fit(method="vb", checkpoint=tmp_path / "fit.nc")


@pytest.mark.parametrize("method", ["gibbs", "vb"])
@pytest.mark.parametrize("progress", [True, False])
def test_progress_goes_to_standard_error_when_asked_for(method, progress, capsys):
    short_fit(method=method, progress=progress)
    printed = capsys.readouterr()
    assert (bool(printed.err), printed.out) == (progress, "")
