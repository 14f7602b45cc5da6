"""Cleaning's record in qc.json, and the warnings that go with it."""

from typing import Any

from bids_app.notices import some, warn
from bids_app.sensors.components import ArtefactComponents
from bids_app.sensors.diagnostics import describe_segments
from bids_app.sensors.layout import UNPLACED
from bids_app.sensors.loading import MISSING
from bids_app.sensors.signals import Signals
from bids_app.settings import Settings

_MANY_CHANNELS = {"MEG": 0.1, "EEG": 0.2}  # a few bridged or noisy electrodes are ordinary
_MUCH_TIME = 0.2


def summarise(
    signals: Signals,
    sensors: list[str],
    kind_of_sensor: str,
    components: ArtefactComponents,
    settings: Settings,
) -> dict[str, Any]:
    """``sensors`` are all that were recorded, good or bad."""
    reasons = {name: signals.bad_channels[name] for name in sensors if name in signals.bad_channels}
    # These cannot be used whatever the settings, and are no verdict of the search for bad channels.
    unusable = (UNPLACED, MISSING) if settings.no_auto_bads else (UNPLACED,)
    bad = {name: why for name, why in reasons.items() if why not in unusable}
    segments = describe_segments(signals)
    qc = {
        "Duration": round(len(signals.good) / signals.sfreq, 3),
        "CleanDuration": round(int(signals.good.sum()) / signals.sfreq, 3),
        "EpochLength": signals.epoch_length,
        "WorkingSamplingFrequency": signals.sfreq,
        "HighPass": signals.highpass,
        "LowPass": signals.lowpass,
        "HighPassOrigin": signals.band_origins["highpass"],
        "LowPassOrigin": signals.band_origins["lowpass"],
        "ChannelCount": len(sensors),
        "BadChannels": list(bad),
        "BadChannelReasons": bad,
        "DroppedChannels": [name for name in reasons if name not in bad],
        "BadSegments": [{key.title(): value for key, value in segment.items()} for segment in segments],
        "IcaComponents": len(components.variance),
        "RemovedComponents": [
            {"Index": i + 1, "Reason": why} for i, why in sorted(components.removed.items())
        ],
    }
    _warn(qc, reasons, kind_of_sensor)
    return qc


def _warn(qc: dict[str, Any], reasons: dict[str, str], kind_of_sensor: str) -> None:
    for reason, words in ((UNPLACED, "no position"), (MISSING, "no signal")):
        if names := [name for name in qc["DroppedChannels"] if reasons[name] == reason]:
            warn("channels-dropped", f"Channels with {words} were left out: {some(names)}.")
    if len(qc["BadChannels"]) > _MANY_CHANNELS[kind_of_sensor] * qc["ChannelCount"]:
        warn(
            "many-bad-channels",
            f"{len(qc['BadChannels'])} of {qc['ChannelCount']} {kind_of_sensor} channels are bad.",
        )
    if qc["CleanDuration"] < (1 - _MUCH_TIME) * qc["Duration"]:
        warn(
            "little-clean-time",
            f"Only {qc['CleanDuration']:.1f} of {qc['Duration']:.1f} s are free of bad segments.",
        )
