"""Finished origins on disk, as NumPy archives without pickles, named by `Exercise.key`."""

import os
import tempfile
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from torch_qfavar.errors import InputError
from torch_qfavar.evaluation.origin import State
from torch_qfavar.evaluation.outcome import Outcome


class Store:
    """With no folder it keeps nothing. A damaged file counts as missing, so it is made again."""

    def __init__(self, folder: str | os.PathLike[str] | None) -> None:
        if not isinstance(folder, str | os.PathLike | None):
            raise InputError(f"store must be the name of a folder, not {folder!r}.")
        self._folder = None if folder is None else Path(folder).expanduser()
        # Find out now, not after the first fit, whether the folder can be written to.
        self._write("probe", {})
        self._remove("probe")

    def outcome(self, key: str) -> Outcome | None:
        arrays = self._read(key)
        whole = {*(arrays or ()), *Outcome._field_defaults} == set(Outcome._fields)
        return Outcome(**arrays) if arrays and whole else None

    def state(self, key: str) -> State | None:
        return self._read(f"{key}.state")

    def keep(self, key: str, outcome: Outcome, state: State | None) -> None:
        if state is not None:
            self._write(f"{key}.state", state)
        self._write(key, outcome._asdict())

    def drop_state(self, key: str) -> None:
        self._remove(f"{key}.state")

    def _read(self, name: str) -> dict[str, ndarray] | None:
        if self._folder is None:
            return None
        try:
            with open(self._folder / f"{name}.npz", "rb") as file:
                return dict(np.load(file, allow_pickle=False))
        except (OSError, ValueError, EOFError, TypeError, zipfile.BadZipFile):
            return None

    def _write(self, name: str, arrays: Mapping[str, Any]) -> None:
        if self._folder is None:
            return
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(prefix=".partial-", dir=self._folder) as partial:
                np.savez(Path(partial, "origin.npz"), **arrays)
                os.replace(Path(partial, "origin.npz"), self._folder / f"{name}.npz")
        except OSError as error:
            raise InputError(
                f"Cannot keep finished origins in {self._folder}: {error.strerror}. Name a folder "
                "that you can write to."
            ) from error

    def _remove(self, name: str) -> None:
        if self._folder is not None:
            (self._folder / f"{name}.npz").unlink(missing_ok=True)
