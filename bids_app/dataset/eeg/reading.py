"""Open an EEG recording in any format, with what its sidecars add.

As for MEG, the tests check the result against mne-bids.
"""

from collections.abc import Sequence

import mne
import numpy as np

from bids_app.dataset.bad_times import mark_bad_times
from bids_app.dataset.eeg.channels import apply_rows, set_types, stated_types, warn_of_guesses
from bids_app.dataset.eeg.formats import open_eeg
from bids_app.dataset.eeg.headers import Passband
from bids_app.dataset.eeg.montages import Electrodes
from bids_app.dataset.eeg.names import MIN_ELECTRODES, scalp_channels, types_by_name
from bids_app.dataset.eeg.positions import find_electrodes
from bids_app.dataset.eeg.reference import require_one_reference
from bids_app.dataset.eeg.units import to_volts
from bids_app.dataset.marks import is_join
from bids_app.dataset.reading import compare_duration, opening, require_usual_size, set_line_frequency
from bids_app.dataset.recording import Recording
from bids_app.dataset.text import lookup, stated_number
from bids_app.dataset.vendors.trials import mark_joins, trial_edges
from bids_app.errors import InputError
from bids_app.notices import some, warn
from bids_app.settings import Settings

_LONGEST_PADDING_S = 10.0


def read_eeg(recording: Recording, settings: Settings) -> tuple[mne.io.BaseRaw, Electrodes]:
    """In volts and in the stored reference; not preloaded where the format allows.

    The channels of type eeg are the scalp electrodes, with NaN for a position that is unknown. The only
    annotations are the stretches to leave out, all named BAD_...
    """
    with opening(recording):
        file = open_eeg(recording)
        raw = file.raw
        require_usual_size(raw, recording.path)
        rows = apply_rows(raw, recording.channels_file, holds_meg=recording.path.parent.name == "meg")
        stated = stated_types(file, rows)
        types = types_by_name(stated)
        candidates = [name for name, kind in types.items() if kind == "eeg"]
        _require_enough(candidates, "scalp EEG channels", recording)
        require_one_reference(file, rows, scalp_channels(types), recording)
        electrodes = find_electrodes(recording, raw.info, candidates, settings.montage)
        _require_enough(electrodes.names, "EEG channels with a position", recording)
        scalp = scalp_channels(types, electrodes.names)
        types |= dict.fromkeys(set(candidates) - set(scalp), "misc")
        set_types(raw, types)
        warn_of_guesses(stated, types, rows, recording.channels_file)
        _set_positions(raw, electrodes, scalp)
        to_volts(file, [row.get("units") for row in rows], recording.path)
        set_line_frequency(raw, recording)
        events = mark_bad_times(raw, recording, file.marks)
        joins = [mark.onset for mark in file.marks if is_join(mark.label)]
        _mark_boundaries(raw, np.r_[file.joins, joins, events.boundaries])
        _mark_stated_epochs(raw, recording)
        _set_passband(raw, file.passbands)
        _mark_padding(raw)
        compare_duration(raw, recording)
    return raw, electrodes


def _require_enough(names: Sequence[str], what: str, recording: Recording) -> None:
    if len(names) < MIN_ELECTRODES:
        cause = f"it has {len(names)} {what}, and sources cannot be told apart with under {MIN_ELECTRODES}"
        remedy = "If there are more, give them the type EEG in channels.tsv; else leave the recording out."
        raise InputError(recording.path, cause, remedy)


def _set_passband(raw: mne.io.BaseRaw, passbands: Sequence[Passband]) -> None:
    """What the header says that every analysed channel has kept."""
    analysed = [at for at in mne.pick_types(raw.info, eeg=True) if np.isfinite(raw.info["chs"][at]["loc"][0])]
    if passbands and analysed:
        highs, lows = np.array(passbands)[analysed].T
        highpass, lowpass = float(highs.max()), float(min(lows.min(), raw.info["sfreq"] / 2))
        if highpass < lowpass:
            with raw.info._unlock():
                raw.info["highpass"], raw.info["lowpass"] = highpass, lowpass


def _set_positions(raw: mne.io.BaseRaw, electrodes: Electrodes, scalp: Sequence[str]) -> None:
    if unplaced := [name for name in scalp if name not in electrodes.names]:
        warn(
            "eeg-no-position",
            f"{electrodes.origin} has no position for {some(unplaced)}, so they are not used.",
        )
    nasion, lpa, rpa = (None, None, None) if electrodes.fiducials is None else electrodes.fiducials / 1000
    montage = mne.channels.make_dig_montage(
        dict(zip(electrodes.names, electrodes.positions / 1000, strict=True)),
        nasion,
        lpa,
        rpa,
        hsp=None if electrodes.head_points is None else electrodes.head_points / 1000,
        coord_frame="head",
    )
    for channel in raw.info["chs"]:
        channel["loc"][:] = np.nan
    raw.set_montage(montage, on_missing="ignore", verbose="error")


def _mark_boundaries(raw: mne.io.BaseRaw, seconds: np.ndarray) -> None:
    """EEGLAB puts a boundary half a sample before the first new one. Its duration is time that is gone."""
    samples = np.unique(np.ceil(seconds * raw.info["sfreq"] - 0.25))
    mark_joins(raw, raw.first_samp + samples[(samples > 0) & (samples < raw.n_times)])


def _mark_stated_epochs(raw: mne.io.BaseRaw, recording: Recording) -> None:
    """For formats that cannot say that they hold epochs."""
    if str(lookup(recording.sidecar, "RecordingType")).lower() != "epoched" or len(trial_edges(raw)) > 2:
        return
    stated = round((stated_number(recording.sidecar, "EpochLength") or 0) * raw.info["sfreq"])
    # Some count from the first sample to the last.
    sizes = [size for size in (stated, stated + 1) if stated and raw.n_times % size == 0]
    if not sizes:
        cause = "its sidecar says that it holds epochs, but gives no EpochLength that divides its length"
        raise InputError(recording.path, cause, "Correct EpochLength, or set RecordingType to continuous.")
    mark_joins(raw, raw.first_samp + np.arange(sizes[0], raw.n_times, sizes[0]))


def _mark_padding(raw: mne.io.BaseRaw) -> None:
    """EDF and BDF hold whole records, and writers fill the last with zeros or with the last value."""
    rate = raw.info["sfreq"]
    start = max(raw.n_times - round(_LONGEST_PADDING_S * rate), 0)
    end = raw.get_data(mne.pick_types(raw.info, eeg=True, exclude=()), start, verbose="error")
    changing = np.flatnonzero((end != end[:, -1:]).any(axis=0))
    first = start + (changing[-1] + 1 if len(changing) else 0)
    if raw.n_times - first > 1:
        raw.annotations.append(raw.first_time + first / rate, (raw.n_times - first) / rate, "BAD_padding")
