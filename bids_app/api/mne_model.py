"""From MNE's ``Raw`` and ``Forward`` to the model that the command's analyses work on."""

import copy
from pathlib import Path

import mne
import numpy as np

from bids_app.dataset.events import BASELINE, Events
from bids_app.dataset.recording import Recording
from bids_app.dataset.vendors.trials import end_to_end
from bids_app.modality import modality_of
from bids_app.notices import warn
from bids_app.sensors.clean import CleanRecording
from bids_app.sensors.layout import names_of
from bids_app.sensors.meg.compensation import grade_of
from bids_app.settings import Settings
from bids_app.sources.assembly import samples_within, spectrum_of, whitened
from bids_app.sources.model import InverseModel

_KINDS = {"meg": ("mag", "grad"), "eeg": ("eeg",)}
_SAME_PLACE_MM = 2.0


def raw_of(epochs: mne.BaseEpochs) -> mne.io.BaseRaw:
    """The epochs end to end, each under an annotation that names its event."""
    epochs = epochs if epochs.preload else epochs.copy().load_data()
    if not len(epochs):
        raise ValueError("No epoch is left. See epochs.drop_log.")
    raw, seconds = end_to_end(epochs, epochs.get_data(copy=False)), len(epochs.times) / epochs.info["sfreq"]
    for name, code in epochs.event_id.items():
        onsets = seconds * np.flatnonzero(epochs.events[:, 2] == code)
        if not name.lower().startswith("bad"):  # which would mark them as bad time
            raw.annotations.append(onsets, np.full(len(onsets), seconds), [name] * len(onsets))
    return raw


def datatype_of(raw: mne.io.BaseRaw, forward: mne.Forward, wanted: str | None) -> str:
    """As the command chooses: MEG if there is any, else EEG."""
    candidates = [wanted] if wanted else list(_KINDS)
    for datatype in candidates:
        if set(names_of(raw.info, *_KINDS.get(datatype, ()))).intersection(forward["sol"]["row_names"]):
            return datatype
    raise ValueError(f"raw and forward share no {' or '.join(map(str.upper, candidates))} channel.")


def inverse_model(
    raw: mne.io.BaseRaw, forward: mne.Forward, datatype: str, settings: Settings
) -> tuple[InverseModel, CleanRecording]:
    """Neither ``raw`` nor ``forward`` is changed."""
    if datatype == "meg":
        _check_helmet(raw.info, forward["info"])
    recording = Recording(Path(), Path("raw"), {}, datatype=datatype)
    modality = modality_of(recording)
    clean = modality.clean(recording, _modelled(raw, forward, datatype), settings)
    rows = [forward["sol"]["row_names"].index(name) for name in clean.channels]
    gain = np.asarray(forward["sol"]["data"], float)[rows].reshape(len(rows), forward["nsource"], -1)
    if not np.isfinite(gain).all():
        raise ValueError("The forward model holds values that are not finite. Compute it again.")
    is_fixed = gain.shape[2] == 1
    fields = np.pad(gain, ((0, 0), (0, 0), (0, 2))) if is_fixed else gain
    model = InverseModel(
        spectrum=spectrum_of(clean),
        leadfield=whitened(clean, fields, 1 if is_fixed else modality.directions),
        lowpass=clean.lowpass,
        highpass=clean.highpass,
        selected=samples_within(_events(raw, settings.within), settings.within, clean.good.size, clean.sfreq),
        options=settings,
        epoch_length=clean.epoch_length,
    )
    return model, clean


def _modelled(raw: mne.io.BaseRaw, forward: mne.Forward, datatype: str) -> mne.io.BaseRaw:
    """The same samples, under a header of their own in which what the forward model lacks is bad."""
    own = copy.copy(raw)
    own.info = raw.info.copy()
    modelled = {channel["ch_name"]: channel for channel in forward["info"]["chs"]}
    sensors = names_of(raw.info, *_KINDS[datatype])
    if absent := [name for name in sensors if name not in modelled and name not in raw.info["bads"]]:
        warn("channels-dropped", f"Channels that the forward model lacks were left out: {', '.join(absent)}.")
        own.info["bads"] = [*raw.info["bads"], *absent]
    for channel in own.info["chs"]:
        is_placed = np.isfinite(channel["loc"][:3]).all() and channel["loc"][:3].any()
        if not is_placed and channel["ch_name"] in modelled:
            channel["loc"] = modelled[channel["ch_name"]]["loc"].copy()
    return own


def _check_helmet(recorded: mne.Info, modelled: mne.Info) -> None:
    if grade_of(recorded) != (grade := int(mne.Info(chs=modelled["chs"]).compensation_grade or 0)):
        raise ValueError(
            f"raw has CTF compensation of grade {grade_of(recorded)}, and forward of grade {grade}. "
            f"Call raw.apply_gradient_compensation({grade}), or compute the forward model again."
        )
    if recorded["dev_head_t"] is None or modelled["dev_head_t"] is None:
        return
    sensors = np.array([modelled["chs"][index]["loc"][:3] for index in mne.pick_types(modelled, meg=True)])
    here, there = (mne.transforms.apply_trans(info["dev_head_t"], sensors) for info in (recorded, modelled))
    if (moved := 1000 * np.linalg.norm(here - there, axis=1).mean()) > _SAME_PLACE_MM:
        warn(
            "forward-of-another-position",
            f"The forward model has the sensors {moved:.0f} mm from where raw has them, relative to the "
            "head. If it is another run's, compute it again from this raw.info.",
        )


def _events(raw: mne.io.BaseRaw, within: str | None) -> Events:
    notes = raw.annotations
    labels = np.array([str(name) for name in notes.description], str)
    kept = np.array([not name.lower().startswith(("bad", "edge")) for name in labels], bool)
    if within not in (None, BASELINE, *labels[kept]):
        usable = ", ".join(sorted(set(labels[kept]))) or "none"
        raise ValueError(f"raw has no annotation {within!r} that marks good time. It has: {usable}.")
    return Events(notes.onset[kept] - raw.first_time, np.nan_to_num(notes.duration[kept]), labels[kept])
