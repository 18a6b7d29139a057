"""Executors for the command line: local processes, or a Dask cluster by its address."""

import multiprocessing
import os
import signal
import threading
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any

import psutil
import torch

from torch_qfavar.errors import InputError, warn

CONNECT_SECONDS = 10
MAX_WORKERS = 4 * (os.cpu_count() or 1)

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
    with client:
        if not client.nthreads():
            warn(f"The scheduler at {address} has no workers. The backtest waits for one.")
        yield client


def _start_worker() -> None:
    """The calling process reports warnings and handles Ctrl-C. A worker ends when it does."""
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
