"""Beamforming a pair's clusters in one band, up to their envelopes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bids_app.analyses.cca.names import CcaNames
from bids_app.analyses.cca.options import CcaSettings
from bids_app.analyses.cca.plan import Pair, bands
from bids_app.analyses.cca.voxels import cluster_voxels
from bids_app.maths.cca.cluster_envelopes import (
    HEAVY_TAILS,
    Bins,
    Leakage,
    excess_kurtosis,
    leading_filters,
    principal_filters,
    reduce_leakage,
)
from bids_app.maths.cca.components import (
    cluster_components,
    corrected_envelopes,
    normal_scores,
    regress_components,
)
from bids_app.maths.cca.muscle import MOST_EXPLAINED, explained_correlation, in_bursts, muscle_level
from bids_app.maths.inverse.parcels import with_array_gain
from bids_app.maths.threads import side_by_side
from bids_app.notices import warn
from bids_app.settings import Band
from bids_app.sources.model import BandSignals, SourceModel
from bids_app.step import Context, Step

_BIN_S = 0.2
_ABOVE_BETA_HZ, _HIGHEST_HZ = 32.0, 72.0
_LOWEST_HZ, _NARROWEST_HZ = 20.0, 10.0
_LITTLE_LEFT = 0.1
MUSCLE_REASON = "both clusters follow the high frequencies of all the sensors, as they do under muscle"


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


@dataclass(frozen=True)
class Diagnostics:
    """What one band's result rests on."""

    band: Band
    leakage: Leakage
    kurtosis: float  # the greatest excess among either cluster's leading components
    muscle: float | None  # the correlation that muscle explains; None for voxels

    @property
    def untestable(self) -> bool:
        """Whether muscle would pass for coupling."""
        return self.muscle is not None and self.muscle > MOST_EXPLAINED


@dataclass(frozen=True)
class Envelopes:
    seed: np.ndarray  # (bins, voxels or components)
    target: np.ndarray
    good: np.ndarray  # (bins,)
    diagnostics: Diagnostics
    patterns: tuple[np.ndarray, np.ndarray] | None  # each side's (components, voxels); None for voxels


@dataclass(frozen=True)
class _Filters:
    """What envelopes are taken of, each (k, channels), after the leakage step."""

    seed: np.ndarray
    target: np.ndarray
    leakage: Leakage
    patterns: tuple[np.ndarray, np.ndarray] | None = None


@dataclass(frozen=True)
class Clusters:
    """One pair in one recording. ``seed`` and ``target`` index the grid, and have a lead field."""

    context: Context[CcaSettings]
    pair: Pair
    leakage: str
    seed: np.ndarray
    target: np.ndarray
    muscle: Muscle | None  # None for voxels, which are the paper's form

    @classmethod
    def of(cls, step: Step, context: Context[CcaSettings]) -> "Clusters | None":
        """None, with a warning, if the head model cannot take one of them."""
        pair, model = step.arguments["pair"], context.model
        seed, target = (voxels[model.covered[voxels]] for voxels in cluster_voxels(pair, model.grid))
        if not (seed.size and target.size):
            warn(
                "cca-skipped",
                f"CCA is skipped for {pair.name}: one of its clusters lies outside the head model.",
            )
            return None
        muscle = model.once("muscle", lambda: Muscle.of(model)) if context.settings.unmixes else None
        return cls(context, pair, step.arguments["leakage"], seed, target, muscle)

    @property
    def names(self) -> CcaNames:
        return CcaNames(self.pair.name, self.leakage, self.context.settings.within)

    @property
    def voxels(self) -> np.ndarray:
        return np.concatenate([self.seed, self.target])

    def bands(self) -> list[Band]:
        """The user's bands that the recording holds, warning of the others; by default, all that it holds."""
        settings, model = self.context.settings, self.context.model
        held = list(filter(model.supports if settings.cca_bands else model.holds, bands(settings)))
        if not settings.cca_bands and len(held) < len(bands(settings)):
            warn(
                "cca-bands-skipped",
                f"CCA covers {len(held)} of its {len(bands(settings))} bands, as the recording is filtered "
                f"to {model.highpass:.3g}-{model.lowpass:.4g} Hz.",
            )
        return held

    def envelopes(self, band: Band, starts: np.ndarray, rate: float, trials: int = 1) -> Envelopes | None:
        """Mean amplitudes over ``1 / rate`` seconds from each of ``starts``. None if none is good."""
        signals = self.context.model.band(band, oversample=max(2.0, rate / (band.fmax - band.fmin)))
        bins = Bins.of(starts, 1 / rate, signals.sfreq, signals.good)
        if self.muscle:
            level, bursts = self.muscle.at(starts + 0.5 / rate)
            bins = replace(bins, good=bins.good & ~bursts)
        if bins.good.sum() < 2 * rate:
            return None
        voxels, scale = self._voxel_filters(signals.covariance)
        sides = np.split(voxels * scale, [self.seed.size])
        if self.context.settings.unmixes:
            chosen = self._components(sides[0], sides[1], signals)
        else:
            chosen = self._voxels(voxels, scale, signals.covariance)
        leading = np.vstack([leading_filters(side, signals.covariance) for side in sides])
        kurtosis = float(excess_kurtosis(signals.project(leading)[:, signals.good]).max())
        if chosen.patterns and self.leakage != "none":
            seed, target = corrected_envelopes(
                signals.project(chosen.seed), signals.project(chosen.target), bins, trials
            )
        else:
            amplitudes = bins.filtered_envelopes(np.vstack([chosen.seed, chosen.target]), signals.project)
            if chosen.patterns:
                amplitudes = normal_scores(amplitudes, bins.good)
            seed, target = np.hsplit(amplitudes, [len(chosen.seed)])
        muscle = explained_correlation(seed, target, level, bins.good, trials) if self.muscle else None
        diagnostics = Diagnostics(band, chosen.leakage, kurtosis, muscle)
        return Envelopes(seed, target, bins.good, diagnostics, chosen.patterns)

    def _voxel_filters(self, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Both clusters' filters, and the factors (voxels, 1) of --cca-scaling."""
        settings, leadfield = self.context.settings, self.context.model.leadfield[self.voxels]
        filters = self.context.model.filters(covariance, leadfield)
        # At unit noise gain the background can fill the leading modes.
        scale = np.ones((len(filters), 1))
        if settings.inverse == "lcmv" and settings.cca_scaling == "array-gain":
            scale = np.linalg.norm(with_array_gain(filters, leadfield), axis=1, keepdims=True)
        return filters, scale

    def _voxels(self, filters: np.ndarray, scale: np.ndarray, covariance: np.ndarray) -> _Filters:
        seed, target = np.split(filters, [self.seed.size])
        share = None if self.leakage == "none" else self.context.settings.cca_leakage_variance
        leakage = reduce_leakage(seed, target, covariance, share)
        # Array gain comes after the leakage step, where one strong source would take up the seed's share
        # and leave the others to leak.
        return _Filters(seed * scale[: len(seed)], leakage.target * scale[len(seed) :], leakage)

    def _components(self, seed: np.ndarray, target: np.ndarray, signals: BandSignals) -> _Filters:
        about = signals.covariance, signals.project, signals.good, signals.sfreq
        x, y = side_by_side(
            lambda: cluster_components(seed, target, *about),
            lambda: cluster_components(target, seed, *about),
        )
        if self.leakage == "none":
            untouched = reduce_leakage(seed, target, signals.covariance, None)
            return _Filters(x.filters, y.filters, untouched, (x.patterns, y.patterns))
        leakage = regress_components(x, y, target, signals.covariance)
        left = leakage.target.any(axis=1)
        left |= ~left.any()  # a target of which nothing is left gives n/a, as for voxels
        return _Filters(x.filters, leakage.target[left], leakage, (x.patterns, y.patterns[left]))

    def warn_of(self, found: Sequence[Diagnostics]) -> None:
        """Say which bands have no test, and where the assumptions of the leakage step fail."""
        if untested := [one.band for one in found if one.untestable]:
            warn(
                "cca-muscle",
                f"CCA of {self.pair.name} has no p-values and no excess at {format_bands(untested)}: "
                f"{MUSCLE_REASON}. Look for muscle that cleaning left.",
            )
        heavy = [one for one in found if one.kurtosis > HEAVY_TAILS]
        if heavy and not self.context.settings.unmixes:
            warn(
                "cca-heavy-tails",
                f"The signals of {self.pair.name} are far from Gaussian at "
                f"{format_bands([one.band for one in heavy])} (excess kurtosis up to "
                f"{max(one.kurtosis for one in heavy):.1f}), so leakage may pass for coupling in the paper's "
                "form of CCA, even after its reduction. Use --cca-signals components.",
            )
        remedy = "" if self.context.settings.unmixes else ", or lower --cca-leakage-variance"
        if weak := [one for one in found if one.leakage.variance_left < _LITTLE_LEFT]:
            warn(
                "cca-little-variance-left",
                f"Leakage reduction left under {_LITTLE_LEFT:.0%} of the variance of the target of "
                f"{self.pair.name} at {format_bands([one.band for one in weak])}, so CCA may miss "
                f"coupling. Choose smaller or more distant clusters{remedy}.",
            )


def format_bands(some: Sequence[Band]) -> str:
    return ", ".join(f"{band.fmin:g}-{band.fmax:g}" for band in some) + " Hz"
