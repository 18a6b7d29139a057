"""Terms and a weight that the library does not have, added as docs/architecture.md says."""

import re
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import torch

from torch_qfavar.model.measurement import catalogue, terms


def _from_the_docs():
    page = (Path(__file__).parents[3] / "docs" / "architecture.md").read_text(encoding="utf-8")
    names = {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names)
    return names["OtherIndicator"]


OtherIndicator = _from_the_docs()


class MovingMean(terms.PastTerm):
    """A series' exponentially weighted mean."""

    name = "moving_mean"

    def advance(self, memory, period):
        return [0.8 * memory[0] + 0.2 * period.values]


class Cycle(terms.PastTerm):
    """Two of three seasons: more slots than columns, and no horseshoe."""

    name, axis, labels, slots, shrunk = "cycle", "season", (1, 2), 3, False

    def start(self, first):
        return [torch.full_like(first.values, slot == 0) for slot in range(3)]

    def advance(self, memory, period):
        return [memory[-1], *memory[:-1]]

    def regressors(self, memory):
        return memory[1:]


class Turbulence(terms.Weight):
    """Errors are larger after a large value."""

    slots = 1

    def advance(self, memory, period):
        return [period.values]

    def weight(self, memory):
        return 1 / (0.3 + memory[0].abs())


@contextmanager
def added(*extra, weight=None):
    """They go first, so that neither the own lag nor any other term keeps its place."""
    usual = catalogue.terms_of
    with (
        mock.patch.object(catalogue, "terms_of", lambda *given: [*extra, *usual(*given)]),
        mock.patch.object(catalogue, "weight_of", return_value=weight or terms.Weight()),
    ):
        yield
