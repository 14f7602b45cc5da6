"""The same result from several participants."""

import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bids_app.derivatives.names import Name
from bids_app.derivatives.read import Result
from bids_app.errors import AnalysisError
from bids_app.settings import MAY_DIFFER_IN_A_GROUP, Settings
from bids_app.settings.option import flag_of, format_value

Load = Callable[[Result], np.ndarray]
_PROVENANCE = ("Sources", "Inputs", "Preparation")  # most of a sidecar, and of no use to a test


@dataclass(frozen=True)
class Collection:
    """Results that share a session, task, acquisition and name, by participant."""

    group: dict[str, str]
    name: Name
    runs: dict[str, list[Result]]
    durations: Mapping[Path, float]  # clean seconds of each result's recording
    free: tuple[str, ...] = ()  # settings that may differ, because the analysis reconciles them itself
    _sidecars: dict[Path, dict[str, Any]] = field(default_factory=dict, repr=False)

    @property
    def participants(self) -> list[str]:
        return list(self.runs)

    @property
    def results(self) -> list[Result]:
        return [result for results in self.runs.values() for result in results]

    def sidecar(self, result: Result) -> dict[str, Any]:
        """Read once. Values that equal the first result's are one object, since a cohort has thousands."""
        if result.path not in self._sidecars:
            first = next(iter(self._sidecars.values()), {})
            self._sidecars[result.path] = {
                sys.intern(key): first[key] if key in first and first[key] == value else value
                for key, value in result.sidecar().items()
                if key not in _PROVENANCE
            }
        return self._sidecars[result.path]

    @property
    def settings(self) -> list[dict[str, Any]]:
        return [self.sidecar(result).get("Settings", {}) for result in self.results]

    @property
    def first(self) -> Result:
        return next(iter(self.runs.values()))[0]

    def seconds(self, result: Result) -> float:
        """The clean time behind a result. A condition's can be any share of its recording's."""
        return float(self.sidecar(result).get("CleanDuration") or self.durations[result.path])

    def values(
        self, load: Load, participants: Sequence[str] | None = None, scores: bool = False
    ) -> np.ndarray:
        """(participants, ...): the mean of each one's runs, weighted by clean duration and ignoring NaN.

        With ``scores`` the values are standard normal under the null, and stay so (Stouffer's method).
        """
        chosen = self.participants if participants is None else participants
        shape: list[tuple[int, ...]] = []

        def loaded(result: Result) -> np.ndarray:
            values = np.asarray(load(result), dtype=float)
            shape.append(values.shape)
            if values.shape != shape[0]:
                raise AnalysisError(
                    f"{result.path}: holds {values.shape} values where other participants have {shape[0]}. "
                    "Run the participant level again with the same options for everyone, or --exclude it."
                )
            return values

        return np.stack([self._combined(self.runs[participant], loaded, scores) for participant in chosen])

    def _combined(self, runs: list[Result], load: Load, scores: bool) -> np.ndarray:
        if len(runs) == 1:
            return load(runs[0])
        values = np.stack([load(run) for run in runs], axis=-1)
        seconds = np.array([self.seconds(run) for run in runs]) * ~np.isnan(values)
        with np.errstate(invalid="ignore"):
            weights = seconds / seconds.sum(axis=-1, keepdims=True)
            if scores:
                weights = np.sqrt(weights)  # their squares sum to 1, which keeps the variance
            return np.sum(np.where(np.isnan(values), 0, values) * weights, axis=-1)


def shared(sidecars: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """The entries that all of them have alike."""
    each = iter(sidecars)
    common = dict(next(each))
    for other in each:
        common = {key: value for key, value in common.items() if key in other and other[key] == value}
    return common


def require_compatible(
    settings: Settings, sides: Sequence[Collection], ignoring: Iterable[str] = ()
) -> set[str]:
    """The settings that differ among the results. If one of them matters, refuse and name its option."""
    first, reference, varying = sides[0].first, sides[0].settings[0], set()
    free = {*MAY_DIFFER_IN_A_GROUP, *ignoring, *sides[0].free}
    for side in sides:
        for other, own in zip(side.results, side.settings, strict=True):
            keys = [] if own == reference else settings.differing(reference, own)
            varying.update(keys)
            if key := next((key for key in keys if key not in free), None):
                raise AnalysisError(
                    f"These results cannot be combined, because {_option(key)} differs: it was "
                    f"{format_value(reference.get(key))} for {first.path.name}, "
                    f"but {format_value(own.get(key))} for {other.path.name}. "
                    "Run the participant level again with one value for everyone, "
                    "or leave some out with --exclude or --participant-label."
                )
    return varying


def _option(key: str) -> str:
    if key == "input_digests":
        return "the content of a file given to --atlas, --cca-pair, --states-model or --timescale-nodes"
    return flag_of(key)
