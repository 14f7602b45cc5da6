"""One recording's failure, or its process's death, costs no other."""

import os
import signal
from pathlib import Path

import pytest

from bids_app.analyses.power import participant as power
from bids_app.derivatives.read import find_outputs
from tests.run.study import QUICK, start, tables

MORE = [*QUICK, "--bands", "theta", "--participant-label", "01", "--nprocs", "1"]


def before_first_run(monkeypatch, action):
    original = power.run

    def run(step, context):
        if int(context.recording.entities["run"]) == 1:
            action()
        original(step, context)

    monkeypatch.setattr(power, "run", run)


def statuses(output):
    return [outputs.status for outputs in find_outputs(output, ["01"])]


@pytest.mark.parametrize(("deaths", "code", "first"), [(1, 0, "done"), (5, 1, "failed")])
def test_a_killed_process_is_retried_once(run_app, study, output, tmp_path, monkeypatch, deaths, code, first):
    def die():
        with (tmp_path / "tries").open("a") as tries:
            tries.write("x")
        if len((tmp_path / "tries").read_text()) <= deaths:
            os.kill(os.getpid(), signal.SIGKILL)

    before_first_run(monkeypatch, die)
    finished = run_app(study, output, "participant", *MORE)
    assert (finished.code, statuses(output)) == (code, [first, "done"])
    assert (tmp_path / "tries").read_text() == "xx"
    assert "tried once more" in finished.stderr


def test_a_fault_of_ours_shows_as_a_message_with_the_traceback_in_the_log(
    run_app, study, output, monkeypatch
):
    before_first_run(monkeypatch, lambda: 1 / 0)
    finished = run_app(study, output, "participant", *MORE)
    assert (finished.code, statuses(output)) == (1, ["failed", "done"])
    assert "Unexpected ZeroDivisionError" in finished.stderr
    assert "Traceback" not in finished.stderr
    assert "Traceback" in next(output.glob("logs/sub-01/*run-01.log")).read_text()


def test_stop_on_first_crash(run_app, study, output, monkeypatch):
    before_first_run(monkeypatch, lambda: 1 / 0)
    assert run_app(study, output, "participant", *MORE, "--stop-on-first-crash").code == 1
    assert not list(output.glob("sub-01/meg/*run-02*theta*"))


def test_a_recording_that_cannot_fit_is_refused_with_the_estimate(run_app, study, tmp_path):
    finished = run_app(study, tmp_path, "participant", *MORE, "--mem-mb", 100, "-v")
    assert finished.code == 1
    assert "needs about" in finished.stderr
    assert "100 MB" in finished.stderr
    assert " took " not in finished.stderr


def test_an_unknown_condition_lists_the_known_ones(run_app, real_data, tmp_path):
    finished = run_app(
        real_data / "sample", tmp_path / "out", "participant", "--conditions", "visual", "baseline"
    )
    assert finished.code == 64
    assert "visual_left, visual_right" in finished.stderr


def test_an_output_folder_that_cannot_be_used(run_app, study, output, tmp_path, serial_output):
    (tmp_path / "file").touch()
    assert run_app(study, tmp_path / "file" / "out", "participant", *QUICK).code == 73
    description = output / "dataset_description.json"
    description.write_text(description.read_text().replace('"FormatVersion": 2', '"FormatVersion": 99'))
    assert "Upgrade" in run_app(study, output, "participant", *QUICK).stderr
    description.write_text('{"Name": "fMRIPrep"}')
    assert run_app(study, output, "group").code == 73
    assert description.read_text() == '{"Name": "fMRIPrep"}'
    assert tables(output) == tables(serial_output)


def test_folders_that_cannot_be_named(run_app, study):
    assert run_app(study, "", "participant").code == 64
    assert run_app("x" * 300, "out", "participant").code == 66
    assert run_app(study, "x" * 300, "participant", *QUICK).code == 73


def test_a_closed_pipe_and_a_full_log_are_no_faults(study, output):
    reader, writer = os.pipe()
    os.close(reader)
    listing = start(study, output, "participant", "--dry-run", stdout=writer)
    os.close(writer)
    assert (listing.communicate()[1], listing.returncode) == ("", 0)
    with Path("/dev/full").open("w") as full:
        assert start(study, output, "participant", *QUICK, stderr=full).wait() == 0
