"""How many of PyTorch's CPU threads an estimator uses."""

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

import torch

from torch_qfavar.model.problem import Problem


class ThreadCount:
    """Changes the count, and puts it back when the last of its holders in this process ends."""

    def __init__(self) -> None:
        self._lock, self._holders, self._budget = threading.Lock(), 0, 1

    @contextmanager
    def holding(self, count: Callable[[int], int]) -> Iterator[int]:
        """Set it as a function of the caller's own count, which is yielded."""
        with self._lock:
            self._budget = self._budget if self._holders else torch.get_num_threads()
            self._holders += 1
            torch.set_num_threads(count(self._budget))
        try:
            yield self._budget
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    torch.set_num_threads(self._budget)


_estimators = ThreadCount()


def is_large(problem: Problem) -> bool:
    """Whether the VAR has more regressors than periods. Only then do threads inside one
    operation pay: smaller operations finish before a thread pool has woken."""
    return problem.var_prior.active.shape[-1] > problem.periods


def shared_threads(problem: Problem, tasks: int = 1) -> AbstractContextManager[int]:
    """Split the caller's `torch.get_num_threads()` among tasks, and yield that count."""
    return _estimators.holding(lambda count: max(count // tasks, 1) if is_large(problem) else 1)


def one_thread() -> AbstractContextManager[int]:
    """For a fit's set-up: some BLAS builds round differently with each number of threads, and a
    chain would amplify that."""
    return _estimators.holding(lambda _: 1)
