"""Each connectivity measure under each leakage correction."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from bids_app.analyses.connectome.measures import Measure
from bids_app.analyses.connectome.plan import MIN_WINDOWS_FOR_Z
from bids_app.analyses.connectome.signals import ParcelSignals, TooLittleData
from bids_app.maths.connectivity import phase
from bids_app.maths.connectivity.correlation import (
    correlation,
    fisher_z,
    partial_correlation,
    partial_from_precision,
)
from bids_app.maths.connectivity.edge_nulls import ShiftNull, ar1_gain, simulated_sd
from bids_app.maths.connectivity.mipc import mixing_invariant_correlation
from bids_app.maths.connectivity.pairwise import pairwise_correlation, pairwise_partial_correlation
from bids_app.maths.glasso import FOLDS, cross_validated_glasso, universal_glasso
from bids_app.maths.leakage import signal_rank
from bids_app.maths.signal.analytic import band_gain, mix
from bids_app.maths.signal.envelopes import Windows
from bids_app.maths.spill import good_columns
from bids_app.notices import warn

MIN_WINDOWS = 8
SPARE_WINDOWS = 4  # beyond one for each parcel, for a partial correlation
_FEW_SECONDS = 60
MIN_PHASE_SAMPLES = 20
_DEPENDENT_S, _FEWEST_BLOCKS = 1.0, 4  # a rhythm keeps its phase for up to about a second
_SPECTRUM_STEP_HZ = 0.5
_POINTS_IN_BAND = 64


@dataclass(frozen=True)
class Estimate:
    """Matrices over the parcels that have a signal."""

    value: np.ndarray
    z: np.ndarray | None = None
    sidecar: dict[str, Any] = field(default_factory=dict)
    spectrum: tuple[np.ndarray, np.ndarray] | None = None  # frequencies (F,) and values (F, P, P)


@dataclass(eq=False)
class Estimator:
    """Raises TooLittleData for what the recording cannot support."""

    signals: ParcelSignals
    rng: Callable[[], np.random.Generator] = np.random.default_rng  # for --null ar1
    envelopes: dict[str, np.ndarray] = field(default_factory=dict)  # by correction; filled as they are needed
    _partial_sds: dict[str, np.ndarray] = field(default_factory=dict)

    def estimate(self, measure: Measure, leakage: str) -> Estimate:
        if measure.is_invariant:
            return self._checked_for_length(self._of_powers(measure, leakage))
        if measure.is_correlation:
            return self._checked_for_length(self._of_envelopes(measure, leakage))
        band, seconds = self.signals.band, self.signals.duration
        if (band.fmax - band.fmin) * seconds < MIN_PHASE_SAMPLES:
            raise TooLittleData(f"{seconds:.1f} s of clean data are too short for so narrow a band")
        return (
            self._of_phases(measure, leakage) if measure.of == "phases" else self._isolated_coherence(leakage)
        )

    def of_stretch(self, measure: Measure, leakage: str) -> np.ndarray:
        """The value alone. The lasso's penalty follows from the size, so that all stretches share it."""
        if not measure.is_signed:
            return self.estimate(measure, leakage).value
        self._require_windows(measure, measure.partial and not measure.lasso)
        if measure.is_invariant:
            return mixing_invariant_correlation(self._invariant_signals(leakage), self.windows, False)[0]
        if leakage == "pairwise":
            return self._pairwise(measure)[0]
        envelopes = self._envelopes(leakage)
        if measure.lasso:
            return partial_from_precision(universal_glasso(envelopes))
        return partial_correlation(self._independent(leakage)) if measure.partial else correlation(envelopes)

    @property
    def windows(self) -> Windows:
        return self.signals.windows

    def _of_envelopes(self, measure: Measure, leakage: str) -> Estimate:
        self._require_windows(measure, measure.partial)
        sidecar = self._window_sidecar()
        if leakage == "pairwise":
            r, sd = self._pairwise(measure)
        elif not measure.partial:
            envelopes = self._envelopes(leakage)
            r, sd = correlation(envelopes), ShiftNull(self.windows).correlation_sd(envelopes, envelopes)
        elif not measure.lasso:
            sd, r = self._partial_sd(leakage), partial_correlation(self._envelopes(leakage))
        else:
            sd, fit = self._partial_sd(leakage), cross_validated_glasso(self._envelopes(leakage))
            r = partial_from_precision(fit.precision)
            sidecar |= {"Penalty": fit.penalty, "Edges": fit.edges, "Folds": FOLDS}
        if self.signals.settings.null == "ar1":
            sd = np.full_like(r, self._ar1_sds[measure.partial])
        sd = np.where(np.eye(len(r)), np.nan, sd)
        sidecar |= {"Null": self.signals.settings.null, "EffectiveSamples": round(np.nanmedian(sd) ** -2, 1)}
        return Estimate(r, fisher_z(r) / sd, sidecar | self._fit_sidecar(leakage))

    def _pairwise(self, measure: Measure) -> tuple[np.ndarray, np.ndarray]:
        method = pairwise_partial_correlation if measure.partial else pairwise_correlation
        return method(self.signals.analytic, self.signals.covariance, self.windows)

    def _invariant_signals(self, leakage: str) -> np.ndarray:
        return self.signals.analytic if self.signals.parcels.method == "whole" else self._corrected(leakage)

    def _of_powers(self, measure: Measure, leakage: str) -> Estimate:
        self._require_windows(measure, False)
        signals = self.signals
        is_whole = signals.parcels.method == "whole"  # the shares are a correction of their own
        about = {"Components": signals.parcels.filters.shape[1]} if is_whole else self._fit_sidecar(leakage)
        filters = (
            signals.parcels.filters
            if is_whole
            else signals.band_correction(leakage) @ signals.parcels.filters
        )
        windows = self.windows
        arrays = (array.tobytes() for array in (filters, windows.onsets, windows.counts))
        # The same mipc serves each correction of whole parcels, and the agreement in another step.
        value, z = signals.model.once(
            ("mipc", signals.band, windows.length, *arrays),
            lambda: mixing_invariant_correlation(self._invariant_signals(leakage), windows),
        )
        return Estimate(value, z, self._window_sidecar() | {"Null": "mixing"} | about)

    def _of_phases(self, measure: Measure, leakage: str) -> Estimate:
        signals, function = self.signals, getattr(phase, measure.function)
        if (count := measure.components) > 1:
            rows = good_columns(signals.analytic.reshape(-1, signals.good.size), signals.good)
            return Estimate(function(rows, count), sidecar={"Components": count})
        rows, about = good_columns(self._corrected(leakage), signals.good), self._fit_sidecar(leakage)
        if not measure.debiased:
            return Estimate(function(rows), sidecar=about)
        seconds = max(
            _DEPENDENT_S, MIN_PHASE_SAMPLES / _FEWEST_BLOCKS / (signals.band.fmax - signals.band.fmin)
        )
        seconds = min(seconds, signals.duration / _FEWEST_BLOCKS)
        value = function(rows, round(seconds * signals.timing.sfreq))
        return Estimate(value, sidecar=about | {"BlockLength": round(seconds, 3)})

    def _isolated_coherence(self, leakage: str) -> Estimate:
        fit, band = self.signals.fit("broadband"), self.signals.band
        model = fit.model.transformed(self.signals.correction(leakage, "broadband"))
        inside = band.fmin + (band.fmax - band.fmin) * (np.arange(_POINTS_IN_BAND) + 0.5) / _POINTS_IN_BAND
        frequencies = np.arange(np.ceil(fit.band.fmin), fit.band.fmax + 1e-9, _SPECTRUM_STEP_HZ)
        value = model.isolated_coherence(inside, fit.sfreq).mean(axis=0)
        spectrum = frequencies, model.isolated_coherence(frequencies, fit.sfreq)
        return Estimate(value, sidecar=fit.sidecar, spectrum=spectrum)

    def _corrected(self, leakage: str) -> np.ndarray:
        return mix(self.signals.band_correction(leakage), self.signals.analytic)

    def _envelopes(self, leakage: str) -> np.ndarray:
        if leakage not in self.envelopes:
            self.envelopes[leakage] = self.windows.envelopes(self._corrected(leakage))
        return self.envelopes[leakage]

    def _independent(self, leakage: str) -> np.ndarray:
        envelopes = self._envelopes(leakage)
        if signal_rank(correlation(envelopes)) < len(envelopes):
            raise TooLittleData("some parcels' envelopes are sums of the others'")
        return envelopes

    def _partial_sd(self, leakage: str) -> np.ndarray:
        if leakage not in self._partial_sds:
            self._partial_sds[leakage] = ShiftNull(self.windows).partial_sd(self._independent(leakage))
        return self._partial_sds[leakage]

    @cached_property
    def _ar1_sds(self) -> tuple[float, float]:
        timing, band, rate = self.signals.timing, self.signals.band, self.signals.model.sfreq
        analytic, good = self.signals.analytic, self.signals.good
        # A narrow-band signal's lag-one correlation is the cosine of its mean phase step.
        steps = np.angle(
            np.sum(analytic[:, 1:] * analytic[:, :-1].conj(), axis=1, where=good[1:] & good[:-1])
        )
        mean_hz = timing.shift_hz + (steps % (2 * np.pi)) * timing.sfreq / (2 * np.pi)
        coefficient = float(np.median(np.cos(2 * np.pi * mean_hz / rate)))
        frequencies = timing.shift_hz + np.arange(good.size) * timing.sfreq / good.size
        gain = band_gain(frequencies, band.fmin, band.fmax) * ar1_gain(frequencies, coefficient, rate)
        return simulated_sd(gain, self.windows, len(analytic), self.rng())

    def _checked_for_length(self, estimate: Estimate) -> Estimate:
        if len(self.windows) * self.windows.length < _FEW_SECONDS:
            warn(
                "connectome-short",
                f"Some envelope connectomes rest on under {_FEW_SECONDS} s of clean data, and are noisy.",
            )
        if len(self.windows) >= MIN_WINDOWS_FOR_Z:
            return estimate
        warn(
            "z-skipped",
            f"Some envelope connectomes have no z: with under {MIN_WINDOWS_FOR_Z} envelope samples it would "
            "call too many edges significant.",
        )
        return replace(estimate, z=None)

    def _window_sidecar(self) -> dict[str, Any]:
        about = {"EnvelopeWindow": self.windows.length, "EnvelopeSamples": len(self.windows)}
        share = self.signals.timing.clean_share
        return about | ({"EpochShare": round(share, 3)} if share < 1 else {})

    def _fit_sidecar(self, leakage: str) -> dict[str, Any]:
        if leakage != "innovations":
            return {}
        return self.signals.fit(self.signals.settings.innovations_fit).sidecar

    def _require_windows(self, measure: Measure, inverts: bool) -> None:
        n, parcels = len(self.windows), len(self.signals.parcels)
        have = f"the clean data give {n} envelope samples of {self.windows.length:g} s"
        if n < MIN_WINDOWS:
            raise TooLittleData(f"{have}, too few for a correlation; a shorter --envelope-window gives more")
        needed = max(parcels + SPARE_WINDOWS, 2 * FOLDS if measure.lasso else 0)
        if inverts and n < needed:
            raise TooLittleData(
                f"the recording is too short, since {have} and partial correlation between {parcels} parcels "
                f"needs at least {needed}; a shorter --envelope-window or a smaller atlas would help"
            )
