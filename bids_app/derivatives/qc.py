"""A recording's qc.json, from its ledger, and the verdict on it. The limits are rules of thumb."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import chain, repeat
from pathlib import Path
from typing import Any, Literal

from bids_app.derivatives.ledger import PREPARATION, Ledger, Preparation, Record
from bids_app.notices import UNCODED, Notice
from bids_app.paths import runnable

SIGNAL_TO_NOISE = "SignalToNoise"
Word = Literal["good", "check", "failed"]


@dataclass(frozen=True)
class Limit:
    """A measure is flagged beyond ``check`` and fails beyond ``fail``."""

    key: str
    sentence: str
    check: float
    fail: float
    form: str = "{:.3g}"
    code: str = ""  # of the warning that a pipeline step gives about the same measure

    def judge(self, value: float) -> tuple[Word, str]:
        sign, side = (1, "above") if self.fail > self.check else (-1, "below")
        failed = sign * value > sign * self.fail
        word: Word = "failed" if failed else "check" if sign * value > sign * self.check else "good"
        limit = self.form.format(self.fail if failed else self.check)
        return word, f"{self.sentence.format(self.form.format(value))}, {side} the limit of {limit}."


LIMITS = (
    Limit(
        "HeadPointDistanceMedian",
        "Head points lie a median {} from the scalp",
        4,
        10,
        "{:.1f} mm",
        "head-points-far",
    ),
    Limit("CleanDuration", "Only {} of clean data remain", 60, 5, "{:.0f} s"),
    Limit("CleanShare", "{} of the recording is clean", 0.7, 0.2, "{:.0%}", "little-clean-time"),
    Limit("HeadMovementMax", "The head moved by {}", 10, math.inf, "{:.1f} mm", "head-moved"),
    Limit("BadChannelShare", "{} of the channels are bad", 0.1, 0.4, "{:.0%}", "many-bad-channels"),
)


# From 39 real recordings, in which a minute of rest is ordinary and bridged electrodes count as bad.
_FOR_EEG = {"CleanDuration": (45, 5), "BadChannelShare": (0.2, 0.5)}
EEG_LIMITS = tuple(
    replace(limit, check=own[0], fail=own[1]) if (own := _FOR_EEG.get(limit.key)) else limit
    for limit in LIMITS
)


def recording_qc(ledger: Ledger, more: Iterable[Notice] = ()) -> dict[str, Any]:
    """The latest preparation's measures, each step's own, and every step's status."""
    latest = ledger.preparations.get(ledger.latest_preparation)
    qc: dict[str, Any] = {"Status": ledger.status, "Error": ledger.error}
    qc |= preparation_qc(latest) if latest else {}
    records = sorted(ledger.records, key=lambda record: record.step)
    current = [record for record in records if not (record.error or record.stale)]
    for record in current:
        qc = _merged(qc, record.qc)
    qc["Steps"] = [_step(ledger, record) for record in records if record.step != PREPARATION]
    notices = [*(latest.warnings if latest else ()), *(one for record in current for one in record.warnings)]
    return qc | _listed("Warning", [*notices, *stale_notices(ledger), *more])


def preparation_qc(preparation: Preparation) -> dict[str, Any]:
    notices = preparation.warnings
    return preparation.qc | _listed("PreparationWarning", notices) | _listed("Warning", notices)


def stale_notices(ledger: Ledger) -> list[Notice]:
    """One for each command that would make stale results again."""
    steps: dict[tuple[str, str | None], list[str]] = {}
    for record in sorted(ledger.finished, key=lambda record: record.step):
        if record.stale and record.files and record.step != PREPARATION:
            steps.setdefault((record.stale, record.remake), []).append(record.step)
    return [
        Notice(
            "stale-results",
            f"Stale, because {why}: {', '.join(dict.fromkeys(names))}. The files are kept, but enter no "
            f"group or report. {how_to_remake(command, ledger.output_dir, [ledger.entities['sub']])}",
        )
        for (why, command), names in steps.items()
    ]


def how_to_remake(command: str | None, output_dir: Path, participants: Iterable[str] = ()) -> str:
    """The recorded command. A participant-level one is for these ``participants`` and any that it names."""
    labels = " ".join(sorted(participants))
    level, selection = ("participant-level ", f" --participant-label {labels}") if labels else ("", "")
    if command is None:
        return f"To make them again, repeat the {level}command that made them."
    return f"To make them again, run: {runnable(command, output_dir)}{selection}"


def _step(ledger: Ledger, record: Record) -> dict[str, Any]:
    return {
        "Step": record.step,
        "Status": "failed" if record.error else "stale" if record.stale else "done",
        "Reason": record.error or record.stale,
        "Revisions": ledger.revisions_of(record),
        "Files": len(record.files),
    }


def _listed(key: str, notices: Iterable[Notice]) -> dict[str, list[str]]:
    distinct = list(dict.fromkeys(notices))
    return {f"{key}s": [one.sentence for one in distinct], f"{key}Codes": [one.code for one in distinct]}


def _merged(first: dict[str, Any], second: dict[str, Any]) -> dict[str, Any]:
    nested = [key for key in second if isinstance(first.get(key), dict) and isinstance(second[key], dict)]
    return first | second | {key: _merged(first[key], second[key]) for key in nested}


def measures(qc: Mapping[str, Any]) -> dict[str, float]:
    """The numbers of qc.json, and the counts and shares that follow from them."""
    numbers = {key: value for key, value in qc.items() if type(value) in (int, float)}
    if isinstance(qc.get("BadChannels"), list):
        numbers["BadChannelCount"] = len(qc["BadChannels"])
        if numbers.get("ChannelCount"):
            numbers["BadChannelShare"] = numbers["BadChannelCount"] / numbers["ChannelCount"]
    if isinstance(qc.get("RemovedComponents"), list):
        numbers["RemovedComponentCount"] = len(qc["RemovedComponents"])
    numbers |= {f"{SIGNAL_TO_NOISE}_{band}": ratio for band, ratio in qc.get(SIGNAL_TO_NOISE, {}).items()}
    if numbers.get("Duration") and "CleanDuration" in numbers:
        numbers["CleanShare"] = numbers["CleanDuration"] / numbers["Duration"]
    return numbers


def verdict(qc: Mapping[str, Any], has_results: bool = False) -> tuple[Word, list[str]]:
    """``good``, ``check`` or ``failed``, with the reasons, worst first. Failed ones stay out of the group.

    A job that failed or was stopped is only a doubt if the recording ``has_results`` that still hold.
    """
    trouble = []
    if qc.get("Error") or qc.get("Status") == "failed":
        trouble = [str(qc.get("Error") or "Processing failed.")]
    elif not qc or qc.get("Status", "done") != "done":
        trouble = ["Processing has not finished."]
    if trouble and not has_results:
        return "failed", trouble
    judged = _beyond_limits(qc).values()
    failures = [reason for word, reason in judged if word == "failed"]
    doubts = trouble + [reason for word, reason in judged if word == "check"]
    # An analysis's own notes, such as a skipped band, say nothing against the recording.
    notices = notices_of(qc, "PreparationWarning" if "PreparationWarnings" in qc else "Warning")
    # Most EEG studies have neither an MRI nor digitised electrodes.
    if qc.get("Datatype", "meg") == "meg":
        codes = {notice.code for notice in notices}
        if qc.get("Anatomy") == "template" and "template-anatomy" not in codes:
            doubts.append("A scaled template stands in for the participant's anatomy.")
        if qc.get("HeadPointDistanceMedian") is None and "landmarks-only" not in codes:
            doubts.append("No head shape confirms the coregistration.")
    doubts += without_repeats(notices, qc)
    return "failed" if failures else "check" if doubts else "good", failures + doubts


def notices_of(qc: Mapping[str, Any], key: str = "Warning") -> list[Notice]:
    sentences, codes = qc.get(f"{key}s") or [], qc.get(f"{key}Codes") or []
    return [Notice(*pair) for pair in zip(chain(codes, repeat(UNCODED)), sentences, strict=False)]


def without_repeats(notices: Iterable[Notice], qc: Mapping[str, Any]) -> list[str]:
    """The sentences, but for those that say what a limit's own reason says."""
    said = {limit.code for limit in _beyond_limits(qc)}
    return [notice.sentence for notice in notices if notice.code not in said]


def _beyond_limits(qc: Mapping[str, Any]) -> dict[Limit, tuple[Word, str]]:
    numbers, limits = measures(qc), EEG_LIMITS if qc.get("Datatype") == "eeg" else LIMITS
    judged = {limit: limit.judge(numbers[limit.key]) for limit in limits if limit.key in numbers}
    return {limit: judgement for limit, judgement in judged.items() if judgement[0] != "good"}
