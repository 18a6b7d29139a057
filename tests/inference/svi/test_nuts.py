"""NUTS and the Gibbs sampler target one posterior. `benchmarks.nuts` runs this for longer."""

from dataclasses import replace

import pytest

import torch_qfavar as qf
from benchmarks import nuts


@pytest.fixture(scope="module")
def sampled():
    return nuts.nuts_draws(nuts.CASES["one level"], nuts.small_panel(), warmup=15, draws=30)


def scores_against(sampled, model, draws=200):
    return nuts.scores(sampled, nuts.gibbs_draws(model, nuts.small_panel(), draws))


def test_means_and_variances_agree_within_monte_carlo_error(sampled):
    scores = scores_against(sampled, nuts.CASES["one level"])
    assert len(scores) > 60
    assert (scores**2).mean().max() < 1.5**2
    assert scores.abs().max().max() < 4.5


def test_a_slightly_different_prior_would_be_noticed(sampled):
    other = qf.QFAVAR()
    priors = replace(nuts.PRIORS, scale_rate=1.2 * nuts.PRIORS.scale_rate)
    other.specification = replace(nuts.CASES["one level"].specification, priors=priors)
    assert scores_against(sampled, other, 40).abs().max().max() > 4.5
