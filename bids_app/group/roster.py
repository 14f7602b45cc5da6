"""Who is in the group, who is not, and why."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from bids_app.dataset.filters import Filter, passes, read_filters
from bids_app.dataset.participants import read_participants
from bids_app.dataset.tree import FileEntry
from bids_app.derivatives.ledger import PREPARATION, Record
from bids_app.derivatives.names import Name
from bids_app.derivatives.qc import how_to_remake, verdict
from bids_app.derivatives.read import RecordingOutputs, find_outputs
from bids_app.derivatives.stale import listed_participants, stale_reasons
from bids_app.errors import EmptySelectionError, InputError
from bids_app.group.exclusions import excluded
from bids_app.notices import listed, warn
from bids_app.settings import Settings
from bids_app.settings.option import flag_of
from bids_app.settings.selection import LABEL_OPTIONS

_Kind = tuple[object, ...]
_UNFINISHED = "Its job is still running or was stopped. Run the participant level again."


@dataclass(frozen=True)
class RosterEntry:
    """A recording, or a participant who has none. An included one's ``outputs`` hold what may be pooled."""

    participant: str
    outputs: RecordingOutputs | None
    status: str  # included, unselected, excluded, failed, incomplete, stale or missing
    reason: str | None = None

    @property
    def name(self) -> str:
        return self.outputs.name if self.outputs else f"sub-{self.participant}"


def read_roster(
    settings: Settings, datatype: str, found: Sequence[RecordingOutputs] = ()
) -> list[RosterEntry]:
    """Every processed recording and every participant without one, by name. ``found`` saves reading them."""
    found = found or find_outputs(settings.output_dir, datatype=datatype)
    found = [outputs for outputs in found if outputs.datatype == datatype]
    absent = _known_participants(settings) - {outputs.entities["sub"] for outputs in found}
    _require_known_labels(settings, found, absent)
    labels = {one.name: one.entities | {"datatype": datatype} for one in found}
    reasons = excluded(settings.exclude, labels) if settings.exclude else {}
    conditions = read_filters(settings.bids_filter_file)[datatype]
    conditions.pop("extension", None)  # it chose among a run's formats, and there is one result for them
    entries = []
    for outputs in found:
        why = _unselected(outputs, settings, conditions)
        if why or outputs.name in reasons:
            standing = ("unselected", why) if why else ("excluded", reasons[outputs.name])
            entries.append(RosterEntry(outputs.entities["sub"], outputs, *standing))
        else:
            entries.append(_judged_by_results(outputs, settings))
    entries = _one_copy_of_each_run(_without_the_struck(entries, settings))
    for label in absent:
        if settings.participant_label and label not in settings.participant_label:
            entries.append(RosterEntry(label, None, "unselected", "Not in --participant-label."))
        else:
            entries.append(
                RosterEntry(label, None, "missing", "The participant level has no results for them.")
            )
    return sorted(entries, key=lambda entry: entry.name)


def _known_participants(settings: Settings) -> set[str]:
    folders = {path.name.removeprefix("sub-") for path in settings.bids_dir.glob("sub-*") if path.is_dir()}
    try:
        folders |= set(read_participants(settings.bids_dir).index)
    except InputError as error:  # only a formula needs the table, and it will refuse
        warn("participants-table-unreadable", f"Everyone with results is taken, listed or not. {error}")
    return folders - {"emptyroom"}


def _require_known_labels(settings: Settings, found: Sequence[RecordingOutputs], absent: set[str]) -> None:
    for key, option in LABEL_OPTIONS.items():
        known = {outputs.entities[key] for outputs in found if key in outputs.entities}
        unknown = [label for label in getattr(settings, option) if label not in known]
        unknown = [label for label in unknown if not (key == "sub" and label in absent)]
        if unknown and found:
            raise EmptySelectionError(
                f"{flag_of(option)} {' '.join(unknown)} matches nothing in {settings.output_dir}, "
                f"which has: {', '.join(sorted(known)[:20]) or 'none'}{', ...' if len(known) > 20 else ''}."
            )


def _unselected(outputs: RecordingOutputs, settings: Settings, conditions: Filter) -> str | None:
    for key, option in LABEL_OPTIONS.items():
        if (labels := getattr(settings, option)) and outputs.entities.get(key) not in labels:
            return f"Not in {flag_of(option)}."
    if settings.proc_label not in (None, outputs.entities.get("proc", "none")):
        return "Not in --proc-label."
    if not passes(
        FileEntry.of(outputs.ledger.path.with_name(f"{outputs.name}_{outputs.datatype}")), conditions
    ):
        return "Not in --bids-filter-file."
    return None


def _judged_by_results(outputs: RecordingOutputs, settings: Settings) -> RosterEntry:
    """Each step's results are judged by their own inputs and their own cleaning."""
    if outputs.unreadable:
        raise outputs.unreadable
    ledger, participant = outputs.ledger, outputs.entities["sub"]
    objections: dict[tuple[str, str], list[str]] = {}  # steps, by status and reason
    usable = []
    for record, stale in zip(ledger.finished, stale_reasons(ledger, settings.bids_dir), strict=True):
        word, reasons = verdict(outputs.qc_of(record), has_results=True)
        if word == "failed":
            objection = "failed", f"Failed QC. {reasons[0]}"
        elif why := record.stale or stale:  # the participant level sees more, such as an added T1w
            objection = "stale", f"{why}. {how_to_remake(record.remake, outputs.output_dir, [participant])}"
        elif not any(record is own for own in outputs.records):
            objection = "incomplete", "A file is missing. Run the participant level again."
        else:
            usable.append(record)
            continue
        if record.step != PREPARATION:
            objections.setdefault(objection, []).append(record.step)
    if (some := outputs.only(usable)).has_results:
        notes = [
            f"Without {', '.join(steps)} ({status}): {why}" for (status, why), steps in objections.items()
        ]
        if ledger.status != "done":
            notes.insert(0, f"Only its finished results are taken. {ledger.error or _UNFINISHED}")
        return RosterEntry(participant, some, "included", " ".join(notes) or None)
    if ledger.status == "failed":
        return RosterEntry(participant, outputs, "failed", ledger.error)
    status, reason = next(iter(objections), ("incomplete", ledger.error or _UNFINISHED))
    return RosterEntry(participant, outputs, status, reason)


def _without_the_struck(entries: list[RosterEntry], settings: Settings) -> list[RosterEntry]:
    """Whoever has lost their row in participants.tsv is left out. One who never had a row is only named."""
    rows = listed_participants(settings.bids_dir)
    absent = {entry.participant for entry in entries if entry.status == "included"} - rows
    struck = absent & {one.participant for one in entries if one.outputs and not one.outputs.ledger.unlisted}
    known = {entry.participant for entry in entries}
    if not any(label in known or (settings.bids_dir / f"sub-{label}").is_dir() for label in rows):
        struck = set()  # there is no table, or it names people in another way
    if rows and absent - struck:
        warn(
            "participants-unlisted",
            f"{listed(absent - struck)}: in the group, though not in participants.tsv. Add their rows, or "
            "leave them out with --exclude.",
        )
    if struck:
        warn(
            "left-out-of-group",
            f"Left out of the group for having no row in participants.tsv: {listed(struck)}.",
        )
    return [
        replace(one, status="excluded", reason="Not in participants.tsv.")
        if one.participant in struck and one.status == "included"
        else one
        for one in entries
    ]


def _one_copy_of_each_run(entries: list[RosterEntry]) -> list[RosterEntry]:
    """A run analysed both raw and as proc-sss counts once, as it does at the participant level."""
    kept: list[RosterEntry] = []
    chosen: dict[str, str] = {}
    # Processed copies come first, and so are the ones that are kept.
    for entry in sorted(entries, key=lambda entry: ("_proc-" not in entry.name, entry.name)):
        run = entry.name.partition("_proc-")[0]
        if entry.status == "included" and run in chosen:
            reason = f"The same run as {chosen[run]}; --proc-label chooses between them."
            entry = replace(entry, status="unselected", reason=reason)
        elif entry.status == "included":
            chosen[run] = entry.name
        kept.append(entry)
    return kept


def without_outdated(entries: list[RosterEntry], paired: bool, output_dir: Path) -> list[RosterEntry]:
    """One warning for each command that makes them again. Results that are all equally old stay in use."""
    newest: dict[tuple[_Kind, str], tuple[int, str | None]] = {}  # a stage's revision, and its command
    for entry in entries:
        for record, key, revision in _revisions(entry, paired):
            if key not in newest or revision > newest[key][0]:
                newest[key] = revision, record.remake
    kept, waiting = [], defaultdict[tuple[str, str | None], list[RosterEntry]](list)
    for entry in entries:
        behind: dict[int, tuple[Record, str, str | None]] = {}
        for record, key, revision in _revisions(entry, paired):
            latest, command = newest[key]
            if revision < latest:
                # Earlier releases recorded no command, but the one that made the others' results will do.
                why = f"others were made with revision {latest} of {key[1]}"
                behind.setdefault(id(record), (record, why, record.remake or command))
        for why, command in dict.fromkeys((why, command) for _, why, command in behind.values()):
            waiting[why, command].append(entry)
        kept.append(_without(entry, [record for record, _, _ in behind.values()]) if behind else entry)
    for (why, command), own in waiting.items():
        warn(
            "revisions-differ",
            f"Older results of {listed(entry.name for entry in own)} are left out, because {why}. "
            + how_to_remake(command, output_dir, {entry.participant for entry in own}),
        )
    return kept


def _revisions(entry: RosterEntry, paired: bool) -> Iterator[tuple[Record, tuple[_Kind, str], int]]:
    if entry.outputs and entry.status == "included":
        for record in entry.outputs.records:
            if record.was_asked_for:
                kinds = dict.fromkeys(_kind(entry.outputs, name, paired) for name in record.files)
                for stage, revision in entry.outputs.ledger.revisions_of(record).items():
                    yield from ((record, (kind, stage), revision) for kind in kinds)


def _kind(outputs: RecordingOutputs, filename: str, paired: bool) -> _Kind:
    """Results of one kind can meet in a group file. A pair may also join two tasks, or two conditions."""
    name = Name.parse(filename)
    own = tuple(map(name.entities.get, ("atlas", "label", "band", "meas")))
    if paired:
        return name.suffix, *own
    return (
        name.suffix,
        *own,
        name.entities.get("desc"),
        outputs.entities.get("task"),
        outputs.entities.get("acq"),
    )


def _without(entry: RosterEntry, outdated: list[Record]) -> RosterEntry:
    assert entry.outputs
    rest = entry.outputs.only([one for one in entry.outputs.records if one not in outdated])
    steps = ", ".join(dict.fromkeys(record.step for record in outdated))
    reason = f"Without {steps} (stale): made by an older revision than the others' results."
    status = "included" if rest.has_results else "stale"
    return replace(entry, outputs=rest, status=status, reason=f"{entry.reason or ''} {reason}".strip())
