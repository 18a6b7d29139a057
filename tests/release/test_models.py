"""Explicit options give the model that they gave in release 1."""

import pytest

from tests.release import fingerprints, models, records

# The runs are too short to converge, or to fit well.
pytestmark = pytest.mark.filterwarnings(
    "ignore::torch_qfavar.ConvergenceWarning", "ignore::torch_qfavar.FitWarning"
)


@pytest.mark.parametrize("name", models.MODELS)
def test_its_evidence_bound_is_the_same(name):
    differences = fingerprints.differences(records.read("bounds")[name], models.bounds(name), 1e-6)
    assert not differences, "\n".join(differences)
