"""Participants' reports as tasks, and whether each is still current."""

from contextlib import suppress
from functools import partial
from pathlib import Path

from bids_app.derivatives.description import report_state_file
from bids_app.derivatives.fingerprints import digest_of
from bids_app.derivatives.geometry import files_with_a_face, is_defaced
from bids_app.derivatives.read import find_outputs
from bids_app.derivatives.write import locked, write_text
from bids_app.errors import UsageError
from bids_app.run.execute import Task
from bids_app.run.logs import code_version
from bids_app.settings import Settings

_REPORT_MB = 400


def participants_with_outputs(settings: Settings) -> list[str]:
    """The selected participants, from the derivatives alone."""
    present = sorted({outputs.entities["sub"] for outputs in find_outputs(settings.output_dir)})
    if unknown := [label for label in settings.participant_label if label not in present]:
        raise UsageError(
            f"{settings.output_dir}: holds no results of sub-{unknown[0]}. Check --participant-label."
        )
    return list(settings.participant_label or present)[settings.share]


def report_tasks(settings: Settings, participants: list[str]) -> list[Task]:
    output_dir, forced = settings.output_dir, settings.reports_only or settings.overwrite
    return [
        Task(f"sub-{label}.html", partial(write_report, output_dir, label), _REPORT_MB)
        for label in participants
        if forced or not _is_current(output_dir, label)
    ]


def write_report(output_dir: Path, participant: str) -> None:
    from bids_app.report.participant import write_participant_report  # it loads Matplotlib

    with locked(output_dir, f"sub-{participant}.html"):
        state = _state(output_dir, participant)
        write_participant_report(output_dir, participant)
        write_text(report_state_file(output_dir, participant), state)


def _is_current(output_dir: Path, participant: str) -> bool:
    with suppress(OSError):
        unchanged = report_state_file(output_dir, participant).read_text() == _state(output_dir, participant)
        return unchanged and (output_dir / f"sub-{participant}.html").exists()
    return False


def _state(output_dir: Path, participant: str) -> str:
    ledgers = [outputs.ledger.digest() for outputs in find_outputs(output_dir, [participant])]
    faces = [is_defaced(path) for path in files_with_a_face(output_dir, participant)]
    return digest_of([code_version(), ledgers, faces])
