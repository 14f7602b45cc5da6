"""bids_app.load gives the files' numbers, and only those that are valid."""

import pickle
import shutil

import numpy as np
import pandas as pd
import pytest

import bids_app
from bids_app.derivatives.description import write_description
from bids_app.derivatives.ledger import Ledger
from bids_app.errors import EmptySelectionError, MissingInputError
from tests.group.fabricated import Study, relmat_name, symmetric

NODES = ["NA", "01", "left thing"]


@pytest.fixture
def cohort(tmp_path):
    study, rng = Study(tmp_path), np.random.default_rng(0)
    study.participants(group=["a", "b"] * 3, age=[20, 30, "n/a", 50, 60, 70], task="xxxyyy")
    names = [relmat_name(), relmat_name("z"), relmat_name(band="beta"), relmat_name(desc="none+work")]
    study.made = [{name: symmetric(rng, 3) for name in names} for _ in range(6)]
    for number, matrices in enumerate(study.made, 1):
        matrices[relmat_name(meas="isocoh")] = rng.random((3, 3))
        study.add(f"sub-{number:02}_task-rest", matrices, nodes=NODES)
    write_description(study.out, study.bids)
    return study


def test_edges_have_their_entities_and_their_participants_columns(cohort):
    results = bids_app.load(cohort.out)
    edges = results.connectomes(band="alpha", measure="corr", leakage="symmetric")
    assert len(edges) == 6 * 3
    row = edges.query("participant_id == 'sub-04' and node_a == 'NA' and node_b == 'left thing'").iloc[0]
    expected = [cohort.made[3][relmat_name(stat)][0, 2] for stat in ("value", "z")]
    assert [row["value"], row["z"]] == pytest.approx(expected, rel=1e-5)
    about = row[["task", "atlas", "condition", "group", "age", "participants_task"]]
    assert about.tolist() == ["rest", "Toy", "whole", "b", 50, "y"]
    work = results.connectomes(condition="work", participant_id=["01", "sub-03"])
    assert set(work["leakage"]) == {"none"} and work["z"].isna().all() and work["age"].isna().sum() == 3
    directed = results.connectomes(measure="isocoh", participant_id="01").set_index(["node_a", "node_b"])
    sent = cohort.made[0][relmat_name(meas="isocoh")][1, 0]
    assert len(directed) == 6 and directed.loc[("NA", "01"), "value"] == pytest.approx(sent, rel=1e-5)
    with pytest.raises(EmptySelectionError, match="band: alpha, beta"):
        results.connectomes(band="gamma")


def test_what_is_failed_or_unlike_the_rest_is_named(cohort):
    cohort.add("sub-02_task-rest", cohort.made[1], nodes=NODES, status="failed")
    cohort.add("sub-03_task-rest", cohort.made[2], nodes=NODES, step={"envelope_window": 2.0})
    results = bids_app.load(cohort.out)
    with pytest.warns(RuntimeWarning) as caught:
        assert "sub-02" not in set(results.connectomes()["participant_id"])
    # The garbage collector may add warnings about earlier tests' objects.
    left_out, unlike = (str(each.message) for each in caught if each.category is RuntimeWarning)
    assert "sub-02_task-rest are left out" in left_out
    assert "--envelope-window" in unlike
    row = results.recordings().set_index("participant_id").loc["sub-02"]
    assert row[["status", "reason", "group"]].tolist() == ["failed", "The file is truncated.", "b"]


def test_results_of_two_revisions_are_named(cohort):
    for label, revision in (("01", 1), ("02", 2)):
        ledger = Ledger.of(cohort.out, {"sub": label, "task": "rest"})
        ledger.records[0].basis.revisions = {"connectome": revision}
        ledger.save()
    with pytest.warns(RuntimeWarning, match="different revisions of connectome"):
        bids_app.load(cohort.out).connectomes()


def test_a_dataset_that_has_moved(cohort, tmp_path):
    moved = cohort.bids.rename(tmp_path / "moved")
    with pytest.warns(RuntimeWarning, match="participants.tsv is not joined"):
        assert "group" not in bids_app.load(cohort.out).connectomes()
    assert "group" in bids_app.load(cohort.out, moved).connectomes()
    with pytest.raises(MissingInputError):
        bids_app.load(tmp_path)


def test_group_results_hold_until_a_participants_change(cohort, run_app):
    assert run_app(cohort.bids, cohort.out, "group", "--group-contrast", "group", "--no-report").code == 0
    edges = bids_app.load(cohort.out).group(contrast="group", band="beta")
    values = np.array([own[relmat_name(band="beta")][0, 1] for own in cohort.made])
    assert edges["mean"][0] == pytest.approx(values[1::2].mean() - values[::2].mean(), rel=1e-4)
    assert len(edges) == 3 and edges["pfwe"].between(0, 1).all() and set(edges["task"]) == {"rest"}
    assert "strength" in set(bids_app.load(cohort.out).group("parcels", contrast="group")["feature"])
    shutil.rmtree(cohort.out / "sub-06")
    with pytest.raises(EmptySelectionError, match="Run the group level again"):
        bids_app.load(cohort.out).group()


def test_a_later_group_run_shows_in_a_folder_that_is_open(cohort, run_app):
    command = (cohort.bids, cohort.out, "group", "--no-report", "--permutations", 19)
    assert run_app(*command).code == 0
    results = bids_app.load(cohort.out)
    assert set(results.group()["contrast"]) == {"mean"}
    assert run_app(*command, "--group-contrast", "group").code == 0
    assert set(results.group()["contrast"]) == {"mean", "group"}
    assert pickle.loads(pickle.dumps(results)).group().equals(results.group())  # as a process pool sends it
    with pytest.raises(EmptySelectionError, match="band: alpha, beta"):
        results.group(band="gamma")


def test_spectra_and_cca_are_the_files_rows(serial_output):
    results, name = bids_app.load(serial_output), "sub-02_task-rest_run-01"
    for table, pattern, column in (
        (results.parcels(recording=name), "meas-spectra_desc-whole_parcels", "aperiodic_exponent"),
        (results.cca(band="beta", recording=name), "timefreq", "r"),
    ):
        (path,) = serial_output.glob(f"sub-02/meg/{name}_*{pattern}.tsv")
        np.testing.assert_array_equal(table[column], pd.read_csv(path, sep="\t")[column])
        assert set(table["run"]) == {"01"}


def test_an_exclusion_is_kept_by_process_and_named_by_load(cohort, tmp_path):
    (tmp_path / "out.tsv").write_text("participant_id\nsub-03\n")
    (tmp_path / "study.toml").write_text(f"exclude = '{tmp_path / 'out.tsv'}'")
    options = {"config_file": tmp_path / "study.toml", "no_report": True, "permutations": 19}
    results = bids_app.process(cohort.bids, cohort.out, "group", **options)
    assert "sub-03" not in set(results.connectomes()["participant_id"])
    with pytest.warns(RuntimeWarning, match="last group run excluded sub-03"):
        assert "sub-03" in set(bids_app.load(cohort.out).connectomes()["participant_id"])
    with pytest.raises(MissingInputError, match="raw dataset"):
        bids_app.load(cohort.bids)


def test_a_group_results_condition_is_that_of_its_sources(tmp_path, run_app):
    study, rng = Study(tmp_path), np.random.default_rng(0)
    study.participants(group=["AD", "control"] * 2)
    for label in ("01", "02", "03", "04"):
        matrices = {relmat_name(desc=desc): symmetric(rng, 3) for desc in ("symmetric", "symmetric+work")}
        study.add(f"sub-{label}_task-rest", matrices)
        study.add(
            f"sub-{label}_task-move", {relmat_name(desc="symmetric+go"): symmetric(rng, 3)}, {"within": "go"}
        )
    options = ("--group-contrast", "group[AD-control]", "--no-report", "--permutations", 19)
    assert run_app(study.bids, study.out, "group", *options).code == 0
    edges = bids_app.load(study.out).group()
    assert set(zip(edges["contrast"], edges["condition"], strict=True)) == {
        (contrast + ending, condition)
        for contrast in ("mean", "group+ADVscontrol")
        for ending, condition in (("", "whole"), ("", "work"), ("Ingo", "go"))
    }
