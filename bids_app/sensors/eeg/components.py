"""EEG's ocular, muscular and cardiac components, and a decomposition of the rest for the user to judge."""

import numpy as np
from threadpoolctl import threadpool_limits

from bids_app.dataset.recording import Recording
from bids_app.maths.artefacts import scalp_sources
from bids_app.maths.artefacts.ica import independent_components
from bids_app.maths.signal.stretches import spread
from bids_app.maths.spill import scattered_columns
from bids_app.sensors.components import (
    TRACE_SECONDS,
    ArtefactComponents,
    excerpt_start,
    judged_samples,
    supported_count,
)
from bids_app.sensors.eeg.eyes import find_eyes
from bids_app.sensors.eeg.heart import find_heart
from bids_app.sensors.eeg.loading import positions_of
from bids_app.sensors.signals import Signals
from bids_app.sensors.space import Space

Found = list[tuple[np.ndarray, str]]  # a topography in the space, and the reason for removing it

_MUSCLE_HZ = (20.0, 60.0)
_LEAST_MUSCLE_TOP = 35.0
_MUSCLE_SHARE = 0.1
_RANK_SHARE = 0.7
_LEAST_RANK = 14  # the parcels of a small cap's default atlas
_REST_SAMPLES = 12_000


def find_components(
    signals: Signals, space: Space, electrodes: int, recording: Recording, usable: np.ndarray
) -> ArtefactComponents:
    """Decompose the ``usable`` samples. Those to remove come first."""
    if not (count := min(supported_count(signals, usable), len(space.basis))):
        return ArtefactComponents.none(signals)
    judged = judged_samples(usable, signals.sfreq)
    basis = space.basis.astype(np.float32)
    samples = basis @ scattered_columns(signals.data, judged)
    covariance = (samples @ samples.T).astype(float) / len(judged)
    # The sources that never settle would magnify the last digit of a threaded sum into another numbering.
    with threadpool_limits(1):
        found = find_eyes(samples, space, signals, judged)
        eyes = len(found)
        # Each costs a dimension, and a cap with many bad channels has none to spare for lesser artefacts.
        spare = max(int(len(basis) - eyes - max(_RANK_SHARE * electrodes, _LEAST_RANK)), 0)
        muscles = _muscles(samples, space, signals, int(_MUSCLE_SHARE * electrodes))
        found += [*find_heart(samples, space, signals, judged, recording), *muscles][:spare]
        mixing = np.array([topography for topography, _ in found]).reshape(-1, len(basis)).T
        mixing = np.hstack([mixing, _rest(samples, covariance, mixing, count)])
    unmixing = _unmixing(mixing, covariance)
    scales = np.sqrt(np.vecdot(unmixing @ covariance, unmixing))
    mixing, unmixing = mixing * scales, (unmixing / scales[:, None]).astype(np.float32)
    size = round(TRACE_SECONDS * signals.sfreq)
    first = excerpt_start(unmixing[:eyes] @ samples, judged, size)
    return ArtefactComponents(
        topographies=space.patterns @ mixing,
        variance=(mixing**2).sum(axis=0) / np.trace(covariance),
        removed=dict(enumerate(why for _, why in found)),
        traces=unmixing @ basis @ signals.data[:, first : first + size],
        trace_onset=first / signals.sfreq,
    )


def _unmixing(mixing: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The filters (k, rank) of least variance that each pass one of these topographies and no other."""
    weighted = np.linalg.pinv(covariance, 1e-7, hermitian=True) @ mixing
    return np.linalg.pinv(mixing.T @ weighted, hermitian=True) @ weighted.T


def _muscles(samples: np.ndarray, space: Space, signals: Signals, most: int) -> Found:
    if signals.lowpass < _LEAST_MUSCLE_TOP or most < 1:
        return []
    edges = np.linspace(_MUSCLE_HZ[0], min(_MUSCLE_HZ[1], signals.lowpass), 4)
    bands = space.patterns @ scalp_sources.band_covariances(samples, signals.sfreq, edges) @ space.patterns.T
    return [
        (
            space.basis @ topography,
            f"muscular: steep at {signals.channels[row]}, {excess:.0f} times the usual power above 20 Hz",
        )
        for row, excess, topography in scalp_sources.muscles(bands, positions_of(signals), most)
    ]


def _rest(samples: np.ndarray, covariance: np.ndarray, known: np.ndarray, count: int) -> np.ndarray:
    """The topographies of the components that the ``known`` ones leave, up to ``count`` in all."""
    if count <= known.shape[1]:
        return known[:, :0]
    fitted = samples[:, spread(np.arange(samples.shape[1]), _REST_SAMPLES)]
    fitted -= (known @ _unmixing(known, covariance)).astype(np.float32) @ fitted
    return independent_components(fitted, count - known.shape[1])[1]
