"""Section 3.2 through the command line: three episodes of coupling, each between other sources."""

from dataclasses import replace

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from bids_app.anatomy.grid import source_grid
from bids_app.simulate.dataset import write_dataset
from bids_app.simulate.scenarios.brookes import EPISODES, SCENARIOS, SOURCES_MNI

WINDOW = 30
BRAIN_NOISE = {"sfreq": 200, "brain_noise": 1}


@pytest.mark.parametrize(
    ("changes", "extra", "episodes", "windows_off"),
    [
        pytest.param({}, "", 3, 0, marks=[pytest.mark.slow, pytest.mark.validate], id="paper"),
        # A known shortfall: one of 57 significant windows peaks 18.6 mm from its source.
        pytest.param({"sfreq": 100}, "", 3, 1, marks=pytest.mark.validate, id="low-rate"),
        # Beyond the paper. Background activity competes for three modes: without array gain an episode is
        # missed, and with it the odd window still peaks at a neighbouring source.
        pytest.param(BRAIN_NOISE, "", 2, 0, marks=pytest.mark.validate, id="brain-noise-default"),
        pytest.param(
            BRAIN_NOISE,
            "--cca-scaling array-gain",
            3,
            1,
            marks=pytest.mark.validate,
            id="brain-noise-array-gain",
        ),
        pytest.param(
            BRAIN_NOISE, "--cca-modes 8", 3, 0, marks=pytest.mark.validate, id="brain-noise-eight-modes"
        ),
    ],
)
def test_the_episodes_are_found_in_the_first_mode_at_their_sources(
    tmp_path, run_app, changes, extra, episodes, windows_off
):
    write_dataset(tmp_path / "bids", replace(SCENARIOS["brookes-coupled"], **changes))
    options = f"--analyses cca --cca-bands beta --cca-map-band beta --cca-window {WINDOW} --no-report"
    options += " --cca-signals voxels"
    finished = run_app(tmp_path / "bids", tmp_path / "out", "participant", *options.split(), *extra.split())
    assert finished.code == 0, finished.stderr

    folder, grid = tmp_path / "out/sub-01/meg", source_grid(8.0)
    table = pd.read_csv(
        next(folder.glob("*_label-sensorimotor_meas-cca_desc-regression_timefreq.tsv")), sep="\t"
    )
    weights = grid.from_image(nib.load(next(folder.glob("*_band-beta_meas-cca_stat-weight_statmap.nii.gz"))))
    first = table[table["mode"] == 1].reset_index()
    touching, detected, off = np.zeros(len(first), bool), 0, 0
    for *sources, start, stop in EPISODES:
        touching |= first["onset"].between(start - WINDOW, stop, inclusive="neither")
        inside = first[first["onset"].between(start, stop - WINDOW)]
        found = inside[inside["p_fwe"] <= 0.05]
        errors = []
        for name in sources:
            same_side = grid.mni_mm[:, 0] * SOURCES_MNI[name][0] > 0
            peaks = grid.mni_mm[same_side][np.abs(weights[same_side][:, found.index]).argmax(axis=0)]
            errors.append(np.linalg.norm(peaks - SOURCES_MNI[name], axis=1))
        print(
            f"\nSources {sources}: {len(found)} of {len(inside)} windows, mean r {inside['r'].mean():.2f}, "
            f"peaks at most {np.max(errors, axis=1, initial=0).round(1)} mm away, "
            f"{np.greater(errors, 16).sum()} of them over 16 mm"
        )
        detected += len(found) >= len(inside) / 2
        off += np.greater(errors, 16).any(axis=0).sum()
    assert detected == episodes
    assert off <= windows_off
    stray = (first["p_fwe"][~touching] <= 0.05).sum()
    print(f"Significant outside the episodes: {stray} of {(~touching).sum()} windows")
    assert stray <= 0.05 * (~touching).sum()
    assert (table["p_fwe"][table["mode"] > 1] > 0.05).all()
