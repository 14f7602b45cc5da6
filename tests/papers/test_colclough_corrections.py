"""The four corrections through the whole pipeline, with and without true zero-lag correlation."""

import numpy as np
import pandas as pd
import pytest

from bids_app.simulate.dataset import write_dataset
from tests.analyses.connectome.harness import as_edges, edges_of

RUNS = {"band": ["none", "symmetric", "pairwise", "innovations"], "broadband": ["innovations"]}


def summary(out, leakage, measure, truth):
    def read(stat):
        paths = sorted(out.glob(f"sub-*/meg/*meas-{measure}_stat-{stat}_desc-{leakage}_relmat.tsv"))
        assert len(paths) == 6
        return pd.concat([edges_of(pd.read_csv(path, sep="\t", index_col="Node")) for path in paths], axis=1)

    r, z = read("value"), read("z")
    true, locked = as_edges(truth["Edges"]), as_edges(truth["Locked"])
    false = z.drop(list(true | locked))
    return {
        "true among top 5": len(set(z.mean(axis=1).nlargest(5).index) & true),
        "true r": r.loc[list(true - locked)].mean(axis=None),
        "false % each": 100 * (false.abs() > 1.96).mean(axis=None),
        "false, group |z| > 4": int((np.abs(false.sum(axis=1)) / np.sqrt(6) > 4).sum()),
        "locked, unlinked r": r.loc[list(locked - true)].mean(axis=None),
        "locked, linked r": r.loc[list(locked & true)].mean(axis=None),
    }


@pytest.mark.validate
@pytest.mark.parametrize("scenario", ["leakage-independent", "leakage-locked"])
def test_comparison(run_app, tmp_path, scenario):
    truth = next(iter(write_dataset(tmp_path / "bids", scenario)["Recordings"].values()))
    rows = {}
    for fit, corrections in RUNS.items():
        options = ["--analyses", "connectome", "--atlas", "Giles38", "--bands", "alpha", "--no-report"]
        options += ["--measures", "corr", "pcorr", "--leakage", *corrections, "--innovations-fit", fit]
        finished = run_app(tmp_path / "bids", tmp_path / "out", "participant", *options, "--nprocs", 1)
        assert finished.code == 0, finished.stderr
        for leakage in corrections:
            for measure in ("corr", "pcorr"):
                name = leakage if fit == "band" else fit
                rows[measure, name] = summary(tmp_path / "out", leakage, measure, truth)
    table = pd.DataFrame(rows).T.sort_index()
    print(f"\n{scenario}", table.round(2).to_string(), sep="\n")
    full = table.loc["corr"]
    for leakage in ("symmetric", "innovations"):
        assert full.loc[leakage, "false % each"] < min(full.loc["none", "false % each"], 6.5)
    if not truth["Locked"]:
        assert full.loc[["symmetric", "innovations"], "true among top 5"].tolist() == [5, 5]
        assert full.loc["none", "true among top 5"] < 5
    else:
        assert full.loc["symmetric", "locked, linked r"] < full.loc["symmetric", "true r"] / 2
        # Pascual-Marqui's objection: orthogonalising makes a negative edge of true zero-lag correlation.
        assert full.loc["symmetric", "locked, unlinked r"] < -0.05
        assert abs(full.loc["broadband", "locked, unlinked r"]) < abs(
            full.loc["symmetric", "locked, unlinked r"]
        )
