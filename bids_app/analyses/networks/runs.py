"""One recording's envelopes and design, as the group level reads them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_app.analyses.networks import names
from bids_app.anatomy.grid import SourceGrid
from bids_app.dataset.events import Events, read_events_file
from bids_app.dataset.spans import condition_spans, covered_share, merged
from bids_app.derivatives.names import owner_of
from bids_app.derivatives.read import Result
from bids_app.errors import InputError
from bids_app.maths.task.first_level_glm import FirstLevelDesign, contrast_regressor

_WHOLLY = 0.99


@dataclass(frozen=True)
class TaskContrast:
    """The two conditions to compare, if any, and the blocks to which the envelopes are limited."""

    conditions: tuple[str, str] | None
    within: str | None
    trial_length: float


@dataclass(frozen=True, eq=False)
class EnvelopeRun:
    """Everything but the voxels' envelopes, which are read when needed and never kept."""

    result: Result
    kept: np.ndarray  # (volumes,) bool
    onsets: np.ndarray  # (T,) of the kept windows
    eyes: np.ndarray  # (T, 2) the two eyes' envelopes; zeros if an eye has no filter
    design: FirstLevelDesign  # its nuisance: their mean, and the envelopes of both together and of the EOG

    @property
    def recording(self) -> str:
        return owner_of(self.result.path.name)

    @property
    def participant(self) -> str:
        return self.recording.partition("_")[0]

    def envelopes(self, grid: SourceGrid) -> np.ndarray:
        """(T, V + 2), centred: the voxels, then the eyes. A voxel without a filter is all zeros."""
        voxels = names.read_envelopes(self.result, grid)
        if len(voxels) != len(self.kept):
            cause = f"has {len(voxels)} volumes, but its table of eye signals has {len(self.kept)} rows"
            raise InputError(self.result.path, cause, "Delete both, and run the participant level again.")
        both = np.hstack([voxels[self.kept], self.eyes.astype(np.float32)])
        both -= both.mean(axis=0, dtype=float).astype(np.float32)
        return both


def saved_events(envelopes: Result) -> Result:
    return envelopes.beside(names.events(envelopes.settings.get("within")))


def read_saved_events(envelopes: Result) -> Events:
    return read_events_file(saved_events(envelopes).path)


def read_run(result: Result, task: TaskContrast) -> EnvelopeRun:
    own_within = result.settings.get("within")
    table = result.beside(names.eyes(result.name.entities["band"], own_within)).table()
    events, total = read_saved_events(result), float((table["onset"] + table["duration"]).max())
    blocks = merged(events.intervals(task.within, total)) if task.within else np.array([[0, total]])
    kept = np.ones(len(table), bool) if own_within else _share(blocks, table) >= _WHOLLY
    table = table[kept]
    eyes = table.reindex(columns=["left_eye", "right_eye"], fill_value=0.0).to_numpy(float)
    nuisance = np.column_stack([eyes.mean(axis=1), table.filter(["both_eyes", "eog"]).to_numpy(float)])
    regressor = np.zeros(len(table))
    if task.conditions and len(table):
        spans = condition_spans(events, task.conditions, total, task.trial_length)
        a, b = (_share_within(own, blocks, table) for own in (spans.a, spans.b))
        # Less than one trial is the slivers between events whose times were rounded.
        if min(a @ table["duration"], b @ table["duration"]) >= _WHOLLY * task.trial_length:
            regressor = contrast_regressor(a, b, nuisance)
    return EnvelopeRun(
        result, kept, table["onset"].to_numpy(float), eyes, FirstLevelDesign(regressor, nuisance)
    )


def _share(intervals: np.ndarray, windows: pd.DataFrame) -> np.ndarray:
    return covered_share(intervals, windows["onset"].to_numpy(float), windows["duration"].to_numpy(float))


def _share_within(intervals: np.ndarray, blocks: np.ndarray, windows: pd.DataFrame) -> np.ndarray:
    """As a share of each window's time inside the ``blocks``, since its envelope is of that time alone."""
    either, inside = np.vstack([intervals, blocks]), _share(blocks, windows)
    both = _share(intervals, windows) + inside - _share(merged(either[either[:, 0].argsort()]), windows)
    return np.asarray(np.divide(both, inside, out=np.zeros(len(windows)), where=inside > 0))
