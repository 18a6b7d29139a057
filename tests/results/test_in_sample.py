import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from tests.builders import (
    VARIANTS,
    build_posterior,
    named,
    own_lags,
    with_parameters,
)
from torch_qfavar.errors import InputError
from torch_qfavar.results import in_sample
from torch_qfavar.results.labelled import LabelledDraws


@pytest.mark.parametrize("variant", [name for name in VARIANTS if name != "one country"])
def test_fitted_quantiles_follow_the_measurement_equation(variant):
    posterior = build_posterior(**VARIANTS[variant])
    p, sample = named(posterior, torch.Tensor.double), posterior.sample
    expected = (
        p.intercept[:, :, None].mT.numpy()
        + np.einsum("cdirj,cdtir->cdtijr", p.loading, sample.equation.factors(p.states))
        + np.einsum("cdirjk,cdtk->cdtijr", p.global_loading, p.globals)
        + np.einsum("cdirjl,tijl->cdtijr", p.own_lag, own_lags(sample))
    )
    if posterior.specification.gaussian:
        deviation = p.scale[:, :, None].mT.sqrt().numpy()
        expected = stats.norm.ppf([0.1, 0.5, 0.9], expected, deviation)
    if posterior.specification.basis:
        z = stats.norm.ppf(posterior.specification.levels)
        expected = np.sort(expected @ [z**0, z, (z**2 - 1) / 2])
    location, scale = (it.movedim(-1, 0).numpy()[..., None] for it in sample.equation.frames())
    expected = location + scale * expected
    expected = sample.center[..., None] + sample.spread[..., None] * expected
    expected[..., ~sample.panel.present, :] = np.nan
    np.testing.assert_allclose(in_sample.fitted(posterior).to_xarray("value"), expected, atol=1e-5)


def test_factors_take_the_average_units_of_their_indicators_countries():
    posterior = build_posterior(**VARIANTS["absent series"], own_lag="relative")
    data = posterior.sample.panel.to_frame()[["IP.DE", "IP.IT"]]
    expected = data.mean().mean() + data.std(ddof=0).mean() * posterior.draws.states[..., -1]
    found = in_sample.factors(posterior).to_xarray("value").sel(indicator="IP", quantile=0.9)
    np.testing.assert_allclose(found, expected)


def test_a_model_without_factors_says_so():
    with pytest.raises(InputError, match="QAR-X has no factors"):
        in_sample.factors(build_posterior(family="QAR-X"))


@given(draws=st.integers(1, 50), levels=st.lists(st.floats(0, 1), min_size=1, max_size=4))
def test_summaries_match_numpy(draws, levels):
    values = np.random.default_rng(draws).normal(size=(2, draws, 3, 4))
    axes, cells = (
        {"a": pd.RangeIndex(3), "b": pd.RangeIndex(4)},
        np.vstack(values).transpose(1, 2, 0),
    )
    labelled = LabelledDraws(axes, 2, draws, lambda: (((i,), row) for i, row in enumerate(cells)))
    expected = np.moveaxis(np.quantile(values, levels, axis=(0, 1)), 0, -1)
    np.testing.assert_allclose(labelled.quantiles(levels), expected, atol=1e-12)
    np.testing.assert_allclose(labelled.mean(), values.mean((0, 1)), atol=1e-12)
    np.testing.assert_array_equal(labelled.to_xarray("value"), values)


def test_unstable_draws_are_counted_over_all_chains():
    posterior = build_posterior(chains=4, draws=250, lags=1, family="FAVAR")
    roots = torch.tensor([0.99, 0.5, 0.9, -1.01]).view(4, 1, 1, 1, 1)
    posterior = with_parameters(posterior, var_lags=roots * torch.eye(4))
    assert in_sample.count_unstable(posterior) == (100, 400)
    assert in_sample.count_unstable(build_posterior(family="QAR")) == (0, 0)
