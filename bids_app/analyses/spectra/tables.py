"""The participants' tables, as the group level tests them."""

from collections.abc import Sequence
from functools import cache, lru_cache, reduce

import numpy as np

from bids_app.analyses.spectra import names
from bids_app.derivatives.read import Result
from bids_app.errors import AnalysisError

_SPECTRA_KEPT = 512


class Tables:
    """Several contrasts take the same files, which are read once."""

    def __init__(self) -> None:
        self.sidecar = cache(Result.sidecar)
        self._features = cache(lambda result: result.table().set_index("Node"))
        self._spectrum = lru_cache(_SPECTRA_KEPT)(
            lambda result: result.beside(names.spectrum_beside(result.name)).table().to_numpy(float)
        )

    def layout(self, results: Sequence[Result]) -> tuple[list[str], list[str]]:
        """The parcels, which all must share, and the features that any of them has."""
        first, bands = self._features(results[0]), dict[str, list[float]]()
        for result in results:
            own = self.sidecar(result)["Bands"]
            agree = all(bands.setdefault(name, edges) == edges for name, edges in own.items())
            if not (agree and self._features(result).index.equals(first.index)):
                option, what = (
                    ("--atlas", "other parcels") if agree else ("--bands", "other edges for a band")
                )
                raise AnalysisError(
                    f"These results cannot be combined, because {option} differs: {result.path.name} has "
                    f"{what} than the others. Run the participant level again with one value for everyone."
                )
        features = dict.fromkeys(feature for result in results for feature in self._features(result))
        return first.index.tolist(), sorted(features, key=lambda feature: names.band_of(feature) is None)

    def features(self, result: Result, features: list[str]) -> np.ndarray:
        """(features, parcels), with both kinds of power as log10, and NaN for a band that it lacks."""
        table = self._features(result).reindex(columns=features)
        values = table.to_numpy(float, copy=True).T
        is_power = [names.band_of(feature) is not None for feature in table]
        values[is_power] = np.log10(values[is_power])
        return np.asarray(values)

    def common_frequencies(self, results: Sequence[Result]) -> np.ndarray:
        return np.asarray(reduce(np.intersect1d, (self._spectrum(result)[:, 0] for result in results)))

    def log_spectrum(self, result: Result, frequencies: np.ndarray) -> np.ndarray:
        """(frequencies, parcels), of the spectrum beside a table of features."""
        table = self._spectrum(result)
        return np.asarray(np.log10(table[np.isin(table[:, 0], frequencies), 1:]))
