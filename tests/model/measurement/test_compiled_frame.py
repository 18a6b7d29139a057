"""The adaptive frame's compiled pass over the sample, against its portable one."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import torch_qfavar as qf
from qfavar_kernels.routes import portable_route
from torch_qfavar.model.constants import FORMAT_3_CONSTANTS, FORMAT_4_CONSTANTS, Constants
from torch_qfavar.model.sample import standardise

NAMES = ["A", "B", "C", "D"]
TRADE = pd.DataFrame(np.arange(16).reshape(4, 4) % 5, NAMES, NAMES)


def awkward_panel(freq):
    """Simulated, with seasons, a surge, a common outlier, a peg, gaps and an absent series."""
    random, dates = np.random.default_rng(0), pd.period_range("1950", periods=90, freq=freq)
    values = random.standard_t(3, (90, 3, 4)) + random.normal(size=(90, 3, 1))
    values[:, 0] += np.where(np.arange(90) % 4 == 0, 9, 0)[:, None]
    values[:, 1] += 30 * np.exp(-(((np.arange(90) - 40) / 6) ** 2))[:, None]
    values[60] -= 40
    values[30:80, 2, 0] = 0
    values[:15, 0, 1] = values[50:53, 1] = values[-2:, 2] = values[:, 2, 3] = np.nan
    columns = [f"{i}.{j}" for i in "XYZ" for j in NAMES]
    frame = pd.DataFrame(values.reshape(90, -1), dates, columns).dropna(axis=1, how="all")
    return qf.Panel.from_frame(frame.assign(OIL=random.standard_t(2, 90), FCI=values[:, 0, 0]))


@pytest.mark.parametrize(
    ("freq", "options"),
    [
        ("M", {}),
        ("Q", {"neighbours": TRADE}),
        ("Y", {"global_loadings": False}),
        ("Q", {"moving_scale": False}),
        ("M", {"domestic": False, "skew": False}),
    ],
)
@pytest.mark.parametrize("constants", [{}, FORMAT_3_CONSTANTS | FORMAT_4_CONSTANTS])
def test_the_routes_agree(freq, options, constants):
    model = replace(qf.QFAVAR(**options).specification, constants=Constants(**constants))
    compiled = standardise(awkward_panel(freq), model).equation.memory
    with portable_route():
        portable = standardise(awkward_panel(freq), model).equation.memory
    assert not compiled.equal(portable)  # or the second route was not taken
    assert_allclose(compiled, portable, rtol=1e-7, atol=1e-8)
