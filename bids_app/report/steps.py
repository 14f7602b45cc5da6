"""The table of a recording's steps: each one's status, and how it was made."""

from bids_app.derivatives.ledger import PREPARATION
from bids_app.derivatives.read import RecordingOutputs
from bids_app.figures.blocks import Table

_COLUMNS = ("Step", "Status", "Inverse", "Rank", "Low-pass (Hz)", "Anatomy", "Version", "Why")


def steps_table(outputs: RecordingOutputs) -> Table:
    """Folded, unless a step is not done or the steps were made in different ways."""
    ledger, rows = outputs.ledger, []
    for record in sorted(ledger.records, key=lambda record: record.step):
        if record.step == PREPARATION:
            continue
        missing = ledger.missing_files(record)
        status = (
            "failed" if record.error else "stale" if record.stale else "incomplete" if missing else "done"
        )
        qc, why = (
            outputs.qc_of(record),
            record.error or record.stale or (missing and f"{missing[0]} is missing"),
        )
        made = [record.basis.settings.get("inverse"), *map(qc.get, ("Rank", "LowPass", "Anatomy"))]
        rows.append((record.step, status, *made, record.versions.get("bids_app"), why or ""))
    title = "Steps, and how each was made"
    if any(record.preparation != ledger.latest_preparation for record in outputs.records):
        title += ". Some rest on an earlier cleaning or head model than the figures below show"
        return Table(title, _COLUMNS, rows)
    return Table(title, _COLUMNS, rows, len({row[1:-1] for row in rows}) == 1 and rows[0][1] == "done")
