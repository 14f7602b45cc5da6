import pickle
import tarfile

import pytest

from bids_app.dataset.discovery import dry_run_table
from bids_app.dataset.reading import read_raw
from bids_app.errors import EmptySelectionError, InputError, MissingInputError, NotBidsError, UsageError
from tests.dataset.trees import RUN, SIDECAR, annex, discover, names, write_tree


def run(sub="01", ses=None, rest="task-rest", extension=".fif"):
    folder, start = (f"sub-{sub}/ses-{ses}", f"sub-{sub}_ses-{ses}") if ses else (f"sub-{sub}", f"sub-{sub}")
    return f"{folder}/meg/{start}_{rest}_meg{extension}"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    files = [
        run(sub, ses, f"task-rest_run-0{n}") for sub in ("01", "02", "10") for ses in "ab" for n in (1, 2)
    ]
    files += [
        run("10", "c", "task-motor_acq-x"),
        "sub-11/anat/sub-11_T1w.nii",
        run("emptyroom", None, "task-noise"),
    ]
    # Entities in the folders above a dataset must not leak into it.
    return write_tree(tmp_path_factory.mktemp("study") / "sub-99_task-other_run-7" / "bids [1]", files)


def test_folders_are_one_recording_each(tmp_path):
    ds = run(extension=".ds")
    files = [f"{ds}/a.meg4", f"{ds}/hz.ds/hz.meg4", f"{ds}/sub-01_task-rest_meg.fif"]
    write_tree(tmp_path, [*files, f"{run('02', extension='')}/c,rfDC", f"{run('02', extension='')}/config"])
    assert [r.path for r in discover(tmp_path)] == [tmp_path / ds, tmp_path / run("02", extension="")]


def test_splits_are_one_recording_and_a_gap_costs_only_that_one(tmp_path):
    splits = {"01": (1, 2, 3), "02": (1, 3), "03": (2,)}
    write_tree(tmp_path, [run(sub, rest=f"task-rest_split-0{n}") for sub, ns in splits.items() for n in ns])
    whole, gap, headless = discover(tmp_path)
    assert (whole.name, whole.fault, len(whole.input_files())) == ("sub-01_task-rest", None, 3)
    for recording, part in ((gap, "split-02"), (headless, "split-01")):
        with pytest.raises(InputError, match=f"{part}_meg.fif: this part"):
            read_raw(recording)


def test_what_is_not_a_participants_data(tmp_path):
    others = [run(rest=f"task-{task}") for task in ("noise", "EmptyRoom", "emptyroomPre", "noise220622")]
    others += [run(rest="acq-calibration", extension=".dat"), run(rest="acq-crosstalk"), run("emptyroom")]
    others += [f"derivatives/x/{run('05')}", f"sourcedata/{run('06')}", "sub-01/meg/._sub-01_task-x_meg.fif"]
    write_tree(tmp_path, [run(), run(rest="task-noiseDetection"), *others])
    found = discover(tmp_path)
    assert [r.entities["task"] for r in found] == ["noiseDetection", "rest"]
    assert found[1].calibration.name == "sub-01_acq-calibration_meg.dat"
    assert found[1].crosstalk.name == "sub-01_acq-crosstalk_meg.fif"


def test_selection(study):
    assert len(names(study)) == 13
    assert names(study, participant_label=["sub-10"], task_label=["task-motor"]) == [
        "sub-10_ses-c_task-motor_acq-x"
    ]
    assert len(names(study, participant_label=["01", "02"], session_label=["ses-b"])) == 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"participant_label": ["01", "1"]}, "participant label 1. Choose from: 01, 02, 10"),
        ({"participant_label": ["11"]}, "no MEG recordings"),
        ({"participant_label": ["emptyroom"]}, "participant label emptyroom"),
        ({"session_label": ["a", "z"]}, "session label z. Choose from: a, b, c"),
        ({"task_label": ["Rest"], "shard": "1/2"}, "task label Rest. Choose from: motor, rest"),
        ({"proc_label": "sss"}, "proc label sss"),
        ({"session_label": ["a"], "task_label": ["motor"]}, "fits the selection"),
        ({"shard": "4/4"}, "only 3 participants"),
    ],
)
def test_unknown_labels_and_empty_selections(study, options, message):
    with pytest.raises(EmptySelectionError, match=message):
        discover(study, **options)


def test_shards_share_out_the_participants(study):
    shares = [names(study, shard=f"{index}/2", task_label=["rest", "motor"]) for index in (1, 2)]
    assert sorted(shares[0] + shares[1]) == names(study)
    assert {name[:6] for name in shares[1]} == {"sub-02"}


@pytest.mark.parametrize(
    ("query", "count"),
    [
        ({"run": 1}, 6),
        ({"run": "02", "session": "a"}, 3),
        ({"acquisition": "*"}, 1),
        ({"acquisition": None, "datatype": "meg", "extension": ".fif"}, 12),
        ({"run": [None, 2], "Subject": "sub-10"}, 3),
    ],
)
def test_filter_file(study, tmp_path, query, count):
    write_tree(tmp_path, {"filter.json": {"meg": query, "bold": {"task": "other"}}})
    assert len(names(study, bids_filter_file=tmp_path / "filter.json")) == count


@pytest.mark.parametrize("content", ["{", "[]", {"megg": {}}, {"meg": {"sesion": "a"}}, {"meg": {"run": {}}}])
def test_a_wrong_filter_file_is_a_usage_error(study, tmp_path, content):
    write_tree(tmp_path, {"filter.json": content})
    with pytest.raises(UsageError, match=r"filter\.json"):
        discover(study, bids_filter_file=tmp_path / "filter.json")


def test_copies_of_a_run_count_once(tmp_path, caplog):
    rests = ("task-a", "task-a_proc-sss", "task-b", "task-c_proc-sss", "task-c_proc-tsss")
    write_tree(tmp_path, [run(rest=rest) for rest in rests])
    found = discover(tmp_path)
    assert [r.name[7:] for r in found] == ["task-a_proc-sss", "task-b", "task-c_proc-sss"]
    assert [bool(r.notes) for r in found] == [False, False, True]
    assert names(tmp_path, proc_label="tsss") == ["sub-01_task-c_proc-tsss"]
    assert names(tmp_path, proc_label="none") == ["sub-01_task-a", "sub-01_task-b"]
    assert "left out: sub-01_task-c." in caplog.text


def test_sidecars_are_merged_from_the_root_down(tmp_path):
    files = {
        run("01", "a", "task-rest_run-01"): None,
        "task-rest_meg.json": {"A": "root", "B": "root", "C": "root"},
        "task-other_meg.json": {"A": "other"},
        "task-rest_events.tsv": None,
        "sub-01/ses-a/sub-01_ses-a_task-rest_meg.json": b'\xef\xbb\xbf{"B": "session", "C": "session"}',
        "sub-01/ses-a/sub-01_ses-a_task-rest_channels.tsv": None,
        "sub-01/ses-a/meg/sub-01_ses-a_task-rest_run-1_meg.json": {"C": "run"},
        "sub-01/ses-a/meg/sub-01_ses-a_task-rest_run-1_channels.tsv": None,
        "sub-01/ses-a/meg/sub-01_ses-a_task-rest_run-02_channels.tsv": None,
    }
    (recording,) = discover(write_tree(tmp_path, files))
    assert recording.sidecar == {"A": "root", "B": "session", "C": "run"}
    unused = {file for file in files if tmp_path / file not in recording.input_files()}
    assert unused == {list(files)[at] for at in (2, 5, 8)}


def test_faults_stay_with_their_recording(tmp_path):
    files = {run(sub): "x" for sub in ("01", "02", "03", "04")} | {"sub-05/meg/sub-06_task-rest_meg.fif": "x"}
    write_tree(tmp_path, files | {run("02", extension=".json"): "{", run("03", extension=".json"): {}})
    annex(tmp_path, tmp_path / run("03", extension=".json"), present=False)
    annex(tmp_path, tmp_path / run("04"), present=False)
    good, *bad = pickle.loads(pickle.dumps(discover(tmp_path)))
    assert good.fault is None
    messages = (
        "not valid JSON",
        "datalad get .*json",
        "datalad get .*sub-04_task-rest_meg.fif",
        "lies in sub-05",
    )
    for recording, message in zip(bad, messages, strict=True):
        with pytest.raises(InputError, match=message):
            read_raw(recording)


def test_linked_folders_keep_their_names(tmp_path):
    write_tree(tmp_path / "store", [run()])
    (write_tree(tmp_path / "bids", []) / "sub-01").symlink_to(tmp_path / "store/sub-01")
    (tmp_path / "link").symlink_to(tmp_path / "bids")
    assert [r.path for r in discover(tmp_path / "link")] == [tmp_path / "link" / run()]


def test_what_is_no_dataset(tmp_path):
    with pytest.raises(MissingInputError):
        discover(tmp_path / "absent")
    with pytest.raises(NotBidsError):
        discover(tmp_path)
    (write_tree(tmp_path, [run()]) / "dataset_description.json").unlink()
    with pytest.raises(NotBidsError, match="--skip-bids-validation"):
        discover(tmp_path, skip_bids_validation=False)
    assert len(discover(tmp_path)) == 1


@pytest.mark.parametrize(
    ("files", "problem"),
    [
        ({}, None),
        ({"sub-01/meg/notes.txt": "x", ".bidsignore": "**/notes.txt"}, None),
        ({"sub-01/meg/notes.txt": "x"}, "notes.txt is not a BIDS name"),
        ({"dataset_description.json": "{"}, "dataset_description.json cannot be read"),
        ({"dataset_description.json": "[]"}, "dataset_description.json cannot be read"),
        ({f"{RUN}_meg.json": {}}, "lacks TaskName"),
    ],
)
def test_invalid_bids_gets_a_warning(tmp_path, caplog, files, problem):
    write_tree(tmp_path, {f"{RUN}_meg.ds/a.meg4": None, f"{RUN}_meg.json": SIDECAR, **files})
    assert len(discover(tmp_path)) == 1 and not caplog.messages
    assert len(discover(tmp_path, skip_bids_validation=False)) == 1
    assert [problem in message for message in caplog.messages] == ([True] if problem else [])


@pytest.fixture(scope="module")
def skeletons(real_data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("skeletons")
    with tarfile.open(real_data / "skeletons.tar.gz") as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.mark.parametrize(
    ("dataset", "count", "t1w", "has_landmarks"),
    [
        ("ds000117", 96, "{0}/ses-mri/anat/{0}_ses-mri_acq-mprage_T1w", True),
        ("ds000246", 2, "{0}/anat/{0}_T1w", False),
        ("ds000247", 5, "{0}/ses-0001/anat/{0}_ses-0001_T1w", False),
        ("ds000248", 1, "{0}/anat/{0}_T1w", True),
    ],
)
def test_public_datasets(skeletons, run_app, tmp_path, dataset, count, t1w, has_landmarks):
    root = skeletons / dataset
    done = run_app(root, tmp_path / "out", "participant", "--dry-run")
    assert (done.code, done.stdout) == (0, dry_run_table(discover(root)))
    assert not (tmp_path / "out").exists()
    header, *rows = (line.split("\t") for line in done.stdout.splitlines())
    assert header == ["recording", "t1w", "landmarks", "empty_room"]
    assert len({row[0] for row in rows}) == len(rows) == count
    for recording, image, landmarks, room in rows:
        participant = recording.split("/")[0]
        assert image == t1w.format(participant) + ".nii.gz"
        assert landmarks == (t1w.format(participant) + ".json" if has_landmarks else "n/a")
        assert room.startswith("sub-emptyroom/") and (root / room).exists()
        sidecars = "".join(file.read_text() for file in (root / participant).rglob("*_meg.json"))
        assert room in sidecars or "AssociatedEmptyRoom" not in sidecars
