"""A forecast's paths under other weights, in a form that applies to any of its measures."""

from dataclasses import replace
from typing import NamedTuple

from jaxtyping import Float, Int
from numpy import ndarray

from torch_qfavar.forecast.table import PathTable


class Reweighting(NamedTuple):
    """
    Attributes:
        picks: The paths to take, each as often as its weight says.
        shift: Every path moves by this combination of all of them. Its terms add up to zero.
    """

    picks: Int[ndarray, " path"]
    shift: Float[ndarray, " path"] | None = None

    def of_paths(self, paths: Float[ndarray, "*cell path"]) -> Float[ndarray, "*cell path"]:
        picked = paths.take(self.picks, -1)
        return picked if self.shift is None else picked + (paths @ self.shift)[..., None]

    def of_table(self, table: PathTable) -> PathTable:
        return replace(table, samples=self.of_paths(table.samples))
