"""Units of work, each run apart from the main process, and the loop that sees them through."""

import logging
import signal
from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any, Protocol

from bids_app.errors import AppError, OutputError
from bids_app.notices import warn
from bids_app.run.console import explain
from bids_app.run.progress import Position, progress
from bids_app.settings import Settings

logger = logging.getLogger(__name__)

MORE_TIME = "A queue does that at a job's time limit: raise it, as with --cluster-option walltime=12:00:00."
_MORE_MEMORY = "The usual cause is too little memory: give the job more, or lower --nprocs."
_MOST_INTERRUPTIONS = 5
# What queues send at a time limit, before they kill. Windows has only the first.
_STOP_SIGNALS = {getattr(signal, name, None) for name in ("SIGTERM", "SIGXCPU", "SIGUSR1", "SIGUSR2")}


@dataclass(frozen=True)
class Task:
    """Paths and settings only, never arrays: it may travel to another machine."""

    name: str
    function: str  # "module:name", so that planning need not import it
    arguments: tuple[Any, ...]
    memory_mb: int = 0

    def load(self) -> Callable[..., object]:
        module, _, name = self.function.partition(":")
        function: Callable[..., object] = getattr(import_module(module), name)
        return function


@dataclass(frozen=True)
class Outcome:
    error: str | None = None
    exit_code: int = 0
    died: bool = False  # the process ended without a word, so another try may do better
    interrupted: bool = False  # it died with its job or its node, which says nothing against the task
    advice: str = _MORE_MEMORY  # if it goes on dying

    @classmethod
    def of_death(cls, status: int | None) -> "Outcome":
        if status is None or -status not in signal.valid_signals():
            return cls(f"Its process ended with status {status}", 1, died=True)
        if -status in _STOP_SIGNALS:
            return cls.of_interruption(
                f"Its process was stopped by {signal.Signals(-status).name}", MORE_TIME
            )
        return cls(f"Its process was killed by {signal.strsignal(-status)!r}", 1, died=True)

    @classmethod
    def of_interruption(cls, cause: str, advice: str) -> "Outcome":
        return cls(cause, 1, died=True, interrupted=True, advice=advice)


class Pool(Protocol):
    def has_room(self, task: Task) -> bool: ...

    def start(self, task: Task) -> None: ...

    def wait(self) -> list[tuple[Task, Outcome]]:
        """Relay the tasks' logs, and return within a second or so those that have ended."""

    def position(self, name: str) -> Position:
        """Where the running task of that name is."""


def perform(task: Task) -> Outcome:
    try:
        task.load()(*task.arguments)
    except Exception as error:
        return Outcome(explain(error), error.exit_code if isinstance(error, AppError) else 1)
    return Outcome()


def execute(pool: Pool, tasks: Sequence[Task], what: str, settings: Settings) -> dict[str, Outcome]:
    """Run the tasks, and return the failures by name. One that dies is tried again."""
    waiting, finished = deque(tasks), 0
    running: list[str] = []
    deaths: Counter[tuple[str, bool]] = Counter()
    failures: dict[str, Outcome] = {}
    failed_once: set[str] = set()
    with progress(what, len(tasks), settings.quiet) as show:
        while waiting or running:
            while waiting and pool.has_room(waiting[0]):
                running.append(waiting[0].name)
                pool.start(waiting.popleft())
            show(finished, {name: pool.position(name) for name in running}, failed_once)
            for task, outcome in pool.wait():
                running.remove(task.name)
                if outcome.error:
                    failed_once.add(task.name)
                deaths[task.name, outcome.interrupted] += outcome.died
                allowed = _MOST_INTERRUPTIONS if outcome.interrupted else 2
                if outcome.died and deaths[task.name, outcome.interrupted] < allowed:
                    again = (
                        "goes on from its last finished step" if outcome.interrupted else "is tried once more"
                    )
                    warn("task-retried", f"{task.name}: {outcome.error}. It {again}.")
                    waiting.append(task)
                    continue
                finished += 1
                if outcome.error is None:
                    logger.info(f"[{finished}/{len(tasks)}] {task.name}: done")
                    continue
                failures[task.name] = _given_up(outcome) if outcome.died else outcome
                logger.error(f"[{finished}/{len(tasks)}] {task.name}: {failures[task.name].error}")
                if waiting and (settings.stop_on_first_crash or outcome.exit_code == OutputError.exit_code):
                    logger.error(f"Stopping, with {len(waiting)} not started.")
                    waiting.clear()
    return failures


def _given_up(outcome: Outcome) -> Outcome:
    how_often = (
        f"and it has been cut short {_MOST_INTERRUPTIONS} times"
        if outcome.interrupted
        else "on the second try too"
    )
    return replace(outcome, error=f"{outcome.error}, {how_often}. {outcome.advice}")
