"""Whatever stops a run, files with final names are whole, and a rerun gives the tables of a clean run."""

import gzip
import json
import os
import pty
import signal
import subprocess
from contextlib import suppress

import numpy as np
import psutil
import pytest

from bids_app.derivatives.read import find_outputs
from tests.run.study import QUICK, start, tables

ONE = [*QUICK, "--participant-label", "01"]


def assert_whole(output, serial_output):
    for path in output.rglob("[!.]*"):
        # A step's files wait in a hidden folder until it ends, and must be whole there too.
        final = path.parent.parent / path.name if path.parent.name.startswith(".staged-") else path
        if path.suffix == ".json":
            json.loads(path.read_bytes())
        elif path.suffix == ".gz":
            gzip.decompress(path.read_bytes())
        elif path.suffix == ".npy":
            np.load(path)
        elif path.suffix in (".tsv", ".txt", ".gii"):
            assert path.read_bytes() == (serial_output / final.relative_to(output)).read_bytes(), path


def assert_a_rerun_mends(run_app, study, output, serial_output):
    finished = run_app(study, output, "participant", *ONE)
    assert finished.code == 0, finished.stderr
    assert tables(output) == tables(serial_output, "sub-01")
    assert not list(output.rglob(".partial-*"))


@pytest.mark.slow
def test_signals_at_several_points(run_app, study, serial_output, tmp_path):
    points = [
        ("anatomy took", signal.SIGKILL, os.killpg),
        ("cleaning took", signal.SIGTERM, os.kill),
        ("forward took", signal.SIGKILL, os.kill),
        ("power alpha took", signal.SIGINT, os.killpg),
        ("connectome-Glasser52-alpha took", signal.SIGKILL, os.killpg),
    ]
    for line, number, send in points:
        process = start(study, tmp_path, "participant", *ONE, "-v", "--nprocs", 1, start_new_session=True)
        assert any(line in said for said in process.stderr)
        children = psutil.Process(process.pid).children()
        send(process.pid, number)
        rest = process.communicate(timeout=60)[1]  # ends only when the workers have let go of stderr too
        assert children
        assert process.returncode == (-number if number == signal.SIGKILL else 128 + number)
        assert "Traceback" not in rest
        assert_whole(tmp_path, serial_output)
        assert [outputs.status for outputs in find_outputs(tmp_path)].count("done") < 2
    assert_a_rerun_mends(run_app, study, tmp_path, serial_output)


@pytest.mark.parametrize("ending", ["relmat.tsv", "statmap.nii.gz"])
def test_death_in_the_middle_of_a_write(run_app, study, serial_output, output, monkeypatch, ending):
    next(output.glob(f"sub-01/meg/*run-01*{ending}")).unlink()

    def cut_short(descriptor):
        path = next(file.path for file in psutil.Process().open_files() if file.fd == descriptor)
        if path.endswith(ending):
            os.truncate(path, 20)
            os.kill(os.getpid(), signal.SIGKILL)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", cut_short)
        assert run_app(study, output, "participant", *ONE).code == 1
    assert_whole(output, serial_output)
    assert find_outputs(output)[0].status == "failed"
    assert run_app(study, output, "participant", *ONE).code == 0
    assert tables(output) == tables(serial_output)
    assert not list(output.rglob(".partial-*"))


@pytest.mark.system
@pytest.mark.parametrize("work_elsewhere", [False, True])
def test_a_full_disk(run_app, study, serial_output, tmp_path, work_elsewhere):
    disk = tmp_path / "disk"
    disk.mkdir()
    size, work = ("1200k", ["-w", tmp_path / "work"]) if work_elsewhere else ("4m", ["--keep-work"])
    if subprocess.run(["mount", "-t", "tmpfs", "-o", f"size={size}", "tmpfs", disk]).returncode:
        pytest.skip("needs the right to mount a small file system")
    try:
        finished = run_app(study, disk, "participant", *ONE, *work)
        assert finished.code == 73, finished.stderr
        assert "cannot be written" in finished.stderr
        assert "Traceback" not in finished.stderr
        assert_whole(disk, serial_output)
        subprocess.run(["mount", "-o", "remount,size=400m", disk], check=True)
        assert_a_rerun_mends(run_app, study, disk, serial_output)
    finally:
        subprocess.run(["umount", disk], check=True)


def test_a_bar_on_a_terminal_and_plain_lines_elsewhere(run_app, study, output):
    assert "\x1b" not in run_app(study, output, "participant", *ONE).stderr
    next(output.glob("sub-01/meg/*relmat.tsv")).unlink()
    ours, theirs = pty.openpty()
    process = start(study, output, "participant", *ONE, stderr=theirs, env={**os.environ, "TERM": "xterm"})
    os.close(theirs)
    shown = b""
    with suppress(OSError):
        while chunk := os.read(ours, 4096):
            shown += chunk
    assert process.wait() == 0
    assert b"0/1" in shown and b"sub-01_task-rest_run-0" in shown
    assert b" took " not in shown
    assert b"\x1b[" in shown
