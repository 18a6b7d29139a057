"""How time and memory grow with periods, countries and levels.

python -m benchmarks.scaling [growth] [grids]

Beyond seven levels, the model has a basis of four.
"""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import click
import numpy as np

import torch_qfavar as qf
from benchmarks import common
from torch_qfavar.inference.memory import draw_elements

SIZES = {"paper's size": (9, 312), "10 × periods": (9, 3120), "10 × countries": (90, 312)}
GRIDS, MOST_DRAWS = (3, 19, 99), 4000


def sweep_memory(countries: int, periods: int) -> int:
    """What it adds to a process which has run a tiny model."""
    common.started_run(qf.QFAVAR(), qf.datasets.simulated(indicators=1, periods=100), 4)
    panel, before = common.simulated_panel(countries, periods), common.peak_bytes()
    common.started_run(qf.QFAVAR(), panel, 4)
    return common.peak_bytes() - before


def in_turn(timers: list[Callable[[], float]], rounds: int) -> list[list[str]]:
    """Each one's median seconds, and its median ratio to the first one's in the same round."""
    times = np.array([[timer() for timer in timers] for _ in range(rounds)])
    medians = zip(np.median(times, 0), np.median(times / times[:, :1], 0), strict=True)
    return [[f"{seconds:.3g}", f"{ratio:.1f}"] for seconds, ratio in medians]


def growth_rows(rounds: int) -> Iterator[list[str]]:
    added = [common.alone(sweep_memory, *size) for size in SIZES.values()]
    panels = (common.simulated_panel(*size) for size in SIZES.values())
    times = in_turn([partial(common.sweep_seconds, qf.QFAVAR(), it) for it in panels], rounds)
    for name, cells, memory in zip(SIZES, times, added, strict=True):
        yield [name, *cells, f"{memory / 1e6:.0f}"]


def gibbs_memory(levels: int) -> int:
    """The peak in a few sweeps, and room for the most draws that a default fit keeps."""
    warnings.simplefilter("ignore")
    run = common.started_run(common.grid_model(levels), common.paper_panel(), 8)
    return common.peak_bytes() + 8 * MOST_DRAWS * draw_elements(run.problem)


def vb_seconds(model: qf.QFAVAR, panel: qf.Panel) -> float:
    began = time.perf_counter()
    if not model.fit(panel, "vb", seed=0, progress=False).converged:
        click.echo(f"VB has not converged at {len(model.quantiles)} levels.")
    return time.perf_counter() - began


def grid_rows(rounds: int) -> Iterator[list[object]]:
    panel, models = common.paper_panel(), [*map(common.grid_model, GRIDS)]
    peaks = [common.alone(gibbs_memory, levels) for levels in GRIDS]
    sweeps = in_turn([partial(common.sweep_seconds, it, panel) for it in models], rounds)
    vb_seconds(models[0], panel)  # compiles
    fits = in_turn([partial(vb_seconds, it, panel) for it in models], 1)
    for levels, sweep, peak, fit in zip(GRIDS, sweeps, peaks, fits, strict=True):
        yield [levels, *sweep, f"{peak / 1e9:.1f}", *fit]


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(["growth", "grids"]))
@click.option("--rounds", type=click.IntRange(1), default=3, show_default=True)
def main(parts: tuple[str, ...], rounds: int) -> None:
    warnings.simplefilter("ignore")
    print(common.hardware())
    sweep = ["Seconds a sweep", "Ratio"]
    if "growth" in parts or not parts:
        common.print_table(["Simulated panel", *sweep, "MB"], growth_rows(rounds))
    if "grids" in parts or not parts:
        common.print_table(["Levels", *sweep, "GB", "VB, seconds", "Ratio"], grid_rows(rounds))


if __name__ == "__main__":
    main()
