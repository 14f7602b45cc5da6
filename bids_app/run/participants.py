"""The participant level: find the recordings, run those that need it, and write their reports."""

import logging
import shutil
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from threading import Thread

from bids_app.dataset.discovery import find_recordings
from bids_app.dataset.recording import Recording
from bids_app.derivatives.fingerprints import Fingerprints, Stamps
from bids_app.derivatives.provenance import Ledger
from bids_app.derivatives.qc import stale_notices
from bids_app.derivatives.results import find_outputs
from bids_app.derivatives.staleness import REMOVED, was_removed
from bids_app.errors import OutputError
from bids_app.notices import warn
from bids_app.run.local import LocalPool, local_pool
from bids_app.run.needs import is_finished
from bids_app.run.output_folder import cache_folder, open_output
from bids_app.run.plan import plan_steps, settings_for
from bids_app.run.reports import participants_with_outputs, report_tasks
from bids_app.run.resources import memory_expected_mb
from bids_app.run.tasks import Outcome, Pool, Task, execute
from bids_app.settings import Settings

logger = logging.getLogger(__name__)

_RECORDING = "bids_app.run.recording"


def run_participants(settings: Settings, command: str) -> int:
    if settings.reports_only:
        tasks = report_tasks(settings, participants_with_outputs(settings))
        open_output(settings)
        with local_pool(settings, len(tasks)) as pool:
            return _exit_code(execute(pool, tasks, "Reports", settings))
    plan_steps(settings)  # options that cannot work are refused before the dataset is read
    with local_pool(settings, 1) as local:
        if local.threads > 1:
            local.load_ahead(_RECORDING)  # on a spare CPU, while the dataset is searched
        failures = _run_all(local, settings, command)
    if failures:
        logger.error(
            f"Failed: {', '.join(sorted(failures))}. The logs are in {settings.output_dir / 'logs'}."
        )
    else:
        logger.info(f"Finished. The results are in {settings.output_dir}.")
    return _exit_code(failures)


def _run_all(local: LocalPool, settings: Settings, command: str) -> dict[str, Outcome]:
    recordings = find_recordings(settings)
    needed = [recording for recording in recordings if _has_work(recording, settings)]
    logger.info(f"Recordings: {len(recordings)} found, {len(recordings) - len(needed)} up to date.")
    local.share_between(settings, len(needed))
    # A lone recording leaves a core idle while the libraries load, so its files are digested meanwhile.
    is_lone = len(needed) == 1 and local.threads > 1 and not (settings.cluster or settings.scheduler)
    wait_for_stamps = _digests_ahead(needed[0], settings) if is_lone else dict
    if needed:
        local.call("bids_app.run.request:check_request", settings, recordings)
    open_output(settings)
    participants = sorted({recording.entities["sub"] for recording in recordings})
    _retire_removed(settings, participants, recordings)
    if needed:
        local.call("bids_app.run.request:write_atlases", settings, needed)
    if is_lone:
        local.call("bids_app.run.request:load_libraries", settings, needed[0])
    with _pool(local, settings, needed) as pool:
        failures = _process(pool, needed, settings, command, wait_for_stamps()) if needed else {}
        if not settings.no_report and _exit_code(failures) != OutputError.exit_code:
            reports = report_tasks(settings, participants)
            local.share_between(settings, len(reports))
            failures |= execute(pool, reports, "Reports", settings)
    return failures


def _has_work(recording: Recording, settings: Settings) -> bool:
    """A recording with none gets no task, so its stale results are named here."""
    ledger = Ledger.of(settings.output_dir, recording.entities, recording.datatype)
    if not is_finished(recording, settings_for(recording, settings), ledger):
        return True
    for code, sentence in stale_notices(ledger):
        warn(code, f"{recording.name}: {sentence}")
    return False


def _retire_removed(settings: Settings, participants: list[str], recordings: list[Recording]) -> None:
    """Results of a recording that was deleted or renamed must not pass for current in the report."""
    found = {recording.name for recording in recordings}
    for outputs in find_outputs(settings.output_dir, participants, found, recordings[0].datatype):
        if outputs.error != REMOVED and was_removed(outputs.ledger, settings.bids_dir):
            from bids_app.run.recording import mark_failed

            warn("recording-removed", f"{outputs.name}: {REMOVED}")
            mark_failed(
                outputs.entities, outputs.datatype, settings, REMOVED, "the recording has left the dataset"
            )


def _pool(local: LocalPool, settings: Settings, recordings: list[Recording]) -> AbstractContextManager[Pool]:
    if recordings and (settings.cluster or settings.scheduler):
        from bids_app.run.cluster import dask_pool

        local.close()
        largest = max(memory_expected_mb(settings, recording) for recording in recordings)
        return dask_pool(settings, len(recordings), largest)
    return nullcontext(local)


def _digests_ahead(recording: Recording, settings: Settings) -> Callable[[], Stamps]:
    """Returns a function that waits for the stamps. No process may be forked until it has been called."""
    known = Ledger.of(settings.output_dir, recording.entities, recording.datatype).stamps
    fingerprints = Fingerprints(recording.root, known)
    digesting = Thread(target=fingerprints.of, args=(recording.input_files(),), daemon=True)
    digesting.start()

    def stamps() -> Stamps:
        digesting.join()
        return fingerprints.stamps

    return stamps


def _process(
    pool: Pool, recordings: list[Recording], settings: Settings, command: str, stamps: Stamps
) -> dict[str, Outcome]:
    if settings.overwrite:
        for owner in (owner for recording in recordings for owner in (recording, recording.t1w) if owner):
            shutil.rmtree(cache_folder(settings, owner), ignore_errors=True)
    tasks = [
        Task(
            recording.name,
            f"{_RECORDING}:process_recording",
            (recording, own := settings_for(recording, settings), command, stamps),
            memory_expected_mb(own, recording),
        )
        for recording in _spread(recordings)
    ]
    failures = execute(pool, tasks, "Recordings", settings)
    for recording in recordings:
        if (outcome := failures.get(recording.name)) and outcome.died:
            from bids_app.run.recording import mark_failed

            mark_failed(recording.entities, recording.datatype, settings, str(outcome.error))
    return failures


def _spread(recordings: list[Recording]) -> list[Recording]:
    """Each T1w's first recording goes first, so that no worker waits for another's registration."""
    firsts = {recording.t1w.name: recording.name for recording in reversed(recordings) if recording.t1w}
    leading = set(firsts.values())
    return sorted(recordings, key=lambda recording: recording.name not in leading)


def _exit_code(failures: dict[str, Outcome]) -> int:
    codes = {outcome.exit_code for outcome in failures.values()}
    return OutputError.exit_code if OutputError.exit_code in codes else int(bool(codes))
