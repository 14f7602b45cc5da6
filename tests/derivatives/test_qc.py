from pathlib import Path

import pytest

import bids_app
from bids_app.derivatives.migrations import code_of
from bids_app.derivatives.qc import verdict

GOOD = {
    "Status": "done",
    "Anatomy": "subject",
    "HeadPointDistanceMedian": 1.2,
    "BadChannels": ["a"],
    "ChannelCount": 100,
    "Duration": 300,
    "CleanDuration": 290.0,
    "Warnings": [],
}


def test_a_sound_recording_is_good():
    assert verdict(GOOD) == ("good", [])
    assert verdict(GOOD | {"Warnings": ["A band is skipped."], "PreparationWarnings": []}) == ("good", [])


def test_a_limit_and_the_pipeline_s_warning_of_it_are_one_reason():
    qc = GOOD | {"HeadPointDistanceMedian": 5.0, "HeadMovementMax": 12.0, "CleanDuration": 150.0}
    qc |= {"BadChannels": ["a"] * 15}
    warnings = [
        "The head points lie a median 5.0 mm from the scalp. Check the coregistration.",
        "15 of 100 MEG channels are bad.",
        "Only 150.0 of 300.0 s are free of bad segments.",
        "The head moved by up to 12 mm during the recording.",
    ]
    codes = ["head-points-far", "many-bad-channels", "little-clean-time", "head-moved"]
    assert verdict(qc | {"Warnings": warnings, "WarningCodes": codes}) == verdict(qc)
    assert verdict(qc | {"Warnings": list("abcd"), "WarningCodes": codes}) == verdict(qc)
    assert verdict(qc | {"Warnings": warnings})[1] == verdict(qc)[1] + warnings  # no sentence is searched
    assert list(map(code_of, warnings)) == codes  # but format 1 has only those
    assert verdict(GOOD | {"Warnings": warnings}) == ("check", warnings)


@pytest.mark.parametrize(
    ("change", "word", "reason"),
    [
        ({"HeadPointDistanceMedian": 5.0}, "check", "5.0 mm from the scalp, above the limit of 4.0 mm"),
        ({"HeadPointDistanceMedian": 12.0, "Anatomy": "template"}, "failed", "12.0 mm"),
        ({"HeadPointDistanceMedian": None}, "check", "No head shape"),
        ({"Anatomy": "template"}, "check", "template"),
        ({"Duration": 24, "CleanDuration": 24}, "check", "24 s"),
        ({"CleanDuration": 30}, "failed", "10% of the recording"),
        ({"BadChannels": ["a"] * 15}, "check", "15% of the channels"),
        ({"Warnings": ["Something."]}, "check", "Something."),
        ({"Status": "failed", "Error": "It is truncated."}, "failed", "It is truncated."),
        ({"Status": "incomplete"}, "failed", "not finished"),
    ],
)
def test_the_worst_reason_comes_first(change, word, reason):
    given, reasons = verdict(GOOD | change)
    assert given == word and reason in reasons[0]


def test_every_warning_has_a_code():
    package = Path(bids_app.__file__).parent
    assert [path.name for path in package.rglob("*.py") if "logger.warning" in path.read_text()] == [
        "notices.py"
    ]


def test_a_minute_of_eeg_without_an_mri_is_ordinary():
    eeg = GOOD | {"Datatype": "eeg", "Anatomy": "template", "HeadPointDistanceMedian": None}
    eeg |= {"Duration": 61, "CleanDuration": 55.0, "BadChannels": ["a"] * 15}
    assert verdict(eeg) == ("good", []) and verdict(eeg | {"Datatype": "meg"})[0] == "check"
    assert verdict(eeg | {"BadChannels": ["a"] * 30})[0] == "check"
    assert verdict(eeg | {"BadChannels": ["a"] * 55})[0] == "failed"
