"""A worker serves one task after another, and a crash still costs only one."""

import os
import signal
import time
from contextlib import closing
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from bids_app.errors import AppError, UsageError
from bids_app.registry import RunSettings
from bids_app.run.execute import LocalExecutor, Outcome, Task, execute
from bids_app.run.logs import timed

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
    tasks = [Task(name, partial(note_process, folder / name)) for name in names]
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
        local.slots = 3
        execute(local, [Task(name, partial(note_process, tmp_path / name)) for name in "abc"], "Tasks", PLAIN)
        assert len(set(psutil.Process().children()) - others) == 3
        local.start(Task("large", partial(note_process, tmp_path / "large"), 500))
        assert len(set(psutil.Process().children()) - others) == 2


def test_a_process_that_died_while_idle_costs_nothing(tmp_path, caplog):
    local = LocalExecutor(PLAIN)
    execute(local, [Task("a", partial(note_process, tmp_path / "a"))], "Tasks", PLAIN)
    os.kill(int((tmp_path / "a").read_text()), signal.SIGKILL)
    while local.idle[0].is_alive():
        time.sleep(0.01)
    assert serve(tmp_path, ["b"], local)[0] == set()
    assert "tried once more" not in caplog.text


@pytest.mark.parametrize(
    ("name", "code", "words"),
    [("refuse", 64, "^No.$"), ("crash", 1, "was killed"), ("quit", 1, "without a word")],
)
def test_a_call_fails_as_the_command_would(tmp_path, name, code, words):
    with closing(LocalExecutor(PLAIN)) as local, pytest.raises(AppError, match=words) as caught:
        local.call(note_process, tmp_path / name)
    assert caught.value.exit_code == code


def stay_in_step(path: Path):
    with timed("cca"):
        while not path.exists():
            time.sleep(0.01)


def test_a_running_tasks_step_is_known(tmp_path):
    with closing(LocalExecutor(PLAIN)) as local:
        local.start(Task("a", partial(stay_in_step, tmp_path / "go")))
        for _ in range(600):
            if local.wait() or local.steps()["a"]:
                break
        assert local.steps() == {"a": "cca"}
        (tmp_path / "go").touch()
        while not local.wait():
            pass
        assert local.steps() == {}


def note_overlap(folder, name):
    import threadpoolctl

    (folder / f"{name}.running").touch()
    time.sleep(0.2)
    threads = max(pool["num_threads"] for pool in threadpoolctl.threadpool_info())
    (folder / f"{name}.saw").write_text(f"{len(list(folder.glob('*.running')))} {threads}")
    (folder / f"{name}.running").unlink()


def test_tasks_that_do_not_fit_in_memory_together_take_turns(tmp_path):
    tasks = [Task(name, partial(note_overlap, tmp_path, name), 600) for name in "abc"]
    settings = RunSettings(bids_dir=".", output_dir=".", mem_mb=1000)
    with closing(LocalExecutor(settings)) as local:
        local.slots = 3
        assert execute(local, tasks, "Tasks", settings) == {}
    assert [path.read_text() for path in tmp_path.glob("*.saw")] == ["1 1"] * 3


def fate(*outcomes):
    """What is said of a task whose tries end so, and how many were not needed."""
    left, task = list(outcomes), Task("a", print)
    pool = SimpleNamespace(has_room=bool, start=bool, steps=dict, wait=lambda: [(task, left.pop(0))])
    return execute(pool, [task], "Tasks", PLAIN).get("a", Outcome()).error, len(left)


def test_a_time_limit_leaves_the_retry_and_is_not_blamed_on_memory():
    stopped, killed = Outcome.of_death(-signal.SIGTERM), Outcome.of_death(-signal.SIGKILL)
    assert fate(stopped, killed, stopped, Outcome()) == (None, 0)
    error, left = fate(*[stopped] * 6)
    assert (left, "time limit" in error, "walltime" in error, "memory" in error) == (1, True, True, False)
    error, left = fate(killed, stopped, killed, Outcome())
    assert (left, "memory" in error) == (1, True)
