"""Sections 8 and 12: the five-node network seen through 19 electrodes and sLORETA.

The paper's realistic head is replaced by concentric spheres, with other layers for the inverse than for the
forward model. It gives neither orientations nor noise: here dipoles are radial, and the noise is white.
"""

import mne
import numpy as np
import pytest

from bids_app.anatomy.grid import source_grid
from tests.papers import pascual_marqui as paper

GENERATORS_MM = np.array([[-25, 65, -5], [20, -100, 5], [-50, -20, 60], [-65, -15, -15], [70, -20, -10]])
SILENT_MM = np.array([[5, -10, 70]])
ELECTRODES = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"
CENTRE_MM, HEAD_MM, VOXELS = np.array([0, -17, 0]), 102, 6239


def eeg_leadfield(points_mm, **layers):
    """(19, points, 3), against the average reference."""
    positions = mne.channels.make_standard_montage("fsaverage_1020").get_positions()["ch_pos"]
    directions = {name: positions[name] - CENTRE_MM / 1000 for name in ELECTRODES.split()}
    on_sphere = {name: HEAD_MM / 1000 * ray / np.linalg.norm(ray) for name, ray in directions.items()}
    info = mne.create_info(list(on_sphere), paper.SFREQ, "eeg")
    info.set_montage(mne.channels.make_dig_montage(on_sphere, coord_frame="head"))
    points = (points_mm - CENTRE_MM) / 1000
    with mne.use_log_level("error"):
        space = mne.setup_volume_source_space(
            pos={"rr": points, "nn": np.tile([0, 0, 1.0], (len(points), 1))}
        )
        head = mne.make_sphere_model((0, 0, 0), HEAD_MM / 1000, **layers)
        fields = mne.make_forward_solution(info, None, space, head, meg=False)["sol"]["data"]
    return (fields - fields.mean(axis=0)).reshape(19, len(points), 3)


def radial(points_mm):
    return (points_mm - CENTRE_MM) / np.linalg.norm(points_mm - CENTRE_MM, axis=1, keepdims=True)


def sloreta_filters(targets_mm, rng):
    grid = source_grid(5).mni_mm
    radius = np.linalg.norm(grid - CENTRE_MM, axis=1)
    cortex = rng.choice(grid[(radius > 40) & (radius < 87)], VOXELS - len(targets_mm), replace=False)
    fields = eeg_leadfield(
        np.vstack([targets_mm, cortex]), relative_radii=(0.87, 0.92, 1), sigmas=(0.33, 0.01, 0.33)
    )
    inverse = np.linalg.pinv(fields.reshape(19, -1) @ fields.reshape(19, -1).T, 1e-10)
    filters = []
    for field, direction in zip(fields.transpose(1, 0, 2), radial(targets_mm), strict=False):
        values, vectors = np.linalg.eigh(field.T @ inverse @ field)
        filters.append(direction @ (vectors / np.sqrt(values)) @ vectors.T @ field.T @ inverse)
    return np.array(filters)


def estimated_signals(seed, noise=0.01):
    """Six sLORETA signals; ``noise`` is relative to the innovations' field."""
    rng = np.random.default_rng(seed)
    gains = np.einsum("csk,sk->cs", eeg_leadfield(GENERATORS_MM), radial(GENERATORS_MM))
    eeg = gains @ paper.five_nodes(rng)
    eeg += noise * np.linalg.norm(gains) / np.sqrt(19) * rng.standard_normal(eeg.shape)
    return sloreta_filters(np.vstack([GENERATORS_MM, SILENT_MM]), rng) @ eeg


@pytest.mark.parametrize("noise", [0.01, 0.1])
def test_unmixing_recovers_the_generators_graph_where_the_alternatives_do_not(noise):
    six = estimated_signals(0, noise)
    cases = {
        "five, uncorrected": six[:5],
        "five, symmetric": paper.orthogonalised(six[:5]),
        "five, innovations": paper.unmixed(six[:5], 2)[0],
        "six, uncorrected": six,
        "six, innovations": paper.unmixed(six, 2)[0],
    }
    truth = paper.FIVE_NODES.isolated_coherence(paper.FREQUENCIES, paper.SFREQ)
    false, error = {}, {}
    for name, signals in cases.items():
        spectrum = paper.isolated_coherence(signals, 2)
        assert paper.links(spectrum) >= paper.TRUE_LINKS
        false[name] = len(paper.links(spectrum[:, :5, :5]) - paper.TRUE_LINKS)
        error[name] = np.nanmax(np.abs(spectrum[:, :5, :5] - truth))
        silent = len(paper.links(spectrum)) - 5 - false[name]
        print(
            f"{name}: {false[name]} false links, {silent} at the silent site, largest error {error[name]:.2f}"
        )
    assert false["five, symmetric"] > false["five, uncorrected"]
    assert false["six, uncorrected"] > false["five, uncorrected"]
    assert false["five, innovations"] == false["six, innovations"] == 0
    assert error["six, innovations"] < 0.1
