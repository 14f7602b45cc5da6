"""The real 24 s recording, through the command line."""

import json

import mne
import pandas as pd
import pytest

from bids_app.anatomy.atlases import load_atlas


def test_each_visual_field_is_preferred_in_the_opposite_occipital_lobe(sample_output):
    (path,) = sample_output.glob("sub-*/meg/*band-broadband_desc-symmetric_timeseries.fif")
    raw = mne.io.read_raw(path, verbose="error")
    epochs = mne.Epochs(raw, tmin=0.07, tmax=0.11, baseline=None, verbose="error")
    left, right = (
        (epochs[field].get_data(verbose="error").mean(axis=0) ** 2).mean(axis=1)
        for field in ("visual_left", "visual_right")
    )
    preference = pd.Series(left - right, raw.ch_names)
    print(f"left field: {preference.idxmax()}; right field: {preference.idxmin()}")
    parcels = load_atlas("Glasser52").parcels.set_index("name")[["hemisphere", "lobe"]]
    assert parcels.loc[preference.idxmax()].tolist() == ["right", "occipital"]
    assert parcels.loc[preference.idxmin()].tolist() == ["left", "occipital"]


@pytest.mark.parametrize("measure", ["pcorr", "glasso"])
def test_partial_measures_are_skipped_with_a_warning(sample_output, measure):
    (qc,) = sample_output.glob("sub-*/meg/*_qc.json")
    assert any(
        measure in warning and "too short" in warning for warning in json.loads(qc.read_text())["Warnings"]
    )
    assert not list(sample_output.glob(f"sub-*/meg/*meas-{measure}_*"))
    assert len(list(sample_output.glob("sub-*/meg/*meas-corr_*relmat.tsv"))) == 6


@pytest.mark.slow
def test_an_atlas_above_the_rank_fails_the_recording(real_data, run_app, tmp_path):
    options = (
        "--analyses",
        "connectome",
        "--bands",
        "beta",
        "--rank",
        40,
        "--anatomy",
        "template",
        "--no-report",
    )
    finished = run_app(real_data / "sample", tmp_path, "participant", *options)
    assert finished.code == 1
    for part in ("52 parcels", "rank 40", "smaller atlas", "--leakage pairwise"):
        assert part in finished.stderr
    written = {path.name.split("meas-")[1].split("_")[0] for path in tmp_path.glob("sub-*/meg/*relmat.tsv")}
    assert written == {"mipc"}
