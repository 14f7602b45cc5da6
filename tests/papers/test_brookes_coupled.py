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


@pytest.mark.parametrize(
    ("changes", "modes"),
    [
        pytest.param({"sfreq": 100}, 3, marks=pytest.mark.slow, id="low-rate"),
        pytest.param({}, 3, marks=pytest.mark.validate, id="paper"),
        # Beyond the paper. Background activity fills the leading modes, and with three an episode is missed.
        pytest.param({"sfreq": 200, "brain_noise": 1}, 8, marks=pytest.mark.validate, id="brain-noise"),
    ],
)
def test_all_three_episodes_are_found_in_the_first_mode_at_their_sources(tmp_path, run_app, changes, modes):
    write_dataset(tmp_path / "bids", replace(SCENARIOS["brookes-coupled"], **changes))
    options = f"--analyses cca --cca-bands beta --cca-map-band beta --cca-window {WINDOW} --no-report"
    finished = run_app(
        tmp_path / "bids", tmp_path / "out", "participant", *options.split(), "--cca-modes", modes
    )
    assert finished.code == 0, finished.stderr

    folder, grid = tmp_path / "out/sub-01/meg", source_grid(8.0)
    table = pd.read_csv(
        next(folder.glob("*_label-sensorimotor_meas-cca_desc-regression_timefreq.tsv")), sep="\t"
    )
    weights = grid.from_image(nib.load(next(folder.glob("*_band-beta_meas-cca_stat-weight_statmap.nii.gz"))))
    first = table[table["mode"] == 1].reset_index()
    touching = np.zeros(len(first), bool)
    for *sources, start, stop in EPISODES:
        touching |= first["onset"].between(start - WINDOW, stop, inclusive="neither")
        inside = first[first["onset"].between(start, stop - WINDOW)]
        found = inside[inside["p_fwe"] <= 0.05]
        errors = []
        for name in sources:
            same_side = grid.mni_mm[:, 0] * SOURCES_MNI[name][0] > 0
            peaks = grid.mni_mm[same_side][np.abs(weights[same_side][:, found.index]).argmax(axis=0)]
            errors.append(np.linalg.norm(peaks - SOURCES_MNI[name], axis=1).max(initial=0))
        print(
            f"\nSources {sources}: {len(found)} of {len(inside)} windows, mean r {inside['r'].mean():.2f}, "
            f"peaks at most {np.round(errors, 1)} mm away"
        )
        assert len(found) >= len(inside) / 2
        assert max(errors) <= 16
    stray = (first["p_fwe"][~touching] <= 0.05).sum()
    print(f"Significant outside the episodes: {stray} of {(~touching).sum()} windows")
    assert stray <= 0.05 * (~touching).sum()
    assert (table["p_fwe"][table["mode"] > 1] > 0.05).all()
