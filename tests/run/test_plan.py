"""EEG's default atlas is one that the rank allows."""

import pytest

from bids_app.derivatives.read import find_outputs


@pytest.mark.slow
def test_a_low_rank_takes_the_smaller_atlas_and_says_so(real_data, run_app, tmp_path):
    command = [real_data / "eeg-study", tmp_path, "participant", "--participant-label", "001", "--rank", 30]
    command += [
        "--task-label",
        "eyesopen",
        "--analyses",
        "connectome",
        "--bands",
        "alpha",
        "--measures",
        "corr",
    ]
    command += ["--grid-mm", 12, "--no-report"]
    finished = run_app(*command)
    assert finished.code == 0, finished.stderr
    (outputs,) = find_outputs(tmp_path)
    assert {result.name.entities["atlas"] for result in outputs.find("relmat")} == {"Lobes14"}
    assert "smaller-atlas" in outputs.qc["WarningCodes"] and list(tmp_path.glob("tpl-*/anat/*Lobes14*.tsv"))
    assert "1 up to date" in run_app(*command).stderr
    assert "has 38 parcels" in run_app(*command, "--atlas", "Giles38").stderr
