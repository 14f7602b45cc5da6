"""The tutorial's study with all defaults, both levels, on two cores: ``python -m benchmarks.real_study``."""

import argparse
import platform
import re
import sys
import tempfile
from collections import Counter
from pathlib import Path

from benchmarks.pipeline_tables import markdown_table
from benchmarks.processes import Timing, stage_seconds, time_module

CORES = 2
TARGET_S = 180
LEVELS = {"participant": (), "group": ("--group-paired", "eyesclosed", "eyesopen")}


def steps(output: Path) -> dict[str, float]:
    """Seconds in each step, summed over the output folder's logs, and over atlases and bands."""
    totals: Counter[str] = Counter()
    for log in sorted((output / "logs").rglob("*.log")):
        level = "group: " if "group" in log.relative_to(output).as_posix() else ""
        messages = re.sub(r"^\S+ \S+ [A-Z]+ +", "", log.read_text(encoding="utf-8"), flags=re.M)
        for name, seconds in stage_seconds(messages).items():
            totals[level + re.split("[- ]", name)[0]] += seconds
    totals["forward"] -= totals["bem"]  # which is timed inside it
    return dict(totals.most_common())


def report(timings: dict[str, Timing], by_step: dict[str, float], whole_study: bool) -> str:
    wall, cpu = (sum(getattr(one, name) for one in timings.values()) for name in ("seconds", "cpu_seconds"))
    verdict = f"The target of under {TARGET_S} s is {'met' if wall < TARGET_S else '**missed**'}."
    levels = [
        [level, f"{one.seconds:.1f}", f"{one.cpu_seconds:.1f}", f"{one.peak_gib:.2f}"]
        for level, one in timings.items()
    ]
    shares = [[name, f"{s:.1f}", f"{s / sum(by_step.values()):.0%}"] for name, s in by_step.items()]
    parts = [
        f"{wall:.0f} s on {CORES} cores; {platform.system()} {platform.machine()}, "
        f"Python {platform.python_version()}. "
        + (verdict if whole_study else "The target is for the whole study, which this is not."),
        markdown_table(
            ["Level", "Wall (s)", "CPU (s)", "Peak (GiB)"],
            [*levels, ["both", f"{wall:.1f}", f"{cpu:.1f}", ""]],
        ),
        markdown_table(["Step", "Summed over the workers (s)", "Share"], shares),
        "A step includes any wait for another worker. Start-up and the participants' reports are in no step.",
    ]
    return "\n\n".join(parts)


def run(dataset: Path, output: Path, labels: list[str]) -> str:
    selection, timings = ("--participant-label", *labels) if labels else (), {}
    # A paired test needs a group.
    for level in ["participant"] if len(labels) == 1 else LEVELS:
        timings[level] = time_module(
            "bids_app", dataset, output, level, *LEVELS[level], *selection, cores=CORES
        )
        print(f"{level}: {timings[level].seconds:.1f} s", file=sys.stderr)
    return report(timings, steps(output), whole_study=not labels)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "dataset", type=Path, nargs="?", default=Path("real-study/data"), help="(default: real-study/data)"
    )
    parser.add_argument("--participant-label", nargs="+", default=[], metavar="LABEL", help="(default: all)")
    parser.add_argument("--keep", type=Path, help="a new folder in which the outputs stay")
    options = parser.parse_args()
    if not options.dataset.is_dir():
        parser.error(f"{options.dataset} is missing; `make real-study` builds it")
    if options.keep and options.keep.exists():
        parser.error(f"{options.keep} exists")
    with tempfile.TemporaryDirectory(prefix="bids_app-bench-") as scratch:
        print(run(options.dataset, options.keep or Path(scratch, "out"), options.participant_label))


if __name__ == "__main__":
    main()
