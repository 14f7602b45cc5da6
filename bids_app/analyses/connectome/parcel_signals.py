"""--save-parcel-signals: broadband parcel signals as FIF, for analyses of the user's own."""

import mne
import numpy as np

from bids_app.analyses.connectome import names
from bids_app.analyses.connectome.options import ConnectomeSettings
from bids_app.analyses.connectome.plan import corrections_of
from bids_app.analyses.connectome.signals import ParcelSignals, TooLittleData
from bids_app.anatomy.atlases import Atlas
from bids_app.derivatives.names import qualified
from bids_app.maths.signal.stretches import runs
from bids_app.notices import warn
from bids_app.sources.parcellation import parcellate
from bids_app.step import Context


def save_parcel_signals(context: Context[ConnectomeSettings], atlas: Atlas) -> None:
    model, settings = context.model, context.settings
    corrections = corrections_of("corr", settings)
    if "pairwise" in corrections:
        warn(
            "parcel-signals-uncorrected",
            "--leakage pairwise gives no single set of corrected signals, so the parcel signals are saved "
            "uncorrected in its place (desc-none).",
        )
    parcels = parcellate(model, atlas, model.broadband, settings.signal_method)
    signals = ParcelSignals(model, parcels, model.broadband, settings)
    for leakage in dict.fromkeys("none" if name == "pairwise" else name for name in corrections):
        if leakage != "none":
            parcels.require_independence(f"the {leakage} correction")
        try:
            correction = signals.correction(leakage, "broadband")
        except TooLittleData as reason:
            warn(
                "parcel-signals-skipped",
                f"The {leakage} parcel signals of {atlas.name} are skipped: {reason}.",
            )
            continue
        _write(context, signals, leakage, model.sensors(correction @ parcels.filters))


def _write(
    context: Context[ConnectomeSettings], signals: ParcelSignals, leakage: str, samples: np.ndarray
) -> None:
    parcels, band = signals.parcels, signals.band
    info = mne.create_info([_channel_name(name) for name in parcels.atlas.names], context.model.sfreq, "misc")
    info = mne.Info({**info, "highpass": band.fmin, "lowpass": band.fmax})
    info["bads"] = [_channel_name(name) for name in parcels.absent]
    raw = mne.io.RawArray(parcels.all_rows(samples), info, verbose="error")
    raw.set_annotations(_annotations(context), emit_warning=False)
    sidecar = {
        "Description": "One signal for each parcel, zero in bad segments. A parcel with no coverage is NaN.",
        "Units": "arbitrary",
        "Atlas": parcels.atlas.name,
        "Band": [band.fmin, band.fmax],
        "SamplingFrequency": context.model.sfreq,
        "StartTime": 0.0,
        "LeakageCorrection": leakage,
        "UncoveredParcels": parcels.absent,
        **(signals.fit("broadband").sidecar if leakage == "innovations" else {}),
    }
    name = names.parcel_signals(parcels.atlas.name, qualified(leakage, context.settings.within))
    context.out.file(name, lambda path: raw.save(path, overwrite=True, verbose="error"), sidecar)


def _channel_name(name: str) -> str:
    """FIF holds ASCII names only, and separates the bad ones by colons."""
    return name.encode("ascii", "backslashreplace").decode().replace(":", ";")


def _annotations(context: Context[ConnectomeSettings]) -> mne.Annotations:
    model, events = context.model, context.events
    annotations = mne.Annotations(events.onset, events.duration, events.trial_type)
    for label, mask in (
        ("BAD_segment", model.spectrum.clearance == 0),
        ("BAD_outside_within", ~model.selected),
    ):
        start, stop = runs(mask).T / model.sfreq
        annotations.append(start, stop - start, [label] * len(start))
    return annotations
