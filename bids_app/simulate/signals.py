"""Time courses to build sources from. Each has one value per sample of the recording."""

from collections.abc import Iterable

import numpy as np
from scipy import fft

from bids_app.simulate.scenario import Event, RecordingSpec


def rhythm(spec: RecordingSpec, fmin: float, fmax: float) -> np.ndarray:
    """Gaussian noise between two frequencies, with unit variance."""
    frequencies = fft.rfftfreq(spec.n_samples, 1 / spec.sfreq)
    return _shaped_noise(spec, (frequencies >= fmin) & (frequencies <= fmax))


def drift(spec: RecordingSpec, seconds: float) -> np.ndarray:
    """A smooth Gaussian process with unit variance, whose autocorrelation falls to 1/e at that lag."""
    frequencies = fft.rfftfreq(spec.n_samples, 1 / spec.sfreq)
    return _shaped_noise(spec, np.exp(-0.5 * (np.pi * frequencies * seconds) ** 2) * (frequencies > 0))


def modulated(spec: RecordingSpec, fmin: float, fmax: float, log_amplitude: np.ndarray) -> np.ndarray:
    """A rhythm with a phase of its own under the amplitude ``exp(log_amplitude)``, with unit variance."""
    signal = rhythm(spec, fmin, fmax) * np.exp(log_amplitude)
    return signal / signal.std()


def boxcar(spec: RecordingSpec, events: Iterable[Event], trial_type: str) -> np.ndarray:
    """One during the events of that type, zero elsewhere."""
    times, inside = spec.times, np.zeros(spec.n_samples)
    for event in events:
        if event.trial_type == trial_type:
            inside[(times >= event.onset) & (times < event.onset + event.duration)] = 1.0
    return inside


def _shaped_noise(spec: RecordingSpec, gain: np.ndarray) -> np.ndarray:
    noise = fft.irfft(fft.rfft(spec.rng.standard_normal(spec.n_samples)) * gain, spec.n_samples)
    if not noise.any():
        raise ValueError(f"{spec.duration:g} s at {spec.sfreq:g} Hz hold none of the frequencies asked for")
    return noise / noise.std()
