"""A source simulated on each vendor's real sensors and digitisation, through the command line."""

import json
from dataclasses import replace

import mne
import nibabel as nib
import numpy as np
import pytest

from bids_app.simulate.head import t1w_image
from bids_app.simulate.recording import simulate_recording
from bids_app.simulate.scenario import find_scenario
from bids_app.simulate.scenarios.basic import SOURCE_MNI
from tests.dataset.trees import RUN, SIDECAR, dig_mm, write_tree
from tests.dataset.vendors import systems
from tests.dataset.vendors.systems import SUBJECT, read_with_mne

pytestmark = pytest.mark.slow


def simulate(info):
    return simulate_recording(replace(find_scenario("source"), systems=(info,)))


def add_t1w(root, simulated, landmarks):
    image, voxels = t1w_image(simulated.head)
    stated = {"NAS": voxels["nasion"].tolist(), "LPA": voxels["lpa"].tolist(), "RPA": voxels["rpa"].tolist()}
    write_tree(
        root, {"sub-01/anat/sub-01_T1w.json": {"AnatomicalLandmarkCoordinates": stated} if landmarks else {}}
    )
    nib.save(image, root / "sub-01/anat/sub-01_T1w.nii.gz")


def as_fif(root, raw, files=()):
    write_tree(root, {f"{RUN}_meg.json": SIDECAR, **dict(files)})
    raw.save(root / f"{RUN}_meg.fif", verbose="error")
    return root


def locate(run_app, root):
    """The distance in mm from the peak of the alpha power map to the source, and the QC."""
    out = root.with_name("out")
    options = ("--analyses", "connectome", "--bands", "alpha", "--measures", "corr", "--leakage", "none")
    done = run_app(root, out, "participant", *options, "--atlas", "Giles38", "--no-report", "--nprocs", "1")
    assert done.code == 0, done.stderr
    image = nib.load(next(out.glob("sub-01/meg/*_band-alpha_stat-power_statmap.nii.gz")))
    peak = np.unravel_index(np.nanargmax(image.get_fdata()), image.shape)
    error = np.linalg.norm(nib.affines.apply_affine(image.affine, peak) - SOURCE_MNI)
    qc = json.loads((out / f"{RUN}_qc.json").read_text())
    print(
        f"Peak {error:.1f} mm from the source; head points {qc['HeadPointDistanceMedian']} mm off the scalp"
    )
    return error, qc


def with_head(info, landmarks_mm, points_mm):
    nasion, lpa, rpa = landmarks_mm / 1000
    head = mne.channels.make_dig_montage(
        nasion=nasion, lpa=lpa, rpa=rpa, hsp=points_mm / 1000, coord_frame="head"
    )
    return mne.Info({**info, "dig": head.dig})


def test_ctf_folder_with_a_pos_file_and_no_landmarks_in_the_t1w(tmp_path, real_data, run_app):
    """The coils of this head shape sit 2 cm from its landmarks. The truth is MNE's reading of it."""
    vendors, pos = real_data / "vendors", real_data / "vendors/ctf/ds000246_sub-0001_headshape.pos"
    root = systems.ctf_tree(tmp_path / "bids", vendors, {f"{systems.CTF}.pos": pos})
    systems.move_ctf_coils(root, np.array([[10.615, 0, 0], [0.236, 6.778, 0], [-0.236, -6.778, 0]]))
    info = read_with_mne(root, vendors, "ctf").info
    points = dig_mm(info, 4)
    simulated = simulate(with_head(info, points[243:246], points[:243]))
    (root / f"{systems.CTF}.pos").rename(root / f"{SUBJECT}_headshape.pos")
    systems.replace_signal(root, vendors, "ctf", simulated.raw)
    add_t1w(root, simulated, landmarks=False)
    error, qc = locate(run_app, root)
    assert (qc["CompensationGrade"], qc["Coregistration"]) == (3, "head shape")
    assert error <= 10


def test_ctf_fif_at_third_order_with_a_pos_file_and_only_hpi_points(tmp_path, real_data, run_app):
    pos = real_data / "vendors/ctf/ds000247_sub-0002_headshape.pos"
    info = mne.io.read_info(real_data / "vendors/ctf/test_ctf_comp_raw.fif", verbose="error")
    forward, left, up = (
        10 * np.array([x.split()[-3:] for x in pos.read_text().strip().splitlines()[1:]], float).T
    )
    points = np.column_stack([-left, forward, up])
    simulated = simulate(with_head(info, points[-3:], points[:-6]))
    simulated.raw.info["dig"][:] = info["dig"]
    root = as_fif(tmp_path / "bids", simulated.raw, {f"{SUBJECT}_headshape.pos": pos})
    add_t1w(root, simulated, landmarks=False)
    error, qc = locate(run_app, root)
    assert (qc["CompensationGrade"], qc["Coregistration"]) == (3, "head shape")
    assert error <= 10


def test_megin(tmp_path, real_data, run_app):
    simulated = simulate(mne.io.read_info(real_data / "vendors/megin/sample_audvis_trunc_raw_sss.fif"))
    root = as_fif(tmp_path / "bids", simulated.raw)
    add_t1w(root, simulated, landmarks=True)
    assert locate(run_app, root)[0] <= 10


@pytest.mark.parametrize("native", [True, False], ids=["native", "fif"])
@pytest.mark.parametrize("system", ["kit", "bti"])
def test_kit_and_bti(tmp_path, real_data, run_app, system, native):
    vendors = real_data / "vendors"
    root = {"kit": systems.kit_tree, "bti": systems.bti_tree}[system](tmp_path / "native", vendors)
    simulated = simulate(read_with_mne(root, vendors, system).info)
    if native:
        systems.replace_signal(root, vendors, system, simulated.raw)
    else:
        root = as_fif(tmp_path / "fif", simulated.raw)
    add_t1w(root, simulated, landmarks=True)
    assert locate(run_app, root)[0] <= 10


@pytest.mark.parametrize("native", [True, False], ids=["native", "fif"])
def test_opm(tmp_path, real_data, run_app, native):
    vendors = real_data / "vendors"
    root = systems.opm_tree(tmp_path / "native", vendors, landmarks=None)
    simulated = simulate(read_with_mne(root, vendors, "opm").info)
    if native:
        # The array came without a head, so the simulated one's landmarks are stated in the sensors' frame.
        to_sensors = np.linalg.inv(simulated.raw.info["dev_head_t"]["trans"])
        lpa, nasion, rpa = 1000 * mne.transforms.apply_trans(to_sensors, dig_mm(simulated.raw.info, 1) / 1000)
        systems.opm_tree(root, vendors, {"NAS": nasion.tolist(), "LPA": lpa.tolist(), "RPA": rpa.tolist()})
        systems.replace_signal(root, vendors, "opm", simulated.raw)
    else:
        root = as_fif(tmp_path / "fif", simulated.raw)
    add_t1w(root, simulated, landmarks=True)
    error, qc = locate(run_app, root)
    assert qc["HomogeneousFieldCorrection"] and qc["DroppedChannels"]
    assert error <= 12
