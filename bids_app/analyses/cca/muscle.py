"""A recording's muscle activity over time."""

from dataclasses import dataclass

import numpy as np

from bids_app.maths.cca.cluster_envelopes import Bins, principal_filters
from bids_app.maths.cca.muscle import in_bursts, muscle_level
from bids_app.settings import Band
from bids_app.sources.model import SourceModel

_BIN_S = 0.2
_ABOVE_BETA_HZ, _HIGHEST_HZ = 32.0, 72.0
_LOWEST_HZ, _NARROWEST_HZ = 20.0, 10.0


@dataclass(frozen=True)
class Muscle:
    """Both are (bins,), from the recording's start."""

    level: np.ndarray
    bursts: np.ndarray

    @classmethod
    def of(cls, model: SourceModel) -> "Muscle":
        starts = np.arange(0, model.duration, _BIN_S)
        top = min(_HIGHEST_HZ, model.lowpass)
        band = Band("muscle", min(_ABOVE_BETA_HZ, top - _NARROWEST_HZ), top)
        level = np.zeros(starts.size)
        if band.fmin >= _LOWEST_HZ:  # a lower low-pass filter has removed the muscle
            signals = model.band(band, oversample=1)
            bins = Bins.of(starts, _BIN_S, signals.sfreq, signals.good)
            if bins.good.any():
                whitener = principal_filters(np.eye(model.rank), signals.covariance)[1]
                level = muscle_level(bins.filtered_envelopes(whitener, signals.project), bins.good)
        return cls(level, in_bursts(level))

    def at(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The level at ``times`` in seconds, and which of them lie in a burst."""
        index = (times / _BIN_S).astype(int).clip(0, self.level.size - 1)
        return self.level[index], self.bursts[index]
