"""Marks of bad time, the column that names conditions, and the companions of split recordings."""

import mne
import numpy as np
import pytest

from bids_app.dataset.events import read_events
from bids_app.dataset.reading import read_raw
from bids_app.errors import InputError
from tests.dataset.trees import RUN, discover, small_raw, write_run, write_tree

HEADER = "onset\tduration\ttrial_type\n"
FIELDTRIP = "onset\tduration\ttype\tvalue\tmood\n0\t10\ttrial\tn/a\tn/a\n"
FIELDTRIP += "1\t0\twin\tn/a\tglad\n2\t0\tUPPT001\t32\tBAD_x\n"


def kept_seconds(raw):
    return raw.get_data([0], reject_by_annotation="omit", verbose="error").shape[1] / raw.info["sfreq"]


@pytest.mark.parametrize(
    "label", ["BAD_muscle", "BAD-muscle", "BADspike", "BAD/eye", "bad blink", "Bad.x", "BAD"]
)
@pytest.mark.parametrize("in_file", [False, True])
def test_marks_are_masked_as_in_mne(tmp_path, label, in_file):
    marked = small_raw().set_annotations(mne.Annotations(2, 3, label))
    files = {f"{RUN}_events.tsv": f"{HEADER}2\t3\t{label}\n"}
    (recording,) = discover(write_run(tmp_path, files, marked if in_file else None))
    assert kept_seconds(read_raw(recording)) == kept_seconds(marked) == 7
    assert read_events(recording).labels() == []


@pytest.mark.parametrize(
    ("label", "kept", "code"), [("bad", 10, "plain-bad-label"), ("badminton", 7, "label-taken-for-mark")]
)
def test_a_label_that_could_be_either_gets_a_warning(tmp_path, caplog, label, kept, code):
    marked = small_raw().set_annotations(mne.Annotations(2, 3, label))
    (recording,) = discover(write_run(tmp_path, {f"{RUN}_events.tsv": f"{HEADER}2\t3\t{label}\n"}, marked))
    assert kept_seconds(read_raw(recording)) == kept
    assert code in [record.code for record in caplog.records]


def test_fieldtrips_types_are_conditions_and_another_column_can_be_named(tmp_path, caplog):
    root = write_run(tmp_path, {f"{RUN}_events.tsv": FIELDTRIP})
    events = read_events(discover(root)[0])
    assert events.labels() == ["32", "win"]
    with pytest.raises(InputError, match="--events-column mood"):
        events.require("glad")
    chosen = read_events(discover(root, events_column="Mood")[0])
    assert (chosen.labels(), chosen.bad_labels) == (["glad"], ("BAD_x",))
    read_raw(discover(root, events_column="feeling")[0])
    assert "no column 'feeling'" in caplog.text


def test_the_command_names_the_column_that_holds_a_condition(tmp_path, run_app):
    root = write_run(tmp_path / "bids", {f"{RUN}_events.tsv": FIELDTRIP})
    finished = run_app(root, tmp_path / "out", "participant", "--conditions", "glad", "baseline")
    assert finished.code == 64 and "--events-column mood" in finished.stderr


@pytest.fixture
def split(tmp_path):
    """A recording in three parts, and the second at which each starts."""
    write_run(tmp_path, raw=small_raw(1500), split_size="3MB", split_naming="bids")
    parts = sorted(tmp_path.rglob("*.fif"))
    starts = [mne.io.read_raw_fif(part, verbose="error").first_time - 5 for part in parts]
    assert len(parts) == 3
    return tmp_path, starts


@pytest.mark.parametrize("clock", ["part", "run", "whole table in each"])
def test_every_parts_events_are_used(split, clock):
    root, starts = split
    rows = [f"{20 + start * (clock != 'part')}\t1\tgo{index}\n" for index, start in enumerate(starts)]
    tables = ["".join(rows)] * 3 if clock == "whole table in each" else rows
    write_tree(root, {f"{RUN}_split-0{n}_events.tsv": HEADER + table for n, table in enumerate(tables, 1)})
    (recording,) = discover(root)
    events = read_events(recording)
    assert events.trial_type.tolist() == ["go0", "go1", "go2"]
    np.testing.assert_allclose(events.onset, np.add(starts, 20))
    assert set(root.rglob("*events.tsv")) <= set(recording.input_files())


def test_equal_tables_are_each_parts_own_and_repeated_rows_count_once(split, caplog):
    root, starts = split
    write_tree(root, {f"{RUN}_split-0{n}_events.tsv": f"{HEADER}1\t2\tBAD_x\n" for n in (1, 2, 3)})
    np.testing.assert_allclose(read_events(discover(root)[0]).bad[:, 0], np.add(starts, 1))
    assert "taken as its own" in caplog.text
    rows = [f"{starts[1] + 1.0049}\t0\tgo\n", "1.0051\t0\tgo\n", ""]
    write_tree(root, {f"{RUN}_split-0{n}_events.tsv": HEADER + row for n, row in enumerate(rows, 1)})
    assert len(read_events(discover(root)[0]).onset) == 1


def test_a_later_parts_marks_bad_channels_and_sidecar_count(split):
    root, starts = split
    files = {
        f"{RUN}_split-03_events.tsv": f"{HEADER}4\t2\tBAD_cough\n",
        f"{RUN}_split-02_channels.tsv": "name\ttype\tstatus\nMEG 0121\tMEGMAG\tbad\n",
        f"{RUN}_split-02_meg.json": {"PowerLineFrequency": 60},
    }
    raw = read_raw(discover(write_tree(root, files))[0])
    assert (raw.info["bads"], raw.info["line_freq"]) == (["MEG 0121"], 60)
    np.testing.assert_allclose(raw.annotations.onset - raw.first_time, [starts[2] + 4])
    write_tree(root, {f"{RUN}_split-03_events.tsv": f"{HEADER}40000\t2\tgo\n"})
    with pytest.raises(InputError, match="from the start of this part"):
        read_events(discover(root)[0])
