"""What each group file was made from, so that it stays current for as long as just that does."""

import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from bids_app.derivatives.fingerprints import digest_of
from bids_app.derivatives.group_ledger import LEDGER, GroupLedger
from bids_app.derivatives.migrations import is_group_ledger_of_format_1, upgraded_group_ledger
from bids_app.derivatives.results import RecordingOutputs, Result, find_outputs

_WITHIN_A_GROUP = re.compile(r"(?:^|(?<=_))(?:sub|ses|run|proc)-[^_]+_")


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


def migrate_group_ledger(output_dir: Path) -> None:
    """From format 1, in one atomic write. It must come before any recording's ledger is saved anew."""
    if is_group_ledger_of_format_1(output_dir / LEDGER):
        _group_ledger(output_dir, find_outputs(output_dir)).save()


def current_origins(output_dir: Path) -> dict[Path, dict[str, Any]]:
    """The group's files whose participants' results still stand, in any format. Nothing is written."""
    recordings = find_outputs(output_dir)
    ledger = _group_ledger(output_dir, recordings)
    now, origins = ParticipantResults(recordings), ledger.origins
    current = [name for name in ledger.files if name in origins and now.still_gives(origins[name])]
    return {output_dir / name: origins[name] for name in current}


def _group_ledger(output_dir: Path, recordings: list[RecordingOutputs]) -> GroupLedger:
    if not is_group_ledger_of_format_1(output_dir / LEDGER):
        return GroupLedger.of(output_dir)
    old, now = json.loads((output_dir / LEDGER).read_bytes()), ParticipantResults(recordings)
    ledgers = [outputs.ledger.path for outputs in recordings]
    content = upgraded_group_ledger(old, ledgers, now.state, lambda name: now.origin(output_dir / name, None))
    return GroupLedger(output_dir, **content)
