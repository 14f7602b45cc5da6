"""Running tasks apart from the main process, so that a crash costs only one of them."""

import concurrent.futures
import getpass
import logging
import multiprocessing
import os
import platform
import signal
import sys
import threading
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from multiprocessing.connection import Connection
from typing import Any, Protocol

import pebble
from threadpoolctl import threadpool_limits

from bids_app.errors import AppError, OutputError
from bids_app.maths.threads import using_threads
from bids_app.notices import UNCODED, warn
from bids_app.run.logs import APP_LOGGER, Line, explain, handling, printable, relay
from bids_app.run.resources import local_slots, memory_to_share_mb
from bids_app.settings import Settings

logger = logging.getLogger(__name__)

# A forked process need not repeat its parent's imports. Only Linux's system libraries allow it.
START_METHOD = "fork" if platform.system() == "Linux" else "spawn"
MORE_TIME = "A queue does that at a job's time limit: raise it, as with --cluster-option walltime=12:00:00."
_MORE_MEMORY = "The usual cause is too little memory: give the job more, or lower --nprocs."
_MOST_INTERRUPTIONS = 5
_MOST_TASKS = 25  # for one process, so that whatever a library leaks stays small
_IDLE_MB = 400
_OPEN_FILES = 8192
_POLL_S = 0.1
_VERDICT_S = 5.0  # for Pebble to say how a process has died
# What queues send at a time limit, before they kill. Windows has only the first.
_STOP_SIGNALS = {getattr(signal, name, None) for name in ("SIGTERM", "SIGXCPU", "SIGUSR1", "SIGUSR2")}
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


@dataclass(frozen=True)
class Task:
    """Paths and settings only, never arrays: it may travel to another machine."""

    name: str
    call: Callable[[], object]
    memory_mb: int = 0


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


class Executor(Protocol):
    """This machine, or a Dask cluster. Either performs each task in a ``Worker``."""

    def has_room(self, task: Task) -> bool: ...

    def start(self, task: Task) -> None: ...

    def wait(self) -> list[tuple[Task, Outcome]]:
        """Relay the tasks' logs, and return within a second or so those that have ended."""

    def steps(self) -> dict[str, str]:
        """The running tasks by name, the oldest first, each with its step if that is known."""


def execute(executor: Executor, tasks: Sequence[Task], what: str, settings: Settings) -> dict[str, Outcome]:
    """Run the tasks, and return the failures by name. One that dies is tried again."""
    waiting, finished = deque(tasks), 0
    deaths: Counter[tuple[str, bool]] = Counter()
    failures: dict[str, Outcome] = {}
    with _progress(what, len(tasks), settings.quiet) as show:
        while waiting or executor.steps():
            while waiting and executor.has_room(waiting[0]):
                executor.start(waiting.popleft())
            show(finished, executor.steps())
            for task, outcome in executor.wait():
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


@contextmanager
def _progress(what: str, total: int, quiet: bool) -> Iterator[Callable[[int, Mapping[str, str]], None]]:
    """A bar on a terminal. Yields a function to call with the count of finished tasks and the steps."""
    if quiet or not sys.stderr.isatty():
        yield lambda finished, steps: None
        return
    from rich import console, progress, table

    bar = progress.Progress(
        progress.TextColumn(what),
        progress.BarColumn(bar_width=10),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
        progress.TextColumn(
            "{task.description}", markup=False, table_column=table.Column(no_wrap=True, ratio=1)
        ),
        console=console.Console(stderr=True),
        speed_estimate_period=86_400,  # a recording can take hours
        auto_refresh=False,  # workers are forked from this process, and must not inherit a thread's lock
        transient=True,
        expand=True,
    )
    with bar:
        row = bar.add_task("", total=total)

        def show(finished: int, steps: Mapping[str, str]) -> None:
            doing = ", ".join(f"{name}: {step}" if step else name for name, step in steps.items())
            bar.update(row, completed=finished, description=printable(doing), refresh=True)

        yield show


class Worker:
    """A process that performs one task at a time, with relative paths starting from ``folder``.

    Each is a pool of its own. In a shared pool, a killed process could take the others' locks with it.
    """

    def __init__(self, settings: Settings, start_method: str, folder: str = ".") -> None:
        context: Any = multiprocessing.get_context(start_method)
        self.log, theirs = context.Pipe(duplex=False)
        arguments = theirs, settings, folder
        self.pool = pebble.ProcessPool(1, initializer=_become_worker, initargs=arguments, context=context)
        self.tasks, self.step, self.has_died = 0, "", False
        with theirs:
            self.is_alive()  # the first question starts the process

    def is_alive(self) -> bool:
        return bool(self.pool.active)

    def begin(self, task: Task, threads: int) -> None:
        self.tasks, self.step = self.tasks + 1, ""
        self.future = self.pool.schedule(_perform, (task, threads))

    def lines(self) -> Iterator[Line]:
        """What it has logged since the last call."""
        try:
            while self.log.poll():
                line, step = self.log.recv()
                self.step = step or self.step
                yield line
        except (EOFError, OSError):
            self.has_died = True

    def outcome(self) -> Outcome:
        """Once the future is done, or the process has died."""
        try:
            return self.future.result(_VERDICT_S)
        except pebble.ProcessExpired as death:
            return Outcome.of_death(death.exitcode)
        except (BrokenProcessPool, TimeoutError):  # it ended before the task began, or with status 0
            return Outcome("Its process ended without a word", 1, died=True)


def end_workers(workers: Iterable[Worker]) -> None:
    ending = list(workers)
    for worker in ending:
        worker.pool.stop()
    for worker in ending:
        worker.pool.join()
        worker.log.close()


class LocalExecutor:
    """Keeps within the CPUs and the memory.

    A process whose task went well takes the next, and so pays once for its imports, the template and atlases.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings, self.memory_mb = settings, memory_to_share_mb(settings)
        self.running: dict[Worker, Task] = {}
        self.idle: list[Worker] = []
        self.failed: set[str] = set()
        self.share_between(1)

    def share_between(self, tasks: int) -> None:
        """Divide the CPUs anew, for that many tasks to come."""
        self.slots, self.threads = local_slots(self.settings, tasks)

    def call(self, function: Callable[..., object], *arguments: object) -> None:
        """Wait for one task, while no other runs. Its failure is raised as the command's own."""
        self.start(Task("", partial(function, *arguments)))
        while not (ended := self.wait()):
            pass
        if (outcome := ended[0][1]).error:
            death = f"A worker could not start. {outcome.error}. {outcome.advice}"
            error = AppError(death if outcome.died else outcome.error)
            error.exit_code = outcome.exit_code
            raise error

    def has_room(self, task: Task) -> bool:
        return not self.running or (len(self.running) < self.slots and task.memory_mb <= self._spare_mb())

    def start(self, task: Task) -> None:
        # A second try gets a new process, in case an earlier task's leavings were the cause.
        used = self.idle.pop() if self.idle else None
        if used and (task.name in self.failed or not used.is_alive()):
            end_workers([used])
            used = None
        while self.idle and task.memory_mb + _IDLE_MB * len(self.idle) > self._spare_mb():
            end_workers([self.idle.pop()])
        worker = used or Worker(self.settings, START_METHOD)
        self.running[worker] = task
        worker.begin(task, self.threads)

    def wait(self) -> list[tuple[Task, Outcome]]:
        futures = [worker.future for worker in self.running]
        done = concurrent.futures.wait(futures, _POLL_S, concurrent.futures.FIRST_COMPLETED).done
        for worker, task in self.running.items():
            for line in worker.lines():
                relay(task.name, line)
        return [self._release(one) for one in list(self.running) if one.future in done or one.has_died]

    def steps(self) -> dict[str, str]:
        return {task.name: worker.step for worker, task in self.running.items()}

    def close(self) -> None:
        end_workers([*self.running, *self.idle])
        self.running, self.idle = {}, []

    def _spare_mb(self) -> int:
        return self.memory_mb - sum(task.memory_mb for task in self.running.values())

    def _release(self, worker: Worker) -> tuple[Task, Outcome]:
        task, outcome = self.running[worker], worker.outcome()
        if outcome.error:
            self.failed.add(task.name)
        if outcome.error or worker.tasks >= _MOST_TASKS:
            end_workers([worker])
        else:
            self.idle.append(worker)
        del self.running[worker]  # only now, so that Ctrl-C in between still finds it
        return task, outcome


def prepare_environment(settings: Settings) -> None:
    """Make this process safe for its libraries, before any of them is imported."""
    # Left alone, BLAS starts a thread for every core of the host, whatever the quota. See maths/threads.py.
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"), MPLBACKEND="Agg")
    if sys.platform == "linux":  # each worker takes seven descriptors, and the usual limit is 1,024
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, _OPEN_FILES)), hard))
    try:
        getpass.getuser()
    except (KeyError, OSError, ImportError):  # a uid with no passwd entry, or a Windows service
        os.environ["USER"] = f"uid{os.getuid()}" if hasattr(os, "getuid") else "user"
    # The image starts Python isolated; there the host's home, with its settings files, is left alone too.
    own = os.environ.get("HOME") or os.environ.get("USERPROFILE")
    if sys.flags.isolated or not (own and os.access(own, os.W_OK)):
        home = settings.work_folder.absolute() / "home"
        os.environ.update(HOME=str(home), MPLCONFIGDIR=str(home / "matplotlib"), _MNE_FAKE_HOME_DIR=str(home))
        for name in ("XDG_CACHE_HOME", "XDG_CONFIG_HOME"):
            os.environ.pop(name, None)


# The rest runs in a worker's process.


class _Relay(logging.Handler):
    """Sends a task's log to the parent. A note or a warning is sent once."""

    pipe: Connection

    def __init__(self) -> None:
        super().__init__()
        self.said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (text := self.format(record)) not in self.said:
            line = record.levelno, text, getattr(record, "code", UNCODED)
            self.pipe.send((line, getattr(record, "step", "")))
        if record.levelno in (logging.INFO, logging.WARNING):
            self.said.add(text)


def _become_worker(log: Connection, settings: Settings, folder: str) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # or the exit code would not name a queue's signal
    threading.Thread(target=_end_with_parent, daemon=True).start()
    os.chdir(folder)
    prepare_environment(settings)
    _Relay.pipe, APP_LOGGER.handlers, APP_LOGGER.propagate = log, [], False


def _end_with_parent() -> None:
    """An orphan would hold its locks, and go on writing after the job was killed."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _perform(task: Task, threads: int) -> Outcome:
    with handling(_Relay()):
        try:
            import mne

            mne.set_log_level("ERROR")  # it would print to stdout
            with threadpool_limits(1), using_threads(threads):
                task.call()
        except Exception as error:
            return Outcome(explain(error), error.exit_code if isinstance(error, AppError) else 1)
    return Outcome()
