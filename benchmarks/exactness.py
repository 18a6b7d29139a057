"""Geweke's joint-distribution test of every variant of the sampler, longer than the tests run it.

python -m benchmarks.exactness [--chains 10000] [--sweeps 20] [--device cuda] [--compile] [NAME ...]
"""

import sys
from dataclasses import replace

import click
import torch

from tests.inference.gibbs.cases import CASES, PORTABLE
from tests.inference.gibbs.faults import FAULTS
from tests.inference.gibbs.geweke import FALSE_ALARM, Verdict, run
from torch_qfavar.inference.gibbs.capture import CompiledSweep


@click.command()
@click.argument("names", nargs=-1)
@click.option("--chains", default=10_000, type=click.IntRange(100), show_default=True)
@click.option("--sweeps", default=20, type=click.IntRange(1), show_default=True)
@click.option("--device", default="cpu", show_default=True)
@click.option("--compile", "compiled", is_flag=True, help="Compile each variant: minutes apiece.")
def main(names: tuple[str, ...], chains: int, sweeps: int, device: str, compiled: bool) -> None:
    """Test the variants and deliberate faults whose names contain any of NAMES, or all of them."""

    def chosen(name: str) -> bool:
        return not names or any(part in name for part in names)

    def verdict_on(name: str) -> Verdict:
        case = replace(CASES[name], chains=chains, sweeps=sweeps, device=device)
        return run(case, CompiledSweep(torch.device(device))) if compiled else run(case)

    # The fused sweep, and one of the faults, exist only on the CPU's own route.
    cases, faults = (CASES, FAULTS) if device == "cpu" and not compiled else (PORTABLE, {})
    if not any(map(chosen, [*cases, *faults])):
        raise click.UsageError(f"No name matches. They are: {'; '.join([*cases, *faults])}.")
    print(
        f"Simulated models, {chains:,} chains of {sweeps} sweeps each, on {device}. "
        f"An exact sampler exceeds a limit with probability at most {FALSE_ALARM:g}.\n"
    )
    print("| sampler | largest z | limit | result |\n|---|---:|---:|---|")
    expected = []
    for name in filter(chosen, cases):
        verdict = verdict_on(name)
        expected.append(verdict.exact and not verdict.still)
        _print_row(f"{name}, compiled" if compiled else name, verdict)
    for name in filter(chosen, faults):
        with FAULTS[name].applied():
            verdict = verdict_on(FAULTS[name].case)
        expected.append(not verdict.exact)
        _print_row(f"broken on purpose: {name}", verdict)
    sys.exit(0 if all(expected) else 1)


def _print_row(name: str, verdict: Verdict) -> None:
    result = "passes" if verdict.exact else f"fails on {verdict.function}"
    if verdict.still:
        result += f"; never moved {', '.join(verdict.still)}"
    print(f"| {name} | {verdict.score:.1f} | {verdict.limit:.1f} | {result} |", flush=True)


if __name__ == "__main__":
    main()
