"""Parts of a recording, each seen as if it were all that had been recorded."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from threading import Lock

import numpy as np

from bids_app.maths.inverse.leadfield import LeadField
from bids_app.maths.signal.analytic import mix
from bids_app.maths.signal.envelopes import within_intervals
from bids_app.settings import Band
from bids_app.sources.model import BandSignals, InverseModel


@dataclass(eq=False, kw_only=True)
class Excerpt(InverseModel):
    """Its covariances, and so its filters, are those of its own time, which counts from ``start``."""

    whole: Callable[[Band, float], tuple[BandSignals, np.ndarray]]  # a band's timing, and its samples
    start: float
    intervals: np.ndarray  # (k, 2) seconds

    def band(self, band: Band, oversample: float = 2.0) -> BandSignals:
        timing = self.whole(band, oversample)[0]
        good = timing.good[self._span(timing)]
        good = good & within_intervals(self.intervals, good.size, timing.sfreq)
        return replace(timing, model=self, times=timing.times[: good.size], good=good)

    def project(self, band: Band, weights: np.ndarray | None, oversample: float = 2.0) -> np.ndarray:
        timing, analytic = self.whole(band, oversample)
        own = analytic[:, self._span(timing)]
        return own if weights is None else mix(weights, own)

    def _span(self, timing: BandSignals) -> slice:
        first = round(self.start * timing.sfreq)
        return slice(first, first + round(self.intervals[-1, 1] * timing.sfreq) + 1)


def excerpts_of(model: InverseModel, dimensions: int, voxels: np.ndarray) -> Callable[[np.ndarray], Excerpt]:
    """What makes the excerpt of any intervals (k, 2) in seconds, with the sources at ``voxels`` (V,) bool.

    The cost of filters grows with the square of the rank, so it keeps the lead field's leading
    ``dimensions``. Those of the data would depend on the recording's length.
    """
    key, options = ("reduced", dimensions, voxels.tobytes()), model.options
    axes, leadfield = model.once(key, lambda: _reduced(model, dimensions, voxels))
    if axes is not None and options.reg_method in ("auto", "mean"):
        # The same loading is a smaller share of the mean.
        options = options.model_copy(update={"reg": options.regularisation * dimensions / model.rank})
    lock = Lock()

    @cache
    def made(band: Band, oversample: float) -> tuple[BandSignals, np.ndarray]:
        return model.band(band, oversample), model.project(band, axes, oversample)

    def whole(band: Band, oversample: float) -> tuple[BandSignals, np.ndarray]:
        with lock:
            return made(band, oversample)

    return lambda intervals: Excerpt(
        model.spectrum,
        leadfield,
        model.lowpass,
        model.highpass,
        model.selected,
        options,
        epoch_length=model.epoch_length,
        whole=whole,
        start=intervals[0, 0],
        intervals=intervals - intervals[0, 0],
    )


def _reduced(model: InverseModel, dimensions: int, voxels: np.ndarray) -> tuple[np.ndarray | None, LeadField]:
    """The axes (dimensions, rank) if they are fewer, and the voxels' lead field."""
    axes, leadfield = None, model.leadfield
    if dimensions < model.rank:
        axes = np.ascontiguousarray(np.linalg.eigh(model.gram)[1][:, -dimensions:].T)
        leadfield = replace(leadfield, gain=np.tensordot(leadfield.gain, axes, (1, 1)).mT)
    return axes, leadfield if voxels.all() else leadfield[voxels]
