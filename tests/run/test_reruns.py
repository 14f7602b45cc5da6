"""A rerun does what is missing or stale, says why, and nothing else."""

import json
import os
import shutil

import pytest

from bids_app.derivatives.results import find_outputs
from bids_app.run import plan
from tests.run.study import QUICK, tables

RUN = "sub-01_task-rest_run-01"


@pytest.fixture
def rerun(run_app, study, output, tmp_path):
    only = tmp_path / "filter.json"
    only.write_text('{"meg": {"subject": "01", "run": 1}}')

    def run(*options, data=study, code=0):
        finished = run_app(data, output, "participant", *QUICK, "--bids-filter-file", only, *options)
        assert finished.code == code, finished.stderr
        return finished.stderr

    return run


def dates(output):
    return {path: path.stat().st_mtime_ns for path in output.glob("sub-*/**/*.*")}


def spoil_a_channel(data):
    path = data / f"sub-01/meg/{RUN}_channels.tsv"
    path.write_text(path.read_text().replace("\tgood\t", "\tbad\t", 1))


def test_nothing_to_do_touches_nothing_even_without_the_work_folder(rerun, output):
    shutil.rmtree(output / ".work")
    before = dates(output)
    assert "1 up to date" in rerun()
    assert dates(output) == before


def test_a_moved_dataset_with_new_dates_is_recognised_by_content(rerun, data):
    for path in data.rglob("*"):
        os.utime(path, (1, 1))
    assert " took " not in rerun(data=data)
    assert "1 up to date" in rerun(data=data)


def test_adding_a_band_repeats_no_earlier_stage(rerun, output, serial_output):
    log = rerun("--bands", "theta")
    for stage in ("anatomy", "cleaning", "coregistration", "forward"):
        assert f"{stage}: taken from the work folder" in log
    assert "power theta: to do" in log
    assert "alpha took" not in log
    assert tables(serial_output).items() < tables(output).items()


def test_a_changed_setting_redoes_only_what_it_shapes(rerun, output):
    log = rerun("--envelope-window", "0.5")
    assert "--envelope-window changed" in log
    assert "power alpha took" not in log
    (result,) = find_outputs(output)[0].find("relmat", stat="value")
    assert result.settings["envelope_window"] == 0.5


def test_a_changed_input_is_left_out_of_the_group_until_it_is_redone(rerun, run_app, data, output):
    rerun("--bands", "theta", data=data)
    spoil_a_channel(data)
    assert run_app(data, output, "group", "--no-report").code == 0
    row = next(line for line in (output / "group/recordings.tsv").read_text().splitlines() if RUN in line)
    assert "stale" in row
    assert f"{RUN}_channels.tsv changed" in rerun(data=data)
    assert len(find_outputs(output)[0].qc["BadChannels"]) == 1
    assert not list(output.glob(f"sub-01/meg/{RUN}*theta*"))


def test_a_new_version_redoes_the_work_with_the_same_tables(rerun, output, serial_output, monkeypatch):
    monkeypatch.setattr(plan, "code_version", lambda: "next")
    log = rerun()
    assert "the software changed" in log
    assert "cleaning took" in log
    assert tables(output) == tables(serial_output)


def test_a_deleted_file_is_made_again_and_hides_its_recording_till_then(rerun, output, serial_output):
    next(output.glob(f"sub-01/meg/{RUN}*relmat.tsv")).unlink()
    assert [outputs.status for outputs in find_outputs(output)] == ["incomplete", "done", "done", "done"]
    assert "is missing" in rerun()
    assert tables(output) == tables(serial_output)


def test_overwrite_redoes_every_stage(rerun):
    log = rerun("--overwrite")
    assert all(f"{stage} took" in log for stage in ("anatomy", "cleaning", "forward", "power alpha"))


def test_a_broken_input_costs_no_earlier_result(rerun, data, output, serial_output):
    (data / f"sub-01/meg/{RUN}_meg.fif").write_bytes(b"")
    log = rerun(data=data, code=1)
    assert f"{RUN}_meg.fif" in log
    assert "Traceback" not in log
    assert json.loads((output / f"sub-01/meg/{RUN}_qc.json").read_text())["Status"] == "failed"
    assert tables(output) == tables(serial_output)
    assert " took " not in rerun()
    assert find_outputs(output)[0].status == "done"
