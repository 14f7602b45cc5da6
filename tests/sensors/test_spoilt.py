"""The spoilt simulation and its clean twin, through the command line."""

import json

import mne
import numpy as np
import pandas as pd
import pytest

from bids_app.simulate.dataset import write_dataset
from bids_app.simulate.recording import simulate_recording
from bids_app.simulate.scenarios.basic import EDGES
from bids_app.simulate.scenarios.spoilt import DAMAGE

OPTIONS = ("--analyses", "connectome", "--bands", "alpha", "--measures", "corr", "--no-report", "--nprocs", 1)
UPPER = np.triu(np.ones((52, 52), bool), 1)


def analysed(run_app, bids, out, label, *options):
    finished = run_app(bids, out, "participant", "--participant-label", label, *OPTIONS, *options)
    assert finished.code == 0, finished.stderr
    folder = out / f"sub-{label}" / "meg"
    (path,) = folder.glob("*meas-corr_stat-value_desc-symmetric_relmat.tsv")
    matrix = pd.read_csv(path, sep="\t", index_col=0)
    return matrix.where(UPPER).stack().dropna(), json.loads(next(folder.glob("*_qc.json")).read_text())


def strongest(edges):
    return set(map(frozenset, edges.nlargest(len(EDGES)).index))


def described(edges, twin):
    true = twin.nlargest(len(EDGES)).index
    others = ", ".join(f"{one.drop(true).mean():.3f} +- {one.drop(true).std():.3f}" for one in (edges, twin))
    return (
        f"{len(strongest(edges) & strongest(twin))} true edges, to {(edges - twin)[true].abs().max():.3f}; "
        f"others {others}; r = {edges.corr(twin):.3f}"
    )


def with_the_same_losses(path, qc, simulated):
    """Take from the twin what perfect cleaning would: bad channels and time, and the artefacts' fields."""
    raw = mne.io.read_raw_fif(path, preload=True, verbose="error")
    left_eye, right_eye, heart, turn = simulated.gains[:, -4:].T
    rows = mne.pick_types(simulated.sensors, meg=True, ref_meg=False)
    names = [simulated.sensors.ch_names[row] for row in rows]
    for number, field in enumerate((left_eye + right_eye, heart, turn)):
        data = {
            "nrow": 1,
            "ncol": len(rows),
            "row_names": None,
            "col_names": names,
            "data": field[None, rows],
        }
        raw.add_proj([mne.Projection(data=data, desc=str(number))], verbose="error")
    raw.info["bads"] = qc["BadChannels"]
    spans = np.array([(segment["Onset"], segment["Duration"]) for segment in qc["BadSegments"]])
    raw.set_annotations(mne.Annotations(*spans.T, "BAD_lost")).save(path, overwrite=True, verbose="error")


def compare_twins(run_app, folder, participants, seed):
    truth = write_dataset(folder / "spoilt", "spoilt", participants, seed)["Recordings"]
    write_dataset(folder / "twin", "network", participants, seed)
    for name, recording in truth.items():
        twin, twin_qc = analysed(run_app, folder / "twin", folder / "twin_out", name[4:6])
        edges, qc = analysed(run_app, folder / "spoilt", folder / "out", name[4:6])
        print(f"{name}: {described(edges, twin)}; {qc['CleanDuration']} and {twin_qc['CleanDuration']} s")
        assert twin_qc["CleanDuration"] > 0.97 * twin_qc["Duration"]
        assert twin_qc["RemovedComponents"] == twin_qc["BadChannels"] == []
        channels = mne.io.read_info(folder / "spoilt" / recording["Path"], verbose="error").ch_names
        assert qc["BadChannels"] == [channels[at] for at in sorted(DAMAGE.dead + DAMAGE.noisy)]
        assert {row["Reason"].split(":")[0] for row in qc["RemovedComponents"]} == {"cardiac", "ocular"}
        assert strongest(edges) == strongest(twin) == set(map(frozenset, EDGES))
        # The other edges are sampling noise, which the loss of three dimensions draws partly anew.
        true = twin.nlargest(len(EDGES)).index
        assert (edges - twin)[true].abs().max() < 0.1
        assert edges.drop(true).mean() == pytest.approx(twin.drop(true).mean(), abs=0.01)
        assert edges.drop(true).std() < 1.1 * twin.drop(true).std()
        simulated = simulate_recording("spoilt", int(name[4:6]) - 1, seed=seed)
        with_the_same_losses(folder / "twin" / recording["Path"], qc, simulated)
        ideal, _ = analysed(run_app, folder / "twin", folder / "twin_out", name[4:6])
        print(f"  Against perfect cleaning: {described(edges, ideal)}")
        assert edges.corr(ideal) > 0.95


@pytest.mark.slow
def test_a_spoilt_recording_gives_the_network_of_its_clean_twin(run_app, tmp_path):
    compare_twins(run_app, tmp_path, participants=1, seed=0)


@pytest.mark.validate
def test_it_does_so_on_both_systems_with_and_without_eog_and_ecg(run_app, tmp_path):
    compare_twins(run_app, tmp_path, participants=4, seed=1)
    off = ("--no-auto-bads", "--no-artifact-ica")
    twin, _ = analysed(run_app, tmp_path / "twin", tmp_path / "twin_out", "01")
    uncleaned, _ = analysed(run_app, tmp_path / "spoilt", tmp_path / "off", "01", *off)
    print(f"Without cleaning: {described(uncleaned, twin)}")
    # The bursts raise every envelope at once, which is false coupling.
    assert uncleaned.median() > twin.median() + 0.05
