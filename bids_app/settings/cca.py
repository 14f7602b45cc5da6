"""Windowed canonical correlation."""

from bids_app.settings.bands import Band, BandList, BandOption
from bids_app.settings.option import Options, option


class CcaOptions(Options):
    """Windowed CCA"""

    cca_pair: tuple[tuple[str, str, str], ...] = option(
        (),
        "Two clusters; repeatable. Each is names from the first --atlas joined by commas, or an MNI mask. "
        "By default sensorimotor: Glasser52's somatomotor parcels, left against right.",
        ("NAME", "SEED", "TARGET"),
    )
    cca_bands: BandList = option((), "As --bands. By default 22 overlapping bands from 4 to 105 Hz.", "B")
    cca_map_band: BandOption = option(Band("broad", 10.0, 35.0), "The band whose maps are written.", "B")
    cca_window: float = option(40.0, "Window length in seconds.", "S", gt=0)
    cca_step: float = option(2.0, "Seconds between windows.", "S", gt=0)
    cca_modes: float = option(3, "Modes kept on each side; below 1, a share of variance.", "D", gt=0, le=100)
    surrogates: int = option(1000, "Phase-randomised surrogates for each window.", "N", ge=19, le=1_000_000)
