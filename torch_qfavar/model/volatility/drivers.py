"""What moves the shocks' volatility: log h_t = a random walk + δ'x_t.

The drivers x_t are known a period ahead, so the factors' conditional stays Gaussian. They are the
last globals, each indicator's last mean over countries and, with a moving scale, how far that is
above its usual level. The last lets a shock follow the countries' scales more, or less, than fully.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from jaxtyping import Float
from numpy import ndarray
from torch import Tensor

from torch_qfavar.model.constants import Constants
from torch_qfavar.model.measurement.equation import Equation
from torch_qfavar.model.measurement.terms import Memory, Values
from torch_qfavar.model.specification import Specification


class Drivers(NamedTuple):
    values: Float[Tensor, "time driver"]  # standardised, in the period whose shocks they move
    center: Float[Tensor, " driver"]
    spread: Float[Tensor, " driver"]

    @classmethod
    def of(
        cls, model: Specification, equation: Equation, values: ndarray, globals: ndarray
    ) -> "Drivers":
        """From the standardised data. A missing driver keeps its last value."""
        raw, most, limit = (
            np.zeros((len(values), 0)),
            model.constants.outlier_limit,
            model.constants.driver_limit,
        )
        if model.state_volatility:
            means = np.ma.masked_invalid(values).clip(-most, most).mean(2).filled(np.nan)
            raw = pd.DataFrame(np.hstack([globals, means])).ffill().shift().to_numpy()
        if model.state_volatility and model.moving_scale:
            raw = np.hstack([raw, _turbulence(equation, equation.memory.unbind(2)).T.numpy()])
        known = np.ma.masked_invalid(raw)
        center, spread = known.mean(0).filled(0.0), known.std(0).filled(0.0).clip(1e-3)
        scores = np.nan_to_num((raw - center) / spread).clip(-limit, limit)
        return cls(*map(torch.tensor, (scores, center, spread)))

    @property
    def size(self) -> int:
        return len(self.center)

    def after(
        self,
        equation: Equation,
        globals: Float[Tensor, "global case"],
        values: Values,
        memory: Memory,
    ) -> Float[Tensor, "case driver"]:
        """Those that a period leaves for the next, whose memory is given."""
        most, limit = equation.constants.outlier_limit, equation.constants.driver_limit
        raw = [globals, (equation.shares * values.clamp(-most, most)).sum(-2)]
        if self.size > len(globals) + len(values):
            raw.append(_turbulence(equation, memory).expand_as(raw[1]))
        return ((torch.cat(raw).T - self.center) / self.spread).clamp(-limit, limit)

    def predicted_sizes(
        self, errors: Float[ndarray, "time indicator country"], constants: Constants
    ) -> Float[ndarray, "time indicator 1"]:
        """Roughly, the factor by which the drivers raise the size of each indicator's errors."""
        sizes = np.ma.masked_invalid(np.abs(errors)).clip(0.1, constants.outlier_limit).mean(2)
        logs, known = np.ma.log(sizes), self.values.numpy()
        gram = known.T @ known + constants.driver_ridge * np.eye(self.size)
        slopes = np.linalg.solve(gram, known.T @ (logs - logs.mean(0)).filled(0.0))
        return np.exp(known @ slopes)[..., None]

    def names(self, globals: Sequence[str], indicators: Sequence[str]) -> list[str]:
        kinds = [f"{kind} of {name}" for kind in ("mean", "scale") for name in indicators]
        return [*globals, *kinds][: self.size]


def _turbulence(equation: Equation, memory: Memory) -> Float[Tensor, "indicator case"]:
    return (equation.shares * equation.frame.turbulence(equation.of_frame(memory))).sum(-2)
