"""A seed gives the draws that it gave in release 1, to rounding."""

import pytest

from tests.release import fingerprints, records, seeded

# The runs are too short to converge, or to fit well.
pytestmark = pytest.mark.filterwarnings(
    "ignore::torch_qfavar.ConvergenceWarning", "ignore::torch_qfavar.FitWarning"
)
RECORD = records.read("seeded_draws")


@pytest.mark.parametrize("case", RECORD)
def test_the_draws_are_the_same(case):
    tolerance = 1e-2 if "float32" in case else 1e-6
    differences = fingerprints.differences(RECORD[case], seeded.CASES[case](), tolerance)
    assert not differences, "\n".join(differences)


def test_every_case_is_recorded():
    assert set(seeded.CASES) == set(RECORD)
