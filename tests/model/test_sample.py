"""The noise size, which sets the units of the prior on each series' scale."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import torch_qfavar as qf
from torch_qfavar.model.sample import LEAST_NOISE, USUAL_NOISE, standardise


def noise_size(frame):
    return standardise(qf.Panel.from_frame(frame), qf.QAR().specification).noise_size


def test_noise_size_against_pandas():
    frame = qf.datasets.simulated(indicators=2, globals=0).to_frame()
    frame = frame.mask(np.random.default_rng(0).random(frame.shape) < 0.1)
    changes = ((frame - frame.mean()) / frame.std(ddof=0)).diff()
    expected = [
        block.sub(block.mean(axis=1), axis=0).abs().mean().median()
        for block in (changes.filter(like="Growth"), changes.filter(like="Inflation"))
    ]
    assert_allclose(noise_size(frame), expected)


def test_copies_lone_countries_and_sparse_series_have_some_noise():
    walk = pd.Series(np.arange(40.0), pd.period_range("2000-01", periods=40, freq="M"))
    sparse = np.sin(walk).where(walk % 4 == 0)
    columns = {"A.x": walk, "A.y": 2 * walk, "B.x": walk, "C.x": sparse, "C.y": sparse**2}
    assert_allclose(
        noise_size(pd.DataFrame(columns)), [LEAST_NOISE, 1 / walk.std(ddof=0), USUAL_NOISE]
    )
