"""Accuracy on sources like a cortex, beside MNE and the ceiling: ``python -m benchmarks.accuracy``.

The methods were tuned on seeds 100 to 103, which are therefore no fair test of them.
"""

import argparse
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import mne
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.accuracy_defaults import cortex_cohort, eeg_null, figure_4
from benchmarks.accuracy_edges import MEASURES, METHODS, Found, cohort, false_positives, precision
from benchmarks.accuracy_phases import PHASE_MEASURES, lagged_cohort
from benchmarks.accuracy_reliability import BANDS, agreements
from benchmarks.cortex_bench import HEADS, CortexRecording, cortex_recording
from benchmarks.pipeline_tables import markdown_table

TYPICAL = "typical"
# A power ratio is a factor on the scenario's own: 7 in alpha, and 3 in beta.
CONDITIONS: dict[str, dict[str, Any]] = {
    TYPICAL: {},
    "weak": {"power_ratio": 0.2},
    "strong": {"power_ratio": 6.0},
    "rank-64": {"rank": 64},
    "error-0mm": {"error_mm": 0.0},
    "error-10mm": {"error_mm": 10.0},
    "two-patches": {"per_parcel": 2},
}


@dataclass(frozen=True)
class Plan:
    """The typical condition gets ``participants``, and the others, which only show a trend, half as many."""

    conditions: tuple[str, ...]
    participants: int
    seed: int
    real_eeg: Path | None

    @property
    def fewer(self) -> int:
        return self.participants // 2

    def recordings(self, kind: str, condition: str) -> Iterator[tuple[CortexRecording, object]]:
        """Each with a key to its lead field."""
        ratio, lowpass = (3.0, 31.0) if kind.startswith("motor") else (7.0, 14.0)
        options = {**CONDITIONS[condition], **({"folder": self.real_eeg} if kind == "real-null" else {})}
        options["power_ratio"] = ratio * options.get("power_ratio", 1)
        for number in range(self.participants if condition == TYPICAL else self.fewer):
            geometry = number % HEADS, options.get("rank"), options.get("error_mm")
            yield cortex_recording(kind, number, self.seed, lowpass=lowpass, **options), geometry


@cache
def _cohort(plan: Plan, kind: str, condition: str) -> tuple[dict[str, list[Found]], np.ndarray]:
    return cohort(plan.recordings(kind, condition))


def defaults(plan: Plan) -> Iterator[str]:
    """The default mipc, which is between whole parcels. Every other part takes one signal for each."""
    count, seed = plan.participants, plan.seed
    one, two = (cortex_cohort("network", count, seed, per_parcel=patches) for patches in (1, 2))
    nulls = {"MEG cortex": cortex_cohort("null", 4 * count, seed)}
    rows = [
        [f"Average precision, mean of {count}", f"{one.precision()[1]:.2f}"],
        ["The same, one recording", f"{one.precision()[0]:.2f}"],
        [f"Two patches in each parcel, mean of {count}", f"{two.precision()[1]:.2f}"],
        ["Links reported; exactly right", "{}; {}".format(*one.links())],
        ["Null cohorts with a link", f"{nulls['MEG cortex'].cohorts_with_a_link(count):.1f} %"],
    ]
    with tempfile.TemporaryDirectory(prefix="bids_app-bench-") as scratch:
        folder = Path(scratch)
        nulls["EEG cortex"] = eeg_null(folder / "eeg", 2 * count, seed)
        if plan.real_eeg:
            nulls["real null"] = cortex_cohort("real-null", 4 * count, seed, folder=plan.real_eeg)
            real = agreements(plan.real_eeg, "fists", folder, "default")
            title = "Real fists runs, {}: r within / between people; runs that pick out their own"
            rows += [[title.format(band), str(real[band, "mipc"])] for band in BANDS]
        for name, linked in (("Figure 4, links cut", False), ("Figure 4", True)):
            nulls[name] = figure_4(folder / f"dipoles-{linked}", 4 * count, seed, linked)
    for name, null in nulls.items():
        rates = "{:.1f}, {:.1f}, {:.1f} %".format(*null.false_edges(count))
        rows.append([f"False edges at 5 %, {name}: z above, z below, the group's t", rates])
    yield markdown_table(["mipc between whole parcels", "Measured"], rows)


def typical(plan: Plan) -> Iterator[str]:
    found, links = _cohort(plan, "network", TYPICAL)
    yield f"Average precision of one recording / the mean of {plan.participants} (chance {links.mean():.2f})"
    rows = [
        [
            method,
            _recovery(own),
            *("{:.2f} / {:.2f}".format(*precision(own, links, name)) for name in MEASURES),
        ]
        for method, own in found.items()
    ]
    yield markdown_table(["Signals", "Envelope r", *MEASURES], rows)
    nulls = ["null", "real-null"] if plan.real_eeg else ["null"]
    yield f"Edges with p <= 0.05 in the group's t, on the {' / '.join(nulls)}"
    rows = [
        [
            method,
            *(
                " / ".join(_false(_cohort(plan, kind, TYPICAL)[0][method], name) for kind in nulls)
                for name in MEASURES
            ),
        ]
        for method in METHODS
    ]
    yield markdown_table(["Signals", *MEASURES], rows)


def links(plan: Plan) -> Iterator[str]:
    yield f"Envelope r / average precision of corr / of mipc, in the mean of {plan.fewer} participants"
    rows = []
    for condition in plan.conditions:
        found, true = _cohort(plan, "network", condition)
        cells = [
            " / ".join(
                [_recovery(own), *(f"{precision(own, true, name)[1]:.2f}" for name in ("corr", "mipc"))]
            )
            for own in (found[method][: plan.fewer] for method in METHODS)
        ]
        rows.append([condition, *cells])
    yield markdown_table(["Condition", *METHODS], rows)


def nulls(plan: Plan) -> Iterator[str]:
    yield f"Edges of corr / mipc with p <= 0.05 in the t of {plan.fewer} participants, on the null"
    rows = []
    for condition in plan.conditions:
        found = _cohort(plan, "null", condition)[0]
        cells = [
            " / ".join(_false(found[method][: plan.fewer], name) for name in ("corr", "mipc"))
            for method in METHODS
        ]
        rows.append([condition, *cells])
    yield markdown_table(["Condition", *METHODS], rows)


def phases(plan: Plan) -> Iterator[str]:
    yield "Lagged links: average precision of one recording / of the group's mean (chance 0.04)"
    rows = {}
    for condition in plan.conditions:
        found, true = lagged_cohort(recording for recording, _ in plan.recordings("lagged", condition))
        rows[f"{condition}, {len(found)}"] = [precision(found, true, name) for name in PHASE_MEASURES]
    rows["mean"] = list(np.mean(list(rows.values()), axis=0))
    order = np.argsort([-group for _, group in rows["mean"]])
    yield markdown_table(
        ["Condition, participants", *(f"{rank}. {PHASE_MEASURES[at]}" for rank, at in enumerate(order, 1))],
        [[name, *("{:.2f} / {:.2f}".format(*row[at]) for at in order)] for name, row in rows.items()],
    )


def cca(plan: Plan) -> Iterator[str]:
    from benchmarks.accuracy_cca import FORMS, Detection, detections

    yield "CCA: episodes found; the share of their windows; null recordings with a significant window"
    rows = []
    for condition in plan.conditions:
        found: dict[tuple[str, str], list[Detection]] = defaultdict(list)
        for kind in ("motor", "motor-null"):
            for recording, _ in plan.recordings(kind, condition):
                for form, detection in detections(recording):
                    found[kind, form].append(detection)
        cells = []
        for form in (*FORMS, "ceiling"):
            shares = np.ravel([one.shares for one in found["motor", form]])
            flagged = [one.flagged for one in found["motor-null", form]]
            cells.append(
                f"{np.count_nonzero(shares)} of {shares.size}; {shares.mean():.2f}; "
                f"{sum(flagged)} of {len(flagged)}"
            )
        rows.append([condition, *cells])
    yield markdown_table(["Condition", *FORMS, "ceiling"], rows)


def _recovery(found: list[Found]) -> str:
    return f"{np.mean([one.recovery for one in found]):.2f}"


def _false(found: list[Found], name: str) -> str:
    return f"{100 * false_positives(found, name):.1f} %"


PARTS = {part.__name__: part for part in (defaults, typical, links, nulls, phases, cca)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=[*PARTS], help="(default: all)")
    parser.add_argument(
        "--conditions", nargs="+", choices=CONDITIONS, default=[*CONDITIONS], help="(default: all)"
    )
    parser.add_argument("--participants", type=int, default=12, metavar="N", help="(default: 12)")
    parser.add_argument("--random-seed", type=int, default=0, metavar="N")
    parser.add_argument(
        "--real-eeg",
        type=Path,
        metavar="DIR",
        help="a BIDS dataset of EEG, for the real null and the fists runs",
    )
    options = parser.parse_args()
    if options.participants < 4:
        parser.error("--participants must be at least 4")
    if options.real_eeg and not options.real_eeg.is_dir():
        parser.error(f"{options.real_eeg} is missing; `make real-study` builds such a dataset")
    mne.set_log_level("error")
    threadpool_limits(1)  # more threads round differently, which turns the axes that the noise is drawn along
    plan = Plan(tuple(options.conditions), options.participants, options.random_seed, options.real_eeg)
    for part in options.parts:
        for text in PARTS[part](plan):
            print(text, end="\n\n", flush=True)


if __name__ == "__main__":
    main()
