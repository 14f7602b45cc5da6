"""Independent sources in one band of a recording, and ``--parcel-method unmixed``."""

import numpy as np

from bids_app.errors import AnalysisError
from bids_app.maths.inverse.beamformer import times_each
from bids_app.maths.inverse.unmixing import (
    assign_sources,
    dipole_residuals,
    leading_components,
    parcel_probabilities,
    unmixing_rotation,
)
from bids_app.maths.spill import good_columns
from bids_app.notices import warn
from bids_app.settings import Band
from bids_app.sources.model import BandSignals, InverseModel

_FEWEST_SAMPLES, _SHORTEST_BLOCK_S = 4, 0.25  # of a block; the band's width sets the rate of samples
_FEWEST_BLOCKS, _FEW_BLOCKS = 1, 6  # for each source


def unmixed_rotation(model: InverseModel, band: Band, white: np.ndarray) -> np.ndarray:
    """The rotation (k, k) that takes the outputs of ``white`` filters (k, rank) to independent sources."""
    signals = model.band(band, oversample=1)
    return unmixing_rotation(good_columns(signals.project(white), signals.good), _block_size(signals))


def unmixed_filters(model: InverseModel, band: Band, filters: np.ndarray, maps: np.ndarray) -> np.ndarray:
    """Filters (P, rank) of unit length with uncorrelated outputs, starting from the parcels' own."""
    covariance, signals = model.covariance(band), model.band(band, oversample=1)
    white = leading_components(covariance, filters)
    if len(white) < len(filters):
        raise AnalysisError(
            f"--parcel-method unmixed needs one dimension for each of {len(filters)} parcels, but band "
            f"{band.name} has {len(white)}. Choose a smaller --atlas, or --parcel-method pca."
        )
    seconds = signals.good.sum() / signals.sfreq
    per_source = signals.good.sum() / _block_size(signals) / len(white)
    have = f"Band {band.name} has {seconds:.0f} s of clean data to unmix {len(white)} sources"
    if per_source < _FEWEST_BLOCKS:
        raise AnalysisError(f"{have}, too little for --parcel-method unmixed. Choose --parcel-method pca.")
    if per_source < _FEW_BLOCKS:
        warn(
            "unmixing-short",
            f"{have}, so its parcels' signals are partly chance. Compare with --parcel-method pca.",
        )
    sources = unmixed_rotation(model, band, white) @ white
    (variances, axes), inside = np.linalg.eigh(covariance), maps.any(axis=0) & model.covered
    fields, patterns = times_each(model.leadfield.visible()[0][inside], axes), (sources @ axes * variances).T
    residuals = dipole_residuals(patterns, fields, variances)
    chosen = sources[assign_sources(parcel_probabilities(residuals, maps[:, inside]))]
    signs = np.where(np.einsum("pc,pc->p", chosen @ covariance, filters) < 0, -1.0, 1.0)
    return np.asarray(chosen * (signs / np.linalg.norm(chosen, axis=1))[:, None])


def _block_size(signals: BandSignals) -> int:
    size = max(_FEWEST_SAMPLES, round(_SHORTEST_BLOCK_S * signals.sfreq))
    return min(size, int(signals.good.sum()))
