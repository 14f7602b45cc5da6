"""Locks, writes and processes. The GitHub workflow runs this file on macOS and Windows too."""

import errno
import os
import subprocess
import sys
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import locket
import psutil
import pytest

from bids_app.derivatives.write import locked, write_text
from bids_app.errors import OutputError
from bids_app.registry import RunSettings
from bids_app.run.dask import perform_remotely
from bids_app.run.execute import Task
from bids_app.run.logs import code_version
from tests.run.study import QUICK, tables

PLAIN = RunSettings(bids_dir=".", output_dir=".")
HOLD = """
import sys, pathlib, logging
from bids_app.derivatives.write import locked
logging.basicConfig(stream=sys.stdout, level="INFO", format="%(message)s")
with locked(pathlib.Path(sys.argv[1]), "sub-01"):
    print("held", flush=True)
    sys.stdin.read()
"""
PARENT = """
import functools, sys
from bids_app.registry import RunSettings
from bids_app.run import dask, execute, logs
way, path = sys.argv[1:]
code = f"open({path!r}, 'w').close(); import time; time.sleep(100)"
task = execute.Task("a", functools.partial(exec, code, {}))
settings = RunSettings(bids_dir=".", output_dir=".")
if way == "dask":
    dask.perform_remotely(task, settings, ".", logs.code_version())
execute.START_METHOD = execute.START_METHOD if way == "usual" else "spawn"
local = execute.LocalExecutor(settings)
local.slots = 2
execute.execute(local, [task] * (2 if execute.START_METHOD == "fork" else 1), "Tasks", settings)
"""


def kill(process):
    """On Windows a virtual environment's Python is a launcher, whose child does the work."""
    children = psutil.Process(process.pid).children()
    (children[0] if sys.platform == "win32" and sys.prefix != sys.base_prefix else process).kill()


def test_a_lock_is_waited_for_and_ends_with_its_process(tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", HOLD, tmp_path], **pipes) as first:
        assert first.stdout.readline() == "held\n"
        with subprocess.Popen([sys.executable, "-c", HOLD, tmp_path], **pipes) as second:
            assert second.stdout.readline().startswith("Waiting for another process")
            kill(first)
            assert second.stdout.readline() == "held\n"


@pytest.mark.parametrize("code", [45, errno.ENOLCK, errno.ENOSYS, errno.EINVAL, 524])  # 45: a Mac's share
def test_a_share_without_locks_gets_a_warning(tmp_path, monkeypatch, caplog, code):
    def refuse(_):
        raise OSError(code, "Not supported")

    monkeypatch.setattr(locket, "_lock_file_non_blocking", refuse)
    with pytest.raises(FileNotFoundError), locked(tmp_path, "sub-01"):  # the work's own errors still show
        (tmp_path / "absent").read_bytes()
    assert [record.code for record in caplog.records] == ["no-locks"]


def test_writing_under_the_rules_of_windows_and_of_shares(tmp_path, monkeypatch):
    busy = PermissionError(errno.EACCES, "In use")
    busy.winerror = 32
    refusals, rename = [busy, busy], Path.replace

    def replace(source, target):
        if refusals:
            raise refusals.pop()
        rename(source, target)

    def fsync(descriptor):
        os.write(descriptor, b"")  # fails unless it is open for writing
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(Path, "replace", replace)
    monkeypatch.setattr(os, "fsync", fsync)
    code = errno.ENOTSUP
    write_text(tmp_path / "a.tsv", "a\n")
    code = errno.ENOSPC
    with pytest.raises(OutputError):
        write_text(tmp_path / "a.tsv", "b\n")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"a\n"]


def test_printing_does_not_garble_a_dask_tasks_messages(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("print('Welcome', end='', flush=True)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    code = "import os, bids_app.notices as n; os.write(1, b'noise'); n.warn('x', 'Heed this.')"
    lines, outcome = perform_remotely(Task("a", partial(exec, code, {})), PLAIN, ".", code_version())
    assert (lines, outcome.error) == ([(30, "Heed this.", "x")], None)


@pytest.mark.slow
@pytest.mark.parametrize("way", ["usual", "spawned", "dask"])
def test_tasks_end_with_a_parent_that_is_killed(tmp_path, way):
    with subprocess.Popen([sys.executable, "-c", PARENT, way, tmp_path / "started"]) as parent:
        while not (tmp_path / "started").exists():
            assert parent.poll() is None
            time.sleep(0.05)
        children = psutil.Process(parent.pid).children(recursive=True)
        kill(parent)
    assert children
    deadline = time.monotonic() + 20
    for child in children:
        with suppress(psutil.NoSuchProcess):
            while child.status() != psutil.STATUS_ZOMBIE:
                assert time.monotonic() < deadline
                time.sleep(0.05)


@pytest.mark.slow
def test_spawned_processes_give_the_same_tables(run_app, study, serial_output, tmp_path, monkeypatch):
    monkeypatch.setattr("bids_app.run.execute.START_METHOD", "spawn")
    finished = run_app(study, tmp_path, "participant", *QUICK, "--participant-label", "01", "--nprocs", 2)
    assert finished.code == 0, finished.stderr
    assert tables(tmp_path) == tables(serial_output, "sub-01")
