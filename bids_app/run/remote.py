"""A task on a Dask worker. It gets a process of its own there too, with its own threads and memory.

The two talk over the process's stdin and stdout, the only pipes that every system can pass on.
"""

import logging
import os
import pickle
import subprocess
import sys
from contextlib import suppress
from typing import IO

from bids_app.run.environment import prepare_environment
from bids_app.run.plan import code_version
from bids_app.run.tasks import Outcome, Task
from bids_app.run.worker import work
from bids_app.settings import Settings

_READY = b"bids_app is ready\n"  # a site's start-up files may print before it


def perform_remotely(
    task: Task, settings: Settings, folder: str, version: str
) -> tuple[list[tuple[int, str]], Outcome]:
    """Returns the log lines and the outcome. ``folder`` is where the user's relative paths start."""
    if code_version() != version:
        return [], Outcome(
            f"The worker has bids_app {code_version()}, not {version}. Install the same one there.", 1
        )
    if not os.access(folder, os.X_OK):
        return [], Outcome(
            f"{folder}: the worker cannot see this folder. Run from one that all nodes share.", 1
        )
    # -P: the user's folder must not shadow the package.
    command = [sys.executable, "-I" if sys.flags.isolated else "-P", "-m", __name__]
    lines, outcome = [], None
    process = subprocess.Popen(command, cwd=folder, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    assert process.stdin and process.stdout
    with suppress(EOFError, OSError, pickle.UnpicklingError), process:
        if any(line.endswith(_READY) for line in process.stdout):
            _send((task, settings), process.stdin)
            while not isinstance(message := pickle.load(process.stdout), Outcome):
                if isinstance(message, tuple) and (settings.verbose or message[0] > logging.DEBUG):
                    lines.append(message)
            outcome = message
    return lines, outcome or Outcome.of_death(process.wait())


def _send(message: object, stream: IO[bytes]) -> None:
    stream.write(pickle.dumps(message))
    stream.flush()


def _serve() -> None:
    # The pipes move aside, so that no library reads or prints into them.
    with os.fdopen(os.dup(0), "rb") as incoming, os.fdopen(os.dup(1), "wb") as outgoing:
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)
        outgoing.write(_READY)
        outgoing.flush()
        task, settings = pickle.load(incoming)
        prepare_environment(settings)
        work(
            [(task, settings.omp_nthreads or 1)],
            lambda message: _send(message, outgoing),
            lambda: os.read(incoming.fileno(), 1),  # returns when the worker's end closes
        )


if __name__ == "__main__":
    _serve()
