"""Joining clean sensors and a coregistered head into a source model."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from bids_app.anatomy.coregistration import Coregistration
from bids_app.anatomy.grid import source_grid
from bids_app.dataset.events import Events
from bids_app.errors import AnalysisError, InputError
from bids_app.maths.head.transforms import apply
from bids_app.maths.inverse.leadfield import LeadField
from bids_app.maths.signal.analytic import Spectrum
from bids_app.maths.signal.stretches import chunks
from bids_app.maths.spill import use_up
from bids_app.maths.threads import in_threads
from bids_app.modality import Modality
from bids_app.sensors.clean import CleanRecording
from bids_app.settings import Settings
from bids_app.sources.model import SourceModel

_VOXELS_AT_ONCE = 300


def whitened_leadfield(
    clean: CleanRecording,
    head: Coregistration,
    fields_at: Callable[[np.ndarray], np.ndarray],
    directions: int,
    mni_mm: np.ndarray,
) -> LeadField:
    """That of dipoles at ``mni_mm`` (V, 3), as the clean data would show it.

    ``fields_at`` gives the channels' fields (channels, V, 3) at points in the head frame.
    """
    return whitened(clean, fields_at(apply(head.mni_to_head, np.asarray(mni_mm, float))), directions)


def whitened(clean: CleanRecording, fields: np.ndarray, directions: int) -> LeadField:
    """``fields`` (channels, V, 3), in the space of the clean data."""
    gain = np.empty((fields.shape[1], len(clean.whitener), 3))

    def fill(voxels: slice) -> None:
        some = clean.whitener @ fields[:, voxels].reshape(len(fields), -1)
        gain[voxels] = some.reshape(len(some), -1, 3).transpose(1, 0, 2)

    in_threads(fill, chunks(len(gain), _VOXELS_AT_ONCE))
    return LeadField(gain, directions)


def spectrum_of(clean: CleanRecording) -> Spectrum:
    """This uses ``clean.data`` up. On Linux, its rows are freed as the spectrum's are filled."""
    # Bands reach 1 Hz beyond their nominal edge.
    return Spectrum.of_rows(
        partial(_take_rows, clean.data), len(clean.data), clean.sfreq, clean.good, clean.lowpass + 1
    )


def assemble_model(
    modality: Modality,
    clean: CleanRecording,
    head: Coregistration,
    leadfield: LeadField,
    events: Events,
    settings: Settings,
) -> SourceModel:
    if clean.epoch_length and (settings.conditions or settings.within):
        _require_own_clock(events, clean.good.size / clean.sfreq)
    spectrum, clean = spectrum_of(clean), replace(clean, data=np.empty((len(clean.data), 0)))
    return SourceModel(
        spectrum=spectrum,
        leadfield=replace(leadfield, gain=np.asarray(leadfield.gain)),
        grid=source_grid(settings.grid_mm),
        lowpass=clean.lowpass,
        highpass=clean.highpass,
        selected=samples_within(events, settings.within, clean.good.size, clean.sfreq),
        eog=clean.eog,
        options=settings,
        epoch_length=clean.epoch_length,
        mains=clean.qc.get("LineFrequency"),
        lowpass_is_measured=clean.qc.get("LowPassOrigin") == "spectrum",
        eye_leadfield=partial(
            whitened_leadfield, clean, head, partial(modality.eye_fields, clean, head), modality.directions
        ),
    )


def _require_own_clock(events: Events, seconds: float) -> None:
    if events.path and (last := events.onset.max(initial=0)) > seconds + 1:
        raise InputError(
            events.path,
            f"an event is at {last:.1f} s, but the epochs last {seconds:.1f} s in all, so its onsets seem to "
            "be those of the uncut recording",
            "Count the onsets through the epochs, as if they lay end to end.",
        )


def _take_rows(data: np.ndarray, rows: slice, out: np.ndarray) -> None:
    """Those of a mapped file are read, not mapped, or all of it would stay in memory."""
    block = data[rows]
    if isinstance(data, np.memmap) and data.flags.c_contiguous:
        offset = data.offset + rows.start * data.strides[0]
        out[:] = np.fromfile(str(data.filename), data.dtype, block.size, offset=offset).reshape(block.shape)
    else:
        out[:] = block
        use_up(block)


def samples_within(events: Events, within: str | None, samples: int, sfreq: float) -> np.ndarray:
    """(samples,) bool: inside the blocks that --within names."""
    if within is None:
        return np.ones(samples, bool)
    events.require(within)
    selected = np.zeros(samples, bool)
    for start, stop in np.ceil(np.maximum(events.intervals(within, samples / sfreq), 0) * sfreq).astype(int):
        selected[start:stop] = True
    if not selected.any():
        raise AnalysisError(
            f"--within {within} keeps no time: its events have no duration, or lie outside the recording. "
            "Name a trial_type that marks blocks."
        )
    return selected
