"""Soto and Jerbi's six bands, and the table of their 36 pairs."""

from itertools import product

import numpy as np
import pandas as pd

from bids_app.anatomy.grid import SourceGrid
from bids_app.settings import Band

ALPHA = 0.05
_NOTABLE_POWER_RATIO = 1.25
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


def strongest(values: np.ndarray, axis: int) -> np.ndarray:
    """Where the magnitude is largest, ignoring NaN."""
    return np.asarray(np.nan_to_num(np.abs(values), nan=-1).argmax(axis=axis))


def pair_table(grid: SourceGrid, score: np.ndarray, p_fwe: np.ndarray, **at_peak: np.ndarray) -> pd.DataFrame:
    """One row for each pair: its values at the voxel of largest |score|. All arrays are (V, 36)."""
    peak, pair = strongest(score, axis=0), np.arange(len(PAIRS))
    table = pd.DataFrame({name: values[peak, pair] for name, values in {**at_peak, "p_fwe": p_fwe}.items()})
    table[["x", "y", "z"]] = grid.mni_mm[peak]
    table["voxels_increase"] = np.sum((p_fwe <= ALPHA) & (score > 0), axis=0)
    table["voxels_decrease"] = np.sum((p_fwe <= ALPHA) & (score < 0), axis=0)
    table = table.astype(float).where(pd.Series(np.isfinite(score).any(axis=0)), axis=0)
    return pd.concat([pd.DataFrame(PAIRS, columns=["seed_band", "voxel_band"]), table], axis=1)


def power_doubt(table: pd.DataFrame, gain: pd.Series, whose: str) -> str | None:
    """Noise weakens a correlation, so more signal strengthens one that has not changed.

    ``gain`` is 1 for a row of `pair_table` whose coupling is stronger in A, -1 in B, and else 0.
    """
    rise = np.log(table[["seed_power_ratio", "voxel_power_ratio"]]).mul(gain, axis=0).max(axis=1)
    doubtful = table[(table["p_fwe"] <= ALPHA) & (rise > np.log(_NOTABLE_POWER_RATIO))]
    if doubtful.empty:
        return None
    pairs = ", ".join(doubtful["seed_band"] + "-" + doubtful["voxel_band"])
    return (
        f"The {pairs} coupling of {whose} is stronger in the condition with more power, so a better "
        "signal-to-noise ratio may explain the change. See the ratios in bandpairs.tsv."
    )
