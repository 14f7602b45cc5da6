"""The task analyses on eight people who move one fist or the other, through both levels and the report."""

import numpy as np
import pytest

from bids_app.analyses.networks.decomposition import decompose
from bids_app.analyses.networks.names import STABLE
from bids_app.analyses.networks.runs import TaskContrast, read_run
from bids_app.anatomy.grid import source_grid
from bids_app.derivatives.read import Result

pytestmark = pytest.mark.validate

OPTIONS = (
    *("--task-label", "fists", "--conditions", "left", "right", "--permutations", 999),
    *("--analyses", "cca", "networks", "timescale", "modulation", "--modulation-seed", "motor", -38, -22, 54),
)
RIGHT_HAND_AREA_MNI = np.array([38, -22, 56])


@pytest.fixture(scope="module")
def fists(real_data, run_app, made_once):
    def make(folder):
        for level in (("participant", "--no-report"), ("group",)):
            finished = run_app(real_data / "eeg-study", folder, *level, *OPTIONS)
            assert finished.code == 0, finished.stderr

    return made_once("study_fists", make)


def group(folder, ending):
    return Result.at(folder / "group/eeg" / f"task-fists_{ending}")


def test_the_motor_cortices_are_coupled_most_in_beta(fists):
    name = "label-sensorimotor_meas-cca_contrast-{}_spectrum.tsv"
    mean, hands = (group(fists, name.format(c)).table().query("mode == 1") for c in ("mean", "leftVsright"))
    print(mean[["band", "n", "excess", "excess_low", "excess_high"]].round(3).to_string())
    print(f"left minus right: the least p_fwe is {hands['p_fwe'].min():.2f}")
    best = mean.loc[mean["excess"].idxmax()]
    assert best["n"] == 8 and 13 <= (best["fmin"] + best["fmax"]) / 2 <= 30
    assert best["excess_low"] > mean.query("fmin >= 35")["excess_high"].max()


def test_a_beta_network_falls_opposite_the_hand_that_moves(fists):
    tables = {
        band: group(fists, f"band-{band}_meas-ica_contrast-leftVsright_components.tsv")
        .table()
        .sort_values("p")
        for band in ("theta", "alpha", "beta")
    }
    for band, table in tables.items():
        print(
            band, f"{(table['stability'] >= 0.8).sum()} stable", table.head(5).round(3).to_string(), sep="\n"
        )
    first = tables["beta"].iloc[0]
    # Left minus right is negative on the right, and positive on the left.
    expected = RIGHT_HAND_AREA_MNI * [-np.sign(first["effect"]), 1, 1]
    assert np.linalg.norm(first[["x", "y", "z"]].to_numpy(float) - expected) < 35
    assert first["p_fwe"] <= 0.05 and first["kind"] == "brain"


@pytest.mark.parametrize("band", ["theta", "alpha", "beta"])
def test_other_starts_and_rounding_give_the_same_networks(fists, band):
    """The command's starts are fixed, so this varies them behind its back."""
    task, grid = TaskContrast(("left", "right"), None, 1.0), source_grid(8.0)
    paths = sorted(fists.glob(f"sub-*/eeg/*band-{band}_meas-envelope*.nii.gz"))
    runs = [read_run(Result.at(path), task) for path in paths]
    name = f"band-{band}_meas-ica_contrast-leftVsright"
    table = group(fists, f"{name}_components.tsv").table()
    stable = table["stability"].to_numpy() >= STABLE
    written = group(fists, f"{name}_timeseries.tsv").table().filter(like="component_").to_numpy()[:, stable]
    envelopes = [run.envelopes(grid) for run in runs]
    for rng in map(np.random.default_rng, range(21, 25)):
        rounded = [one * (1 + 1e-6 * rng.standard_normal(one.shape, np.float32)) for one in envelopes]
        ica = decompose(rounded.__getitem__, [run.design for run in runs], len(table), rng)
        match = np.abs(written.T @ np.vstack(ica.courses)).max(axis=1) / len(written)
        print(f"{band}: {np.sum(~ica.unstable)} stable against {stable.sum()}, least r {match.min():.5f}")
        assert match.min() > 0.99


def test_timescale_recommends_beta_and_seconds(fists):
    result = group(fists, "timescale.tsv")
    (advice,) = result.sidecar()["Recommendations"]
    print(result.table().query(f"window == {advice['EnvelopeWindow']}").round(2).to_string())
    assert advice["Band"] == "beta" and advice["Reliable"] and 0.5 <= advice["EnvelopeWindow"] <= 4


@pytest.mark.parametrize("method", ["dcc", "spcca"])
def test_modulation_tests_every_recording_and_all_the_bands_that_they_hold(fists, method):
    """Nobody knows what coupling the hands change, so what it finds is printed and not judged."""
    pairs = (
        group(fists, f"label-motor_meas-{method}_contrast-leftVsright_bandpairs.tsv")
        .table()
        .dropna(subset="t")
    )
    own = [
        Result.at(path).table()["p_fwe"].min() for path in fists.glob(f"sub-*/eeg/*{method}*bandpairs.tsv")
    ]
    flagged = np.sum(np.array(own) <= 0.05)
    print(f"{method}: least p_fwe {pairs['p_fwe'].min():.2f}; {flagged} of {len(own)} recordings changed")
    assert len(pairs) == 25 and (pairs["n"] == 8).all() and len(own) == 24
    assert np.isfinite(own).all() and pairs["p_fwe"].between(1 / 128, 1).all()


def test_the_group_report_draws_them_all(fists):
    page = (fists / "group.html").read_text()
    assert "could not be made" not in page
    for title in ("Spectrum of coupling", "Networks: beta", "Time scale", "Modulation by DCC"):
        assert title in page
