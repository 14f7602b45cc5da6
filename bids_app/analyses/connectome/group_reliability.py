"""How well participants' connectomes agree between their runs, and between their sessions."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from bids_app.analyses.connectome import names
from bids_app.analyses.connectome.group_edges import EdgeReader
from bids_app.derivatives.names import Name, joined
from bids_app.derivatives.read import Result
from bids_app.errors import AnalysisError
from bids_app.group.cohort import Cohort
from bids_app.group.collection import Collection, require_compatible
from bids_app.maths.stats.reliability import agreement

_SIDECAR = {
    "Description": "Agreement of each participant's first two recordings, or of two sessions.",
    "Units": "dimensionless",
}


@dataclass(frozen=True)
class _Sessions:
    """One result in the sessions of one task."""

    group: dict[str, str]
    sides: list[Collection]

    @property
    def results(self) -> list[Result]:
        return [result for side in self.sides for result in side.results]


def write_reliability(cohort: Cohort, collections: Sequence[Collection], edges: EdgeReader) -> None:
    found: dict[tuple[str, Name], _Sessions] = {}
    for side in collections:
        group = {key: label for key, label in side.group.items() if key != "ses"}
        found.setdefault((joined(group), side.name), _Sessions(group, [])).sides.append(side)
    for (_, name), sessions in found.items():
        if rows := [
            {"between": words, **agreement(*pair)} for words, pair in _pairs(cohort, sessions.sides, edges)
        ]:
            cohort.writer(sessions).table(names.reliability(name), pd.DataFrame(rows), _SIDECAR)


def _pairs(
    cohort: Cohort, sides: list[Collection], edges: EdgeReader
) -> Iterator[tuple[str, list[np.ndarray]]]:
    for side in sides:
        if repeated := [runs for runs in side.runs.values() if len(runs) > 1]:
            words = "runs or sessions" if cohort.settings.pool_sessions else "runs"
            words += f" of ses-{side.group['ses']}" if "ses" in side.group else ""
            yield words, [np.array([edges(runs[index]) for runs in repeated]) for index in (0, 1)]
    for first, second in combinations([side for side in sides if "ses" in side.group], 2):
        if both := [label for label in first.runs if label in second.runs]:
            try:
                require_compatible(cohort.settings, [first, second])
            except AnalysisError:  # they were processed differently, and would disagree for that reason
                continue
            yield (
                f"ses-{first.group['ses']} and ses-{second.group['ses']}",
                [side.values(edges, both) for side in (first, second)],
            )
