"""Who is in the group, who is not, and why."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

from bids_app.analyses.group.exclusions import excluded
from bids_app.dataset.participants import read_participants
from bids_app.derivatives.names import joined
from bids_app.derivatives.results import RecordingOutputs, find_outputs
from bids_app.derivatives.verdict import verdict
from bids_app.errors import InputError, UsageError
from bids_app.settings import Settings

logger = logging.getLogger(__name__)

_SELECTORS = {"sub": "participant_label", "ses": "session_label", "task": "task_label"}


@dataclass(frozen=True)
class Entry:
    """A recording, or a participant who has none."""

    participant: str
    outputs: RecordingOutputs | None
    status: str  # included, unselected, excluded, failed, incomplete, stale or missing
    reason: str | None = None

    @property
    def name(self) -> str:
        return self.outputs.name if self.outputs else f"sub-{self.participant}"


def take_roll(settings: Settings) -> list[Entry]:
    """Every processed recording and every participant without one, by name."""
    found = find_outputs(settings.output_dir)
    absent = _known_participants(settings) - {outputs.entities["sub"] for outputs in found}
    _require_known_labels(settings, found, absent)
    listed = excluded(settings.exclude, {one.name: one.entities for one in found}) if settings.exclude else {}
    entries = [_entry(outputs, settings, listed.get(outputs.name)) for outputs in found]
    entries = _one_copy_of_each_run(entries, settings.proc_label)
    for label in absent:
        if settings.participant_label and label not in settings.participant_label:
            entries.append(Entry(label, None, "unselected", "Not in --participant-label."))
        else:
            entries.append(Entry(label, None, "missing", "The participant level has no results for them."))
    return sorted(entries, key=lambda entry: entry.name)


def _known_participants(settings: Settings) -> set[str]:
    folders = {path.name.removeprefix("sub-") for path in settings.bids_dir.glob("sub-*") if path.is_dir()}
    try:
        folders |= set(read_participants(settings.bids_dir).index)
    except InputError as error:  # only a formula needs the table, and it will refuse
        logger.warning(f"Participants without results may not all be listed. {error}")
    return folders - {"emptyroom"}


def _require_known_labels(settings: Settings, found: Sequence[RecordingOutputs], absent: set[str]) -> None:
    for key, option in _SELECTORS.items():
        known = {outputs.entities[key] for outputs in found if key in outputs.entities}
        unknown = [label for label in getattr(settings, option) if label not in known]
        unknown = [label for label in unknown if not (key == "sub" and label in absent)]
        if unknown and found:
            raise UsageError(
                f"--{option.replace('_', '-')} {' '.join(unknown)} matches nothing in {settings.output_dir}, "
                f"which has: {', '.join(sorted(known)[:20]) or 'none'}{', ...' if len(known) > 20 else ''}."
            )


def _entry(outputs: RecordingOutputs, settings: Settings, exclusion: str | None) -> Entry:
    return Entry(outputs.entities["sub"], outputs, *_standing(outputs, settings, exclusion))


def _standing(outputs: RecordingOutputs, settings: Settings, exclusion: str | None) -> tuple[str, str | None]:
    for key, option in _SELECTORS.items():
        if (labels := getattr(settings, option)) and outputs.entities.get(key) not in labels:
            return "unselected", f"Not in --{option.replace('_', '-')}."
    if exclusion:
        return "excluded", exclusion
    if outputs.status == "failed":
        return "failed", outputs.error
    if outputs.status != "done":
        return "incomplete", "Its job is still running or was stopped. Run the participant level again."
    word, reasons = verdict(outputs.qc)
    if word == "failed":
        return "failed", f"Failed QC. {reasons[0]}"
    if changed := outputs.stale_inputs(settings.bids_dir):
        return "stale", f"{changed[0]} has changed since. Run the participant level again."
    return "included", None


def _one_copy_of_each_run(entries: list[Entry], wanted: str | None) -> list[Entry]:
    """A run analysed both raw and as proc-sss counts once, as it does at the participant level."""
    copies: dict[str, dict[str, Entry]] = {}
    for entry in entries:
        entities = dict(entry.outputs.entities if entry.outputs else {})
        label = entities.pop("proc", "none")
        copies.setdefault(joined(entities), {})[label] = entry
    kept = []
    for by_label in copies.values():
        preferred = sorted(by_label, key=lambda label: (label != wanted, label == "none", label))[0]
        for label, entry in by_label.items():
            if label != preferred and entry.status == "included":
                reason = f"The same run as {by_label[preferred].name}; --proc-label chooses between them."
                entry = replace(entry, status="unselected", reason=reason)
            kept.append(entry)
    return kept
