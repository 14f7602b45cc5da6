"""How long it takes to plan one participant of a large dataset: ``python -m benchmarks.planning``.

Every participant has an empty room in sub-emptyroom that no sidecar names. That is the slow case, since
all of them must be searched for the nearest date.
"""

import argparse
import json
import tempfile
from datetime import date, timedelta
from pathlib import Path

from benchmarks.processes import Timing, time_module

TARGET_SECONDS = 5.0


def write_skeleton(root: Path, participants: int) -> None:
    """Empty data files with real names and dates."""
    files = {"dataset_description.json": json.dumps({"Name": "Planning", "BIDSVersion": "1.10.0"})}
    for index in range(participants):
        sub, day = f"sub-{index + 1:04}", date(2015, 1, 1) + timedelta(index)
        session = f"ses-{day:%Y%m%d}"
        room = f"sub-emptyroom_{session}"
        files |= {f"{sub}/anat/{sub}_T1w.nii.gz": "", f"{sub}/anat/{sub}_T1w.json": "{}"}
        files[f"{sub}/meg/{sub}_coordsystem.json"] = "{}"
        for folder, start, task in ((sub, sub, "rest"), (f"sub-emptyroom/{session}", room, "noise")):
            run = f"meg/{start}_task-{task}"
            files |= {f"{folder}/{run}_{end}": "" for end in ("meg.fif", "channels.tsv")}
            files[f"{folder}/{run}_meg.json"] = "{}"
            files[f"{folder}/{start}_scans.tsv"] = f"filename\tacq_time\n{run}_meg.fif\t{day}T10:00:00\n"
    for name, content in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(content, encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--participants", type=int, default=2000)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    cases = {
        "one participant": ("--participant-label", "0001"),
        "one shard of 100": ("--shard", "1/100"),
        "everyone": (),
    }
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder, "bids")
        write_skeleton(root, options.participants)
        print(f"| --dry-run, {options.participants} participants | Seconds | CPU seconds |\n|---|---|---|")
        for name, selection in cases.items():
            command = (root, Path(folder, "out"), "participant", "--dry-run", *selection)
            repeats = options.repeats if selection else 1
            timing = Timing.median([time_module("bids_app", *command) for _ in range(repeats)])
            print(f"| {name} | {timing.seconds:.1f} | {timing.cpu_seconds:.1f} |", flush=True)
    print(f"The target for one participant is {TARGET_SECONDS:.0f} s.")


if __name__ == "__main__":
    main()
