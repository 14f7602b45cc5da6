"""A worker serves one task after another, and a crash still costs only one."""

import os
import signal
import time
from contextlib import closing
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
from bids_app.run import cache
from bids_app.run.execute import LocalExecutor, Task, execute
from bids_app.run.logs import collected_warnings, timed

PLAIN = RunSettings(bids_dir=".", output_dir=".", nprocs=1, mem_mb=1000)


def note_process(path: Path):
    with path.open("a") as stream:
        print(os.getpid(), file=stream)
    if "crash" in path.name:
        os.kill(os.getpid(), signal.SIGKILL)
    if "quit" in path.name:
        os._exit(0)
    if "refuse" in path.name:
        raise UsageError("No.")


def serve(folder, names, executor=None):
    """The failures' names, and each task's processes."""
    tasks = [Task(name, f"{__name__}:note_process", (folder / name,)) for name in names]
    with closing(executor or LocalExecutor(PLAIN)) as local:
        failures = execute(local, tasks, "Tasks", PLAIN)
    return set(failures), [list(map(int, (folder / name).read_text().split())) for name in names]


def test_a_crash_costs_one_task_and_its_second_try_has_a_new_process(tmp_path):
    failures, (a, b, crash, c, d) = serve(tmp_path, ["a", "b", "crash", "c", "d"])
    assert failures == {"crash"}
    assert a == b == crash[:1] and c == d
    assert len({*crash, *c}) == 3
    assert not any(map(psutil.pid_exists, {*crash, *c}))


def test_a_process_is_replaced_after_a_failure_and_after_many_tasks(tmp_path, monkeypatch):
    monkeypatch.setattr("bids_app.run.execute._MOST_TASKS", 2)
    failures, (refuse, a, b, c) = serve(tmp_path, ["refuse", "a", "b", "c"])
    assert failures == {"refuse"}
    assert refuse != a == b != c


def test_idle_processes_make_room_for_a_large_task(tmp_path):
    others = set(psutil.Process().children())
    with closing(LocalExecutor(PLAIN)) as local:
        for _ in range(3):
            local.load_ahead("json")
        local.start(Task("a", f"{__name__}:note_process", (tmp_path / "a",), 500))
        assert len(set(psutil.Process().children()) - others) == 2


def test_a_process_that_died_while_idle_costs_nothing(tmp_path, caplog):
    others, local = set(psutil.Process().children()), LocalExecutor(PLAIN)
    local.load_ahead("json")
    (idle,) = set(psutil.Process().children()) - others
    idle.kill()
    while local.idle[0].is_alive():
        time.sleep(0.01)
    assert serve(tmp_path, ["a"], local)[0] == set()
    assert "tried once more" not in caplog.text


@pytest.mark.parametrize(
    ("name", "code", "words"),
    [("refuse", 64, "^No.$"), ("crash", 1, "was killed"), ("quit", 1, "without a word")],
)
def test_a_call_fails_as_the_command_would(tmp_path, name, code, words):
    with closing(LocalExecutor(PLAIN)) as local, pytest.raises(AppError, match=words) as caught:
        local.call(f"{__name__}:note_process", tmp_path / name)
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
    with timed("cca"):
        while not path.exists():
            time.sleep(0.01)


def test_a_running_tasks_step_is_known(tmp_path):
    with closing(LocalExecutor(PLAIN)) as local:
        local.start(Task("a", f"{__name__}:stay_in_step", (tmp_path / "go",)))
        for _ in range(600):
            if local.wait() or local.steps()["a"]:
                break
        assert local.steps() == {"a": "cca"}
        (tmp_path / "go").touch()
        while not local.wait():
            pass
        assert local.steps() == {}
