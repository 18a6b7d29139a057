"""A scheduler or a process that is lost, or that lacks the package, is named."""

import time
from concurrent.futures import BrokenExecutor
from importlib.metadata import PackageNotFoundError

import pytest

import torch_qfavar as qf
from torch_qfavar.evaluation import workers


@pytest.fixture
def local():
    distributed = pytest.importorskip("distributed")
    where = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, processes=False, **where) as cluster:
        yield cluster


def test_a_lost_scheduler_is_named(local, monkeypatch):
    def lose_it():
        with workers.cluster(local.scheduler_address) as client:
            waiting = client.get_executor(pure=False).submit(time.sleep, 0)
            local.close()
            waiting.result(30)

    monkeypatch.setattr(workers, "CONNECT_SECONDS", 1)
    with (
        pytest.warns(RuntimeWarning, match="no workers"),
        pytest.raises(qf.InputError, match="Dask's scheduler stops.*resumes"),
    ):
        lose_it()


@pytest.mark.parametrize(
    ("there", "cause"), [(None, "does not have torch-qfavar"), ("0.0", "has torch-qfavar 0.0")]
)
def test_a_scheduler_needs_the_same_package(local, monkeypatch, there, cause):
    def on_scheduler(*_):
        if there is None:
            raise PackageNotFoundError
        return there

    monkeypatch.setattr("distributed.Client.run_on_scheduler", on_scheduler)
    with (
        pytest.raises(qf.InputError, match=f"Dask's scheduler {cause}"),
        workers.cluster(local.scheduler_address),
    ):
        pass


def test_a_dead_process_is_named():
    with pytest.raises(qf.InputError, match="worker process died"), workers.processes(2):
        raise BrokenExecutor
