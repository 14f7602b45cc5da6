"""Twelve simulated participants in a block design, through the command line.

Artefact ICA is off, so that the blinks reach the analysis.
"""

import numpy as np
import pytest

from bids_app.analyses.networks import names
from bids_app.anatomy.grid import source_grid
from bids_app.derivatives.read import Result
from bids_app.simulate.dataset import write_dataset
from bids_app.simulate.scenarios.luckhoo import EYES_MNI, NETWORKS

pytestmark = pytest.mark.validate

GRID = source_grid(8.0)
PARTICIPANT = ("participant", "--analyses", "networks", "--bands", "alpha", "--no-artifact-ica")


@pytest.fixture(scope="module")
def analyse(tmp_path_factory, run_app):
    root = tmp_path_factory.mktemp("luckhoo")
    write_dataset(root / "bids", "luckhoo")

    def run(inverse, *options):
        shared = ("--nprocs", "1", "--no-report", "-w", root / "work")
        for arguments in (
            (*PARTICIPANT, "--inverse", inverse),
            ("group", "--analyses", "networks", *options),
        ):
            finished = run_app(root / "bids", root / inverse, *arguments, *shared)
            assert finished.code == 0, finished.stderr
        return lambda name: Result(root / inverse / "group/meg" / name.after("task-memory"), name)

    return run


def distances(points, sources):
    return np.linalg.norm(np.asarray(points)[:, None] - np.asarray(sources), axis=2)


def check_components(output, contrast, signs, reach=16, expected=NETWORKS):
    """``signs`` holds the planted direction of each modulated network."""
    table = output(names.components("alpha", contrast)).table()
    maps = GRID.from_image(output(names.component_maps("alpha", contrast)).image())
    peaks = GRID.mni_mm[np.nanargmax(maps, axis=0)]
    for name in expected:
        sources = NETWORKS[name][0]
        for side, source in enumerate(sources):
            own = np.nanmax(maps[distances(GRID.mni_mm, [source])[:, 0] < 8], axis=0).argmax()
            row, error = table.iloc[own], distances(peaks, sources)[own].min()
            partner = np.nanmax(maps[distances(GRID.mni_mm, [sources[1 - side]])[:, 0] < 8, own])
            print(
                f"{contrast} {name}: {error:.1f} mm, stability {row.stability:.2f}, t {row.t:.1f}, "
                f"p_fwe {row.p_fwe:.2g}, r {row.peak_r:.2f}, and {partner:.2f} at the other source"
            )
            assert error <= reach and row.stability > 0.9 and row.kind == "brain"
            assert (row.p_fwe < 0.05) == (name in signs)
            assert name not in signs or np.sign(row.effect) == signs[name]
    modulated = [source for name in signs for source in NETWORKS[name][0]]
    significant = table["p_fwe"] < 0.05
    print(f"{significant.sum()} significant components, {(table['kind'] == 'ocular').sum()} ocular")
    assert (distances(peaks[significant], modulated).min(axis=1) <= reach).all()
    return table


def test_task_networks_are_found_and_blinks_are_not_reported(analyse):
    output = analyse("lcmv", "--conditions", "task", "baseline")
    check_components(output, "taskVsbaseline", {"frontal": 1, "visual": -1})
    z, p = (
        GRID.from_image(output(names.glm_map("alpha", "taskVsbaseline", s)).image()) for s in ("z", "pfdr")
    )
    near_eyes = distances(GRID.mni_mm, list(EYES_MNI.values())).min(axis=1) < 45
    print(f"voxels: {(p < 0.05).sum()} significant, {(p[near_eyes] < 0.05).sum()} near the eyes")
    assert not (p[near_eyes] < 0.05).any()
    for name, voxel in (("frontal", np.nanargmax(z)), ("visual", np.nanargmin(z))):
        assert p[voxel] < 0.05 and distances([GRID.mni_mm[voxel]], NETWORKS[name][0]).min() <= 16


def test_the_task_blocks_alone_show_the_targets_network(analyse):
    """The visual network is suppressed in these blocks, and one of its sources is too weak to be found."""
    output = analyse("lcmv", "--conditions", "target", "nontarget", "--within", "task")
    check_components(
        output, "targetVsnontargetIntask", {"temporal": 1}, expected=("frontal", "motor", "temporal")
    )


def test_blinks_that_a_minimum_norm_lets_through_are_marked_as_ocular(analyse):
    """Its peaks are less exact than the beamformer's, so they get three grid steps."""
    output = analyse("mne", "--conditions", "task", "baseline")
    table = check_components(output, "taskVsbaseline", {"frontal": 1, "visual": -1}, reach=24)
    courses = output(names.time_courses("alpha", "taskVsbaseline")).table()
    in_task = (courses["onset"] - 10) % 40 < 20
    ocular = courses[[f"component_{k}" for k in table["component"][table["kind"] == "ocular"]]]
    assert (ocular[in_task].mean() - ocular[~in_task].mean()).max() > 0.2, "blinks do follow the task"
