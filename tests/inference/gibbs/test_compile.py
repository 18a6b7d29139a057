"""`compile=True` captures the whole sweep, and gives the chain that the exact portable sweep does.

These stop short of generating machine code, which takes minutes. The long exactness benchmark does
that too, with --compile.
"""

import pytest
import torch
import torch._inductor.exc

import torch_qfavar as qf
from qfavar_kernels.noise import Noise
from qfavar_kernels.routes import portable_route
from tests.inference.support import MODELS, short_fit, small_panel, started
from torch_qfavar.inference.gibbs import capture
from torch_qfavar.inference.gibbs.sweep import sweep

CPU = torch.device("cpu")


def assert_follows_the_portable_sweep(compiled, name, gaps):
    state, problem, options = started(MODELS[name], small_panel(gaps, periods=24))
    ends = []
    for step in (compiled, sweep):
        with portable_route(), torch.inference_mode():
            end, noise = state, Noise.seeded(1)
            for warming in (True, False, False, False):
                end, events = step(end, problem, options._replace(warming=warming), noise)
                assert not events.broken.any()
        ends.append(end._asdict())
    torch.testing.assert_close(*ends, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("name", MODELS)
def test_a_sweeps_random_numbers_can_be_drawn_beforehand(name, monkeypatch):
    monkeypatch.setattr(capture, "_graph", lambda *_: capture._replayed)
    assert_follows_the_portable_sweep(capture.CompiledSweep(CPU), name, gaps=True)


@pytest.mark.parametrize(
    ("name", "gaps"),
    [
        ("stationary", False),
        ("paper", False),
        ("basis", True),
        ("reduced, Student volatility", True),
    ],
)
def test_the_sweep_is_one_graph_compiled_once(name, gaps):
    graphs = []

    def backend(graph, _inputs):
        graphs.append(graph)
        return graph.forward

    # With this limit, a second version of one code object is an error.
    with torch._dynamo.config.patch(cache_size_limit=1):
        for _job in range(2):
            assert_follows_the_portable_sweep(capture.CompiledSweep(CPU, backend), name, gaps)
    assert len(graphs) == 1


def test_a_missing_compiler_is_explained(monkeypatch):
    def backend(*_):
        raise RuntimeError("No working C++ compiler found")

    compiled = capture.CompiledSweep(CPU, backend)
    monkeypatch.setattr(capture, "CompiledSweep", lambda _: compiled)
    with pytest.raises(qf.InputError, match=r"No working C\+\+ compiler.*compile=False"):
        short_fit(MODELS["QAR"], compile=True)


@pytest.mark.skipif(torch.__version__ < "2.7", reason="it has no TritonMissing")
def test_a_missing_triton_is_explained_at_the_first_sweep(monkeypatch):
    def graph(*_):
        raise torch._inductor.exc.TritonMissing(None)

    monkeypatch.setattr(capture, "_graph", lambda *_: graph)
    state, problem, options = started(MODELS["QAR"], small_panel())
    with pytest.raises(qf.InputError, match="working triton.*compile=False"):
        capture.CompiledSweep(CPU)(state, problem, options._replace(warming=True), Noise.seeded(0))
