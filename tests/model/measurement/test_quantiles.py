"""A series' quantile function, between and beyond the fitted levels."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import interpolate, stats

from qfavar_kernels.routes import portable_route
from torch_qfavar.model.measurement.quantiles import quantile_function
from torch_qfavar.model.specification import Specification


@pytest.mark.parametrize("portable", [False, True])
@given(percents=st.sets(st.integers(1, 99), min_size=2, max_size=12), seed=st.integers(0, 99))
def test_interpolation_matches_scipy(portable, percents, seed):
    levels = np.sort(list(percents)) / 100
    fitted = torch.tensor(np.random.default_rng(seed).normal(size=(len(levels), 1)))
    scores = torch.linspace(-5, 5, 41, dtype=torch.float64)
    with portable_route(portable):
        found = quantile_function(Specification(quantiles=levels), fitted)(fitted, scores, 1.0)
    line = interpolate.make_interp_spline(stats.norm.ppf(levels), np.sort(fitted[:, 0]), k=1)
    np.testing.assert_allclose(found, line(scores), atol=1e-9)
