"""The sensors' spectra, and the lines that stand out of them."""

from dataclasses import dataclass

import numpy as np

from bids_app.maths.signal.filters import highest_kept, power_density
from bids_app.maths.signal.stretches import chunks, runs, spread, whole_windows
from bids_app.maths.spill import scattered_windows
from bids_app.maths.threads import in_threads
from bids_app.notices import warn
from bids_app.sensors.layout import kinds_of
from bids_app.sensors.signals import Signals

_WINDOW_SECONDS = 2.0
_WINDOWS = 24
_ROWS_AT_ONCE = 80
_MAINS = (50.0, 60.0)
PEAK = 2.0


@dataclass(frozen=True)
class SensorSpectra:
    """Power density (channels, frequencies) in squared working units per hertz."""

    frequencies: np.ndarray
    density: np.ndarray
    kinds: np.ndarray

    @classmethod
    def of(cls, signals: Signals, matrix: np.ndarray | None = None) -> "SensorSpectra":
        """Those of ``matrix @ signals.data``, from windows spread over the good time."""
        longest = int(np.diff(runs(signals.good)).max())
        size = min(round(_WINDOW_SECONDS * signals.sfreq), longest)
        starts = spread(whole_windows(signals.good, size, size), _WINDOWS)
        pieces = scattered_windows(signals.data, starts, size).reshape(len(signals.data), -1)

        def measure(rows: slice) -> np.ndarray:
            some = pieces[rows] if matrix is None else matrix[rows].astype(np.float32) @ pieces
            return power_density(some, signals.sfreq, np.arange(len(starts)) * size, size)

        density = np.vstack(
            in_threads(measure, chunks(len(pieces if matrix is None else matrix), _ROWS_AT_ONCE))
        )
        frequencies = np.fft.rfftfreq(size, 1 / signals.sfreq)
        return cls(frequencies, density, kinds_of(signals.info, signals.channels))

    def prominence(self, frequency: float) -> float:
        """The power at ``frequency`` over that beside it, in the quarter of channels that show it most."""
        distance = np.abs(self.frequencies - frequency) / self.frequencies[1]
        beside = (distance > 2) & (distance <= 8)
        if distance.min() > 1:
            return 0.0
        around = np.maximum(np.median(self.density[:, beside], axis=1), np.finfo(np.float32).tiny)
        return float(np.quantile(self.density[:, distance.argmin()] / around, 0.75))


def line_frequency(stated: float | None, spectra: SensorSpectra) -> float | None:
    """The mains frequency: the stated one, unless there is none or the data contradict it."""
    found = max(_MAINS, key=spectra.prominence)
    if spectra.prominence(found) < PEAK or (stated and spectra.prominence(stated) >= PEAK):
        return float(stated) if stated and stated > 10 else None
    if stated:
        warn(
            "other-line-frequency",
            f"The power line is stated to be at {stated:g} Hz, but the data show it at {found:g} Hz.",
        )
    return found


def harmonics(signals: Signals, mains: float | None) -> list[float]:
    """Those of ``mains`` in the working band."""
    return np.arange(mains, highest_kept(signals.lowpass, signals.sfreq), mains).tolist() if mains else []
