"""Nothing reaches the group or a report once what it was made from has changed or gone."""

import json
import shutil

import nibabel
import numpy as np
import pytest

import bids_app
from bids_app.analyses.connectome import group as connectome
from bids_app.analyses.spectra import group as spectra
from bids_app.anatomy.template import brain_mask
from bids_app.derivatives.ledger import Ledger
from bids_app.derivatives.read import find_outputs
from bids_app.derivatives.stale import REMOVED, stale_reasons
from bids_app.errors import OutputError
from bids_app.revisions import REVISIONS
from tests.group.fabricated import Study, symmetric
from tests.run.study import QUICK

RUN = "sub-01_task-rest_run-01"


def stale(output, data):
    return [outputs.name for outputs in find_outputs(output) if any(stale_reasons(outputs.ledger, data))]


def statuses(output):
    return [outputs.status for outputs in find_outputs(output)]


def test_a_deleted_recording_leaves_the_group_and_comes_back_for_free(run_app, data, output, tmp_path):
    signals = data / f"sub-01/meg/{RUN}_meg.fif"
    signals.rename(tmp_path / "aside")
    assert stale(output, data) == [RUN]
    finished = run_app(data, output, "participant", *QUICK)
    assert finished.code == 0
    assert f"{RUN}: {REMOVED}" in finished.stderr
    assert statuses(output) == ["failed", "done", "done", "done"]
    (tmp_path / "aside").rename(signals)
    assert " took " not in run_app(data, output, "participant", *QUICK, "-v").stderr
    assert (statuses(output), stale(output, data)) == (["done"] * 4, [])


def test_a_recording_that_is_only_not_selected_stays(run_app, study, output, tmp_path):
    (tmp_path / "filter.json").write_text('{"meg": {"run": 2}}')
    run_app(study, output, "participant", *QUICK, "--bids-filter-file", tmp_path / "filter.json")
    assert statuses(output) == ["done"] * 4


def test_a_table_that_was_added_since(data, output):
    (data / f"sub-01/meg/{RUN}_events.tsv").write_text("onset\tduration\ttrial_type\n1\t5\tBAD_noise\n")
    assert stale(output, data) == [RUN]


def test_a_participant_without_a_folder_counts_while_listed(run_app, data, output):
    shutil.rmtree(data / "sub-02")
    assert "sub-02: in the group, though" in run_app(data, output, "group", "--no-report").stderr
    assert stale(output, data) == []
    table = data / "participants.tsv"
    table.write_text("".join(row for row in table.read_text().splitlines(True) if "sub-02" not in row))
    assert [name[:6] for name in stale(output, data)] == ["sub-02", "sub-02"]


def test_the_group_level_needs_the_dataset_or_to_be_told(run_app, output, tmp_path):
    (tmp_path / "empty").mkdir()
    command = (tmp_path / "empty", output, "group", "--no-report", "--analyses", "connectome")
    assert run_app(*command).code == 16
    assert run_app(*command, "--skip-bids-validation").code == 0


def test_content_dropped_by_git_annex_stays_finished(run_app, data, output, tmp_path, monkeypatch):
    link, content = data / f"sub-01/meg/{RUN}_meg.fif", tmp_path / "SHA256E-1.fif"
    link.rename(content)
    link.symlink_to(content)
    content.touch()
    assert run_app(data, output, "participant", *QUICK).code == 0
    content.unlink()
    assert "4 up to date" in run_app(data, output, "participant", *QUICK).stderr
    assert stale(output, data) == []
    (only := tmp_path / "filter.json").write_text('{"meg": {"subject": "01", "run": 1}}')
    with monkeypatch.context() as upgrade:
        upgrade.setitem(REVISIONS, "meg cleaning", REVISIONS["meg cleaning"] + 1)
        finished = run_app(data, output, "participant", *QUICK, "--bids-filter-file", only)
    assert finished.code == 0 and "The finished results stay in use" in finished.stderr
    finished = run_app(
        data, output, "participant", *QUICK, "--bids-filter-file", only, "--reg-method", "least"
    )
    assert finished.code == 0 and "Not made, because" in finished.stderr
    assert statuses(output) == ["done"] * 4 and find_outputs(output)[0].find("relmat")
    link.unlink()
    link.symlink_to(tmp_path / "SHA256E-2.fif")
    assert run_app(data, output, "participant", *QUICK).code == 1


@pytest.mark.parametrize("second_folder", ["first", "second"])
def test_one_atlas_name_never_stands_for_two(run_app, study, output, tmp_path, second_folder):
    def run(folder, parcels, band):
        options = ("--atlas", save(folder, parcels), "--bands", band, "--bids-filter-file", tmp_path / "only")
        finished = run_app(study, output, "participant", *QUICK, *options)
        assert finished.code == 0, finished.stderr

    def save(folder, parcels):
        image = brain_mask()
        slabs = 1 + np.arange(image.shape[1])[:, None] * parcels // image.shape[1]
        labels = np.where(np.asarray(image.dataobj) > 0, slabs, 0).astype("int16")
        (tmp_path / folder).mkdir(exist_ok=True)
        nibabel.Nifti1Image(labels, image.affine).to_filename(tmp_path / folder / "mine.nii.gz")
        return tmp_path / folder / "mine.nii.gz"

    (tmp_path / "only").write_text('{"meg": {"subject": "01", "run": 1}}')
    run("first", 4, "theta")
    save(second_folder, 5)
    assert stale(output, study) == [RUN] * (second_folder == "first")
    run(second_folder, 5, "alpha")
    results = find_outputs(output)[0].find("relmat", atlas="mine")
    assert {len(result.relmat()[1]) for result in results} == {5}
    assert [record.step for record in find_outputs(output)[0].ledger.records if record.stale] == [
        "connectome-mine-theta",
        "mipc-mine-theta",
    ]
    assert list(output.glob("sub-01/meg/*atlas-mine_band-theta*relmat.tsv"))


def test_no_result_depends_on_where_the_app_is_installed(serial_output):
    assert not [path for path in serial_output.glob("sub-*/**/*.json") if "data/atlases" in path.read_text()]


def test_a_deleted_registration_is_written_again(run_app, study, output):
    path = next(output.glob("sub-01/anat/*xfm.txt"))
    before = path.read_bytes()
    path.unlink()
    assert run_app(study, output, "participant", *QUICK, "--nprocs", 1).code == 0
    assert path.read_bytes() == before


@pytest.fixture
def cohort(tmp_path, run_app):
    """Six participants with two runs, after a group run that tested age."""
    study, rng = Study(tmp_path), np.random.default_rng(0)
    study.participants(age=[20, 31, 45, 52, 60, 77])
    for index in range(12):
        study.add(f"sub-0{index // 2 + 1}_task-rest_run-0{index % 2 + 1}", symmetric(rng, 4))

    def run(*options):
        common = ("--no-report", "--analyses", "connectome", "--permutations", 99)
        return run_app(study.bids, study.out, "group", *common, *options)

    assert run("--group-contrast", "age").code == 0
    return study, run


def age_is_current(study):
    return any("contrast-age" in name for name in Ledger.of_group(study.out).listing())


def test_an_earlier_contrast_ends_with_the_table_that_it_tested(cohort):
    study, run = cohort
    run()
    assert age_is_current(study)
    study.participants(age=[80, 31, 45, 52, 60, 77])
    assert "come from an earlier run" in run().stderr
    assert not age_is_current(study)


def test_an_earlier_contrast_ends_when_one_of_its_runs_is_excluded(cohort, tmp_path):
    study, run = cohort
    (tmp_path / "exclude.tsv").write_text(f"recording\n{RUN}\n")
    assert run("--exclude", tmp_path / "exclude.tsv").code == 0
    assert not age_is_current(study)


def group_files(study):
    paths = (study.out / name for name in ("group/recordings.tsv", *Ledger.of_group(study.out).listing()))
    return {path: path.read_bytes() for path in paths}


def test_one_cohort_is_current_and_a_replaced_result_is_named(cohort):
    study, run = cohort
    said = run("--participant-label", "01", "02", "03", "04", "05").stderr
    assert "as sub-06_task-rest_run-01, sub-06_task-rest_run-02 left the cohort: meg/task-rest_" in said
    stored = json.loads((study.out / "group/provenance.json").read_text())
    assert not age_is_current(study) and all("contrast-age" in name for name in stored["outdated"])
    assert "joined the cohort" in run().stderr and age_is_current(study)
    assert "replaced" not in run().stderr
    assert "--permutations changed from 99 to 49" in run("--permutations", 49).stderr
    run("--participant-label", "01", "02", "03", "04", "05", "--group-contrast", "age")
    assert "come from an earlier run" in run().stderr and not age_is_current(study)


def test_a_run_on_one_session_leaves_the_others_current(cohort):
    study, run = cohort
    for name in ("sub-01_ses-a", "sub-02_ses-a", "sub-01_ses-b"):
        study.add(f"{name}_task-work", np.zeros((4, 4)))
    run()
    before = Ledger.of_group(study.out).listing()
    assert run("--session-label", "a").code == 0
    assert Ledger.of_group(study.out).listing() == before


def test_no_earlier_test_stays_beside_a_mean_that_has_none(cohort, monkeypatch):
    study, run = cohort
    before, save = group_files(study), Ledger.save

    def full_disk(ledger):
        if ledger.arriving:
            raise OutputError("No space left on device")
        save(ledger)

    with monkeypatch.context() as patch:
        patch.setattr(Ledger, "save", full_disk)
        assert run("--participant-label", "01").code == OutputError.exit_code
    assert study.result("t").path.exists() and group_files(study) == before
    run("--participant-label", "01")
    assert study.result("mean").path.exists() and not study.result("t").path.exists()
    assert study.result("t", "age").path.exists()


def test_someone_struck_from_the_table_leaves_the_group(cohort):
    study, run = cohort
    study.participants(age=[20, 31, 45, 52, 60])
    with pytest.warns(RuntimeWarning, match="no row in participants.tsv: sub-06"):
        assert "sub-06" not in set(bids_app.load(study.out, study.bids).connectomes()["participant_id"])
    assert run().code == 0
    assert study.result("mean").sidecar()["Participants"] == [f"sub-0{number}" for number in range(1, 6)]


def test_someone_who_never_had_a_row_stays(run_app, data, tmp_path):
    (data / "participants.tsv").write_text("participant_id\nsub-01\n")
    (only := tmp_path / "filter.json").write_text('{"meg": {"subject": "02", "run": 1}}')
    assert run_app(data, tmp_path / "new", "participant", *QUICK, "--bids-filter-file", only).code == 0
    finished = run_app(data, tmp_path / "new", "group", "--no-report", "--analyses", "connectome")
    assert finished.code == 0 and "sub-02: in the group, though not in participants.tsv" in finished.stderr


@pytest.mark.parametrize(
    "step", ["bids_app.derivatives.write.write_json", "bids_app.derivatives.ledger.rename"]
)
def test_an_interrupted_group_run_vouches_only_for_what_it_has_not_touched(cohort, monkeypatch, step):
    study, run = cohort
    before = group_files(study)

    def interrupt(path, _):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(step, interrupt)
        assert run("--participant-label", "01", "02", "03").code == 130
    assert group_files(study) == before if "write_json" in step else not Ledger.of_group(study.out).listing()
    assert run().code == 0
    assert group_files(study) == before and not list(study.out.glob("group/.*"))


def test_a_participant_job_that_runs_meanwhile_fails_the_group(cohort, monkeypatch):
    study, run = cohort
    original = connectome.run

    def meanwhile(settings, gathered):
        ledger = Ledger.of(study.out, gathered.recordings[0].entities)
        ledger.status = "incomplete"
        ledger.save()
        original(settings, gathered)

    monkeypatch.setattr(connectome, "run", meanwhile)
    before, finished = group_files(study), run("--participant-label", "01", "02")
    assert finished.code == 1
    assert f"{RUN} changed while" in finished.stderr
    assert group_files(study) == before


@pytest.mark.parametrize("failing", [connectome, spectra])
def test_an_analysis_that_fails_midway_changes_none_of_its_files(cohort, monkeypatch, failing):
    study, run = cohort
    original, before = failing.run, study.result("mean").path.read_bytes()

    def midway(settings, gathered):
        original(settings, gathered)
        raise MemoryError

    monkeypatch.setattr(failing, "run", midway)
    assert run("--participant-label", "01", "--analyses", "spectra").code == 1
    # One participant's mean has no test, and the earlier test must not stay beside it.
    is_kept = study.result("mean").path.read_bytes() == before
    assert is_kept == study.result("t").path.exists() == (failing is connectome)


def test_a_group_ledger_that_cannot_be_read_is_an_error_and_is_kept(cohort):
    study, run = cohort
    (path := study.out / "group/provenance.json").write_text("{")
    finished = run()
    assert finished.code == 1 and f"{path}: this record of finished work cannot be read" in finished.stderr
    assert path.read_text() == "{"
    path.unlink()
    assert run().code == 0
