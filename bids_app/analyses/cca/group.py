"""Windowed CCA across participants: the mean spectrum, contrasts on it, and shared spatial modes."""

from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from bids_app.analyses.cca import names
from bids_app.analyses.cca.group_maps import BAND_OPTIONS, write_band_modes, write_strongest_modes
from bids_app.analyses.cca.options import CcaSettings
from bids_app.analyses.cca.plan import leakages
from bids_app.analyses.cca.tables import sidecar
from bids_app.derivatives.names import Name, as_label, owner_of
from bids_app.derivatives.read import Result
from bids_app.group.cohort import Cohort
from bids_app.group.comparisons import Comparison, Studies, compare
from bids_app.group.people import write_people
from bids_app.maths.stats.inference import ABOUT_COLUMNS, Inference, mean_with_interval
from bids_app.notices import listed, warn

_SPECTRA = {
    "spectrum": "The group's spectrum of canonical correlation in sliding windows.",
    "eventspectrum": "The group's spectrum of canonical correlation in windows pooled over trials.",
}
_UNEQUAL_TRIALS = 1.1
_KEYS = ["band", "fmin", "fmax", "mode"]
_MEANS = ["r", "null_mean", "excess", "share_significant"]
_MEANINGS = {
    "n": "Participants with a value. A recording counts only in the bands in which it was tested.",
    "r": "The mean over participants of their time-averaged canonical correlation.",
    "r_low": "The lower end of its 95 % interval, from Student's t.",
    "r_high": "The upper end.",
    "excess_low": "The lower end of its 95 % interval, from Student's t.",
    "excess_high": "The upper end.",
    "share_significant": "The mean over participants of their share of windows with p_fwe <= 0.05.",
    "effect": "The contrast of r minus null_mean.",
    "t": "Its t statistic.",
    "p": "Two-sided and uncorrected.",
    "p_fdr": "Benjamini-Hochberg, over the bands.",
    "p_fwe": "From the resampled maximum over the bands.",
}


def run(settings: CcaSettings, cohort: Cohort) -> None:
    pairs = [as_label(pair[0]) for pair in settings.cca_pair]
    variants = leakages(settings) if settings.cca_leakage or settings.leakage else ()
    studies: Studies = {}
    tested, read = {}, cache(_tested_rows)
    for suffix, description in _SPECTRA.items():
        spectra = cohort.select(suffix, label=pairs, variant=variants, meas=names.MEASURE)
        for comparison in compare(cohort, spectra, studies):
            name, out = names.group_spectrum(comparison.name, comparison.contrast), cohort.writer(comparison)
            # Two conditions may have been analysed both by --within and by --conditions: the first stands.
            if out.path(name) not in tested:
                table, test = _spectrum(comparison, name, settings, read)
                if len(table):
                    tested[out.path(name)] = comparison, name, description, table, test
    for comparison, name, description, table, test in tested.values():
        table = table.assign(**test.table()) if test else table
        about = sidecar(table, description, **ABOUT_COLUMNS | _MEANINGS) | comparison.sidecar
        cohort.writer(comparison).table(name, table, about)
    for leakage, meas in (("regression", names.MEASURE), ("none", names.UNCORRECTED)):  # images have no desc
        if not variants or leakage in variants:
            for weights in cohort.select("statmap", free=BAND_OPTIONS, label=pairs, meas=meas, stat="weight"):
                write_band_modes(cohort, weights)
    for collection in cohort.select("timefreq", label=pairs, variant=variants, meas=names.MEASURE):
        write_strongest_modes(cohort, collection)


def _spectrum(
    comparison: Comparison, name: Name, settings: CcaSettings, read: Callable[[Path], pd.DataFrame]
) -> tuple[pd.DataFrame, Inference | None]:
    """Recordings may differ in the bands that they hold and the modes that they kept, so rows are matched."""
    tables = {result.path: read(result.path) for result in comparison.results}
    rows = pd.concat(tables.values()).index.unique()
    rows = rows.to_frame(index=False).sort_values(["fmin", "fmax", "band", "mode"])
    if settings.cca_bands:
        rows = rows[rows["band"].isin([band.name for band in settings.cca_bands])]
    else:
        rows = _within_all(rows, tables, comparison.cohort)
    rows = (rows if comparison.is_mean else rows[rows["mode"] == 1]).reset_index(drop=True)
    if rows.empty:
        warn(
            "cca-group-skipped",
            f"{comparison.first.path.name} has no group spectrum: the recordings share none of --cca-bands.",
        )
        return rows, None
    index = pd.MultiIndex.from_frame(rows)
    values = comparison.values(lambda result: tables[result.path].reindex(index).to_numpy(float))
    columns = {column: pd.DataFrame(values[:, :, number]) for number, column in enumerate(_MEANS)}
    if not comparison.is_mean:
        # The null's mean follows the envelopes' spectra, in which uncoupled groups may differ too.
        test = comparison.test(columns["excess"].to_numpy(), untested=_has_unequal_trials(comparison))
        write_people(comparison, name, rows[["band"]], columns["excess"].to_numpy(), test)
        return rows.assign(n=test.n), test
    return rows.assign(
        n=columns["r"].count(),
        **_with_interval("r", columns["r"]),
        null_mean=columns["null_mean"].mean(),
        **_with_interval("excess", columns["excess"]),
        share_significant=columns["share_significant"].mean(),
    ), None


def _within_all(rows: pd.DataFrame, tables: dict[Path, pd.DataFrame], cohort: Cohort) -> pd.DataFrame:
    """The rows in the band that all recordings hold, so that no step in the spectrum is one of people."""
    edges = {
        owner_of(path.name): (min(table.index.unique("fmin")), max(table.index.unique("fmax")))
        for path, table in tables.items()
        if len(table)
    }
    lows, highs = zip(*edges.values(), strict=True) if edges else ([0], [0])
    if narrower := [name for name, own in edges.items() if own != (min(lows), max(highs))]:
        cohort.warn_once(
            "cca-band-shared",
            f"The group's CCA keeps to the bands that all its recordings hold, and there are fewer in "
            f"{listed(narrower)}. Leave those out with --exclude, or name bands in --cca-bands to pool each "
            "over the recordings that hold it.",
        )
    return rows[(rows["fmin"] >= max(lows)) & (rows["fmax"] <= min(highs))]


def _tested_rows(path: Path) -> pd.DataFrame:
    """A recording's spectrum. A band that has no null counts for nothing, so that all means have one n."""
    table = Result.at(path).table()
    values = np.column_stack([table[column].to_numpy(float) for column in _MEANS])
    values[table["excess"].isna()] = np.nan
    return pd.DataFrame(values, pd.MultiIndex.from_arrays([table[key] for key in _KEYS]), _MEANS)


def _has_unequal_trials(comparison: Comparison) -> bool:
    """With a warning if so. The same coupling has a greater excess where more trials were pooled."""
    if not all("Trials" in about for about in comparison.sidecars.values()):
        return False
    ratio = comparison.ratio_of(lambda about: about["Trials"])
    if ratio > _UNEQUAL_TRIALS:
        comparison.cohort.warn_once(
            "cca-unequal-trials",
            f"In the CCA contrast {comparison.contrast}, one side pooled {ratio:.2g} times as many trials as "
            "the other. That alone makes its coupling look stronger, so the contrast is not tested.",
        )
    return ratio > _UNEQUAL_TRIALS


def _with_interval(name: str, values: pd.DataFrame) -> dict[str, np.ndarray]:
    return dict(
        zip((name, f"{name}_low", f"{name}_high"), mean_with_interval(values.to_numpy()), strict=True)
    )
