"""The steps of the networks analysis: the events, and each band's envelopes."""

from bids_app.analyses.networks.options import NetworksSettings
from bids_app.step import Step

REVISION = 2  # see revisions.py
DEFAULT_WINDOW_S = 0.5


def steps(settings: NetworksSettings) -> list[Step]:
    """The conditions shape no envelope, so changing them redoes only the events."""
    window = settings.envelope_window or DEFAULT_WINDOW_S
    envelopes = [
        Step(
            f"networks {band.name}",
            {"bands": [str(band)], "envelope_window": window},
            arguments={"band": band, "window": window},
        )
        for band in settings.bands
    ]
    return [Step("networks-events", settings.values("conditions", "trial_length")), *envelopes]
