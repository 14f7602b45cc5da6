"""Task networks, time scales and modulation."""

from bids_app.settings.option import Options, option


class TaskOptions(Options):
    """Task analyses"""

    modulation_seed: tuple[tuple[str, ...], ...] = option(
        (), "NAME X Y Z in MNI mm, or NAME PARCEL from the first --atlas; repeatable.", ("NAME", "WHERE")
    )
    components: int = option(20, "Independent components for networks.", "N", ge=2, le=500)
