"""Arrays on disk hold the same numbers, stay out of the process's memory, and leave nothing behind."""

import errno
import os
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import psutil
import pytest

from bids_app.derivatives.read import find_outputs
from bids_app.maths import spill
from bids_app.simulate.dataset import write_dataset
from bids_app.simulate.scenario import find_scenario
from tests.run import pinned
from tests.run.study import QUICK, tables


@pytest.fixture
def everything_spills(monkeypatch):
    for name in ("_LARGEST_IN_MEMORY", "_LARGEST_BESIDE_SPILLED", "_LEAST_SET_ASIDE"):
        monkeypatch.setattr(spill, name, 1000)


def test_a_large_array_goes_to_disk_only_inside_a_task(tmp_path):
    assert spill.large_array((250, 2**20), np.uint8).flags.owndata
    with spill.spilling_into(tmp_path):
        in_memory = [spill.large_array((mb, 2**20), np.uint8).flags.owndata for mb in (230, 250)]
    assert in_memory == [True, False]


@pytest.mark.skipif(not psutil.LINUX, reason="other systems page a mapped file out by themselves")
def test_touched_pages_are_let_go_and_keep_their_values(tmp_path, everything_spills, monkeypatch):
    monkeypatch.setattr(spill, "_MOST_RESIDENT", 2**20)
    with spill.spilling_into(tmp_path):
        array = spill.large_array((2**22,), float)
        array[:] = np.arange(array.size)

        def resident():
            return sum(one.rss for one in psutil.Process().memory_maps() if str(tmp_path) in one.path)

        for _ in range(600):
            if resident() < array.nbytes / 4:
                break
            time.sleep(0.05)
        assert not array.flags.owndata and resident() < array.nbytes / 4
        np.testing.assert_array_equal(array, np.arange(array.size))
        assert not list(tmp_path.iterdir())


def test_a_recording_on_disk_gives_the_same_tables(
    run_app, study, serial_output, tmp_path, everything_spills
):
    finished = run_app(study, tmp_path, "participant", *QUICK, "--participant-label", "01")
    assert finished.code == 0, finished.stderr
    assert tables(tmp_path) == tables(serial_output, "sub-01")


def test_rows_taken_one_at_a_time_give_the_same_numbers(run_app, study, serial_output, tmp_path, monkeypatch):
    monkeypatch.setattr(spill, "_VALUES_AT_ONCE", 1)
    assert run_app(study, tmp_path, "participant", *QUICK, "--participant-label", "01").code == 0
    for pattern in (
        "*run-01*stat-value*relmat.tsv",
        "*run-01*meas-spectra*parcels.tsv",
        "*run-01*timefreq.tsv",
    ):
        ours, plain = (
            pd.read_csv(next(out.glob(f"sub-01/meg/{pattern}")), sep="\t").select_dtypes("number")
            for out in (tmp_path, serial_output)
        )
        kept = [
            name for name in ours if not name.startswith("p")
        ]  # a tie with a surrogate may fall otherwise
        np.testing.assert_allclose(ours[kept], plain[kept], rtol=2e-3, atol=2e-3)


@pytest.mark.slow
def test_every_analysis_gives_the_same_numbers_in_pieces_on_disk(run_app, tmp_path, monkeypatch, request):
    write_dataset(tmp_path / "data", replace(find_scenario("luckhoo"), duration=100, datatype="eeg"), 1)
    options = [*pinned.OPTIONS, "--cca-signals", "components", "--parcel-method", "unmixed"]
    options += ["--leakage", "innovations", "pairwise", "--measures", "pcorr", "plv", "isocoh"]

    def numbers(name):
        finished = run_app(tmp_path / "data", tmp_path / name, "participant", *options)
        assert finished.code == 0, finished.stderr
        return pinned.summary(find_outputs(tmp_path / name)[0].results)

    whole = numbers("whole")
    request.getfixturevalue("everything_spills")
    monkeypatch.setattr(spill, "_VALUES_AT_ONCE", 5000)
    in_pieces = numbers("pieces")
    assert in_pieces.keys() == whole.keys() and len(whole) > 30
    for name, values in whole.items():
        assert in_pieces[name] == pytest.approx(values, abs=pinned.TOLERANCE), name


def test_no_room_is_one_clear_error(run_app, study, tmp_path, everything_spills, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "ftruncate", full)
    finished = run_app(study, tmp_path, "participant", *QUICK, "--participant-label", "01")
    assert finished.code == 73
    assert ".work" in finished.stderr and "No space left" in finished.stderr


@pytest.mark.parametrize("on_disk", [False, True])
def test_using_up_rows_spares_their_neighbours(tmp_path, everything_spills, on_disk):
    values = np.arange(1.0, 5 * 3001 + 1).reshape(5, -1)
    with spill.spilling_into(tmp_path):
        array = spill.large_array(values.shape, float) if on_disk else np.empty(values.shape)
        array[:] = values
        spill.use_up(array[1:3])
        spill.use_up(array[3, :100])  # less than a page
    np.testing.assert_array_equal(array[[0, 3, 4]], values[[0, 3, 4]])
    assert not psutil.LINUX or (array[1:3] == 0).mean() > 0.8


def test_scattered_samples_are_those_of_plain_indexing():
    data = np.random.default_rng(0).random((7, 2_000_000), np.float32)  # long enough to be taken in pieces
    starts = np.array([3, 50, 51, 1_999_990])
    np.testing.assert_array_equal(spill.scattered_columns(data, starts), data[:, starts])
    np.testing.assert_array_equal(
        spill.scattered_windows(data, starts, 5), data[:, starts[:, None] + range(5)]
    )
