"""Fits and checkpoints saved by release 1 open whole, and give the answers that they gave."""

import pytest

import torch_qfavar as qf
from tests.release import answers, fingerprints, panels, records

# The runs are too short to converge, or to fit well.
pytestmark = pytest.mark.filterwarnings(
    "ignore::torch_qfavar.ConvergenceWarning", "ignore::torch_qfavar.FitWarning"
)
RECORD = records.read("saved_answers")
TOLERANCE = 1e-6
each_checkpoint = pytest.mark.parametrize("name", answers.CHECKPOINTS)


def assert_is_the_uninterrupted_run(fit):
    found = fingerprints.of_fit(fit)
    differences = fingerprints.differences(RECORD["uninterrupted"], found, TOLERANCE)
    assert not differences, "\n".join(differences)


@pytest.mark.parametrize(
    ("name", "topic"), [(name, topic) for name in answers.SAVED for topic in RECORD[name]]
)
def test_a_saved_fit_answers_as_it_did(name, topic, tmp_path):
    found = answers.TOPICS[topic](name, answers.load(name, tmp_path))
    differences = fingerprints.differences(RECORD[name][topic], found, TOLERANCE)
    assert not differences, "\n".join(differences)


@each_checkpoint
def test_a_checkpoint_resumes(name, tmp_path):
    # Only the checkpoint knows the seed, so a run that started afresh would not pass.
    path = records.unpack(name, tmp_path)
    assert_is_the_uninterrupted_run(answers.checkpointed_run(checkpoint=path, seed=None))


@each_checkpoint
def test_a_checkpoint_resumes_from_a_call_that_leaves_the_model_to_the_defaults(name, tmp_path):
    settings = answers.CHECKPOINTED_RUN | {"checkpoint": records.unpack(name, tmp_path)}
    with pytest.warns(UserWarning, match="goes on with that model"):
        fit = qf.QFAVAR(lags=2).fit(panels.ragged(), **settings, progress=False)
    assert_is_the_uninterrupted_run(fit)
