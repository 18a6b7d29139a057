"""Work in a forked process, which may be killed or crash, and need not import torch again."""

import multiprocessing
import resource
import warnings

import torch


def in_child(work, file_size=None):
    """Its exit code, and the error that it raised. `file_size` is where the disk is full."""
    context = multiprocessing.get_context("fork")
    errors = context.SimpleQueue()

    def run():
        torch.set_num_threads(1)
        if file_size is not None:
            resource.setrlimit(resource.RLIMIT_FSIZE, (file_size, file_size))
        try:
            work()
        except Exception as error:
            errors.put(f"{type(error).__name__}: {error}")

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # of a fork among threads
        (child := context.Process(target=run, daemon=True)).start()
    child.join(60)
    return child.exitcode, None if errors.empty() else errors.get()
