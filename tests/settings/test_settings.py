from pathlib import Path

import pytest

from bids_app.registry import RunSettings
from bids_app.settings import Settings
from bids_app.settings.selection import RecordingTable


def settings(**options):
    return RunSettings(bids_dir="/data", output_dir="/out", **options)


@pytest.mark.parametrize(("run", "rank"), [("02", 60), ("20", 80)])
def test_the_table_that_names_most_entities_wins(run, rank):
    tables = [({"sub": "01", "run": "2"}, 60), ({"sub": "01"}, 80), ({"sub": "02"}, 70)]
    own = settings(rank=100, recording_tables=[RecordingTable("", one, {"rank": n}) for one, n in tables])
    assert own.for_entities({"sub": "01", "run": run}).rank == rank
    assert own.for_entities({"sub": "1", "run": run}).rank == 100


def test_a_high_band_raises_the_working_lowpass():
    assert settings(lowpass=60, bands=["alpha", "high=60-140"]).working_lowpass == 140


def test_each_kind_of_sensor_records_only_its_own_options():
    names = ("tsss", "montage", "rank")
    assert set(settings().values_for("meg", *names)) == {"tsss", "rank"}
    assert set(settings().values_for("eeg", *names)) == {"montage", "rank"}


def test_a_folder_that_has_moved_is_no_change_of_settings():
    before = settings(trans_dir=Path("/data/derivatives/trans")).values("trans_dir", "rank")
    after = settings(trans_dir=Path("/elsewhere/trans"), rank=60).values("trans_dir", "rank")
    assert before["trans_dir"] == "derivatives/trans"
    assert Settings.changes(before, after) == ["--rank changed from the default to 60"]
