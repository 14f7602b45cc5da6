"""No group result mixes revisions."""

import numpy as np
import pytest

from bids_app.derivatives.read import find_outputs
from tests.group.fabricated import Study, symmetric


def study_at(folder, revisions):
    """``revisions`` holds the connectome's, by recording. Only the second recorded its command."""
    study, rng = Study(folder), np.random.default_rng(0)
    for name in revisions:
        study.add(name, symmetric(rng, 4))
    for outputs in find_outputs(study.out):
        (record,) = outputs.records
        record.basis.revisions = {"connectome": revisions[outputs.name]}
        record.remake = "bids_app in out participant" if revisions[outputs.name] == 2 else None
        outputs.ledger.save()
    return study


def test_the_older_results_are_left_out_and_a_command_is_given(tmp_path, caplog):
    study = study_at(tmp_path, {f"sub-0{n}_task-rest": 1 + (n > 2) for n in range(1, 6)})
    study.run()
    assert study.result("mean").sidecar()["Participants"] == ["sub-03", "sub-04", "sub-05"]
    assert list(study.recordings()["status"]) == ["stale"] * 2 + ["included"] * 3
    assert "run: bids_app in out participant --participant-label 01 02" in caplog.text


@pytest.fixture
def two_tasks(tmp_path):
    """All of rest is old, and so is the first participant's other task."""
    revisions = {f"sub-0{n}_task-rest": 1 for n in range(1, 5)}
    return study_at(tmp_path, revisions | {f"sub-0{n}_task-work": 1 + (n > 1) for n in range(1, 5)})


def test_results_that_are_all_equally_old_stay_in_use(two_tasks):
    two_tasks.run()
    sizes = [len(two_tasks.result("mean", group=f"task-{t}").sidecar()["Sources"]) for t in ("rest", "work")]
    assert sizes == [4, 3]


def test_a_pair_does_not_join_two_revisions(two_tasks, run_app):
    finished = run_app(
        two_tasks.bids, two_tasks.out, "group", "--group-paired", "rest", "work", "--no-report"
    )
    assert finished.code != 0 and "Older results of sub-01_task-rest" in finished.stderr
    assert not list(two_tasks.out.glob("group/meg/*Vs*"))
