"""The default scenario through the command line, on both systems."""

import json
import shutil
from itertools import product

import bids
import numpy as np
import pandas as pd
import pytest

from bids_app.simulate.dataset import write_dataset

pytestmark = [
    pytest.mark.slow,
    pytest.mark.parametrize("recording", ["sub-01_task-rest", "sub-02_task-rest"]),
]


@pytest.fixture(scope="module")
def network(made_once, run_app):
    def make(folder):
        write_dataset(folder / "bids", "network", participants=2)
        options = ["--leakage", "symmetric", "none", "--measures", "corr", "pcorr", "--bands", "alpha"]
        options += ["--cca-bands", "beta", "--no-report", "--nprocs", "1"]
        finished = run_app(folder / "bids", folder / "out", "participant", *options)
        assert finished.code == 0, finished.stderr

    folder = made_once("network_scenario", make)
    return folder / "out", json.loads((folder / "bids" / "code" / "truth.json").read_text())["Recordings"]


def output(folder, recording, ending):
    (path,) = folder.glob(f"sub-*/meg/{recording}*_{ending}")
    return path


def strongest_edges(path, count):
    matrix = pd.read_csv(path, sep="\t", index_col=0)
    edges = matrix.where(np.triu(np.ones(matrix.shape, bool), 1)).stack()
    return {frozenset(edge) for edge in edges.nlargest(count).index}


def test_the_true_edges_are_the_strongest_only_after_correction(network, recording):
    folder, true = network[0], set(map(frozenset, network[1][recording]["Edges"]))
    corrected, plain = (
        strongest_edges(output(folder, recording, f"meas-corr_stat-value_desc-{desc}_relmat.tsv"), len(true))
        for desc in ("symmetric", "none")
    )
    assert corrected == true
    assert len(plain & true) < len(true) / 2


def test_pybids_tells_the_measures_and_corrections_apart(network, recording):
    layout = bids.BIDSLayout(network[0], is_derivative=True)
    query = {"subject": recording[4:6], "band": "alpha", "statistic": "value", "extension": ".tsv"}
    for (measure, word), leakage in product(
        [("corr", "Pearson"), ("pcorr", "Partial")], ["symmetric", "none"]
    ):
        (found,) = layout.get(suffix="relmat", measure=measure, desc=leakage, **query)
        assert found.get_metadata()["RelationshipMeasure"].startswith(word)
        assert found.get_metadata()["LeakageCorrection"] == leakage


def test_the_cca_finds_the_episode(network, recording):
    episode = network[1][recording]["Episode"]
    table = pd.read_csv(output(network[0], recording, "desc-regression_timefreq.tsv"), sep="\t")
    first = table[table["mode"] == 1]
    start, end = episode["Onset"], episode["Onset"] + episode["Duration"]
    inside = (first.onset >= start) & (first.onset + first.duration <= end)
    outside = (first.onset >= end) | (first.onset + first.duration <= start)
    assert (first.p_fwe[inside] <= 0.05).mean() > 0.8
    assert (first.p_fwe[outside] <= 0.05).mean() < 0.05


def test_a_clean_simulation_gives_no_warning(network, recording):
    assert json.loads(output(network[0], recording, "qc.json").read_text())["Warnings"] == []


def test_a_clean_recording_enters_the_groups_spatial_modes(network, recording, run_app, tmp_path):
    out = shutil.copytree(network[0], tmp_path / "out")
    finished = run_app(network[0].with_name("bids"), out, "group", "--analyses", "cca", "--no-report")
    assert finished.code == 0 and "muscle" not in finished.stderr, finished.stderr
    (path,) = out.glob("group/meg/*band-broad_meas-cca_stat-mode_statmap.json")
    assert recording.partition("_")[0] in json.loads(path.read_text())["Participants"]
