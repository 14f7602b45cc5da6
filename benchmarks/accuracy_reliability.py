"""How well real connectomes repeat from run to run: ``python -m benchmarks.accuracy_reliability DIR``.

Leakage repeats too, and is much alike in everybody. So the figures that tell are how far a person's runs
agree beyond those of different people, and how often a run picks out its own person.
"""

import argparse
import subprocess
import sys
import tempfile
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.pipeline_tables import markdown_table

WAYS = {
    "default": (),
    "pca": ("--parcel-method", "pca"),
    "unmixed": ("--parcel-method", "unmixed"),
}
BANDS, MEASURES = ("alpha", "beta"), ("corr", "mipc")
CASES = list(product(BANDS, MEASURES))


class Agreement(NamedTuple):
    """The mean r of two runs' edges within a person, and between people; and the runs nearest their own."""

    within: float
    between: float
    picked: int
    runs: int

    def __str__(self) -> str:
        return f"{self.within:.2f} / {self.between:.2f}; {self.picked} of {self.runs}"


def agreement(paths: list[Path]) -> Agreement:
    matrices = [pd.read_csv(path, sep="\t", index_col="Node").to_numpy() for path in paths]
    edges = pd.DataFrame([matrix[np.triu_indices(len(matrix), 1)] for matrix in matrices])
    r, people = edges.T.corr().to_numpy(copy=True), np.array([path.name.split("_")[0] for path in paths])
    np.fill_diagonal(r, np.nan)
    same, picked = people == people[:, None], people[np.nanargmax(r, axis=1)] == people
    return Agreement(np.nanmean(r[same]), r[~same].mean(), picked.sum(), picked.size)


def agreements(dataset: Path, task: str, folder: Path, way: str) -> dict[tuple[str, str], Agreement]:
    """By band and measure, for one of the `WAYS`."""
    command = [sys.executable, "-m", "bids_app", dataset, folder / way, "participant", "--task-label", task]
    command += ["--analyses", "connectome", "--bands", *BANDS, "--measures", *MEASURES, *WAYS[way]]
    subprocess.run([*command, "--work-dir", folder / "work", "--no-report", "--quiet"], check=True)
    pattern = "sub-*/**/*band-{}_meas-{}_stat-value_desc-symmetric_relmat.tsv"
    return {case: agreement(sorted((folder / way).glob(pattern.format(*case)))) for case in CASES}


def reliability(dataset: Path, task: str, folder: Path) -> str:
    rows = [[way, *map(str, agreements(dataset, task, folder, way).values())] for way in WAYS]
    title = "r within / between people; runs that pick out their own person"
    return f"{title}\n\n{markdown_table(['Signals', *map(' '.join, CASES)], rows)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "dataset", type=Path, help="with several runs of each person, such as real-study/data"
    )
    parser.add_argument("--task", default="fists", help="(default: fists)")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="bids_app-bench-") as scratch:
        print(reliability(options.dataset, options.task, Path(scratch)))


if __name__ == "__main__":
    main()
