"""What is done once for a command, before its recordings start.

These run in a worker. The main process then needs none of the numerical libraries, and stays small.
"""

import gc

from bids_app.dataset.recording import Recording
from bids_app.derivatives.description import write_atlas
from bids_app.errors import AppError, UsageError
from bids_app.modality import modality_of
from bids_app.registry import analysis_part
from bids_app.run.locks import locked
from bids_app.run.plan import analyses_of, atlases_of, plan_steps, settings_for
from bids_app.settings import Settings


def check_request(settings: Settings, recordings: list[Recording]) -> None:
    """Refuse at once what every recording would refuse."""
    for own in _by_atlas(settings, recordings):
        for analysis in analyses_of(own):
            if check := getattr(analysis_part(analysis, "plan"), "check", None):
                check(own)
    if settings.conditions or settings.within:
        _check_conditions([*(settings.conditions or ()), *filter(None, [settings.within])], recordings)


def write_atlases(settings: Settings, recordings: list[Recording]) -> None:
    with locked(settings.output_dir, "atlases"):
        steps = [step for own in _by_atlas(settings, recordings) for step in plan_steps(own)]
        for spec in atlases_of(steps):
            write_atlas(settings.output_dir, spec)


def load_libraries(settings: Settings, recording: Recording) -> None:
    """Those that its task will need, for a worker that would otherwise wait."""
    modality_of(recording)
    for analysis in analyses_of(settings_for(recording, settings)):
        analysis_part(analysis, "participant")
    gc.freeze()  # later collections need not walk them


def _by_atlas(settings: Settings, recordings: list[Recording]) -> list[Settings]:
    """EEG's default atlas depends on the recording."""
    every = (settings_for(recording, settings) for recording in recordings)
    return list({own.atlas: own for own in every}.values())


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
