"""Chronos-2, zero-shot, as a rival. It needs `pip install chronos-forecasting`."""

from functools import cache, partial
from typing import Any

import numpy as np
import torch

import torch_qfavar as qf
from torch_qfavar.data.measures import measured_panel
from torch_qfavar.evaluation.scores import GRID
from torch_qfavar.forecast.table import PathTable
from torch_qfavar.rivals.base import QUANTILES, Request, Rival, Simulator, blank_table
from torch_qfavar.rivals.direct import interpolated, normal_scores


class Chronos(Rival):
    """An indicator's countries are one group. It gives quantiles and no joint law, so it is shown
    the measured series itself, and only its marginal scores mean anything."""

    def __init__(self, name: str = "amazon/chronos-2") -> None:
        self.name, self.quantiles = name, QUANTILES

    def _simulator(self, panel: qf.Panel) -> Simulator:
        return partial(self._simulate, panel)

    def _simulate(self, panel: qf.Panel, request: Request) -> PathTable:
        table, seen = blank_table(panel, request), measured_panel(panel, request.measures)
        table = table.only((table.horizons > 0)[:, None, None])
        scores = np.tile(normal_scores(request.paths), (request.horizon, 1))
        for row, present in enumerate(panel.present):
            group = torch.tensor(seen.values[:, row, present].T, dtype=torch.float32)
            [quantiles], _ = _pipeline(self.name).predict_quantiles(
                [group], prediction_length=request.horizon, quantile_levels=list(GRID)
            )
            for column, own in zip(
                np.flatnonzero(present), quantiles.double().numpy(), strict=True
            ):
                paths = interpolated(np.array(GRID), np.sort(own), scores)
                table.samples[table.cells_of(row, column)] = paths
        return table


@cache
def _pipeline(name: str) -> Any:
    try:
        from chronos import Chronos2Pipeline
    except ImportError as error:
        raise qf.InputError(f"Chronos-2 needs chronos-forecasting: {error}.") from None
    return Chronos2Pipeline.from_pretrained(name, device_map="cpu")
