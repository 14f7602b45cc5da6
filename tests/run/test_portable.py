"""Locks, writes and processes. The GitHub workflow runs this file on macOS and Windows too."""

import errno
import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import locket
import psutil
import pytest

from bids_app.derivatives.atomic import write_text
from bids_app.errors import OutputError
from bids_app.registry import RunSettings
from bids_app.run import local, mounts
from bids_app.run.locks import locked
from bids_app.run.output_folder import open_output
from bids_app.run.plan import code_version
from bids_app.run.remote import perform_remotely
from bids_app.run.resources import memory_limit_mb
from bids_app.run.tasks import Task
from tests.run.study import QUICK, tables

PLAIN = RunSettings(bids_dir=".", output_dir=".")
HOLD = """
import sys, pathlib, logging
from bids_app.run.locks import locked
logging.basicConfig(stream=sys.stdout, level="INFO", format="%(message)s")
with locked(pathlib.Path(sys.argv[1]), "sub-01"):
    print("held", flush=True)
    sys.stdin.read()
"""
PARENT = """
import sys
from bids_app.registry import RunSettings
from bids_app.run import local, plan, remote, tasks
way, path = sys.argv[1:]
task = tasks.Task("a", "builtins:exec", (f"open({path!r}, 'w').close(); import time; time.sleep(100)",))
settings = RunSettings(bids_dir=".", output_dir=".")
if way == "dask":
    remote.perform_remotely(task, settings, ".", plan.code_version())
local.CAN_FORK = local.CAN_FORK and way == "usual"
tasks.execute(local.LocalPool(2, 1, 1), [task] * (2 if local.CAN_FORK else 1), "Tasks", settings)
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


@pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's mount table")
@pytest.mark.parametrize(
    ("mount", "cause"),
    [
        ("nfs4 rw,vers=4.2,local_lock=none", None),
        ("nfs rw,vers=3,local_lock=posix", None),
        ("nfs rw,vers=3,local_lock=flock", "local_lock=flock"),
        ("nfs rw,vers=3,nolock", "nolock"),
        ("lustre rw,flock,lazystatfs", None),
        ("lustre rw,localflock", "localflock"),
        ("gpfs rw", "gpfs"),
        ("beegfs rw,cfgFile={}/false.conf", "tuneUseGlobalFileLocks"),
        ("beegfs rw,cfgFile={}/true.conf", None),
        ("ext4 rw", None),
    ],
)
def test_locks_that_hold_within_one_node_get_one_warning(tmp_path, monkeypatch, caplog, mount, cause):
    for value in ("true", "false"):
        text = f"# tuneUseGlobalFileLocks = true\ntuneUseGlobalFileLocks   = {value}\n"
        (tmp_path / f"{value}.conf").write_text(text)
    table = [
        "root / ext4 rw",
        f"auto {tmp_path}/our\\040lab autofs rw",
        f"server {tmp_path}/our\\040lab {mount.format(tmp_path)}",
        f"server {tmp_path} nfs rw,nolock",
        f"server {tmp_path}/our\\040lab/o gpfs rw",
    ]
    (tmp_path / "mounts").write_text("".join(f"{line} 0 0\n" for line in table))
    monkeypatch.setattr(mounts, "_MOUNTS", tmp_path / "mounts")
    open_output(RunSettings(bids_dir=tmp_path / "data", output_dir=tmp_path / "our lab/out"))
    assert [record.code for record in caplog.records] == ["node-local-locks"] * bool(cause)
    assert not cause or (cause in caplog.text and f"{tmp_path}/our lab hold" in caplog.text)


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


def test_memory_is_known_without_sysconf(tmp_path, monkeypatch):
    usual = memory_limit_mb(tmp_path, tmp_path / "none")
    monkeypatch.delattr(os, "sysconf", raising=False)
    assert memory_limit_mb(tmp_path, tmp_path / "none") == pytest.approx(usual, rel=0.01)


def test_printing_does_not_garble_a_dask_tasks_messages(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("print('Welcome', end='', flush=True)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    code = "import os, bids_app.notices as n; os.write(1, b'noise'); n.warn('x', 'Heed this.')"
    lines, outcome = perform_remotely(Task("a", "builtins:exec", (code,)), PLAIN, ".", code_version())
    assert (lines, outcome.error) == ([(30, "Heed this.")], None)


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
    monkeypatch.setattr(local, "CAN_FORK", False)
    finished = run_app(study, tmp_path, "participant", *QUICK, "--participant-label", "01", "--nprocs", 2)
    assert finished.code == 0, finished.stderr
    assert tables(tmp_path) == tables(serial_output, "sub-01")
