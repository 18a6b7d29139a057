"""The panel, timers and tables that the speed benchmarks share."""

import multiprocessing
import os
import platform
import statistics
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import torch

import torch_qfavar as qf
from torch_qfavar.inference.collect import Job
from torch_qfavar.inference.gibbs.run import Run
from torch_qfavar.inference.settings import Settings
from torch_qfavar.model.problem import make_problem
from torch_qfavar.model.sample import standardise
from torch_qfavar.models import Model

SEVEN_LEVELS = (0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95)


def paper_panel() -> qf.Panel:
    """The euro-area data if `QFAVAR_DATA` is set, and otherwise a simulated panel of its size."""
    if os.environ.get("QFAVAR_DATA"):
        return qf.datasets.euro_area()
    return simulated_panel()


def simulated_panel(countries: int = 9, periods: int = 312) -> qf.Panel:
    return qf.datasets.simulated(indicators=5, countries=countries, periods=periods, globals=4)


def levels(count: int) -> tuple[float, ...]:
    """The paper's three or seven levels, or an even grid of any other number."""
    even = tuple(np.arange(1, count + 1) / (count + 1))
    return {3: (0.1, 0.5, 0.9), 7: SEVEN_LEVELS}.get(count, even)


def hardware() -> str:
    name, details = platform.processor(), Path("/proc/cpuinfo")
    if details.is_file():
        lines = [line for line in details.read_text().splitlines() if "model name" in line]
        name = lines[0].split(": ")[1] if lines else name
    return f"{name}, {os.cpu_count()} cores, torch {torch.__version__}"


def median_seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """After one untimed call."""
    work()
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def grid_model(count: int) -> qf.QFAVAR:
    """With a basis, beyond the paper's seven levels."""
    return qf.QFAVAR(qf.grid(count), basis=4) if count > 7 else qf.QFAVAR(levels(count))


def new_run(model: Model, panel: qf.Panel, warmup: int, sweeps: int, **options: Any) -> Run:
    settings = Settings.resolve(seed=0, warmup=warmup, draws=1, thin=sweeps, **options)
    sample = standardise(panel, model.specification)
    problem = make_problem(model.specification, sample, settings.torch_device, settings.torch_dtype)
    return Run(Job(problem, sample, settings))


def started_run(model: Model, panel: qf.Panel, sweeps: int, **options: Any) -> Run:
    """Chains that have been through `fit`'s own loop for so many sweeps, half of them warm-up."""
    run = new_run(model, panel, sweeps // 2, sweeps - sweeps // 2, **options)
    run.finish(progress=False)
    return run


def sweep_seconds(model: Model, panel: qf.Panel, seconds: float = 3.0, **options: Any) -> float:
    """Wall-clock time per sweep per chain, storage included, over a run of about that length."""

    def timed(sweeps: int) -> tuple[float, int]:
        run = new_run(model, panel, 0, 1 + sweeps, **options)  # warm-up's sweeps are not compiled
        run._round(1, map)  # compiles
        run.seconds = 0.0
        run.finish(progress=False)
        return run.seconds / sweeps, run.settings.chains

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        each, chains = timed(max(4, int(seconds / timed(3)[0])))
    return each / chains


def peak_bytes() -> int:
    import resource  # Windows has none

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak


def alone(job: Callable[..., Any], *arguments: Any) -> Any:
    """In a process of its own, whose peak memory is then the job's."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(job, *arguments).result()


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """In Markdown, each row as soon as it is ready."""
    print("\n| " + " | ".join(header) + " |\n|" + "---|" * len(header))
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
