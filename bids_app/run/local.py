"""Running tasks side by side on this machine, within its CPUs and memory."""

import gc
import logging
import multiprocessing
import platform
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from multiprocessing.connection import Connection, wait

from bids_app.errors import AppError
from bids_app.run.progress import Position
from bids_app.run.resources import cpu_quota, memory_to_share_mb
from bids_app.run.tasks import Outcome, Task
from bids_app.run.worker import Message, work
from bids_app.settings import Settings

logger = logging.getLogger(__name__)

# A forked process need not repeat its parent's imports. Only Linux's system libraries allow it.
CAN_FORK = platform.system() == "Linux"
_MOST_DEFAULT_THREADS = 2  # each holds a band's signals, and the memory estimate allows for two
_MOST_TASKS = 25  # for one process, so that whatever a library leaks stays small
_IDLE_MB = 400


class _Worker:
    """A process that performs one task at a time. It imports ``module`` before the first."""

    def __init__(self, module: str | None = None) -> None:
        context = multiprocessing.get_context("fork") if CAN_FORK else multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs, module))
        self.process.start()
        theirs.close()
        self.tasks = 0

    def begin(self, task: Task, threads: int) -> None:
        self.tasks += 1
        with suppress(OSError):  # if it has died, `receive` says so
            self.pipe.send((task, threads))

    def receive(self) -> Message:
        try:
            message: Message = self.pipe.recv()
        except (EOFError, OSError):
            self.process.join()
            return Outcome.of_death(self.process.exitcode)
        return message

    def end(self) -> None:
        self.process.kill()
        self.process.join()
        self.pipe.close()


class LocalPool:
    """A crash costs only the task at hand. A process whose task went well takes the next, and so pays once
    for its imports, the template and the atlases.
    """

    def __init__(self, slots: int, threads: int, memory_mb: int) -> None:
        self.slots, self.threads, self.memory_mb = slots, threads, memory_mb
        self.running: dict[_Worker, Task] = {}
        self.idle: list[_Worker] = []
        self.failed: set[str] = set()
        self.positions: dict[str, Position] = {}

    def share_between(self, settings: Settings, tasks: int) -> None:
        """Divide the CPUs anew, for that many tasks to come."""
        self.slots, self.threads = local_slots(settings, tasks)

    def load_ahead(self, module: str) -> None:
        self.idle.append(_Worker(module))

    def call(self, function: str, *arguments: object) -> None:
        """Wait for one task, while no other runs. Its failure is raised as the command's own."""
        self.start(Task("", function, arguments))
        while not (ended := self.wait()):
            pass
        outcome = ended[0][1]
        if outcome.error:
            error = AppError(
                f"A worker could not start. {outcome.error}. {outcome.advice}"
                if outcome.died
                else outcome.error
            )
            error.exit_code = outcome.exit_code
            raise error

    def has_room(self, task: Task) -> bool:
        return not self.running or (len(self.running) < self.slots and task.memory_mb <= self._spare_mb())

    def start(self, task: Task) -> None:
        # A second try gets a new process, in case an earlier task's leavings were the cause.
        used = self.idle.pop() if self.idle else None
        if used and (task.name in self.failed or not used.process.is_alive()):
            used.end()
            used = None
        while self.idle and task.memory_mb + _IDLE_MB * len(self.idle) > self._spare_mb():
            self.idle.pop().end()
        worker = used or _Worker()
        self.running[worker] = task
        worker.begin(task, self.threads)

    def wait(self) -> list[tuple[Task, Outcome]]:
        ready = wait([worker.pipe for worker in self.running], timeout=0.5)
        ended = []
        for worker in [worker for worker in self.running if worker.pipe in ready]:
            task, message = self.running[worker], worker.receive()
            if isinstance(message, Outcome):
                ended.append((task, message))
                self._release(worker, message)
            elif isinstance(message, Position):
                self.positions[task.name] = message
            else:
                logger.log(message[0], f"{task.name}: {message[1]}" if task.name else message[1])
        return ended

    def position(self, name: str) -> Position:
        return self.positions.get(name, Position())

    def close(self) -> None:
        for worker in [*self.running, *self.idle]:
            worker.end()
        self.running, self.idle = {}, []

    def _spare_mb(self) -> int:
        return self.memory_mb - sum(task.memory_mb for task in self.running.values())

    def _release(self, worker: _Worker, outcome: Outcome) -> None:
        task = self.running.pop(worker)
        self.positions.pop(task.name, None)
        if outcome.error:
            self.failed.add(task.name)
        if outcome.error or worker.tasks >= _MOST_TASKS:
            worker.end()
        else:
            self.idle.append(worker)


def _serve(pipe: Connection, module: str | None) -> None:
    def tasks() -> Iterator[tuple[Task, int]]:
        if module:
            with suppress(Exception):  # the task that needs it will say what is wrong
                import_module(module)
            gc.freeze()  # collections between tasks need not walk the libraries
        while True:
            yield pipe.recv()

    with suppress(EOFError, ConnectionError):  # the parent has gone
        work(tasks(), pipe.send, _outlive_parent)


def _outlive_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()


def local_slots(settings: Settings, tasks: int) -> tuple[int, int]:
    """Tasks at a time, and threads for each. By default, threads take the CPUs that no task would."""
    cpus = min(settings.nprocs or cpu_quota(), cpu_quota())
    spare = min(max(cpus // tasks, 1), _MOST_DEFAULT_THREADS) if tasks else 1
    threads = min(settings.omp_nthreads or spare, cpus)
    return cpus // threads, threads


@contextmanager
def local_pool(settings: Settings, tasks: int) -> Iterator[LocalPool]:
    pool = LocalPool(*local_slots(settings, tasks), memory_to_share_mb(settings))
    try:
        yield pool
    finally:
        pool.close()
