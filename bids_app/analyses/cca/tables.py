"""The windowed CCA's tables, and their columns' meanings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bids_app.analyses.cca.envelopes import MUSCLE_REASON, Diagnostics, Envelopes
from bids_app.maths.cca.components import pattern_maps
from bids_app.maths.cca.muscle import MOST_EXPLAINED
from bids_app.maths.cca.sliding import Coupling, corrected_p
from bids_app.maths.cca.surrogates import ALPHA
from bids_app.settings import Band

# Not `band`: pybids takes that key for the entity, and refuses a dataset where it contradicts a file's name.
_COLUMNS = {
    "fmin": "The band's lower edge, in Hz.",
    "fmax": "Its upper edge, in Hz.",
    "onset": "The window's start, in seconds of the original recording.",
    "duration": "The window's length, in seconds.",
    "mode": "The canonical mode, from 1.",
    "r": "The canonical correlation; in a spectrum, its mean over the windows.",
    "null_mean": "The mean of r over the surrogates.",
    "threshold_bonferroni": "The r above which p <= 0.05 / windows. For voxels it is the paper's "
    "0.05 x window / duration, which is too lenient. Decide by p_fwe.",
    "p": "Uncorrected, from the window's own surrogates.",
    "p_fwe": "Corrected over the band's windows and modes.",
    "p_fwe_map": "Corrected over all bands, windows and modes.",
    "trials": "Trials with good data in the window.",
    "windows": "Windows with enough good data.",
    "excess": "r minus null_mean.",
    "share_significant": "The share of those windows with p_fwe <= 0.05.",
    "modes_kept": "Canonical modes in this band.",
    "components_removed": "The seed's components that were regressed out of the target.",
    "variance_left": "The share of the target's variance that this left.",
    "kurtosis": "The greatest excess kurtosis among the clusters' leading components; 0 if Gaussian.",
    "muscle": f"The correlation that muscle explains. Above {MOST_EXPLAINED:g}, the band is not tested.",
}


@dataclass(frozen=True)
class BandResult:
    band: Band
    coupling: Coupling
    diagnostics: Diagnostics | None  # None if the band had no good data

    @classmethod
    def of(cls, coupling: Coupling, envelopes: Envelopes) -> "BandResult":
        """With weights over the voxels, whatever the envelopes were of, and no test that would not hold."""
        if envelopes.diagnostics.untestable:
            coupling = coupling.untested()
        if envelopes.patterns:
            coupling = replace(coupling, weights=pattern_maps(coupling.weights, *envelopes.patterns))
        return cls(envelopes.diagnostics.band, coupling, envelopes.diagnostics)


def sidecar(frame: pd.DataFrame, description: str, **meanings: str) -> dict[str, Any]:
    """``meanings`` add to or replace the usual descriptions of the columns."""
    known: Mapping[str, str] = _COLUMNS | meanings
    columns = {column: {"Description": known[column]} for column in frame if column in known}
    return {"Description": description, "Units": "correlation", **columns}


def untested_bands(results: Sequence[BandResult]) -> dict[str, Any]:
    """For a sidecar: the reason why each of them has no test. Voxels are always tested, and get no entry."""
    found = [one.diagnostics for one in results if one.diagnostics and one.diagnostics.muscle is not None]
    return (
        {"UntestedBands": {one.band.name: MUSCLE_REASON for one in found if one.untestable}} if found else {}
    )


def window_table(results: Sequence[BandResult]) -> pd.DataFrame:
    """One row per band, window and mode."""
    frames = []
    for result, p_fwe_map in zip(results, corrected_p([one.coupling for one in results]), strict=True):
        coupling, band = result.coupling, result.band
        window, mode = np.indices(coupling.r.shape).reshape(2, -1)
        columns = {"band": band.name, "fmin": band.fmin, "fmax": band.fmax}
        columns |= {"onset": coupling.onset[window], "duration": coupling.duration, "mode": mode + 1}
        for name in ("r", "null_mean", "threshold_bonferroni", "p", "p_fwe"):
            columns[name] = getattr(coupling, name).ravel()
        frames.append(pd.DataFrame(columns | {"p_fwe_map": p_fwe_map.ravel()}))
    return pd.concat(frames, ignore_index=True)


def spectrum_table(windows: pd.DataFrame, results: Sequence[BandResult]) -> pd.DataFrame:
    """The mean over the rows of ``windows`` for each band and mode, with the band's diagnostics."""
    windows = windows.assign(
        excess=windows["r"] - windows["null_mean"],
        share_significant=(windows["p_fwe"] <= ALPHA).astype(float).where(windows["p_fwe"].notna()),
    )
    means = {name: (name, "mean") for name in ("r", "null_mean", "excess", "share_significant")}
    spectrum = windows.groupby(["band", "fmin", "fmax", "mode"], sort=False).agg(
        windows=("r", "count"), **means
    )
    notes = [
        (
            one.band.name,
            one.coupling.r.shape[1],
            found.leakage.components,
            found.leakage.variance_left,
            found.kurtosis,
            np.nan if found.muscle is None else found.muscle,
        )
        for one in results
        if (found := one.diagnostics)
    ]
    columns = ["band", "modes_kept", "components_removed", "variance_left", "kurtosis", "muscle"]
    return spectrum.reset_index().merge(pd.DataFrame(notes, columns=columns), how="left", on="band")
