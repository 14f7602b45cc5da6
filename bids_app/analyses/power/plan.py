"""One step for each band."""

from bids_app.analyses.step import Step
from bids_app.settings import Settings


def steps(settings: Settings) -> list[Step]:
    return [
        Step(f"power {band.name}", {"band": str(band)}, arguments={"band": band}) for band in settings.bands
    ]
