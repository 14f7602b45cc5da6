"""Real EEG files against mne-bids, and the sidecars of five public datasets."""

import json
import shutil
import tarfile

import mne
import mne_bids
import numpy as np
import pytest

from bids_app.dataset.channels import read_channels
from bids_app.dataset.eeg.names import types_by_name
from bids_app.dataset.eeg.positions import find_electrodes
from bids_app.errors import InputError
from tests.dataset.eeg_files import RUN, read, warnings_in
from tests.dataset.trees import discover, write_tree


@pytest.fixture(scope="module")
def public(real_data, made_once):
    def unpack(folder):
        with tarfile.open(real_data / "eeg-skeletons.tar.gz") as archive:
            archive.extractall(folder, filter="data")

    return made_once("eeg-skeletons", unpack)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("dataset", "kind"),
    [("eeg-study", "template"), ("sample-eeg", "digitised"), ("vendors/eeg/captrak-bids", "digitised")],
)
def test_as_mne_bids_reads_it(real_data, tmp_path, caplog, dataset, kind):
    first = discover(real_data / dataset)[0].path.relative_to(real_data / dataset)
    # mne-bids may write lock files.
    shutil.copytree(real_data / dataset / first.parent, write_tree(tmp_path, {}) / first.parent)
    if "captrak" in dataset:  # It holds floats under a header for integers, which mne-bids reads as noise.
        (header,) = tmp_path.rglob("*.vhdr")
        with pytest.raises(InputError, match="IEEE_FLOAT_32"):
            read(tmp_path)
        header.chmod(0o644)
        header.write_bytes(header.read_bytes().replace(b"INT_16", b"IEEE_FLOAT_32"))
    raw, electrodes = read(tmp_path)
    for second in tmp_path.rglob("*ses-eeg_electrodes.tsv"):  # With two tables, mne-bids reads neither.
        second.unlink()
        second.with_name(second.name.replace("electrodes.tsv", "coordsystem.json")).unlink()
    assert electrodes.kind == kind and warnings_in(caplog) == []
    theirs = mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(tmp_path / first), verbose="error")
    assert (raw.ch_names, raw.info["line_freq"]) == (theirs.ch_names, theirs.info["line_freq"])
    assert np.array_equal(raw.get_data(["eeg", "eog"]), theirs.get_data(["eeg", "eog"]))
    if kind == "template":
        mne.datasets.eegbci.standardize(theirs)
        theirs.set_montage("colin27_1005")
    expected = theirs.get_montage().get_positions()
    assert np.allclose(electrodes.positions / 1000, list(expected["ch_pos"].values()), atol=1e-6)
    for sidecar in tmp_path.rglob("*_coordsystem.json"):  # mne-bids estimates landmarks instead.
        stated = json.loads(sidecar.read_text())["AnatomicalLandmarkCoordinates"]
        assert np.allclose(electrodes.fiducials / 1000, [stated[k] for k in ("NAS", "LPA", "RPA")], atol=1e-6)


def test_the_zeros_that_end_a_physionet_file(real_data):
    (note,) = read(real_data / "eeg-study")[0].annotations
    assert (note["description"], note["onset"]) == ("BAD_padding", 60.2)  # as long as its one event


def test_a_biosemi_file_without_sidecars(real_data, tmp_path):
    path = real_data / "vendors/eeg/biosemi.bdf"
    raw = read(write_tree(tmp_path, {f"{RUN}_eeg.bdf": path}))[0]
    assert raw.get_channel_types() == ["eeg"] * 64 + ["misc"] + ["eog"] * 3 + ["misc"] * 4 + ["stim"]
    assert np.array_equal(raw.get_data("eeg"), mne.io.read_raw_bdf(path, verbose="error").get_data()[:64])


# Electrodes at the front, back, left and right, from the caps' layouts.
@pytest.mark.parametrize(
    ("dataset", "runs", "count", "kind", "t1w", "compass"),
    [
        ("ds002718", 2, 70, "digitised", False, "EEG002 EEG072 EEG030 EEG038"),
        ("ds003490", 4, 63, "template", False, "Fp1 Oz T7 T8"),
        ("ds003505", 4, 128, "digitised", True, "C17 A23 D23 B26"),
        ("ds003775", 3, 64, "template", False, "Fpz Oz T7 T8"),
        ("ds004362", 28, 64, "template", False, "Fpz Oz T7 T8"),
    ],
)
def test_public_datasets(public, dataset, runs, count, kind, t1w, compass):
    recordings = discover(public / dataset)
    assert len(recordings) == runs
    assert {(r.datatype, r.electrode_count, bool(r.t1w), r.fault) for r in recordings} == {
        ("eeg", count, t1w, None)
    }
    for recording in (recordings[0], recordings[-1]):
        types = types_by_name({row["name"]: row["type"] for row in read_channels(recording.channels_file)})
        electrodes = find_electrodes(recording, None, [name for name in types if types[name] == "eeg"], None)
        assert (electrodes.kind, len(electrodes.names)) == (kind, count)
        front, back, left, right = (electrodes.positions[electrodes.names.index(n)] for n in compass.split())
        assert 75 < front[1] < 130 and -120 < back[1] < -65 and -100 < left[0] < -60 < 60 < right[0] < 100
        assert 110 < electrodes.positions[:, 2].max() < 160
