"""Figure 3: five networked dipoles in sensor noise.

With no brain noise to load the covariance, such strong dipoles cancel themselves under --reg-method mean,
because they lie between grid points. The default must find them.
"""

from dataclasses import replace
from itertools import product

import pandas as pd
import pytest

from bids_app.simulate.dataset import write_dataset
from bids_app.simulate.recording import simulate_recording
from bids_app.simulate.scenario import find_scenario
from bids_app.simulate.scenarios.colclough import LINKS, NODES
from tests.analyses.connectome.harness import (
    analyse,
    as_edges,
    edges_of,
    settings_with,
    source_model,
    strongest,
)

TRUE_EDGES = as_edges((NODES[sender], NODES[receiver]) for sender, receiver in LINKS)


def test_three_short_recordings_give_the_network(tmp_path):
    scenario = replace(find_scenario("colclough-five"), duration=240, sfreq=75)
    total = {("auto", "symmetric"): 0, ("auto", "none"): 0, ("mean", "symmetric"): 0}
    for participant in range(3):
        model = source_model(simulate_recording(scenario, participant), lowpass=32.0)
        for method, leakage in total:
            options = {
                "atlas": ["Giles38"],
                "bands": ["wide=4-30"],
                "measures": ["pcorr"],
                "leakage": [leakage],
            }
            folder = analyse(replace(model, options=settings_with(reg_method=method)), tmp_path, **options)
            total[method, leakage] += folder.matrix("pcorr", leakage, "z")
    found = {case: len(strongest(z) & TRUE_EDGES) for case, z in total.items()}
    print("True edges among the five strongest, by --reg-method and correction:", found)
    assert found["auto", "symmetric"] == 5
    assert found["auto", "none"] == 0
    assert found["mean", "symmetric"] < 5


@pytest.mark.validate
def test_fifteen_recordings_through_the_command_line(run_app, tmp_path):
    write_dataset(tmp_path / "bids", "colclough-five")
    corrections, measures, out = ["symmetric", "pairwise", "none"], ["corr", "pcorr"], tmp_path / "out"
    options = ["--analyses", "connectome", "--atlas", "Giles38", "--bands", "wide=4-30", "--no-report"]
    options += [
        "--measures",
        *measures,
        "--leakage",
        *corrections,
        "--permutations",
        99,
    ]
    for level in ("participant", "group"):
        finished = run_app(tmp_path / "bids", out, level, *options, "--nprocs", 1)
        assert finished.code == 0, finished.stderr
    assert len(list(out.glob("sub-*/meg/*meas-pcorr_stat-z_desc-symmetric_relmat.tsv"))) == 15
    found = {}
    for leakage, measure in product(corrections, measures):
        (path,) = out.glob(f"group/meg/*meas-{measure}_contrast-mean_stat-z_desc-{leakage}_relmat.tsv")
        z = pd.read_csv(path, sep="\t", index_col="Node")
        found[leakage, measure] = len(strongest(z) & TRUE_EDGES)
        true, false = edges_of(z)[list(TRUE_EDGES)], edges_of(z).drop(list(TRUE_EDGES))
        print(
            f"\n{leakage}, {measure}: {found[leakage, measure]} of the 5 strongest are true; "
            f"weakest true z {true.min():.1f}, strongest false z {false.max():.1f}"
        )
    assert found["symmetric", "pcorr"] == 5
    assert found["none", "pcorr"] < 5
