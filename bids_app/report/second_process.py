"""Drawing on a spare CPU. Matplotlib holds Python's lock, so a thread would gain nothing."""

import logging
import multiprocessing
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from logging.handlers import QueueHandler
from multiprocessing.connection import Connection
from queue import SimpleQueue
from typing import TypeVar

from bids_app.maths.threads import CAN_FORK, allowed_threads

logger = logging.getLogger(__name__)
Value = TypeVar("Value")


def in_two_processes(calls: Sequence[Callable[[], Value]]) -> list[Value]:
    """``[call() for call in calls]``, for a few calls that change nothing.

    A forked copy works from the first call on, and this process from the last, until they meet.
    """
    if not CAN_FORK or allowed_threads() < 2 or len(calls) < 2:
        return [call() for call in calls]
    context, values = multiprocessing.get_context("fork"), {}
    turns, filling = os.pipe()  # holds a byte for each call that nobody has taken
    os.write(filling, bytes(len(calls)))
    os.close(filling)
    ours, theirs = context.Pipe(duplex=False)
    copy = context.Process(target=_help, args=(calls, turns, ours, theirs))
    try:
        with suppress(OSError), theirs:  # at a limit on processes, all turns are left to this one
            copy.start()
        for index in _taken(reversed(range(len(calls))), turns):
            values[index] = calls[index]()
        if len(values) < len(calls):
            values |= _received(ours)
    finally:
        if copy.pid:
            copy.kill()
            copy.join()
        ours.close()
        os.close(turns)
    return [values[index] if index in values else call() for index, call in enumerate(calls)]


def _taken(indices: Iterable[int], turns: int) -> Iterator[int]:
    return (index for index in indices if os.read(turns, 1))


def _received(pipe: Connection) -> dict:
    try:
        values, records = pipe.recv()
    except (EOFError, OSError):
        logger.info("The second process that drew figures has ended early, so they are drawn again.")
        return {}
    for record in records:
        logging.getLogger(record.name).handle(record)
    return dict(values)


def _help(calls: Sequence[Callable[[], object]], turns: int, parents: Connection, pipe: Connection) -> None:
    """Its log goes back with its values. If a call raises, the parent repeats it and so meets the error."""
    parents.close()
    parent, values = os.getppid(), {}
    log: SimpleQueue[logging.LogRecord] = SimpleQueue()
    app = logging.getLogger("bids_app")
    app.handlers, app.propagate = [QueueHandler(log)], False
    with suppress(Exception):
        for index in _taken(range(len(calls)), turns):
            values[index] = calls[index]()
            if os.getppid() != parent:
                return
        pipe.send((values, [log.get() for _ in range(log.qsize())]))
