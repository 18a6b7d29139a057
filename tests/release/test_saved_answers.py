"""Fits and checkpoints saved by earlier releases open whole, and answer as they did."""

import numpy as np
import pytest

import torch_qfavar as qf
from tests.release import answers, fingerprints, panels, records, simulated
from torch_qfavar import storage

# The runs are too short to converge, or to fit well.
pytestmark = pytest.mark.filterwarnings(
    "ignore::torch_qfavar.ConvergenceWarning", "ignore::torch_qfavar.FitWarning"
)
RECORD = records.read("saved_answers")
TOLERANCE = 1e-6
each_checkpoint = pytest.mark.parametrize("name", answers.CHECKPOINTS)


def assert_carries_on(fit, stored):
    """Only the checkpoint knows the seed and the first draws, so a fresh run would not pass."""
    draws, run = fit._posterior.draws, answers.CHECKPOINTED_RUN
    assert fit.settings["seed"] == run["seed"]
    assert fit._posterior.specification == stored.specification
    assert fit._posterior.shape == (run["chains"], run["draws"])
    for whole, first in zip(draws, stored.draws, strict=True):
        assert whole.isfinite().all()
        assert whole[:, : first.shape[1]].equal(first)


@pytest.mark.parametrize(
    ("name", "topic"), [(name, topic) for name in answers.SAVED for topic in RECORD[name]]
)
def test_a_saved_fit_answers_as_it_did(name, topic, tmp_path):
    found = answers.TOPICS[topic](name, answers.load(name, tmp_path))
    differences = fingerprints.differences(RECORD[name][topic], found, TOLERANCE)
    assert not differences, "\n".join(differences)


@pytest.mark.parametrize("name", simulated.SAVED)
def test_its_paths_have_the_distribution_that_they_had(name, tmp_path):
    found = simulated.paths(name, simulated.load(name, tmp_path), 9600)
    levels = simulated.LEVELS[:, None]
    for label, quantiles in records.read("simulated_answers")[name].items():
        shares = (found[label][:, None] < np.array(quantiles)).mean(0)
        # The record has ten times the paths.
        errors = np.sqrt(1.1 * levels * (1 - levels) / len(found[label]))
        assert np.abs((shares - levels) / errors).max() < 4.5, label


@each_checkpoint
def test_a_checkpoint_resumes(name, tmp_path):
    path = records.unpack(name, tmp_path)
    stored = storage.load(path)
    assert_carries_on(answers.checkpointed_run(checkpoint=path, seed=None), stored)


@each_checkpoint
def test_a_checkpoint_resumes_from_a_call_that_leaves_the_model_to_the_defaults(name, tmp_path):
    settings = answers.CHECKPOINTED_RUN | {"checkpoint": records.unpack(name, tmp_path)}
    stored = storage.load(settings["checkpoint"])
    with pytest.warns(UserWarning, match="goes on with that model"):
        fit = qf.QFAVAR(lags=2).fit(panels.ragged(), **settings, progress=False)
    assert_carries_on(fit, stored)
