"""Running tasks on a Dask cluster: one that is started here, or the user's own."""

import logging
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import dask
import distributed

from bids_app.errors import AppError, UsageError
from bids_app.notices import warn
from bids_app.run.jobs import Jobs
from bids_app.run.launch import DASK_CONFIG, start_cluster
from bids_app.run.plan import code_version
from bids_app.run.progress import Position
from bids_app.run.remote import perform_remotely
from bids_app.run.tasks import MORE_TIME, Outcome, Task
from bids_app.settings import Settings

logger = logging.getLogger(__name__)

_FIRST_REMINDER_S = 120.0


class DaskPool:
    """Holds tasks back until a worker is free, so that a worker's death touches no task but its own."""

    def __init__(self, client: Any, settings: Settings, jobs: Jobs | None = None) -> None:
        self.client, self.settings, self.jobs = client, settings, jobs
        self.running: dict[Any, Task] = {}
        self.worker_seen, self.reminder = time.monotonic(), _FIRST_REMINDER_S

    def has_room(self, task: Task) -> bool:
        return len(self.running) < max(1, sum(self.client.nthreads().values()))

    def start(self, task: Task) -> None:
        arguments = task, self.settings, str(Path.cwd()), code_version()
        self.running[self.client.submit(perform_remotely, *arguments, pure=False)] = task

    def wait(self) -> list[tuple[Task, Outcome]]:
        with suppress(TimeoutError, distributed.client.FuturesCancelledError):
            distributed.wait(list(self.running), timeout=1, return_when="FIRST_COMPLETED")
        self._mind_workers()
        return [self._collect(future) for future in list(self.running) if future.done()]

    def position(self, name: str) -> Position:
        return Position()  # a remote task's messages come back only when it ends

    def _mind_workers(self) -> None:
        if self.client.status != "running":
            raise AppError("The Dask scheduler went away. Finished work is kept; run the command again.")
        if workers := list(self.client.nthreads()):
            self.worker_seen, self.reminder = time.monotonic(), _FIRST_REMINDER_S
        waited = time.monotonic() - self.worker_seen
        silence = (
            f"No Dask worker has connected for {waited:.0f} s. If no job is waiting in the queue, "
            f"they failed to start: their logs are in {self.settings.work_folder / 'dask'}."
        )
        if waited > self.settings.cluster_wait:
            raise AppError(f"{silence} Else raise --cluster-wait.")
        if waited > self.reminder:
            warn("no-worker", silence)
            self.reminder *= 2
        if self.jobs:
            self.jobs.tend(workers)

    def _collect(self, future: Any) -> tuple[Task, Outcome]:
        task = self.running.pop(future)
        try:
            lines, outcome = future.result()
        except distributed.KilledWorker as death:
            lines, outcome = [], self._loss_of(death.last_worker.address)
        except Exception as error:
            lines, outcome = (
                [],
                Outcome(f"Dask could not run it: {type(error).__name__}: {error}", 1, died=True),
            )
        for level, text in lines:
            logger.log(level, f"{task.name}: {text}")
        return task, outcome

    def _loss_of(self, worker: str) -> Outcome:
        if self.jobs and self.jobs.ran_out_of_time(worker):
            return Outcome.of_interruption(
                f"Its job reached its time limit of {self.jobs.walltime}", MORE_TIME
            )
        advice = "The worker's log says whether its job was cancelled, ran out of memory or lost the network."
        return Outcome.of_interruption(f"Its Dask worker {worker} was lost", advice)


@contextmanager
def dask_pool(settings: Settings, recordings: int, memory_mb: int) -> Iterator[DaskPool]:
    """``memory_mb`` is what the largest recording is expected to need."""
    logging.getLogger("distributed").setLevel(logging.INFO if settings.verbose else logging.CRITICAL)
    with dask.config.set(DASK_CONFIG), ExitStack() as stack:
        if settings.scheduler:
            client, jobs = stack.enter_context(_connect(settings.scheduler)), None
        else:
            cluster, jobs = stack.enter_context(start_cluster(settings, recordings, memory_mb))
            client = stack.enter_context(distributed.Client(cluster))
        logger.info(f"Dask scheduler at {client.scheduler.address}.")
        yield DaskPool(client, settings, jobs)


def _connect(address: str) -> Any:
    try:
        return distributed.Client(address)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise UsageError(
            f"--scheduler {address}: cannot connect ({error}). Check that it runs there; for tls://, "
            "name the certificates in Dask's own configuration."
        ) from error
