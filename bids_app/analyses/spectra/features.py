"""From parcels' spectra to their features."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bids_app.analyses.spectra import names
from bids_app.maths.signal.aperiodic import ALPHA_HZ, SpectralFit, fit_spectrum, without_lines
from bids_app.maths.signal.welch import Segments, band_power
from bids_app.notices import warn
from bids_app.settings import Band
from bids_app.sources.model import SourceModel
from bids_app.sources.parcel_power import broad_range

FIT_HZ = (2.0, 40.0)
# A filter already bends the spectrum this far inside its cutoff.
_ABOVE_HIGHPASS, _BELOW_LOWPASS, _BELOW_MEASURED_LOWPASS = 2.0, 0.8, 0.7
LEAST_FIT_RATIO = 3.0
_NARROWER_TOPS_HZ = (32.0, 24.0)  # what low-passes of 40 and 30 Hz leave


@dataclass(frozen=True)
class Features:
    table: pd.DataFrame  # a row per parcel
    sidecar: dict[str, Any]


def features_of(
    model: SourceModel, segments: Segments, frequencies: np.ndarray, density: np.ndarray, bands: list[Band]
) -> Features:
    """``density`` is (parcels, frequencies). A band that the recording's filters removed is NaN."""
    broad = broad_range(model)
    columns: dict[str, np.ndarray] = {}
    total = band_power(frequencies, density, *broad)
    for band in bands:
        power = band_power(frequencies, density, band.fmin, band.fmax) * (
            1 if model.supports(band) else np.nan
        )
        columns |= {f"{band.name}_power": power, f"{band.name}_relative": power / total}
    fit_range = _fit_range(model, segments, frequencies)
    fitted, error = fit_features(frequencies, density, fit_range, len(segments), model.mains)
    columns |= fitted
    narrower = [
        {"FitRange": list(edges)} | fit_features(frequencies, density, edges, len(segments), model.mains)[0]
        for edges in _narrower_ranges(model, fit_range)
    ]
    sidecar = {
        "Bands": {band.name: [band.fmin, band.fmax] for band in bands},
        "RelativeRange": list(broad),
        "PeakRange": list(ALPHA_HZ),
        "FitRange": fit_range and list(fit_range),
        "FitError": round(float(np.nanmedian(error)), 4) if np.isfinite(error).any() else None,
        "NarrowerFits": narrower,
    }
    return Features(pd.DataFrame(columns), sidecar)


def _fit_range(model: SourceModel, segments: Segments, frequencies: np.ndarray) -> tuple[float, float] | None:
    low = max(FIT_HZ[0], _ABOVE_HIGHPASS * model.highpass, 2 / segments.seconds)
    below = _BELOW_MEASURED_LOWPASS if model.lowpass_is_measured else _BELOW_LOWPASS
    high = min(FIT_HZ[1], below * model.lowpass)
    if high < LEAST_FIT_RATIO * low:
        warn(
            "spectra-no-fit",
            f"The alpha peak and the aperiodic fit are n/a: the recording's filters leave only {low:.3g} to "
            f"{high:.3g} Hz to fit.",
        )
        return None
    first, *_, last = frequencies[(frequencies >= low) & (frequencies <= high)]
    return float(first), float(last)


def _narrower_ranges(model: SourceModel, own: tuple[float, float] | None) -> list[tuple[float, float]]:
    """Those that the group may need, and could fit only slowly.

    One filter leaves a study's recordings unlike ranges, if it is measured or only some headers state it.
    """
    if not own or not (model.lowpass_is_measured or _BELOW_LOWPASS * model.lowpass <= FIT_HZ[1]):
        return []
    return [(own[0], top) for top in _NARROWER_TOPS_HZ if LEAST_FIT_RATIO * own[0] <= top < own[1]]


def fit_features(
    frequencies: np.ndarray,
    density: np.ndarray,
    edges: Sequence[float] | None,
    windows: int,
    mains: float | None,
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Each parcel's peak, exponent and offset between ``edges``, and its fit's error."""
    fits = [SpectralFit()] * len(density)
    if edges:
        inside = (frequencies >= edges[0]) & (frequencies <= edges[1])
        if mains:  # a railway's 16.7 Hz lies in the range
            density = without_lines(frequencies, density, np.arange(mains, frequencies[-1], mains))
        fits = [fit_spectrum(frequencies[inside], row[inside], windows) for row in density]
    peak, exponent, offset, error = np.array(fits).T
    return {names.PEAK: peak, names.EXPONENT: exponent, names.OFFSET: offset}, error
