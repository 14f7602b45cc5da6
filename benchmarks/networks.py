"""The networks' group level over a large cohort: time and peak memory of the real command.

python -m benchmarks.networks [--participants 12 200] [--seconds 300]
"""

import argparse
import os
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.processes import time_module
from bids_app.anatomy.grid import source_grid
from tests.analyses.networks.fabricated import WINDOW_S, block_events, inside, planted, save
from tests.analyses.task_study import TaskStudy

DISTINCT = 12  # the others are links to these files, which are read just the same


def fabricate(study: TaskStudy, count: int, seconds: int) -> None:
    """One band on the 8 mm grid, with 20 networks of which one follows the task."""
    rng, grid, events = np.random.default_rng(0), source_grid(8.0), block_events(seconds, 30)
    windows, originals = round(seconds / WINDOW_S), []
    for index in range(count):
        with study.recording(f"sub-{index + 1:03}_task-x") as out:
            if index < DISTINCT:
                courses = rng.laplace(size=(20, windows))
                courses[0] += inside(events, "work", windows)
                save(out, grid, planted(rng, len(grid), courses, 100), events, rng.gamma(9, 1 / 9, windows))
                originals.append(out)
                continue
            original = originals[index % DISTINCT]
            out.folder.mkdir(parents=True)
            for path in original.folder.glob("*_desc-*"):
                os.link(path, link := out.folder / path.name.replace(original.prefix, out.prefix))
                out.written += [link] if path in original.written else []


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--participants", type=int, nargs="+", default=[12, 200])
    parser.add_argument("--seconds", type=int, default=300)
    options = parser.parse_args()
    for count in options.participants:
        with tempfile.TemporaryDirectory() as scratch:
            fabricate(study := TaskStudy(Path(scratch)), count, options.seconds)
            arguments = (
                "--analyses",
                "networks",
                "--conditions",
                "work",
                "baseline",
                "--nprocs",
                1,
                "--no-report",
            )
            timing = time_module("bids_app", study.bids, study.out, "group", *arguments)
        print(
            f"{count} participants: {timing.seconds:.0f} s wall, {timing.cpu_seconds:.0f} s CPU, "
            f"{timing.peak_gib:.2f} GiB at most (the target for 200: 4 GB)"
        )


if __name__ == "__main__":
    main()
