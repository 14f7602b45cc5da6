"""A task on a Dask worker. It gets a process of its own there too, with its own threads and memory."""

import logging
import os
import subprocess
import sys
from contextlib import suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection

from bids_app.run.environment import prepare_environment
from bids_app.run.plan import code_version
from bids_app.run.tasks import Outcome, Task
from bids_app.run.worker import work
from bids_app.settings import Settings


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
    ours, theirs = Pipe()
    # -P: the user's folder must not shadow the package.
    command = [sys.executable, "-I" if sys.flags.isolated else "-P", "-m", __name__, str(theirs.fileno())]
    lines = []
    with ours, subprocess.Popen(command, cwd=folder, pass_fds=[theirs.fileno()]) as process:
        theirs.close()
        with suppress(EOFError, OSError):
            ours.send((task, settings, os.getpid()))
            while not isinstance(message := ours.recv(), Outcome):
                if settings.verbose or message[0] > logging.DEBUG:
                    lines.append(message)
            return lines, message
    return lines, Outcome.of_death(process.returncode)


def _serve(connection: Connection) -> None:
    task, settings, parent = connection.recv()
    prepare_environment(settings)
    work(task, settings.omp_nthreads or 1, connection.send, parent)


if __name__ == "__main__":
    _serve(Connection(int(sys.argv[1])))
