"""A recording's qc.json, which follows from its ledger."""

from collections.abc import Iterable
from typing import Any

from bids_app.derivatives.ledger import PREPARATION, Ledger, Preparation, Record
from bids_app.notices import Notice


def recording_qc(ledger: Ledger, more: Iterable[Notice] = ()) -> dict[str, Any]:
    """The latest preparation's figures, each step's own, and every step's status."""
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
            f"group or report. {how_to_remake(command, [ledger.entities['sub']])}",
        )
        for (why, command), names in steps.items()
    ]


def how_to_remake(command: str | None, participants: Iterable[str]) -> str:
    """The recorded command, for these participants and any that it names itself."""
    if command is None:
        return "To make them again, repeat the participant-level command that made them."
    return f"To make them again, run: {command} --participant-label {' '.join(sorted(participants))}"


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
