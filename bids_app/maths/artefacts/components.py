"""Recognising heartbeats and blinks in the time courses of components.

Kurtosis is never the test: a rhythm that waxes and wanes has as much of it as a heartbeat.
"""

import numpy as np
from scipy import fft

from bids_app.maths.artefacts import MAD_TO_SD
from bids_app.maths.signal.stretches import windows

QRS_BAND = (5.0, 35.0)
_SHORTEST_BEAT_SECONDS, _LONGEST_BEAT_SECONDS = 0.35, 1.7
_FEWEST_BEATS = 8
_BEAT_SECONDS = (0.2, 0.4)
_EYE_HZ = 5.0


def in_band(signals: np.ndarray, sfreq: float, low: float, high: float) -> np.ndarray:
    """``signals`` (..., n) under the gain of a second-order Butterworth band-pass run both ways."""
    size = fft.next_fast_len(signals.shape[-1], real=True)
    frequencies = fft.rfftfreq(size, 1 / sfreq)
    gain = frequencies**4 / (frequencies**4 + low**4 + 1e-12) / (1 + (frequencies / high) ** 4)
    return fft.irfft(fft.rfft(signals, size) * gain.astype(signals.dtype), size)[..., : signals.shape[-1]]


def find_heartbeats(signal: np.ndarray, sfreq: float) -> np.ndarray | None:
    """The samples of the beats, if ``signal`` is a train of brief, like peaks at a pulse's steady pace."""
    sharp = in_band(signal, sfreq, *QRS_BAND)
    size = round(_LONGEST_BEAT_SECONDS * sfreq)
    stretches = sharp[: len(sharp) // size * size].reshape(-1, size)
    if len(stretches) < 4:
        return None
    up, down = np.median(stretches.max(axis=1)), -np.median(stretches.min(axis=1))
    sharp, height = (sharp, up) if up >= down else (-sharp, down)
    if height <= 4 * MAD_TO_SD * np.median(np.abs(sharp)):
        return None
    beats = _peaks(sharp, 0.6 * height, round(_SHORTEST_BEAT_SECONDS * sfreq))
    intervals = np.diff(beats)
    if len(intervals) < _FEWEST_BEATS or np.median(intervals) > size:
        return None
    # Each interval is set against the one before, so that the pulse may rise and fall over the recording.
    steady = np.abs(np.log(intervals[1:] / intervals[:-1])) < 0.2
    throughout = intervals[1:][steady].sum() > 0.5 * len(signal)
    return beats if throughout and _is_brief(sharp, beats, sfreq) else None


def _peaks(signal: np.ndarray, height: float, distance: int) -> np.ndarray:
    inner = signal[1:-1]
    candidates = np.flatnonzero((inner > height) & (inner >= signal[:-2]) & (inner > signal[2:])) + 1
    around = windows(np.pad(signal, distance)[None], candidates, 2 * distance + 1)[0]
    return candidates[around.argmax(axis=1) == distance]


def _is_brief(sharp: np.ndarray, beats: np.ndarray, sfreq: float) -> bool:
    """Whether the mean beat is over within 50 ms of its peak. A burst of a rhythm rings on."""
    reach = round(0.25 * sfreq)
    energy = windows(np.pad(sharp, reach)[None], beats, 2 * reach + 1)[0].mean(axis=0) ** 2
    return bool(energy[np.abs(np.arange(-reach, reach + 1)) <= 0.05 * sfreq].sum() > 0.7 * energy.sum())


def locked_share(signals: np.ndarray, beats: np.ndarray, sfreq: float) -> np.ndarray:
    """The share (k,) of each signal's variance around the beats that repeats with every one."""
    epochs = beat_epochs(signals, beats, sfreq)
    share = (epochs.mean(axis=1) ** 2).mean(axis=1) / (epochs**2).mean(axis=(1, 2))
    # A mean of n epochs keeps 1 / n of the variance by chance.
    return (share - 1 / epochs.shape[1]) / (1 - 1 / epochs.shape[1])


def beat_epochs(signals: np.ndarray, beats: np.ndarray, sfreq: float) -> np.ndarray:
    """``signals`` (k, n) around each beat, as (k, beats, samples)."""
    before, after = (round(seconds * sfreq) for seconds in _BEAT_SECONDS)
    starts = beats[(beats >= before) & (beats + after <= signals.shape[1])] - before
    return windows(signals, starts, before + after)


def follows_events(beats: np.ndarray, onsets: np.ndarray) -> bool:
    """Whether most ``beats`` come a fixed time after an event, as an evoked response does. In seconds."""
    onsets, earlier = np.sort(onsets), beats - np.arange(0, 0.6, 0.01)[:, None]
    first, last = (np.searchsorted(onsets, earlier + side) for side in (-0.02, 0.02))
    share = (last > first).mean(axis=1)
    # Dense events, such as a film's frames, precede any beat at every latency.
    return bool(share.max() > max(0.7, np.median(share) + 0.3))


def slow_share(signals: np.ndarray, sfreq: float) -> np.ndarray:
    """The share (k,) of each signal's variance below 5 Hz, where the eyes put theirs."""
    size = fft.next_fast_len(signals.shape[1], real=True)
    power = np.abs(fft.rfft(signals, size)) ** 2
    return power[:, fft.rfftfreq(size, 1 / sfreq) < _EYE_HZ].sum(axis=1) / power.sum(axis=1)
