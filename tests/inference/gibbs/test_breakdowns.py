"""A failed Cholesky factorisation is recovered from, or reported by name. It never yields NaN."""

import itertools

import pytest
import torch

import torch_qfavar as qf
from qfavar_kernels import blocks, nested, precision
from qfavar_kernels.routes import portable_route
from tests.inference.support import draws_of, short_fit
from torch_qfavar.inference.gibbs import run
from torch_qfavar.model.factors import gibbs as states

CHAINS = 2


@pytest.fixture(params=[False, True], ids=["compiled", "portable"])
def fit(request, monkeypatch):
    """Fits two chains as one batch, with the last one's matrix indefinite in the sweeps given."""

    def broken_in(step=None, sweeps=(), **settings):
        numbers = itertools.count()

        def spoilt(values):
            values = values.clone()
            if next(numbers) in sweeps:
                values[-1] = -1e6
            return values

        def draw_hidden(prior, evidence, noise):
            evidence = evidence._replace(precision=spoilt(evidence.precision))
            return precision.draw_hidden(prior, evidence, noise)

        def draw_in_blocks(dynamics, paths, evidence, normals, draw=blocks.draw_in_blocks):
            evidence = evidence._replace(precision=spoilt(evidence.precision))
            return draw(dynamics, paths, evidence, normals)

        def draw_nested(table, weights, *rest, draw=nested.draw_nested):
            return draw(table, spoilt(weights), *rest)

        with monkeypatch.context() as patch, portable_route(request.param):
            patch.setattr(run, "_batch_rows", lambda *_: [slice(0, CHAINS)])
            patch.setattr(run, "_sweep_function", lambda *_: run.sweep)
            if step == "factors":
                patch.setitem(states.STATE_SAMPLERS, "precision", draw_hidden)
                patch.setattr(blocks, "draw_in_blocks", draw_in_blocks)
            elif step:
                patch.setattr(nested, "draw_nested", draw_nested)
            return short_fit(chains=CHAINS, warmup=4, thin=1, **settings)

    return broken_in


@pytest.mark.parametrize("step", ["factors", "VAR coefficients"])
def test_one_failure_costs_its_own_chain_one_sweep(fit, step):
    with pytest.warns(RuntimeWarning, match=f"chain 1: the {step} in 1 of 10 sweeps"):
        draws = draws_of(fit(step, sweeps=[6]))
    for field, undisturbed in zip(draws, draws_of(fit()), strict=True):
        assert field.isfinite().all()
        assert torch.equal(field[0], undisturbed[0])
        assert torch.equal(field[1, 2], field[1, 1])
    assert not torch.equal(draws.states[1, 3], draws.states[1, 2])


@pytest.mark.parametrize("step", ["factors", "VAR coefficients"])
def test_a_stuck_chain_is_named_even_if_it_comes_free_before_it_is_checked(fit, step):
    with pytest.raises(qf.NumericalError, match=f"Chain 1 cannot draw the {step}"):
        fit(step, sweeps=range(2, 28), draws=28)


def test_a_breakdown_in_vb_names_its_step(monkeypatch):
    moments = nested.nested_moments
    monkeypatch.setattr(nested, "nested_moments", lambda x, w, prior: moments(x, -w, prior))
    with pytest.raises(qf.NumericalError, match="broke down while fitting the VAR"):
        short_fit(method="vb")
