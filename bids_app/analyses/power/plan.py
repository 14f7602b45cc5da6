"""One step for each band."""

from bids_app.settings import Settings
from bids_app.step import Step

REVISION = 1  # see revisions.py


def steps(settings: Settings) -> list[Step]:
    return [
        Step(f"power {band.name}", {"band": str(band)}, arguments={"band": band}) for band in settings.bands
    ]
