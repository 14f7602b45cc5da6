"""MEG's cardiac and ocular components, found with ECG and EOG channels or without."""

import numpy as np
import scipy
from threadpoolctl import threadpool_limits

from bids_app.dataset.recording import Recording
from bids_app.maths.artefacts import components as sources
from bids_app.maths.artefacts.ica import independent_components
from bids_app.maths.signal.stretches import chunks, spread
from bids_app.maths.spill import scattered_columns
from bids_app.maths.threads import in_threads, side_by_side
from bids_app.sensors.components import (
    FITTED_SAMPLES,
    TRACE_SECONDS,
    ArtefactComponents,
    companions,
    excerpt_start,
    heartbeats,
    judged_samples,
    supported_count,
)
from bids_app.sensors.meg.layout import head_positions
from bids_app.sensors.signals import Signals
from bids_app.sensors.space import Space

_MOST_OF_A_KIND = 3
_LOCKED = 0.3
_EOG_CORRELATION = 0.5
_SLOW, _SKEWED, _FRONTAL = 0.5, 1.0, 0.5
_EYES = np.array([[-0.033, 0.075, -0.005], [0.033, 0.075, -0.005]])


def find_components(
    signals: Signals, space: Space, spatial: np.ndarray, recording: Recording, usable: np.ndarray
) -> ArtefactComponents:
    """Decompose the ``usable`` samples of ``spatial @ signals.data``."""
    if not (count := supported_count(signals, usable)):
        return ArtefactComponents.none(signals)
    judged = judged_samples(usable, signals.sfreq)
    into_space = (space.basis @ spatial).astype(np.float32)
    # The sources that never settle would magnify the last digit of a threaded sum into another numbering.
    with threadpool_limits(1):
        fitted = into_space @ scattered_columns(signals.data, spread(np.flatnonzero(usable), FITTED_SAMPLES))
        unmixing, mixing = independent_components(fitted, count)
    unmixing = (unmixing @ into_space).astype(np.float32)
    courses = np.hstack(
        in_threads(lambda part: unmixing @ scattered_columns(signals.data, judged[part]), chunks(len(judged)))
    )
    removed, cardiac = side_by_side(
        lambda: _ocular(courses, space.patterns @ mixing / space.noise[:, None], signals, judged),
        lambda: _cardiac(courses, signals, judged, recording),
    )
    first = excerpt_start(courses[list(removed)], judged, round(TRACE_SECONDS * signals.sfreq))
    removed |= cardiac
    return ArtefactComponents(
        topographies=space.patterns @ mixing,
        variance=(mixing**2).sum(axis=0) / np.vecdot(fitted, fitted).sum() * fitted.shape[1],
        removed=removed,
        traces=unmixing @ signals.data[:, first : first + round(TRACE_SECONDS * signals.sfreq)],
        trace_onset=first / signals.sfreq,
    )


def _cardiac(
    courses: np.ndarray, signals: Signals, judged: np.ndarray, recording: Recording
) -> dict[int, str]:
    """Every component that repeats with the beats goes."""
    if (found := heartbeats(courses, signals, judged, recording, "MEG")) is None:
        return {}
    beats, words = found
    share = sources.locked_share(courses, beats, signals.sfreq)
    return {
        index: f"cardiac: {share[index]:.0%} of it repeats with {words}"
        for index in _highest(share, share > _LOCKED)
    }


def _ocular(
    courses: np.ndarray, topographies: np.ndarray, signals: Signals, judged: np.ndarray
) -> dict[int, str]:
    """Slow components that follow the EOG, or that lie over the eyes and go one way as blinks do."""
    slow = sources.slow_share(courses, signals.sfreq) > _SLOW
    positions = head_positions(signals.info, signals.channels)
    distances = np.linalg.norm(positions[:, None] - _EYES, axis=2).min(axis=1)
    frontal = (topographies[distances <= np.quantile(distances, 0.25)] ** 2).sum(axis=0) / (
        topographies**2
    ).sum(axis=0)
    skew = np.abs(scipy.stats.skew(courses, axis=1))  # blinks all go one way, and a rhythm both ways alike
    found = {
        index: f"ocular: slow, one-sided (skewness {skew[index]:.1f}) and {frontal[index]:.0%} over the eyes"
        for index in _highest(skew, slow & (skew > _SKEWED) & (frontal > _FRONTAL))
    }
    if (leads := companions(signals, "eog", judged)) and slow.any():
        both = sources.in_band(np.vstack([courses[slow], *leads]), signals.sfreq, 0.5, 10.0)
        correlation = np.zeros(len(courses))
        correlation[slow] = np.abs(np.corrcoef(both)[: slow.sum(), slow.sum() :]).max(axis=1)
        for index in _highest(correlation, correlation > _EOG_CORRELATION):
            found[index] = f"ocular: slow, and correlated with the EOG (r = {correlation[index]:.2f})"
    return found


def _highest(scores: np.ndarray, eligible: np.ndarray) -> list[int]:
    return [int(index) for index in np.argsort(-scores) if eligible[index]][:_MOST_OF_A_KIND]
