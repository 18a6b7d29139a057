"""A folder is the old one or the new, whatever happens to the run that writes it."""

import contextlib
import os
import random
import signal
import sys
import threading
import time
from functools import partial

import pytest

import torch_qfavar as qf
from tests.children import in_child
from torch_qfavar.report import change, moves

MINE = {"notes.txt": "mine", "news.csv": "mine"}
OLD = {f"{name}.csv": "old" for name in "abcdefgh"}
NEW = {f"{name}.csv": "new" for name in "cdefghij"} | {"rounds/1.nc": "new"}
STEPS = ("open", "os.rename", "os.mkdir", "os.remove", "os.rmdir", "subprocess.Popen")


def write(out, files, before_commit=lambda: None):
    with change.changing(out) as folder:
        for name in {*OLD, *files, "i.csv", "j.csv", "news.csv"}:
            folder.write(name, files.get(name))
        before_commit()
        folder.commit()


def old_folder(out):
    out.mkdir()
    for name, text in MINE.items():
        (out / name).write_text(text)
    write(out, OLD)
    return out


def seen(out):
    files = (it for it in out.rglob("*") if it.is_file() and ".qfavar" not in it.parts)
    return {it.relative_to(out).as_posix(): it.read_text() for it in files}


def killed_at(out, step, kinds=STEPS):
    """Its whole process group is killed, as a shell or a scheduler of jobs does it."""
    steps = []

    def count(event, _):
        if event in kinds:
            steps.append(event)
            if len(steps) == step:
                os.killpg(0, signal.SIGKILL)

    def work():
        os.setpgid(0, 0)
        sys.addaudithook(count)
        write(out, NEW)
        raise RuntimeError(len(steps))

    return in_child(work)


def settled(out):
    deadline = time.monotonic() + 20
    while any(out.glob(".qfavar/change-*")) and time.monotonic() < deadline:
        time.sleep(0.005)
    return seen(out)


def test_a_run_killed_at_twenty_random_moments_leaves_the_old_folder_or_the_new(tmp_path):
    steps = int(killed_at(old_folder(tmp_path / "whole"), 0)[1].split()[-1])
    renames = len({*OLD, *NEW}) + 2
    moments = [(it, STEPS) for it in random.Random(0).sample(range(1, steps), 20)]
    moments += [(it, ("os.rename",)) for it in (1, 2, renames // 2, renames)]
    outcomes = []
    for number, moment in enumerate(moments):
        out = old_folder(tmp_path / str(number))
        assert killed_at(out, *moment)[0] == -signal.SIGKILL
        outcomes.append(settled(out))
        assert outcomes[-1] in (MINE | OLD, MINE | NEW)
        write(out, OLD)  # the lock is free, and the record is right
        assert seen(out).items() - {("rounds/1.nc", "new")} == (MINE | OLD).items()
    assert MINE | OLD in outcomes[:20]
    assert MINE | NEW in outcomes[:20]


def test_after_a_power_cut_the_next_command_finishes_the_change(tmp_path, monkeypatch):
    out = old_folder(tmp_path / "out")
    monkeypatch.setattr(moves, "standing_by", lambda _: contextlib.nullcontext())
    killed_at(out, 6, ("os.rename",))
    assert seen(out) not in (MINE | OLD, MINE | NEW)
    change.prepare(out, NEW)
    assert seen(out) == MINE | NEW


def test_two_runs_take_turns(tmp_path):
    out = old_folder(tmp_path / "out")
    second = threading.Thread(target=write, args=(out, OLD))

    def start_the_second():
        second.start()
        second.join(0.2)
        assert second.is_alive()

    write(out, NEW, start_the_second)
    second.join()
    assert seen(out) == MINE | OLD | {"rounds/1.nc": "new"}


def test_a_run_does_not_wait_for_ever(tmp_path, monkeypatch):
    monkeypatch.setattr(change, "LOCK_SECONDS", 0)
    with pytest.raises(qf.InputError, match="Another run has been writing"):
        write(tmp_path, OLD, partial(write, tmp_path, NEW))


def test_a_users_file_that_appears_during_the_run_stops_all_of_it(tmp_path):
    out = old_folder(tmp_path / "out")
    with pytest.raises(qf.InputError, match="j.csv, which qfavar did not write"):
        write(out, NEW, lambda: (out / "j.csv").write_text("mine"))
    assert seen(out) == MINE | OLD | {"j.csv": "mine"}


def test_an_output_that_someone_edited_is_not_lost(tmp_path):
    out = old_folder(tmp_path / "out")
    for name in ("a.csv", "c.csv"):
        (out / name).write_text("with my notes")
    with pytest.warns(UserWarning, match="c.csv was not as we wrote it"):
        write(out, NEW)
    (copy,) = out.glob("edited/c-*.csv")
    edits = dict.fromkeys(["a.csv", f"edited/{copy.name}"], "with my notes")
    assert seen(out) == MINE | NEW | edits
