"""An atlas seen through filters whose output power can be compared between recordings."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bids_app.anatomy.atlases import Atlas
from bids_app.errors import AnalysisError
from bids_app.maths.inverse.beamformer import regularised_inverse
from bids_app.maths.inverse.parcel_power import power_filter, strongest_voxel, voxel_filters, with_unit_gain
from bids_app.maths.signal.analytic import band_covariance
from bids_app.maths.signal.stretches import chunks
from bids_app.maths.signal.welch import Segments
from bids_app.maths.threads import in_threads
from bids_app.settings import Band
from bids_app.settings.source import DEFAULT_MINIMUM_NORM
from bids_app.sources.model import SourceModel

BROAD_HZ = (1.0, 45.0)  # under both mains frequencies
_SLICE_HZ, _BRIEF_EPOCH_S = 2.0, 2.0
_ROWS_AT_ONCE = 80
_NANO = 1e9


@dataclass(frozen=True, eq=False)
class PowerFilters:
    """A parcel's power is the sum over its ``rows`` (k, rank), whose outputs are in nA.m."""

    atlas: Atlas
    rows: np.ndarray
    parcels: np.ndarray  # (k,): each row's parcel
    covariance: np.ndarray  # (rank, rank), that they adapted to

    @property
    def absent(self) -> list[str]:
        return [name for index, name in enumerate(self.atlas.names) if index not in self.parcels]

    def density(self, model: SourceModel, segments: Segments) -> np.ndarray:
        """(P, frequencies) in (nA.m)^2/Hz; NaN for a parcel that has no filter."""

        def of_rows(rows: np.ndarray) -> list[np.ndarray]:
            # Edges beyond all that cleaning kept, so that nothing more is filtered.
            return model.spectrum.map_real(
                lambda _, some: segments.density(some), 0.1, model.lowpass + 2, rows
            )

        each = np.vstack(
            [one for part in chunks(len(self.rows), _ROWS_AT_ONCE) for one in of_rows(self.rows[part])]
        )
        present, first = np.unique(self.parcels, return_index=True)
        density = np.full((len(self.atlas.names), each.shape[1]), np.nan)
        density[present] = np.add.reduceat(each, first)
        return density


def power_filters(model: SourceModel, atlas: Atlas, method: str) -> PowerFilters:
    """Those of all the clean and selected time, so that conditions share them. Each is made once."""
    filters = model.once(("power filters", atlas, method), lambda: _power_filters(model, atlas, method))
    if model.options.inverse == "lcmv":
        model.regularisation(filters.covariance)  # each step must learn of a fallback
    return filters


def broad_range(model: SourceModel) -> tuple[float, float]:
    """As much of ``BROAD_HZ`` as the recording's filters left."""
    return max(BROAD_HZ[0], model.highpass), min(BROAD_HZ[1], model.lowpass)


def flattened_covariance(model: SourceModel) -> np.ndarray:
    """(rank, rank), in which each slice of the spectrum counts alike, so that no rhythm can dominate."""
    low, high = broad_range(model)

    def share(edges: tuple[float, float]) -> np.ndarray:
        good = model.band(Band("slice", *edges), oversample=1).good
        if not good.any():
            return np.zeros((model.rank, model.rank))
        covariance = band_covariance(model.spectrum.analytic(*edges, 1).signal, good)
        return np.asarray(covariance / np.trace(covariance))

    # A narrow slice's filter would use a brief epoch up.
    width = _SLICE_HZ * (2 if model.epoch_length and model.epoch_length < _BRIEF_EPOCH_S else 1)
    slices = pairwise(np.linspace(low, high, max(int((high - low) / width), 1) + 1))
    total: np.ndarray = np.sum(in_threads(share, slices), axis=0)
    if not total.any():
        raise AnalysisError(
            "No clean stretch is long enough for spectra. "
            "Check the bad segments in the QC file, and --within."
        )
    return total


def _power_filters(model: SourceModel, atlas: Atlas, method: str) -> PowerFilters:
    maps, options = atlas.weights(model.grid) * model.covered, model.options
    if not maps.any():
        raise AnalysisError(
            f"No parcel of {atlas.name} has a signal. "
            "Check that the atlas is in MNI space, or lower --grid-mm."
        )
    adaptive, fields = options.inverse == "lcmv", model.leadfield.visible()[0]
    reg = DEFAULT_MINIMUM_NORM if adaptive else options.regularisation
    filters = voxel_filters(fields, model.gram, reg, options.inverse == "sloreta")
    covariance = flattened_covariance(model) if adaptive else np.eye(model.rank)
    precision = regularised_inverse(covariance, *model.regularisation(covariance)) if adaptive else None
    broad = model.covariance(Band("broad", *broad_range(model))) if method == "peak" else None

    def of_parcel(parcel: int) -> np.ndarray:
        voxels = np.flatnonzero(maps[parcel])
        own, seen, weights = filters[voxels], fields[voxels], maps[parcel, voxels]
        read = weights
        if broad is not None:
            read = 1.0 * (np.arange(len(voxels)) == strongest_voxel(own, seen, weights, broad))
            own = own * read[:, None, None]
        return _NANO * with_unit_gain(power_filter(own, seen, weights, precision), seen, read)

    present = np.flatnonzero(maps.any(axis=1))
    rows = in_threads(of_parcel, present.tolist())
    return PowerFilters(atlas, np.vstack(rows), np.repeat(present, [len(part) for part in rows]), covariance)
