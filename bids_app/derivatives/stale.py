"""Which results are stale: those for which something that they were made from has changed, come or gone.

For a recording's step that is its input files. For a group file it is the participants' results of the kinds
that it pooled, and the design.
"""

import os
import re
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from typing import Any

from bids_app.derivatives.fingerprints import Fingerprints, digest_of
from bids_app.derivatives.ledger import GROUP_LEDGER, Basis, GroupLedger, Ledger, reading
from bids_app.derivatives.migrations import is_group_ledger_of_format_1, upgraded_group_ledger
from bids_app.derivatives.names import folder
from bids_app.derivatives.read import RecordingOutputs, Result, find_outputs
from bids_app.errors import InputError

REMOVED = "This recording is no longer in the dataset. Its results are kept, but enter no group."
_TABLES = ("channels.tsv", "events.tsv")
_WITHIN_A_GROUP = re.compile(r"(?:^|(?<=_))(?:sub|ses|run|proc)-[^_]+_")


def stale_reasons(
    ledger: Ledger,
    bids_dir: Path,
    files_today: Callable[[Basis], list[Path] | None] = lambda basis: None,
    read: bool = True,
) -> list[str | None]:
    """For each of the finished records, why it is stale, if it is. Other settings do not make it so.

    ``files_today`` gives the files that a preparation's options would read now, if the caller can tell.
    """
    fingerprints = Fingerprints(bids_dir, ledger.stamps)

    def changed(basis: Basis) -> str | None:
        if (files := files_today(basis)) is None:
            return _changed_by_name(ledger, basis, fingerprints, read)
        return basis.changed_input(fingerprints.of(files, read))

    shared = {key: changed(one.basis) for key, one in ledger.preparations.items()}
    names = (
        shared.get(record.preparation) or fingerprints.changed(record.basis.inputs, read)
        for record in ledger.finished
    )
    return [name and f"{name} has been changed, added or deleted since" for name in names]


def _changed_by_name(ledger: Ledger, basis: Basis, fingerprints: Fingerprints, read: bool) -> str | None:
    """The raw data need not be at hand: a participant without a folder counts while they are listed."""
    bids_dir, participant = fingerprints.root, ledger.entities["sub"]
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
    listed = _listed(bids_dir, Fingerprints(bids_dir).digest("participants.tsv"))
    return participant not in listed and bool(listed or any(bids_dir.glob("sub-*/")))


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
        self._states = {kind: digest_of(sorted(own)) for kind, own in members.items()}

    def origin(self, path: Path, command: str | None) -> dict[str, Any]:
        sidecar = Result.at(path).sidecar()
        kinds = {_kind(*source.split("/")[-2:]) for source in sidecar.get("Sources", ())}
        return {
            "command": command,
            "revision": sidecar.get("Revisions", {}).get("group", 1),
            "kinds": {kind: self._states.get(kind) for kind in sorted(kinds)},
        }

    def still_gives(self, origin: dict[str, Any]) -> bool:
        """False once such a result has been added, remade otherwise, or lost."""
        return all(self._states.get(kind) == state for kind, state in origin["kinds"].items())


def _kind(datatype: str, filename: str) -> str:
    return f"{datatype}/{_WITHIN_A_GROUP.sub('', filename)}"


def stale_group_files(
    ledger: GroupLedger,
    now: ParticipantResults,
    names: Iterable[str],
    withdrawn: set[str],
    design_changed: bool = False,
) -> list[str]:
    """Those of ``names`` that are stale. ``withdrawn`` holds what ``withdrawn_files`` gives."""

    def is_stale(name: str) -> bool:
        if name not in ledger.origins or not now.still_gives(ledger.origins[name]):
            return True
        if not (withdrawn or design_changed):
            return False
        try:
            sidecar = Result.at(ledger.output_dir / name).sidecar()
        except InputError:
            return True
        sources = ("/".join(source.split("/")[-2:]) for source in sidecar.get("Sources", ()))
        return bool(design_changed and sidecar.get("Formula")) or not withdrawn.isdisjoint(sources)

    return list(filter(is_stale, names))


def withdrawn_files(judged: Iterable[RecordingOutputs], taken: Iterable[RecordingOutputs]) -> set[str]:
    """The results of the ``judged`` recordings that are not among those ``taken``."""
    made = {f"{one.datatype}/{name}" for one in judged for step in one.ledger.finished for name in step.files}
    return made - {f"{one.datatype}/{name}" for one in taken for step in one.records for name in step.files}


def migrate_group_ledger(output_dir: Path) -> None:
    """In one atomic write. It must come before any recording's ledger is saved anew."""
    if is_group_ledger_of_format_1(output_dir / GROUP_LEDGER):
        group_ledger(output_dir, find_outputs(output_dir)).save()


def group_ledger(output_dir: Path, recordings: list[RecordingOutputs]) -> GroupLedger:
    """With its files' origins, in any format. Nothing is written."""
    if not is_group_ledger_of_format_1(output_dir / GROUP_LEDGER):
        return GroupLedger.of(output_dir)
    now, ledgers = ParticipantResults(recordings), [outputs.ledger.path for outputs in recordings]
    with reading(output_dir / GROUP_LEDGER) as old:
        content = upgraded_group_ledger(
            old, ledgers, now.state, lambda name: now.origin(output_dir / name, None)
        )
        return GroupLedger(output_dir, **content)
