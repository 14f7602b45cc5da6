"""The time that belongs to each of two conditions, whether they are blocks or brief events."""

import numpy as np

from bids_app.dataset.events import BASELINE, Events


def condition_intervals(
    events: Events, condition: str, conditions: tuple[str, str], total_s: float, window_s: float
) -> np.ndarray:
    """(k, 2) seconds, sorted and disjoint.

    An event briefer than an envelope window lasts for one, or until the next event of either condition.
    The baseline gives up that time.
    """
    labelled = {}
    for label in conditions:
        events.require(label)
        if label != BASELINE:
            labelled[label] = events.intervals(label, total_s)
    onsets = np.sort(np.concatenate([intervals[:, 0] for intervals in labelled.values()]))
    lasting = {label: _lengthened(intervals, onsets, window_s) for label, intervals in labelled.items()}
    if condition in lasting:
        return _disjoint(lasting[condition])
    return _without(events.intervals(BASELINE, total_s), _disjoint(*lasting.values()))


def _lengthened(intervals: np.ndarray, onsets: np.ndarray, window_s: float) -> np.ndarray:
    start, end = intervals.T
    following = np.append(onsets, np.inf)[np.searchsorted(onsets, start, side="right")]
    return np.column_stack([start, np.maximum(end, np.minimum(start + window_s, following))])


def _disjoint(intervals: np.ndarray) -> np.ndarray:
    """Where intervals overlap, the later one starts when the earlier ones are over."""
    start, end = intervals[np.argsort(intervals[:, 0], kind="stable")].T
    start = np.maximum(start, np.append(-np.inf, np.maximum.accumulate(end))[:-1])
    return np.column_stack([start, end])[end > start]


def _without(intervals: np.ndarray, removed: np.ndarray) -> np.ndarray:
    gaps = np.concatenate([[-np.inf], removed.ravel(), [np.inf]]).reshape(-1, 2)
    pieces = [np.clip(gaps, start, end) for start, end in intervals]
    return _disjoint(np.concatenate([np.empty((0, 2)), *pieces]))
