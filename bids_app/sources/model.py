"""A recording seen from source space: its spectrum, its lead field, and filters and signals for any band."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np

from bids_app.anatomy.grid import SourceGrid
from bids_app.errors import AnalysisError
from bids_app.maths.inverse.activity_index import activity_index
from bids_app.maths.inverse.beamformer import (
    SAFE_LOADING,
    RegMethod,
    lcmv_weights,
    raised_reg,
    regularised_axes,
    source_power,
)
from bids_app.maths.inverse.leadfield import LeadField
from bids_app.maths.inverse.minimum_norm import minimum_norm_weights, sensor_gram
from bids_app.maths.signal.analytic import Spectrum, band_covariance
from bids_app.maths.signal.stretches import runs
from bids_app.notices import warn
from bids_app.settings import Band
from bids_app.settings.source import DEFAULT_LOADING, ROBUST_LOADING, SourceOptions

Value = TypeVar("Value")

_ILL_CONDITIONED = 1e7  # beyond this, the least eigenvalues are single-precision rounding


@dataclass(eq=False)
class InverseModel:
    """Signals and filters for any source space.

    Everything is in the whitened space of the clean sensors, which has ``rank`` dimensions.
    """

    spectrum: Spectrum
    leadfield: LeadField  # per A.m, along the head's axes
    lowpass: float
    highpass: float
    selected: np.ndarray  # (n,) bool: inside the --within blocks
    options: SourceOptions
    epoch_length: float | None = field(default=None, kw_only=True)  # seconds, if it was stored as epochs
    regularisations_used: set[tuple[float, str]] = field(default_factory=set, init=False)
    _made: dict[Hashable, Any] = field(default_factory=dict, init=False)

    def once(self, key: Hashable, make: Callable[[], Value]) -> Value:
        """What ``make`` gave when ``key`` was first asked for, so that a recording's steps share it."""
        if key not in self._made:
            self._made[key] = make()
        return cast(Value, self._made[key])

    @property
    def rank(self) -> int:
        return int(self.leadfield.gain.shape[1])

    @property
    def sfreq(self) -> float:
        return self.spectrum.sfreq

    @property
    def duration(self) -> float:
        return self.selected.size / self.sfreq

    @cached_property
    def good(self) -> np.ndarray:
        """(n,) at ``sfreq``: clean and selected."""
        return (self.spectrum.clearance > 0) & self.selected

    @cached_property
    def covered(self) -> np.ndarray:
        """(V,): the voxels that the head model can take."""
        return self.leadfield.covered

    @property
    def broadband(self) -> Band:
        return Band("broadband", max(1.0, self.highpass), self.lowpass)

    def holds(self, band: Band) -> bool:
        """Whether the band lies in the recording's usable one, and any epochs are long enough for it."""
        return self.obstacle(band) is None

    def supports(self, band: Band) -> bool:
        """As ``holds``, with a warning if not."""
        if obstacle := self.obstacle(band):
            warn("band-skipped", f"Band {band.name} ({band.fmin:g}-{band.fmax:g} Hz) is skipped: {obstacle}.")
        return obstacle is None

    def obstacle(self, band: Band) -> str | None:
        if band.fmin < self.highpass or band.fmax > self.lowpass:
            return f"the recording is filtered to {self.highpass:.3g}-{self.lowpass:.4g} Hz"
        if self.epoch_length and not self.spectrum.timing(band.fmin, band.fmax, 1)[2].any():
            return f"epochs of {self.epoch_length:.3g} s are too short for its filter"
        return None

    def band(self, band: Band, oversample: float = 2.0) -> "BandSignals":
        sfreq, shift_hz, clean = self.spectrum.timing(band.fmin, band.fmax, oversample)
        times = np.arange(clean.size) / sfreq
        good = clean & self.selected[np.round(times * self.sfreq).astype(int)]
        return BandSignals(self, band, oversample, sfreq, shift_hz, times, good)

    def sensors(self, weights: np.ndarray | None = None) -> np.ndarray:
        """Real broadband samples (rank, n) at ``sfreq``, or (k, n) through ``weights`` (k, rank)."""
        return self.spectrum.real(self.broadband.fmin, self.broadband.fmax, weights)

    def project(self, band: Band, weights: np.ndarray | None, oversample: float = 2.0) -> np.ndarray:
        """``weights @ band(band, oversample).analytic``, (k, m), without forming the sensors' signals.

        With no weights, those signals.
        """
        return self.spectrum.analytic(band.fmin, band.fmax, oversample, weights).signal

    def covariance(self, band: Band) -> np.ndarray:
        """(rank, rank), of the real band signal over the good samples."""
        return self.once(("covariance", band.fmin, band.fmax), lambda: self._covariance(band))

    def weights(self, band: Band) -> np.ndarray:
        """The band's own filters for the whole grid, (V, rank)."""
        key, covariance = ("weights", band.fmin, band.fmax), self.covariance(band)
        if key in self._made and self.options.inverse == "lcmv":
            self.regularisation(covariance)  # each step that takes them must learn of a fallback
        return self.once(key, lambda: self.filters(covariance))

    def filters(self, covariance: np.ndarray, leadfield: LeadField | None = None) -> np.ndarray:
        """Scalar filters (V, rank) under --inverse and --reg, for the grid or the given lead field."""
        leadfield = self.leadfield if leadfield is None else leadfield
        if self.options.inverse == "lcmv":
            return lcmv_weights(leadfield, covariance, *self.regularisation(covariance))
        standardise = self.options.inverse == "sloreta"
        return minimum_norm_weights(
            leadfield, covariance, self.options.regularisation, standardise, self.gram
        )

    def power(self, band: Band) -> np.ndarray:
        """(V,): the beamformer's neural activity index, or the variance of a minimum-norm estimate."""
        covariance = self.covariance(band)
        if self.options.inverse == "lcmv":
            return activity_index(self.leadfield, covariance, self.gram, *self.regularisation(covariance))
        return source_power(self.weights(band), covariance)

    def regularisation(self, covariance: np.ndarray) -> tuple[float, RegMethod]:
        """--reg and --reg-method, or the default if they would leave this covariance near singular."""
        reg, method = asked = self.options.regularisation, self.options.reg_method
        if method == "auto":
            reg, method = raised_reg(covariance, reg, ROBUST_LOADING), "mean"
        if (method == "mean" and reg >= SAFE_LOADING) or _is_well_conditioned(covariance, reg, method):
            self.regularisations_used.add(asked)
            return reg, method
        self.regularisations_used.add((DEFAULT_LOADING, "mean"))
        warn(
            "regularisation-raised",
            f"A covariance was too near singular for --reg-method {asked[1]} with --reg {asked[0]:g}, so "
            f"{DEFAULT_LOADING} of its mean eigenvalue was added instead.",
        )
        return DEFAULT_LOADING, "mean"

    @cached_property
    def gram(self) -> np.ndarray:
        return sensor_gram(self.leadfield)

    def _covariance(self, band: Band) -> np.ndarray:
        signals = self.band(band, oversample=1)
        self._check_length(signals)
        # Not `signals.analytic`: in Python 3.11 all threads take turns in a cached property.
        return band_covariance(self.project(band, None, 1), signals.good)

    def _check_length(self, signals: "BandSignals") -> None:
        band = signals.band
        seconds = signals.good.sum() / signals.sfreq
        independent = int(2 * (band.fmax - band.fmin) * seconds)
        if independent < 2:
            raise AnalysisError(
                f"No clean stretch is long enough to filter to {band.fmin:g}-{band.fmax:g} Hz. "
                "Check the bad segments in the QC file, and --within."
            )
        if independent < self.rank and self.options.inverse == "lcmv":
            warn(
                "few-samples-for-beamformer",
                f"The {band.fmin:g}-{band.fmax:g} Hz band has about {independent} independent samples for "
                f"{self.rank} sensor dimensions, so its beamformer rests on the regularisation.",
            )


def _is_well_conditioned(covariance: np.ndarray, reg: float, method: RegMethod) -> bool:
    values, _, loading = regularised_axes(covariance, reg, method)
    return bool(values[-1] < _ILL_CONDITIONED * (values[0] + loading))


@dataclass(eq=False)
class SourceModel(InverseModel):
    """The command's model: its sources are the MNI grid, and it knows where the eyes are."""

    grid: SourceGrid
    eog: np.ndarray  # (k, n)
    eye_leadfield: Callable[[np.ndarray], LeadField]  # at MNI mm (k, 3), which may lie outside the skull
    mains: float | None = None  # the power line that cleaning removed, in Hz
    lowpass_is_measured: bool = False  # from the spectrum, and so further out than the filter's cutoff


@dataclass(frozen=True, eq=False)
class BandSignals:
    """One band of the clean sensors. The true analytic signal is ``analytic * exp(2j pi shift_hz times)``."""

    model: InverseModel
    band: Band
    oversample: float
    sfreq: float
    shift_hz: float  # the band's lowest frequency, so ``analytic`` runs from 0 Hz up
    times: np.ndarray  # (m,) seconds of the original recording
    good: np.ndarray  # (m,) clean, clear of filter ringing, and selected

    @cached_property
    def analytic(self) -> np.ndarray:
        """(rank, m) complex64. ``project`` is cheaper than multiplying this."""
        return self.model.project(self.band, None, self.oversample)

    @property
    def covariance(self) -> np.ndarray:
        return self.model.covariance(self.band)

    @property
    def weights(self) -> np.ndarray:
        return self.model.weights(self.band)

    @property
    def clean_share(self) -> float:
        """The most of any time that can be good: 1, or what this band's filter leaves of an epoch."""
        if not (seconds := self.model.epoch_length):
            return 1.0
        return float(np.diff(runs(self.good)).max(initial=0) / self.sfreq / seconds)

    def project(self, weights: np.ndarray) -> np.ndarray:
        """``weights @ analytic`` for real ``weights`` (k, rank)."""
        return self.model.project(self.band, weights, self.oversample)
