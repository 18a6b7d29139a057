"""Time per Gibbs sweep over levels, countries, chains and precision, on every device present.

python -m benchmarks.cpu_vs_gpu [--out out/cpu_vs_gpu] [--quick] [--compile]

Each of the three sizes varies in turn, around the paper's: 3 levels, 9 countries and 4 chains.
The data are simulated. Beyond seven levels, the model has a basis of four. A second table counts
what a sweep asks of a GPU, which takes no GPU.
"""

from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import click
import pandas as pd
import torch
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from benchmarks import common
from benchmarks.counting import sweep_work
from torch_qfavar.inference.settings import available_devices

USUAL = {"levels": 3, "countries": 9, "chains": 4}
FULL = {"levels": (3, 7, 19, 49, 99), "countries": (9, 30, 90), "chains": (1, 4, 16, 64)}
QUICK = {"levels": (1, 3), "countries": (3, 9), "chains": (1, 4)}


def sizes(quick: bool) -> list[tuple[int, ...]]:
    grid = QUICK if quick else FULL
    return sorted({tuple((USUAL | {name: it}).values()) for name in grid for it in grid[name]})


def counts(quick: bool) -> Iterator[dict[str, Any]]:
    for size in sizes(quick):
        levels, countries, chains = size
        work = sweep_work(common.grid_model(levels), common.simulated_panel(countries), chains)
        yield dict(zip(USUAL, size, strict=True)) | work


def measurements(quick: bool, compile: bool) -> Iterator[dict[str, Any]]:
    for device, dtype, size in product(available_devices(), ("float64", "float32"), sizes(quick)):
        if (device.type, dtype) == ("mps", "float64"):
            continue
        levels, countries, chains = size
        job = (common.grid_model(levels), common.simulated_panel(countries))
        options = {"device": device, "dtype": dtype, "compile": compile and device.type != "cpu"}
        row = {"device": str(device), "dtype": dtype, **dict(zip(USUAL, size, strict=True))}
        try:
            seconds = common.sweep_seconds(*job, 0.1 if quick else 2.0, chains=chains, **options)
        except torch.OutOfMemoryError:
            click.echo(f"Out of memory, and left out: {row}", err=True)
            continue
        yield row | {"ms per sweep per chain": round(1e3 * seconds, 2)}


def plot(table: pd.DataFrame, title: str) -> Figure:
    figure = Figure(figsize=(11, 4), layout="constrained")
    for axes, varied in zip(figure.subplots(1, 3, sharey=True), USUAL, strict=True):
        rows = table.query(
            " and ".join(f"{name} == {USUAL[name]}" for name in USUAL if name != varied)
        )
        for (device, dtype), line in rows.groupby(["device", "dtype"]):
            style = "o-" if dtype == "float64" else "s--"
            axes.loglog(line[varied], line.iloc[:, -1], style, label=f"{device}, {dtype}")
        ticks = rows[varied].unique()
        axes.set(xlabel=varied, xticks=ticks, xticklabels=ticks)
        axes.xaxis.set_minor_formatter(NullFormatter())
    figure.axes[0].set_ylabel(table.columns[-1])
    figure.axes[0].legend()
    figure.suptitle(title)
    return figure


@click.command()
@click.option("--out", type=click.Path(path_type=Path), default="out/cpu_vs_gpu", show_default=True)
@click.option("--quick", is_flag=True, help="Fewer and smaller sizes.")
@click.option("--compile", is_flag=True, help="Compile the sweep on GPUs.")
def main(out: Path, quick: bool, compile: bool) -> None:
    gpus = [
        torch.cuda.get_device_name(device) if device.type == "cuda" else "Apple GPU"
        for device in available_devices()[1:]
    ]
    title = f"Simulated data. {common.hardware()}. "
    title += ", ".join(gpus) or "No GPU found: these are CPU times only."
    print(title)
    out.mkdir(parents=True, exist_ok=True)
    table = pd.DataFrame(measurements(quick, compile))
    common.print_table(list(table.columns), table.itertuples(index=False))
    table.to_csv(out / "times.csv", index=False)
    plot(table, title).savefig(out / "times.png", dpi=150)
    work = pd.DataFrame(counts(quick))
    common.print_table(list(work.columns), work.itertuples(index=False))
    work.to_csv(out / "work.csv", index=False)
    print(f"\nWrote times.csv, times.png and work.csv in {out}")


if __name__ == "__main__":
    main()
