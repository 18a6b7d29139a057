"""Running origins on any executor, so that the results do not depend on it.

Origins come in fixed blocks. Within one, each starts from the state in which the one before
ended; blocks run side by side. Only the calling process touches the store, so workers need no
shared disk, and a lost worker costs one origin.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from functools import partial
from typing import Any

from tqdm.auto import tqdm

from torch_qfavar.errors import InputError
from torch_qfavar.evaluation.origin import Exercise, State, run_origin
from torch_qfavar.evaluation.outcome import Outcome
from torch_qfavar.evaluation.store import Store
from torch_qfavar.evaluation.workers import losses_explained

BLOCK_ORIGINS = 13


class Block:
    """Consecutive origins of one model, and how far they have got."""

    def __init__(self, exercise: Exercise, rows: range, store: Store) -> None:
        self.exercise, self.rows, self._store = exercise, rows, store
        self._keys: list[str] = []
        for row in rows:
            self._keys.append(exercise.key(row, self._keys[-1] if self._keys else ""))
        self.outcomes: list[Outcome] = []
        self._state: State | None = None
        self._resume()

    @property
    def finished(self) -> bool:
        return len(self.outcomes) == len(self.rows)

    def next_task(self) -> Callable[[], tuple[Outcome, State]]:
        done = len(self.outcomes)
        warm = None if self._state is None else (self.rows[done - 1], self._state)
        return partial(run_origin, self.exercise, self.rows[done], warm)

    def record(self, outcome: Outcome, state: State, *, has_successor: bool) -> None:
        done = len(self.outcomes)
        self._store.keep(self._keys[done], outcome, state if has_successor else None)
        if done:
            self._store.drop_state(self._keys[done - 1])
        self.outcomes.append(outcome)
        self._state = None if self.finished else state

    def _resume(self) -> None:
        for key in self._keys:
            if (outcome := self._store.outcome(key)) is None:
                break
            self.outcomes.append(outcome)
        if self.outcomes and not self.finished:
            self._state = self._store.state(self._keys[len(self.outcomes) - 1])
            if self._state is None:  # without its warm start, the next origin would differ
                self.outcomes = []


def as_executor(executor: Any) -> Executor | None:
    if hasattr(executor, "get_executor"):  # a Dask client
        return executor.get_executor(pure=False)
    if executor is None or isinstance(executor, Executor):
        return executor
    raise InputError(
        f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}."
    )


def run_all(
    exercises: Sequence[Exercise],
    rows: range,
    warm_start: bool,
    store: Store,
    executor: Executor | None,
    progress: bool,
) -> list[list[Outcome]]:
    """Each exercise's outcomes, by origin."""
    size = BLOCK_ORIGINS if warm_start else 1
    blocks = [
        Block(exercise, rows[first : first + size], store)
        for exercise in exercises
        for first in range(0, len(rows), size)
    ]
    total, done = len(exercises) * len(rows), sum(len(block.outcomes) for block in blocks)
    with tqdm(
        desc="Backtest", unit="fit", total=total, initial=done, disable=not progress, leave=False
    ) as bar:

        def record(block: Block, result: tuple[Outcome, State]) -> None:
            # A short last block keeps its state, to go on when the panel has grown.
            block.record(*result, has_successor=len(block.outcomes) + 1 < size)
            bar.update()

        if executor is not None:
            _run_on(executor, blocks, record)
        for block in blocks:
            while not block.finished:
                record(block, block.next_task()())
    return [
        [outcome for block in blocks if block.exercise is exercise for outcome in block.outcomes]
        for exercise in exercises
    ]


@losses_explained()
def _run_on(executor: Executor, blocks: list[Block], record: Callable[[Block, Any], None]) -> None:
    running: dict[Future[Any], Block] = {}

    def advance(block: Block) -> None:
        if not block.finished:
            running[executor.submit(block.next_task())] = block

    try:
        for block in blocks:
            advance(block)
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                block = running.pop(future)
                record(block, future.result())
                advance(block)
    finally:
        for future in running:
            future.cancel()
