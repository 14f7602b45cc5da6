"""A small study for tests of execution, and the tables of its serial run."""

import dataclasses
import subprocess
import sys
from contextlib import suppress

import psutil

from bids_app.simulate.dataset import write_dataset
from bids_app.simulate.scenario import find_scenario

QUICK = [
    *("--bands", "alpha", "--measures", "corr", "--grid-mm", "12", "--no-artifact-ica", "--no-report"),
    *("--cca-bands", "beta", "--cca-window", "10", "--surrogates", "100"),
]


def write_study(folder, participants, **changes):
    scenario = dataclasses.replace(find_scenario("source"), duration=40, systems=("ctf",), **changes)
    write_dataset(folder, scenario, participants)


def tables(output, pattern="sub-*"):
    found = {path.relative_to(output): path.read_bytes() for path in output.glob(f"{pattern}/**/*.tsv")}
    assert found, f"no tables in {output}"
    return found


def start(*arguments, prefix=(), **options):
    command = [*prefix, sys.executable, "-m", "bids_app", *map(str, arguments)]
    return subprocess.Popen(command, text=True, **{"stderr": subprocess.PIPE, **options})


def at_work(processes):
    """The first of them that holds a recording's lock and has begun its log."""
    for process in processes:
        with suppress(psutil.Error):
            if any("/logs/sub-" in file.path and file.path.endswith(".log") for file in process.open_files()):
                return process
    return None
