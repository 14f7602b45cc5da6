"""Soto and Jerbi's six bands, and the table of their 36 pairs."""

from collections.abc import Callable
from itertools import product

import numpy as np
import pandas as pd

from bids_app.anatomy.grid import SourceGrid
from bids_app.maths.task.modulation import power_explains
from bids_app.settings import Band

ALPHA = 0.05
_CHANGE_OF_R = {"dcc": 1, "spcca": 2}  # a semipartial correlation is about half of the difference
BANDS = (
    Band("delta", 2, 4),
    Band("theta", 5, 8),
    Band("alpha", 8, 12),
    Band("beta", 15, 30),
    Band("lowgamma", 30, 60),
    Band("highgamma", 60, 90),
)
PAIRS = tuple((seed.name, voxel.name) for seed, voxel in product(BANDS, BANDS))
ABOUT_PAIRS = {
    "Bands": {band.name: [band.fmin, band.fmax] for band in BANDS},
    "BandPairs": [f"{seed}-{voxel}" for seed, voxel in PAIRS],
}


def as_pairs(values: np.ndarray, bands: list[Band]) -> np.ndarray:
    """From (V, voxel's band, seed's band) over ``bands`` to (V, 36), with NaN for a band that is absent."""
    known = np.array([[band.name for band in BANDS].index(band.name) for band in bands])
    full = np.full((len(values), len(BANDS), len(BANDS)), np.nan)
    full[:, known[:, None], known] = values.mT
    return full.reshape(len(values), -1)


def strongest(values: np.ndarray, p_fwe: np.ndarray, axis: int) -> np.ndarray:
    """Where the magnitude is largest, ignoring NaN: among the significant values, if there are any."""
    significant = p_fwe <= ALPHA
    eligible = np.isfinite(values) & (significant | ~significant.any(axis=axis, keepdims=True))
    return np.asarray(np.where(eligible, np.abs(values), -1).argmax(axis=axis))


def pair_table(grid: SourceGrid, score: np.ndarray, p_fwe: np.ndarray, **at_peak: np.ndarray) -> pd.DataFrame:
    """One row for each pair: its values at the voxel of `strongest` score. All arrays are (V, 36)."""
    peak, pair = strongest(score, p_fwe, axis=0), np.arange(len(PAIRS))
    table = pd.DataFrame({name: values[peak, pair] for name, values in {**at_peak, "p_fwe": p_fwe}.items()})
    table[["x", "y", "z"]] = grid.mni_mm[peak]
    table["voxels_increase"] = np.sum((p_fwe <= ALPHA) & (score > 0), axis=0)
    table["voxels_decrease"] = np.sum((p_fwe <= ALPHA) & (score < 0), axis=0)
    table = table.astype(float).where(pd.Series(np.isfinite(score).any(axis=0)), axis=0)
    return pd.concat([pd.DataFrame(PAIRS, columns=["seed_band", "voxel_band"]), table], axis=1)


def explained_by_power(method: str, effect: np.ndarray, ratios: dict[str, np.ndarray]) -> np.ndarray:
    """(V, 36): where ``seed_power_ratio`` and ``voxel_power_ratio`` alone could give the ``effect``."""
    change = _CHANGE_OF_R[method] * effect
    return power_explains(change, ratios["seed_power_ratio"], ratios["voxel_power_ratio"])


def withheld(
    p_fwe: np.ndarray, explained: np.ndarray, whose: str, warn: Callable[[str, str], None]
) -> np.ndarray:
    """``p_fwe`` (V, 36) with 1 where it is ``explained`` by power, and a warning if that costs a finding."""
    lost = explained & (p_fwe <= ALPHA)
    if lost.any():
        pairs = ", ".join("-".join(PAIRS[index]) for index in np.flatnonzero(lost.any(axis=0)))
        warn(
            "modulation-power-confound",
            f"The {pairs} coupling of {whose} is not called significant at {lost.any(axis=1).sum()} of the "
            "voxels, because power differs by enough to explain its change there.",
        )
    return np.where(explained & np.isfinite(p_fwe), 1, p_fwe)
