"""The inside of a task's process. For each task it sends log lines and steps, and then one outcome."""

import logging
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable

from bids_app.maths.threads import using_threads
from bids_app.run.console import APP_LOGGER, handling
from bids_app.run.heap import return_memory, tune_heap
from bids_app.run.progress import Position
from bids_app.run.tasks import Outcome, Task, perform

Message = tuple[int, str] | Position | Outcome  # a log line with its level, a new step, or the end
_SWITCH_SECONDS = 2e-4  # a thread that comes back from NumPy waits this long for one that runs Python


class _Relay(logging.Handler):
    def __init__(self, send: Callable[[Message], object]) -> None:
        super().__init__()
        self.send = send
        self.said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        text = self.format(record)
        if position := getattr(record, "position", None):
            self.send(position)
        if text not in self.said:
            self.send((record.levelno, text))
        if record.levelno in (logging.INFO, logging.WARNING):
            self.said.add(text)


def work(
    tasks: Iterable[tuple[Task, int]],
    send: Callable[[Message], object],
    outlive_parent: Callable[[], object],
) -> None:
    """Each task comes with its threads. ``outlive_parent`` returns when the starting process has gone."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the parent too, which ends us
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_end_with, args=(outlive_parent,), daemon=True).start()
    tune_heap()
    sys.setswitchinterval(_SWITCH_SECONDS)
    APP_LOGGER.handlers.clear()
    APP_LOGGER.propagate = False
    import mne
    from threadpoolctl import threadpool_limits

    mne.set_log_level("ERROR")  # it would print to stdout
    for task, threads in tasks:
        with handling(_Relay(send)), threadpool_limits(1), using_threads(threads):
            send(perform(task))
        if task.memory_mb:
            return_memory()


def _end_with(outlive_parent: Callable[[], object]) -> None:
    """An orphan would hold its locks, and go on writing after the job was killed."""
    outlive_parent()
    os._exit(1)
