"""The group level, from derivatives alone."""

import logging
from typing import get_args

from threadpoolctl import threadpool_limits

from bids_app.analyses.group.cohort import gather_cohort
from bids_app.derivatives.atomic import remove_partials
from bids_app.derivatives.fingerprints import digest_of
from bids_app.derivatives.group_ledger import GroupLedger
from bids_app.derivatives.results import find_outputs
from bids_app.errors import AppError, EmptySelectionError, OutputError
from bids_app.run.console import explain
from bids_app.run.journal import collected_warnings, journal, timed
from bids_app.run.local import local_slots
from bids_app.run.locks import locked
from bids_app.run.output_folder import open_output
from bids_app.run.plan import analysis_part
from bids_app.settings import Settings
from bids_app.settings.source import Analysis

logger = logging.getLogger(__name__)


def run_group(settings: Settings, command: str) -> int:
    ledgers = [outputs.ledger.digest() for outputs in find_outputs(settings.output_dir)]
    if not ledgers:
        raise EmptySelectionError(
            f"{settings.output_dir}: holds no results. Run the participant level first."
        )
    open_output(settings)
    exit_code = 0
    with locked(settings.output_dir, "group"), threadpool_limits(local_slots(settings)[1]):
        if not settings.reports_only:
            with journal(settings, command, None, "group"):
                exit_code = _analyse(settings, digest_of(ledgers))
        if not settings.no_report:
            from bids_app.report.group import write_group_report

            with timed("report"):
                write_group_report(settings.output_dir)
    if not exit_code:
        logger.info(f"Finished. The results are in {settings.output_dir / 'group'}.")
    return exit_code


def _analyse(settings: Settings, state: str) -> int:
    """One analysis's refusal does not stop the others. Returns the exit code."""
    cohort = gather_cohort(settings)
    ledger = GroupLedger.of(settings.output_dir)
    ledger.begin(state)
    for folder in (settings.output_dir / "group", settings.output_dir / "group" / "meg"):
        remove_partials(folder)
    errors: dict[str, int] = {}
    with collected_warnings() as ledger.warnings:
        cohort.write_recordings_table()
        for analysis in (
            dict.fromkeys(settings.analyses) if settings.given("analyses") else get_args(Analysis)
        ):
            try:
                with timed(analysis):
                    analysis_part(analysis, "group").run(settings, cohort)
            except OutputError:
                raise
            except Exception as error:
                if (message := explain(error)) not in errors:
                    logger.error(message)
                errors[message] = error.exit_code if isinstance(error, AppError) else 1
        ledger.error = " ".join(errors) or None
        ledger.finish(cohort.written)
        if ledger.outdated:
            logger.warning(
                f"{len(ledger.outdated)} files in group/ are older than the participants' results, "
                "and are left out of the report. group/provenance.json lists them: run their commands again, "
                "or delete them."
            )
    ledger.save()
    return max(errors.values(), default=0)
