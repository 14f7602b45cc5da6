"""Whether to trust a recording, judged from its qc.json. The limits are rules of thumb."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

Word = Literal["good", "check", "failed"]


@dataclass(frozen=True)
class Limit:
    """A figure is flagged beyond ``check`` and fails beyond ``fail``."""

    key: str
    sentence: str
    check: float
    fail: float
    form: str = "{:.3g}"

    def judge(self, value: float) -> tuple[Word, str]:
        sign, side = (1, "above") if self.fail > self.check else (-1, "below")
        failed = sign * value > sign * self.fail
        word: Word = "failed" if failed else "check" if sign * value > sign * self.check else "good"
        limit = self.form.format(self.fail if failed else self.check)
        return word, f"{self.sentence.format(self.form.format(value))}, {side} the limit of {limit}."


LIMITS = (
    Limit("HeadPointDistanceMedian", "Head points lie a median {} from the scalp", 4, 10, "{:.1f} mm"),
    Limit("CleanDuration", "Only {} of clean data remain", 60, 5, "{:.0f} s"),
    Limit("CleanShare", "{} of the recording is clean", 0.7, 0.2, "{:.0%}"),
    Limit("HeadMovementMax", "The head moved by {}", 10, math.inf, "{:.1f} mm"),
    Limit("BadChannelShare", "{} of the channels are bad", 0.1, 0.4, "{:.0%}"),
)

# Words of the warning that a pipeline step gives about the same figure.
_ALSO_WARNED = {
    "HeadPointDistanceMedian": "head points lie a median",
    "CleanShare": "are free of bad segments",
    "HeadMovementMax": "head moved by up to",
    "BadChannelShare": "MEG channels are bad",
}


def figures(qc: Mapping[str, Any]) -> dict[str, float]:
    """The numbers of qc.json, and the counts and shares that follow from them."""
    numbers = {key: value for key, value in qc.items() if type(value) in (int, float)}
    if isinstance(qc.get("BadChannels"), list):
        numbers["BadChannelCount"] = len(qc["BadChannels"])
        if numbers.get("ChannelCount"):
            numbers["BadChannelShare"] = numbers["BadChannelCount"] / numbers["ChannelCount"]
    if numbers.get("Duration") and "CleanDuration" in numbers:
        numbers["CleanShare"] = numbers["CleanDuration"] / numbers["Duration"]
    return numbers


def verdict(qc: Mapping[str, Any]) -> tuple[Word, list[str]]:
    """``good``, ``check`` or ``failed``, with the reasons, worst first. Failed ones stay out of the group."""
    if qc.get("Error") or qc.get("Status") == "failed":
        return "failed", [str(qc.get("Error") or "Processing failed.")]
    if not qc or qc.get("Status", "done") != "done":
        return "failed", ["Processing has not finished."]
    judged = _beyond_limits(qc).values()
    failures = [reason for word, reason in judged if word == "failed"]
    doubts = [reason for word, reason in judged if word == "check"]
    # An analysis's own notes, such as a skipped band, say nothing against the recording.
    warnings = without_repeats(qc.get("PreparationWarnings", qc.get("Warnings")) or [], qc)
    if qc.get("Anatomy") == "template" and not any("stands in" in warning for warning in warnings):
        doubts.append("A scaled template stands in for the participant's anatomy.")
    if qc.get("HeadPointDistanceMedian") is None and not any("aligned only" in one for one in warnings):
        doubts.append("No head shape confirms the coregistration.")
    doubts += warnings
    return "failed" if failures else "check" if doubts else "good", failures + doubts


def without_repeats(warnings: Iterable[str], qc: Mapping[str, Any]) -> list[str]:
    """Leaves out those that say what a limit's own reason says."""
    said = [_ALSO_WARNED[key] for key in _beyond_limits(qc) if key in _ALSO_WARNED]
    return [warning for warning in warnings if not any(words in warning for words in said)]


def _beyond_limits(qc: Mapping[str, Any]) -> dict[str, tuple[Word, str]]:
    numbers = figures(qc)
    judged = {limit.key: limit.judge(numbers[limit.key]) for limit in LIMITS if limit.key in numbers}
    return {key: judgement for key, judgement in judged.items() if judgement[0] != "good"}
