"""Which results are stale: those for which something that they were made from has changed, come or gone.

For a recording's step that is its input files. For the group's it is the participants' results of the kinds
that it pooled, the choice among them, and the tables of its design.
"""

import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

from bids_app.derivatives.fingerprints import MISSING, Fingerprints, digest_of
from bids_app.derivatives.ledger import GROUP_LEDGER, Basis, Ledger, Record
from bids_app.derivatives.migrations import is_group_ledger_of_format_1, with_origins
from bids_app.derivatives.names import folder
from bids_app.derivatives.read import RecordingOutputs, Result, find_outputs
from bids_app.errors import InputError

REMOVED = "This recording is no longer in the dataset. Its results are kept, but enter no group."
_TABLES = ("channels.tsv", "events.tsv")
_OF_RECORDING = re.compile(r"(?:^|(?<=_))(?:sub|run|proc)-[^_]+_")
_PARTICIPANT = re.compile(r"\Asub-[^_]+_")
_OF_SESSION = re.compile(r"(?:^|(?<=_))ses-[^_]+_")
_CHOICE = "the choice of recordings for "


def stale_reasons(
    ledger: Ledger,
    bids_dir: Path,
    files_today: Callable[[Basis], list[Path] | None] = lambda basis: None,
    read: bool = True,
    pooled: "ParticipantResults | None" = None,
) -> list[str | None]:
    """For each of the finished records, why it is stale, if it is. Other settings do not make it so.

    ``files_today`` gives the files that a preparation's options would read now, if the caller can tell.
    For the group's ledger, ``pooled`` stands for the records' own inputs.
    """
    fingerprints = Fingerprints(bids_dir, ledger.stamps)

    def changed(basis: Basis) -> str | None:
        if (files := files_today(basis)) is None:
            return _changed_by_name(ledger, basis, fingerprints, read)
        return basis.changed_input(fingerprints.of(files, read))

    shared = {key: changed(one.basis) for key, one in ledger.preparations.items()}
    own = pooled.changed if pooled else partial(fingerprints.changed, read=read)
    names = (shared.get(record.preparation) or own(record.basis.inputs) for record in ledger.finished)
    return [name and f"{name} has been changed, added or deleted since" for name in names]


def _changed_by_name(ledger: Ledger, basis: Basis, fingerprints: Fingerprints, read: bool) -> str | None:
    """The raw data need not be at hand: a participant without a folder counts while they are listed."""
    bids_dir, participant = fingerprints.root, ledger.entities.get("sub", "")
    own = [name for name in basis.inputs if name.startswith(f"sub-{participant}/")]
    if (changed := fingerprints.changed(basis.inputs, read)) or not own:
        return changed
    if not is_at_hand(bids_dir, participant):
        return f"sub-{participant}" if _has_left(bids_dir, participant) else None
    deleted = [name for name in own if name in ledger.stamps and not os.path.lexists(bids_dir / name)]
    stem = (folder(ledger.entities, ledger.datatype) / ledger.name).as_posix()
    unused = [f"{stem}_{table}" for table in _TABLES if not any(name.endswith(table) for name in own)]
    return next(iter(deleted + [name for name in unused if (bids_dir / name).exists()]), None)


def is_at_hand(bids_dir: Path, participant: str) -> bool:
    """An empty folder is what DataLad leaves of a participant who is not installed."""
    return any((bids_dir / f"sub-{participant}").glob("*"))


def was_removed(ledger: Ledger, bids_dir: Path) -> bool:
    """Whether every file that held the recording's signals is gone. A broken link is not gone."""
    signal = re.compile(rf"/{re.escape(ledger.name)}(_split-\d+)?_[me]eg(?!\.json)")
    names = {name for one in ledger.preparations.values() for name in one.basis.inputs}
    files = [bids_dir / name for name in names if signal.search(name)]
    return bool(files) and not any(map(os.path.lexists, files))


def _has_left(bids_dir: Path, participant: str) -> bool:
    """Others are in the dataset, but this one has neither a folder nor a row in participants.tsv."""
    if (bids_dir / f"sub-{participant}").exists():
        return False
    listed = listed_participants(bids_dir)
    return participant not in listed and bool(listed or any(bids_dir.glob("sub-*/")))


def listed_participants(bids_dir: Path) -> frozenset[str]:
    """The labels in participants.tsv. None if it is absent or cannot be read."""
    digest = Fingerprints(bids_dir).digest("participants.tsv")
    return frozenset() if digest == MISSING else _listed(bids_dir, digest)


@cache
def _listed(bids_dir: Path, _digest: str) -> frozenset[str]:
    from bids_app.dataset.participants import read_participants

    try:
        return frozenset(read_participants(bids_dir).index)
    except InputError:  # the group level says what is wrong with it
        return frozenset()


class ParticipantResults:
    """The participant level as it stands. Results are of one kind if a group would pool them."""

    def __init__(self, recordings: Iterable[RecordingOutputs]) -> None:
        members: dict[str, list[str]] = {}
        digests = []
        for outputs in recordings:
            digests.append(outputs.ledger.digest())
            for record in outputs.records:
                digest = outputs.name + record.digest()
                for name in record.files:
                    members.setdefault(_kind(outputs.datatype, name), []).append(digest)
        self.state = digest_of(digests)
        self._digests = {kind: digest_of(sorted(own)) for kind, own in members.items()}

    def choose(self, selected: Iterable[RecordingOutputs], taken: Iterable[RecordingOutputs]) -> None:
        """Note which of the ``selected`` results a group run has ``taken``. It has no say on other kinds."""

        def kinds(outputs: RecordingOutputs, records: list[Record]) -> set[str]:
            names = [name for record in records for name in record.files]
            return {_kind(outputs.datatype, name, pooled) for name in names for pooled in (True, False)}

        members: dict[str, list[str]] = {
            kind: [] for one in selected for kind in kinds(one, one.ledger.finished)
        }
        for outputs in taken:
            for kind in kinds(outputs, outputs.records):
                members[kind].append(outputs.name)
        self._digests |= {_CHOICE + kind: digest_of(sorted(own)) for kind, own in members.items()}

    def inputs(self, datatype: str, pool_sessions: bool, sources: Sequence[str]) -> dict[str, str]:
        """For the basis of a group file."""
        kinds = {_kind(datatype, name) for name in sources}
        choices = {_CHOICE + _kind(datatype, name, pool_sessions) for name in sources} & set(self._digests)
        return {name: self._digests.get(name, MISSING) for name in (*sorted(kinds), *sorted(choices))}

    def changed(self, inputs: Mapping[str, str]) -> str | None:
        """What of a group file's ``inputs`` is no longer as it was."""
        for name, then in inputs.items():
            if self._digests.get(name, then if name.startswith(_CHOICE) else None) != then:
                return "a recording of its cohort" if name.startswith(_CHOICE) else "a result that it pools"
        return None


def _kind(datatype: str, filename: str, pool_sessions: bool = True) -> str:
    return _kind_of_any(datatype, _PARTICIPANT.sub("", filename), pool_sessions)


@cache
def _kind_of_any(datatype: str, filename: str, pool_sessions: bool) -> str:
    kind = _OF_RECORDING.sub("", filename)
    return f"{datatype}/{_OF_SESSION.sub('', kind) if pool_sessions else kind}"


def migrate_group_ledger(output_dir: Path) -> None:
    """In one atomic write. It must come before any recording's ledger is saved anew."""
    if is_group_ledger_of_format_1(output_dir / GROUP_LEDGER):
        group_ledger(output_dir, find_outputs(output_dir)).save()


def group_ledger(output_dir: Path, recordings: list[RecordingOutputs]) -> Ledger:
    """With its records' inputs, in any format. Nothing is written."""
    if not is_group_ledger_of_format_1(output_dir / GROUP_LEDGER):
        return Ledger.of_group(output_dir)
    now, ledgers = ParticipantResults(recordings), [outputs.ledger.path for outputs in recordings]

    def origin(name: str) -> dict[str, Any]:
        kinds = now.inputs("meg", False, Result.at(output_dir / name).sources)
        return {"command": None, "revision": 1, "kinds": kinds}

    return Ledger.read(output_dir / GROUP_LEDGER, lambda old: with_origins(old, ledgers, now.state, origin))
