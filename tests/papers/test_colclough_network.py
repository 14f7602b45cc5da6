"""Figure 3: five networked dipoles in sensor noise.

With no brain noise to load the covariance, such strong dipoles cancel themselves at the default --reg,
because they lie between grid points. The tests use --reg 1, and the full-size one reports both.
"""

from dataclasses import replace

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
    scenario, total = (
        replace(find_scenario("colclough-five"), duration=240, sfreq=75),
        {"symmetric": 0, "none": 0},
    )
    for participant in range(3):
        model = source_model(simulate_recording(scenario, participant), lowpass=32.0)
        options = {
            "atlas": ["Giles38"],
            "bands": ["wide=4-30"],
            "measures": ["pcorr"],
            "leakage": list(total),
        }
        folder = analyse(replace(model, options=settings_with(reg=1)), tmp_path / str(participant), **options)
        total = {leakage: z + folder.matrix("pcorr", leakage, "z") for leakage, z in total.items()}
    assert strongest(total["symmetric"]) == TRUE_EDGES
    assert not strongest(total["none"]) & TRUE_EDGES


@pytest.mark.validate
def test_fifteen_recordings_through_the_command_line(run_app, tmp_path):
    write_dataset(tmp_path / "bids", "colclough-five")
    found = {}
    for reg, corrections in ((1, ["symmetric", "pairwise", "none"]), (0.05, ["symmetric"])):
        out = tmp_path / f"reg{reg}"
        options = ["--analyses", "connectome", "--atlas", "Giles38", "--bands", "wide=4-30", "--no-report"]
        options += [
            "--measures",
            "corr",
            "pcorr",
            "--leakage",
            *corrections,
            "--reg",
            reg,
            "-w",
            tmp_path / "work",
        ]
        for level in ("participant", "group"):
            finished = run_app(tmp_path / "bids", out, level, *options, "--nprocs", 1, "--permutations", 99)
            assert finished.code == 0, finished.stderr
        assert len(list(out.glob("sub-*/meg/*meas-pcorr_stat-z_desc-symmetric_relmat.tsv"))) == 15
        for leakage in corrections:
            for measure in ("corr", "pcorr"):
                (path,) = out.glob(
                    f"group/meg/*meas-{measure}_contrast-mean_stat-z_desc-{leakage}_relmat.tsv"
                )
                z = pd.read_csv(path, sep="\t", index_col="Node")
                found[reg, leakage, measure] = len(strongest(z) & TRUE_EDGES)
                true, false = edges_of(z)[list(TRUE_EDGES)], edges_of(z).drop(list(TRUE_EDGES))
                print(
                    f"\n--reg {reg}, {leakage}, {measure}: {found[reg, leakage, measure]} of 5 strongest "
                    f"are true; weakest true z {true.min():.1f}, strongest false z {false.max():.1f}"
                )
    assert found[1, "symmetric", "pcorr"] == 5
    assert found[1, "none", "pcorr"] < 5
