"""Comparing at equal length: whether a contrast needs the runs' stretches, and which."""

import shlex
from collections import defaultdict
from dataclasses import replace

import numpy as np

from bids_app.analyses.connectome import names
from bids_app.derivatives.names import owner_of
from bids_app.derivatives.qc import how_to_remake
from bids_app.derivatives.read import Result
from bids_app.group.comparisons import Comparison
from bids_app.notices import listed

_STEADY = 0.05  # lengths that scatter by this share shift a measure far less than its own noise
_FEW = 0.25  # of the runs


def goes_with_length(comparison: Comparison) -> bool:
    """Whether the contrast of the runs' lengths exceeds its standard error, in any pair of levels.

    If not, the shift that length causes is under one standard error too, and its scatter is among the
    residuals, so a test of whole runs keeps its level. Shifts lie between the forms log T and 1 / T.
    """
    seconds = {run: side.seconds(run) for side in comparison.sides for run in side.results}
    typical = np.median([seconds[run] for run in comparison.results])
    values = comparison.values(lambda run: np.array([np.log(seconds[run]), typical / seconds[run]]))
    for pair in (replace(comparison, index=index) for index in range(len(comparison.joint.designs))):
        test = pair.estimate(values)
        negligible = _STEADY / np.sqrt(len(pair.participants)) / pair.design.span
        if (np.abs(test.effect) > np.fmax(test.se, negligible)).any():
            return True
    return False


def shared_length(comparison: Comparison) -> tuple[float, dict[Result, Result]] | None:
    """The longest stretch that all runs have, and each run's table. None, with a warning, if none."""
    cohort = comparison.cohort
    lengths = {run: about.get("StretchDurations") for run, about in comparison.sidecars.items()}
    if older := [run for run, own in lengths.items() if own is None]:
        _warn_of_older(comparison, older)
        return None
    common = set.intersection(*(set(own or ()) for own in lengths.values()))
    longest = max(common, default=0)
    limiting = {owner_of(run.path.name) for run, own in lengths.items() if max(own or [0]) <= longest}
    if not common:
        cohort.warn_once(
            "unequal-durations",
            f"The contrast {comparison.title} has no p-values for {comparison.name.entities['meas']}: the "
            f"clean time differs along it, and is too short for a stretch of equal length in "
            f"{listed(limiting or {owner_of(run.path.name) for run in lengths})}. Leave these out with "
            "--exclude, or compare equal times.",
        )
        return None
    if 0 < len(limiting) <= _FEW * len(lengths):
        cohort.warn_once(
            "stretches-short",
            f"The contrast {comparison.title} compares connectomes of {longest:g} s, since no longer "
            f"stretch fits {listed(limiting)}. Without these (--exclude) it would be more exact.",
        )
    return longest, {run: run.beside(names.stretches(run.name)) for run in lengths}


def _warn_of_older(comparison: Comparison, older: list[Result]) -> None:
    settings, waiting = comparison.cohort.settings, defaultdict(set)
    for run in older:
        outputs = comparison.cohort.recording_of(run)
        waiting[outputs.record_of(run).remake].add(outputs.entities["sub"])
    for command, participants in waiting.items():
        plain = shlex.join(["bids_app", str(settings.bids_dir), str(settings.output_dir), "participant"])
        remedy = f"To make them again, add the options that made them to: {plain}"
        comparison.cohort.warn_once(
            "unequal-durations",
            f"The connectomes' contrast {comparison.title} has no p-values: the clean time differs along it, "
            f"and the older results of {listed(participants)} cannot be cut to equal length. "
            + (how_to_remake(command, settings.output_dir, participants) if command else remedy),
        )
