"""Coregistration as it is reached from a BIDS tree: through the readers, and through the command line."""

import json
import shutil

import mne
import numpy as np
import pandas as pd
import pytest
from nibabel.affines import apply_affine

from bids_app.anatomy.coregistration import coregister
from bids_app.dataset.discovery import find_recordings
from bids_app.dataset.reading import read_raw
from bids_app.errors import InputError
from bids_app.registry import RunSettings
from tests.anatomy.heads import SAMPLE_T1W, anatomy_of, pose, save


def tree(root, files):
    """A dataset of one recording, from ``{name in sub-01/meg: source}``."""
    (root / "sub-01/meg").mkdir(parents=True)
    (root / "dataset_description.json").write_text('{"Name": "x", "BIDSVersion": "1.10.0"}')
    for name, source in files.items():
        shutil.copyfile(source, root / "sub-01/meg" / name)
    return root


def coregistered(root, anatomy=None):
    settings = RunSettings(bids_dir=root, output_dir=root.parent / "out", skip_bids_validation=True)
    (recording,) = find_recordings(settings)
    return coregister(recording, read_raw(recording).info, anatomy, settings)


def test_kit_without_markers_is_refused(real_data, tmp_path):
    root = tree(tmp_path / "in", {"sub-01_task-x_meg.sqd": real_data / "vendors/kit/test.sqd"})
    with pytest.raises(InputError, match=r"(?i)device-to-head.*marker"):
        coregistered(root)


@pytest.mark.parametrize("person", ["ds000246_sub-0001", "ds000247_sub-0002"])
def test_a_real_pos_file_beside_a_ctf_recording_fits_a_head(real_data, tmp_path, person):
    ctf = real_data / "vendors/ctf"
    files = {
        "sub-01_task-x_meg.fif": ctf / "test_ctf_comp_raw.fif",
        "sub-01_headshape.pos": ctf / f"{person}_headshape.pos",
    }
    result = coregistered(tree(tmp_path / "in", files))
    assert result.qc["Coregistration"] == "head shape"
    assert result.qc["HeadPointDistanceMedian"] < 2.5
    assert result.used.mean() > 0.8
    assert apply_affine(result.mni_to_head, [0, 70, 0])[1] > 60


@pytest.mark.parametrize("key", ["{}", "{}_ses-01", "{}-session1"])
def test_the_t1ws_landmarks_are_used_under_any_name(real_data, tmp_path, key):
    root = shutil.copytree(real_data / "sample", tmp_path / "in", copy_function=shutil.copyfile)
    sidecar = root / "sub-01/anat/sub-01_T1w.json"
    stated = json.loads(sidecar.read_text())["AnatomicalLandmarkCoordinates"]
    renamed = {key.format(name.replace("NAS", "Nasion")): voxel for name, voxel in stated.items()}
    sidecar.write_text(json.dumps({"AnatomicalLandmarkCoordinates": renamed}))
    assert coregistered(root, anatomy_of(real_data / SAMPLE_T1W)).qc["LandmarkSource"] == "T1w"


@pytest.mark.slow
def test_our_trans_file_and_a_users_atlas_go_through_the_command_line(real_data, run_app, tmp_path):
    labels = np.zeros((90, 108, 90))
    labels[15:35, 40:60, 50:65], labels[55:75, 40:60, 50:65], labels[47, 62, 50] = 2, 9, 40
    atlas = save(tmp_path / "mine.nii.gz", labels, pose(shift=(-90, -126, -72), scale=2))
    (tmp_path / "mine.tsv").write_text("index\tname\n2\tleft\n9\tright\n40\tdot\n")
    common = ["participant", "--atlas", atlas, "--analyses", "connectome", "--bands", "beta", "--no-report"]
    common += ["--measures", "corr", "--no-artifact-ica"]
    for name, options in (("first", []), ("second", ["--trans-dir", tmp_path / "first"])):
        finished = run_app(real_data / "sample", tmp_path / name, *common, *options)
        assert finished.code == 0, finished.stderr
    first, second = (tmp_path / name / "sub-01/meg" for name in ("first", "second"))
    assert json.loads(next(second.glob("*_qc.json")).read_text())["Coregistration"] == "trans file"
    transforms = [mne.read_trans(next(folder.glob("*_trans.fif")))["trans"] for folder in (first, second)]
    np.testing.assert_allclose(*transforms, atol=1e-6)
    matrix = pd.read_csv(next(first.glob("*meas-corr_stat-value*_relmat.tsv")), sep="\t", index_col=0)
    assert list(matrix) == ["left", "right", "dot"]
    assert np.isfinite(matrix.loc["left", "right"])
    assert matrix["dot"].isna().all()


@pytest.mark.slow
def test_the_anatomy_is_written_even_if_coregistration_fails(real_data, run_app, tmp_path):
    (tmp_path / "trans").mkdir()
    (tmp_path / "trans/sub-01_trans.fif").write_text("damaged")
    options = ["--trans-dir", tmp_path / "trans", "--no-artifact-ica", "--no-report"]
    finished = run_app(real_data / "sample", tmp_path / "out", "participant", *options)
    assert finished.code == 1
    assert "sub-01_trans.fif: it cannot be read as an MNE transform" in finished.stderr
    assert [path.parent.name for path in tmp_path.glob("out/sub-01/*/*_xfm.txt")] == ["anat"]
