"""Recordings that mne-bids-pipeline has cleaned."""

from dataclasses import replace
from pathlib import Path

import mne
import numpy as np

from bids_app.dataset.text import numbers, read_table
from bids_app.errors import InputError
from bids_app.sensors.layout import names_of
from bids_app.sensors.loading import Source

_CLOCK_TOLERANCE_SECONDS = 0.1
_UNREADABLE = (OSError, ValueError, RuntimeError, KeyError, IndexError, AttributeError, TypeError)
_RERUN = "Run mne-bids-pipeline on this dataset again, or leave --preprocessed out."


def read_cleaned(path: Path) -> Source:
    try:
        raw = mne.io.read_raw_fif(path, allow_maxshield="yes", on_split_missing="raise", verbose="error")
    except _UNREADABLE as error:
        raise InputError(path, f"this is not a complete FIF recording ({error})", _RERUN) from error
    return Source.of(path, raw)


def in_place_of(original: Source, path: Path) -> Source:
    """The cleaned copy on the original's clock, with the bad segments of both.

    FIF counts samples from the start of the acquisition, and MNE keeps that count when it crops or resamples.
    """
    cleaned = read_cleaned(path)
    start = cleaned.raw.first_time - original.raw.first_time
    tolerance = _CLOCK_TOLERANCE_SECONDS
    if start < -tolerance or start + cleaned.duration > original.duration + tolerance:
        raise InputError(
            path,
            f"it runs from {start:.1f} to {start + cleaned.duration:.1f} s of {original.path.name}, "
            f"which lasts {original.duration:.1f} s",
            _RERUN,
        )
    if strangers := set(names_of(cleaned.raw.info, "mag", "grad")) - set(original.raw.ch_names):
        raise InputError(path, f"its channel {min(strangers)} is not in {original.path.name}", _RERUN)
    marked = np.concatenate([original.marked, cleaned.marked + start])
    return replace(cleaned, start=start, duration=original.duration, marked=marked)


def removed_topographies(solution: Path, table: Path, channels: list[str]) -> np.ndarray:
    """The fields (channels, k) of the components that the pipeline's ICA took out, in T or T/m.

    Its subtraction is not an orthogonal projection, so the data's rank alone does not say what it did to a
    source's field. Projecting these out of both the data and the lead field makes them agree again.
    """
    rows = read_table(table, required=("component", "status"))
    try:
        ica = mne.preprocessing.read_ica(solution, verbose="error")
        removed = numbers(rows, "component", table)[(rows["status"] == "bad").to_numpy()].astype(int)
        patterns = ica.get_components()[:, removed]
    except _UNREADABLE as error:
        raise InputError(
            solution, f"it cannot be read together with {table.name} ({error})", _RERUN
        ) from error
    scale = ica.pre_whitener_
    patterns = scale * patterns if ica.noise_cov is None else np.linalg.pinv(scale) @ patterns
    by_name = dict(zip(ica.ch_names, patterns, strict=True))
    return np.array([by_name.get(name, np.zeros(len(removed))) for name in channels])
