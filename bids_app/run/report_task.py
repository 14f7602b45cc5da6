"""One participant's report as a task. Planning must not import this: it loads Matplotlib."""

from pathlib import Path

from bids_app.derivatives.atomic import write_text
from bids_app.report.participant import write_participant_report
from bids_app.run.locks import locked
from bids_app.run.reports import report_state, state_file


def write_report(output_dir: Path, participant: str) -> None:
    with locked(output_dir, f"sub-{participant}.html"):
        state = report_state(output_dir, participant)
        write_participant_report(output_dir, participant)
        write_text(state_file(output_dir, participant), state)
