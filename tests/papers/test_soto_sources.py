"""Soto and Jerbi's four sources (section 3.1), and a change of power alone, through the command line."""

from dataclasses import replace

import numpy as np
import pytest

from bids_app.analyses.modulation import names
from bids_app.analyses.modulation.pairs import ABOUT_PAIRS
from bids_app.anatomy.grid import source_grid
from bids_app.derivatives.read import Result
from bids_app.simulate.dataset import write_dataset
from bids_app.simulate.scenarios.soto import SCENARIOS, SOURCES_MNI

pytestmark = pytest.mark.validate

GRID = source_grid(8.0)
NEAR = {name: np.linalg.norm(GRID.mni_mm - at, axis=1) <= 16 for name, at in SOURCES_MNI.items()}
OPTIONS = (
    *("--analyses", "modulation", "--conditions", "first", "second", "--permutations", "999"),
    *("--modulation-seed", "one", *SOURCES_MNI["source1"]),
    *("--bands", "alpha", "--no-artifact-ica", "--nprocs", "1", "--no-report"),
)


@pytest.fixture
def analyse(tmp_path, run_app):
    def run(scenario, *options):
        """For each method: significant voxels (V,), and the significant pairs' effects near each source."""
        if not (tmp_path / "bids").exists():
            write_dataset(tmp_path / "bids", scenario)
        finished = run_app(tmp_path / "bids", tmp_path / "out", "participant", *OPTIONS, *options)
        assert finished.code == 0, finished.stderr
        found = {method: read(tmp_path / "out", method) for method in ("dcc", "spcca")}
        for method, (significant, pairs) in found.items():
            print(*options, f"{method}: {significant.sum()} voxels", pairs)
        return found

    return run


def read(out, method):
    def image(stat):
        name = names.statmap("one", method, "firstVssecond", stat)
        return GRID.from_image(
            Result(out / "sub-01/meg" / name.after("sub-01_task-visuomotor"), name).image()
        )

    effects = np.where(image("pairpfwe") <= 0.05, image("paireffect"), 0)
    pairs = {
        source: {
            pair: round(float(max(own, key=abs)), 2)
            for pair, own in zip(ABOUT_PAIRS["BandPairs"], effects[near].T, strict=True)
            if own.any()
        }
        for source, near in NEAR.items()
    }
    return image("pfwe") <= 0.05, pairs


def signs(pairs):
    return {pair: np.sign(effect) for pair, effect in pairs.items()}


def test_changes_at_sources_2_and_4_in_their_bands_and_none_at_source_3(analyse):
    for options in ((), ("--no-leakage-guard",)):
        found = analyse("soto", "--inverse", "mne", *options)
        significant, pairs = found["dcc"]
        assert signs(pairs["source2"]) == {"alpha-alpha": 1}
        assert signs(pairs["source4"]) == {"alpha-theta": -1, "alpha-lowgamma": 1}
        assert not significant[NEAR["source3"]].any() and not significant[NEAR["source1"]].any()
    significant, pairs = found["spcca"]
    assert significant[NEAR["source4"]].any() and pairs["source2"]["alpha-alpha"] > 0


def test_at_the_papers_noise_level_with_regularisation_to_match(analyse):
    """The noise has about 100 times the sources' energy."""
    found = analyse(replace(SCENARIOS["soto"], sensor_noise=10.4), "--inverse", "mne", "--reg", "3")
    significant, pairs = found["dcc"]
    assert signs(pairs["source2"]) == {"alpha-alpha": 1} and pairs["source4"]["alpha-lowgamma"] > 0
    assert not significant[NEAR["source3"]].any()


def test_a_change_of_power_alone_is_not_reported(analyse):
    for inverse in ("lcmv", "mne"):
        found = analyse("soto-power", "--inverse", inverse)
        assert not found["dcc"][0].any() and not found["spcca"][0].any()
    unguarded = analyse("soto-power", "--inverse", "mne", "--no-leakage-guard")["dcc"][0]
    assert unguarded.any(), "the published statistic does mistake it for coupling"
