"""Executors for the command line: local processes, or a Dask cluster by its address."""

import multiprocessing
import os
import signal
import threading
import warnings
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, CancelledError, ProcessPoolExecutor
from contextlib import contextmanager
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import psutil
import torch

from torch_qfavar.errors import InputError, warn

CONNECT_SECONDS = 10
MAX_WORKERS = 4 * (os.cpu_count() or 1)

_PACKAGE = "torch-qfavar"
_BYTES_PER_WORKER = 1.5e9
_FITS_PER_WORKER = 50  # fewer do not repay the start of a process


def useful_workers(fits: int, on_gpu: bool) -> int:
    """As many as there are cores, memory and work for. Processes do not share a GPU well."""
    if on_gpu:
        return 1
    room = int(psutil.virtual_memory().available / _BYTES_PER_WORKER)
    return max(1, min(torch.get_num_threads(), room, fits // _FITS_PER_WORKER))


@contextmanager
def processes(workers: int) -> Iterator[ProcessPoolExecutor | None]:
    if workers == 1:
        yield None
        return
    # A forked child inherits PyTorch's thread pool in an unusable state.
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _start_worker)
    try:
        with losses_explained():
            yield pool
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def cluster(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A scheduler needs Dask: pip install 'torch-qfavar[dask]'.") from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address!r}: {error}. Give the address that `dask "
            "scheduler` prints when it starts."
        ) from error
    with client, losses_explained():
        _check_installed(client)
        if not client.nthreads():
            warn(f"The scheduler at {address} has no workers. The backtest waits for one.")
        yield client


@contextmanager
def losses_explained() -> Iterator[None]:
    """Executors report a lost scheduler or process with errors that say little or nothing."""
    resume = "Finished origins are in the store, if there is one, and the same call resumes."
    try:
        yield
    except BrokenExecutor as error:
        raise InputError(
            f"A worker process died, perhaps for lack of memory. Use fewer workers. {resume}"
        ) from error
    except Exception as error:
        # By name, since Dask is optional.
        is_dasks = type(error).__name__ in ("CommClosedError", "ClosedClientError")
        if not is_dasks and not isinstance(error, CancelledError):
            raise
        raise InputError(
            "The backtest's tasks were cancelled, as happens when Dask's scheduler stops or the "
            "connection to it is lost. Check the scheduler's log, and that it has the same "
            f"version of {_PACKAGE} as the workers. {resume}"
        ) from error


def _check_installed(client: Any) -> None:
    """The scheduler unpacks each task too, so it needs the package as the workers do."""
    ours = version(_PACKAGE)
    for who, run in (("Dask's scheduler", client.run_on_scheduler), ("A Dask worker", client.run)):
        try:
            found = run(version, _PACKAGE)
        except PackageNotFoundError:
            raise InputError(f"{who} does not have {_PACKAGE}. Install {ours} there.") from None
        for other in {*found.values()} - {ours} if isinstance(found, dict) else {found} - {ours}:
            raise InputError(f"{who} has {_PACKAGE} {other}. Install {ours} there.")


def _start_worker() -> None:
    """The calling process reports warnings and handles Ctrl-C. A worker ends when it does."""
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
