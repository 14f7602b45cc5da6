"""The group level over a large cohort's default connectomes: time and peak memory of the real command.

python -m benchmarks.group [--participants 1000] [--keep FOLDER]
"""

import argparse
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from itertools import product
from pathlib import Path

import numpy as np

from bids_app.anatomy.atlases import load_atlas
from bids_app.derivatives.atomic import write_json
from bids_app.derivatives.provenance import Ledger
from tests.analyses.group.fabricated import QC, Study, relmat_name, symmetric

DISTINCT = 40  # formatting 18,000 matrices would take longer than the run that is timed


def fabricate(study: Study, count: int) -> None:
    """Three bands, three measures and their z for each participant. Some have an uncovered parcel."""
    rng, nodes = np.random.default_rng(0), load_atlas("Glasser52").names
    kinds = list(product(("value", "z"), ("corr", "pcorr", "glasso"), ("theta", "alpha", "beta")))
    study.participants(group=rng.choice(["control", "patient"], count), age=rng.integers(18, 88, count))
    for index in range(min(count, DISTINCT)):
        matrices = {
            relmat_name(stat, meas, band=band, atlas="Glasser52"): symmetric(rng, len(nodes), 0.02)
            for stat, meas, band in kinds
        }
        if index < 2:
            for matrix in matrices.values():
                matrix[index] = matrix[:, index] = np.nan
        study.add(f"sub-{index + 1:02}_task-rest", matrices, nodes=nodes)
    for index in range(DISTINCT, count):
        _copy(study.out, f"{index % DISTINCT + 1:02}", f"{index + 1:02}")


def _copy(out: Path, original: str, label: str) -> None:
    source, ledger = (Ledger.of(out, {"sub": sub, "task": "rest"}) for sub in (original, label))
    ledger.status, ledger.records = "done", source.records
    ledger.records[0].files = [name.replace(original, label, 1) for name in source.records[0].files]
    ledger.save()
    write_json(ledger.qc_path, QC)
    for path in source.path.parent.glob("*_relmat.*"):
        shutil.copyfile(path, ledger.path.with_name(path.name.replace(original, label, 1)))


def measure(study: Study) -> None:
    command = [sys.executable, "-m", "bids_app", str(study.bids), str(study.out), "group", "--nprocs", "1"]
    start = time.perf_counter()
    subprocess.run([*command, "--group-formula", "group + age", "--group-contrast", "group"], check=True)
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    print(
        f"{time.perf_counter() - start:.0f} s wall, {usage.ru_utime + usage.ru_stime:.0f} s CPU, "
        f"{usage.ru_maxrss / 1024:.0f} MB at most (the target for 1,000 participants: 180 s and 2,000 MB)"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--participants", type=int, default=1000)
    parser.add_argument("--keep", type=Path, help="Work in this folder, and reuse the cohort that it holds.")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        study = Study(options.keep or Path(scratch))
        if not study.out.exists():
            fabricate(study, options.participants)
        measure(study)


if __name__ == "__main__":
    main()
