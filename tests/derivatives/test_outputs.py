"""The real sample's outputs, as other tools see them."""

import json

import bids
import nibabel
import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from bids_app.derivatives.names import Name, as_label, owner_of
from bids_app.derivatives.read import Result
from bids_app.derivatives.write import Writer
from tests.derivatives.conformance import assert_conforms, validator_errors

REC = "sub-01/meg/sub-01_task-audiovisual"


def test_the_documented_files_are_there(sample_output):
    expected = f"""dataset_description.json README.md .bidsignore layout_config.json
        descriptions.tsv sub-01.html
        atlas-Glasser52_description.json logs/sub-01/sub-01_task-audiovisual.log
        sub-01/anat/sub-01_from-T1w_to-MNI152NLin6Asym_mode-points_xfm.txt
        {REC}_from-head_to-T1w_mode-points_xfm.txt {REC}_from-head_to-mri_trans.fif
        {REC}_space-MNI152NLin6Asym_band-theta_stat-power_statmap.nii.gz
        {REC}_atlas-Glasser52_band-broadband_desc-symmetric_timeseries.fif
        {REC}_atlas-Glasser52_band-alpha_desc-symmetric_timeseries.tsv
        {REC}_atlas-Glasser52_band-beta_meas-corr_stat-z_desc-symmetric_relmat.tsv"""
    assert [name for name in expected.split() if not (sample_output / name).is_file()] == []
    qc = json.loads((sample_output / f"{REC}_qc.json").read_text())
    assert {"HeadPointDistanceMedian", "BadChannels", "CleanDuration", "Rank"} <= set(qc)
    assert (qc["Anatomy"], qc["Status"]) == ("subject", "done")
    assert any("CCA is skipped" in sentence for sentence in qc["Warnings"])
    assert_conforms(sample_output)


def test_the_official_validator_finds_no_error(sample_output):
    assert validator_errors(sample_output) == []


def test_pybids_finds_each_connectome_with_its_own_sidecar(sample_output):
    layout = bids.BIDSLayout(sample_output, is_derivative=True, validate=False)
    for band in ("theta", "alpha", "beta"):
        for statistic in ("value", "z"):
            query = {"band": band, "measure": "corr", "statistic": statistic}
            (found,) = layout.get(suffix="relmat", extension=".tsv", **query)
            sidecar = Result.at(sample_output / found.relpath).sidecar()
            assert found.get_metadata() == {key: value for key, value in sidecar.items() if value is not None}


def test_the_power_map_finds_a_planted_source(study, serial_output):
    truth = json.loads((study / "code/truth.json").read_text())["Recordings"]
    for name, planted in truth.items():
        image = nibabel.load(next(serial_output.glob(f"sub-*/meg/{name}_*alpha_stat-power_statmap.nii.gz")))
        peak = np.unravel_index(np.nanargmax(image.get_fdata()), image.shape)
        distance = np.linalg.norm(
            nibabel.affines.apply_affine(image.affine, peak) - planted["Sources"][0]["MNI"]
        )
        assert distance <= 12  # one step of this run's grid


@given(st.text(min_size=1))
def test_any_text_makes_a_name_that_reads_back(text):
    name = Name("statmap", ".nii.gz", label=as_label(text), stat="z")
    filename = name.after("sub-01_task-rest")
    assert (Name.parse(filename), owner_of(filename)) == (name, "sub-01_task-rest")


def test_tables_keep_awkward_names_and_late_onsets(tmp_path):
    out, nodes = Writer(tmp_path, "sub-01"), ["NA", "007", 'a "b"', "Node", "onset"]
    matrix = np.where(np.eye(5), np.nan, 0.25)
    read, names = Result.at(out.relmat(Name("relmat", ".tsv"), matrix, nodes, {})).relmat()
    assert names == nodes
    np.testing.assert_array_equal(read, matrix)
    path = out.table(Name("timefreq", ".tsv"), pd.DataFrame({"onset": [5999.123456, 0, 10]}), {})
    assert path.read_text().split() == ["onset", "5999.123456", "0", "10"]
