"""From the settings to the work: the checks before either level, and the participant level's tasks.

The main process leaves the numerical libraries to its workers, since a queue adds up their memory.
"""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, nullcontext, suppress
from functools import partial

from bids_app.dataset.discovery import dry_run_table, find_recordings
from bids_app.dataset.recording import Recording
from bids_app.dataset.tree import FileEntry
from bids_app.derivatives.description import check_format, write_atlas, write_description
from bids_app.derivatives.ledger import Ledger
from bids_app.derivatives.names import DATATYPES
from bids_app.derivatives.privacy import protect
from bids_app.derivatives.qc import stale_notices
from bids_app.derivatives.read import find_outputs, has_outputs
from bids_app.derivatives.stale import REMOVED, migrate_group_ledger, was_removed
from bids_app.derivatives.write import locked, unwritable
from bids_app.errors import (
    AppError,
    EmptySelectionError,
    InputError,
    MissingInputError,
    NotBidsError,
    OutputError,
    UsageError,
)
from bids_app.notices import warn
from bids_app.registry import ANALYSES
from bids_app.run.default_atlas import for_cohort
from bids_app.run.execute import Executor, LocalExecutor, Outcome, Task, execute
from bids_app.run.logs import LAST
from bids_app.run.plan import analyses_of, atlases_of, is_finished, plan_steps
from bids_app.run.reports import participants_with_outputs, report_tasks
from bids_app.run.resources import memory_expected_mb
from bids_app.settings import Settings
from bids_app.settings.option import flag_of

logger = logging.getLogger(__name__)

_FOLDERS_WE_WRITE = ("output_dir", "work_dir")
_Failures = dict[str, Outcome]  # by the task's name


def run_level(settings: Settings, command: str) -> int:
    """Returns the exit code, or raises an ``AppError`` that carries it."""
    _check_paths(settings)
    _warn_of_unmatched_tables(settings)
    if settings.dry_run:
        recordings = find_recordings(settings)
        if settings.level == "participant":  # what the run itself would refuse at once
            plan_steps(settings)
            _check_request(for_cohort(settings, recordings), recordings)
        _print(dry_run_table(recordings))
        return 0
    if settings.level == "group" or settings.reports_only:
        _require_results(settings)
    if settings.level == "group":
        from bids_app.run.group import run_group

        _require_dataset(settings)
        _open_output(settings)
        return run_group(settings, command)
    with closing(LocalExecutor(settings)) as local:
        if settings.reports_only:
            return _exit_code(_run_reports(local, settings))
        failures = _run_participants(local, settings, command)
    if failures:
        logs = settings.output_dir / "logs"
        logger.error(f"Failed: {', '.join(sorted(failures))}. The logs are in {logs}.", extra=LAST)
    else:
        logger.info(f"Finished. The results are in {settings.output_dir}.", extra=LAST)
    return _exit_code(failures)


def _print(text: str) -> None:
    try:
        print(text, end="", flush=True)
    except BrokenPipeError:  # as under `| head`; closing keeps Python from trying again at exit
        with suppress(BrokenPipeError):
            sys.stdout.close()


def _check_paths(settings: Settings) -> None:
    if not os.path.exists(settings.bids_dir):  # noqa: PTH110 (never raises)
        raise MissingInputError(
            f"{settings.bids_dir}: no such folder, or none that can be read. "
            "In a container, check that it is mounted."
        )
    for name, path in settings.paths():
        if name not in _FOLDERS_WE_WRITE and not os.path.lexists(path):
            raise MissingInputError(
                f"{path}: no such file or folder. Check the path given to {flag_of(name)}."
            )
    dataset = settings.bids_dir.resolve()
    for folder in (settings.output_dir, settings.work_folder):
        place = folder.resolve()
        if place.is_relative_to(dataset) and dataset / "derivatives" not in place.parents:
            raise UsageError(
                f"{folder}: lies in the input, which is never written to. Choose a folder outside it, "
                f"or one such as {settings.bids_dir / 'derivatives' / 'bids_app'}."
            )
    if settings.reports_only and settings.no_report:
        raise UsageError("--reports-only and --no-report leave nothing to do. Give one of them.")


def _warn_of_unmatched_tables(settings: Settings) -> None:
    """A table for a recording that this command does not select is in order, as is one for staged data."""
    for table in settings.recording_tables:
        if not any(map(table.fits, _recordings(settings, table.entities.get("sub", "*")))):
            warn(
                "table-matches-nothing",
                f'The config file\'s table [recording."{table.name}"] matches no recording, so its '
                "options are not used. --dry-run lists the recordings.",
            )


def _recordings(settings: Settings, participant: str) -> Iterator[dict[str, str]]:
    for root, ending in ((settings.bids_dir, "[me]eg*"), (settings.output_dir, "provenance.json")):
        for folder in (
            f"sub-{participant}/{session}{kind}" for session in ("", "ses-*/") for kind in DATATYPES
        ):
            yield from (FileEntry.of(path).entities for path in root.glob(f"{folder}/sub-*_{ending}"))


def _require_results(settings: Settings) -> None:
    if not any(has_outputs(settings.output_dir, datatype) for datatype in DATATYPES):
        raise EmptySelectionError(
            f"{settings.output_dir}: holds no results. Run the participant level first."
        )


def _require_dataset(settings: Settings) -> None:
    """With the wrong folder, no result could be recognised as stale."""
    tops = (settings.bids_dir / name for name in ("dataset_description.json", "participants.tsv"))
    if not (settings.skip_bids_validation or settings.reports_only or any(map(os.path.lexists, tops))):
        raise NotBidsError(
            f"{settings.bids_dir}: this is not a BIDS dataset, as it has no dataset_description.json. "
            "Give the dataset's top folder, or pass --skip-bids-validation if it is not at hand."
        )


def _open_output(settings: Settings) -> None:
    check_format(settings.output_dir)
    with locked(settings.output_dir, "description"):
        migrate_group_ledger(settings.output_dir)
        descs = dict(pair for analysis in ANALYSES.values() for pair in analysis.descriptions.items())
        write_description(settings.output_dir, settings.bids_dir, descs)
    try:
        settings.work_folder.mkdir(parents=True, exist_ok=True)
        # The stand-in of `prepare_environment`, now that the work folder is known to be a safe place.
        if os.environ.get("HOME") == str(home := settings.work_folder.absolute() / "home"):
            home.mkdir(exist_ok=True)
    except OSError as error:
        raise unwritable(settings.work_folder, error) from error


def _run_reports(local: LocalExecutor, settings: Settings) -> _Failures:
    participants = participants_with_outputs(settings)
    _open_output(settings)
    protect(settings, participants)
    return _execute(local, None, report_tasks(settings, participants), "Reports")


def _run_participants(local: LocalExecutor, settings: Settings, command: str) -> _Failures:
    plan_steps(settings)  # options that cannot work are refused before the dataset is read
    recordings = find_recordings(settings)
    settings = for_cohort(settings, recordings)
    needed = [recording for recording in recordings if _has_work(recording, settings)]
    logger.info(f"Recordings: {len(recordings)} found, {len(recordings) - len(needed)} up to date.")
    if needed:
        local.call(_check_request, settings, recordings)
    _open_output(settings)
    participants = sorted({recording.entities["sub"] for recording in recordings})
    protect(settings, participants)
    _retire_removed(settings, participants, recordings)
    if needed:
        local.call(_make_ready, settings, needed)
    with _cluster(settings, needed) as cluster:
        failures = _process(local, cluster, needed, settings, command)
        if needed and _exit_code(failures) != OutputError.exit_code:
            shared, again = _second_round(settings, recordings, failures)
            if again:
                atlas = shared.atlas[-1]
                logger.info(f"Adding the atlas {atlas} to {len(again)} recordings, so that all share one.")
                local.call(_make_ready, shared, again)
                failures |= _process(local, cluster, again, shared, command)
        if not settings.no_report and _exit_code(failures) != OutputError.exit_code:
            failures |= _execute(local, cluster, report_tasks(settings, participants), "Reports")
    return failures


def _second_round(
    settings: Settings, recordings: list[Recording], failed: _Failures
) -> tuple[Settings, list[Recording]]:
    """Those that lack a coarser default atlas, if cleaning has shown that some recording's rank needs one."""
    # Failed recordings count here as in the first round, or the default would change for their lack.
    shared = for_cohort(settings, recordings).model_copy(update={"overwrite": False})
    if set(shared.atlas) <= set(settings.atlas):
        return shared, []
    return shared, [one for one in recordings if one.name not in failed and _has_work(one, shared)]


def _has_work(recording: Recording, settings: Settings) -> bool:
    """A recording with none gets no task, so its stale results are named here."""
    try:
        ledger = Ledger.of(settings.output_dir, recording.entities, recording.datatype)
    except InputError:
        return True  # its task will say what is wrong
    if not is_finished(recording, settings.for_entities(recording.entities), ledger):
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


def _cluster(settings: Settings, recordings: list[Recording]) -> AbstractContextManager[Executor | None]:
    if not (recordings and (settings.cluster or settings.scheduler)):
        return nullcontext()
    from bids_app.run.dask import dask_executor

    largest = max(memory_expected_mb(settings, recording) for recording in recordings)
    return dask_executor(settings, len(recordings), largest)


def _execute(local: LocalExecutor, cluster: Executor | None, tasks: list[Task], what: str) -> _Failures:
    if cluster:
        local.close()
    local.share_between(len(tasks))
    return execute(cluster or local, tasks, what, local.settings) if tasks else {}


def _process(
    local: LocalExecutor,
    cluster: Executor | None,
    recordings: list[Recording],
    settings: Settings,
    command: str,
) -> _Failures:
    tasks = []
    for recording in _spread(recordings):
        own = settings.for_entities(recording.entities)
        call = partial(_process_one, recording, own, command)
        tasks.append(Task(recording.name, call, memory_expected_mb(own, recording)))
    failures = _execute(local, cluster, tasks, "Recordings")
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


def _exit_code(failures: _Failures) -> int:
    codes = {outcome.exit_code for outcome in failures.values()}
    return OutputError.exit_code if OutputError.exit_code in codes else int(bool(codes))


# The rest runs in a worker's process, except under --dry-run.


def _make_ready(settings: Settings, recordings: list[Recording]) -> None:
    """What is done once for all recordings, and so is not repeated by a second try or a T1w's next one."""
    from bids_app.run.cache import discard_work, exclusive, lock_name

    for atlas in atlases_of(plan_steps(settings)):
        write_atlas(settings.output_dir, atlas)
    if settings.overwrite:
        for owner in dict.fromkeys(own for one in recordings for own in (one, one.t1w) if own):
            with exclusive(settings, lock_name(owner)):
                discard_work(settings, owner)


def _process_one(recording: Recording, settings: Settings, command: str) -> None:
    from bids_app.run.recording import process_recording

    process_recording(recording, settings, command)


def _check_request(settings: Settings, recordings: list[Recording]) -> None:
    """Refuse at once what every recording would refuse."""
    for analysis in analyses_of(settings):
        if analysis.check:
            analysis.check(settings)
    if settings.conditions or settings.within:
        _check_conditions([*(settings.conditions or ()), *filter(None, [settings.within])], recordings)


def _check_conditions(wanted: list[str], recordings: list[Recording]) -> None:
    from bids_app.dataset.events import BASELINE, other_column_hint, read_events

    wanted = [label for label in wanted if label != BASELINE]
    known: set[str] = set()
    for recording in recordings:
        try:
            known.update(read_events(recording).labels())
        except AppError:
            return  # the recording's own task says what is wrong with its table
        wanted = [label for label in wanted if label.lower() not in map(str.lower, known)]
        if not wanted:
            return
    own = ", ".join([*sorted(known)[:40], BASELINE])
    tables = (table.path for recording in recordings for table in recording.event_tables)
    hint = next(filter(None, (other_column_hint(wanted[0], path) for path in tables)), "")
    raise UsageError(f"No selected recording has the trial_type {wanted[0]!r}. Choose from: {own}.{hint}")
