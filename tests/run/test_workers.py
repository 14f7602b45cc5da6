"""A worker serves one task after another, and a crash still costs only one."""

import os
import signal
import time
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import pytest

from bids_app.derivatives.provenance import Basis
from bids_app.errors import AppError, UsageError
from bids_app.maths.inverse.leadfield import LeadField
from bids_app.maths.threads import in_threads, using_threads
from bids_app.notices import warn
from bids_app.registry import RunSettings
from bids_app.run import cache, local
from bids_app.run.journal import collected_warnings, timed
from bids_app.run.progress import Position
from bids_app.run.tasks import Task, execute

PLAIN = RunSettings(bids_dir=".", output_dir=".")


def note_process(path: Path):
    with path.open("a") as stream:
        print(os.getpid(), file=stream)
    if "crash" in path.name:
        os.kill(os.getpid(), signal.SIGKILL)
    if "refuse" in path.name:
        raise UsageError("No.")


def serve(folder, names, pool=None, memory_mb=0):
    """The failures' names, and each task's processes."""
    pool = pool or local.LocalPool(1, 1, 1000)
    tasks = [Task(name, f"{__name__}:note_process", (folder / name,), memory_mb) for name in names]
    try:
        failures = execute(pool, tasks, "Tasks", PLAIN)
    finally:
        pool.close()
    return set(failures), [list(map(int, (folder / name).read_text().split())) for name in names]


def test_a_crash_costs_one_task_and_its_second_try_has_a_new_process(tmp_path):
    failures, (a, b, crash, c, d) = serve(tmp_path, ["a", "b", "crash", "c", "d"])
    assert failures == {"crash"}
    assert a == b == crash[:1] and c == d
    assert len({*crash, *c}) == 3
    assert not any(map(psutil.pid_exists, {*crash, *c}))


def test_a_process_is_replaced_after_a_failure_and_after_many_tasks(tmp_path, monkeypatch):
    monkeypatch.setattr(local, "_MOST_TASKS", 2)
    failures, (refuse, a, b, c) = serve(tmp_path, ["refuse", "a", "b", "c"])
    assert failures == {"refuse"}
    assert refuse != a == b != c


def test_idle_processes_make_room_for_a_large_task(tmp_path):
    pool = local.LocalPool(3, 1, 1000)
    try:
        for _ in range(3):
            pool.load_ahead("json")
        pool.start(Task("a", f"{__name__}:note_process", (tmp_path / "a",), 500))
        assert len(pool.idle) == 1
    finally:
        pool.close()


def test_a_process_that_died_while_idle_costs_nothing(tmp_path, caplog):
    pool = local.LocalPool(1, 1, 1000)
    pool.load_ahead("json")
    pool.idle[0].process.kill()
    pool.idle[0].process.join()
    assert serve(tmp_path, ["a"], pool)[0] == set()
    assert "tried once more" not in caplog.text


@pytest.mark.parametrize(("name", "code", "words"), [("refuse", 64, "^No.$"), ("crash", 1, "was killed")])
def test_a_call_fails_as_the_command_would(tmp_path, name, code, words):
    with local.local_pool(PLAIN, 1) as pool, pytest.raises(AppError, match=words) as caught:
        pool.call(f"{__name__}:note_process", tmp_path / name)
    assert caught.value.exit_code == code


def test_warnings_in_threads_are_collected():
    with using_threads(3), collected_warnings() as outer:
        warn("first", "One.")
        with collected_warnings() as inner:
            in_threads(lambda _: warn("second", "Two."), range(2))
    assert (outer, inner) == ([("first", "One."), ("second", "Two.")], [("second", "Two.")])


@pytest.mark.parametrize(("seconds", "stored"), [(60, False), (-1, True)])
def test_a_stage_that_is_not_kept_is_stored_only_if_it_took_long(tmp_path, monkeypatch, seconds, stored):
    monkeypatch.setattr(cache, "_WORTH_KEEPING_S", seconds)
    values = np.arange(24.0).reshape(2, 3, 4)
    for index, gain in enumerate((values, values.T, values[:, ::2], values.transpose(1, 0, 2))):
        make = partial(LeadField, gain, 2)
        plain = cache.cached(tmp_path / f"kept{index}", Basis(), make).gain
        ours = cache.cached(tmp_path / str(index), Basis(), make, keep=False).gain
        assert ours.strides == plain.strides and ours.tobytes() == plain.tobytes()
        again = cache.cached(tmp_path / str(index), Basis(), partial(LeadField, gain, 3), keep=False)
        assert again.directions == (2 if stored else 3)


def stay_in_step(path: Path):
    with timed("cca", 0.25):
        while not path.exists():
            time.sleep(0.01)


def test_a_stage_that_outlasts_another_is_the_current_step_again(caplog):
    with caplog.at_level("DEBUG", "bids_app"), timed("cleaning"), timed("anatomy"):
        pass
    steps = [record.position.step for record in caplog.records if record.position]
    assert steps == ["cleaning", "anatomy", "cleaning"]


def test_the_pool_knows_a_running_tasks_step(tmp_path):
    with local.local_pool(PLAIN, 1) as pool:
        pool.start(Task("a", f"{__name__}:stay_in_step", (tmp_path / "go",)))
        for _ in range(200):
            if pool.wait() or pool.position("a").step:
                break
        assert pool.position("a") == Position("cca", 0.25)
        (tmp_path / "go").touch()
        while not pool.wait():
            pass
        assert pool.position("a") == Position()
