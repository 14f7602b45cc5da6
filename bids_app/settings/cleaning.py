"""Cleaning the sensors."""

from pathlib import Path
from typing import Literal

from bids_app.settings.option import Options, option


class CleaningOptions(Options):
    """Cleaning"""

    no_artifact_ica: bool = option(False, "Keep cardiac and ocular components.")
    no_auto_bads: bool = option(False, "Use only the bad channels and segments that the dataset marks.")
    maxwell: Literal["auto", "on", "off"] = option("auto", "Maxwell filtering of MEGIN recordings.")
    preprocessed: Path | None = option(None, "Take cleaned recordings from mne-bids-pipeline's output.", "D")
    rank: int | None = option(None, "Keep this many sensor dimensions. By default, from the data.", "N", ge=2)
    lowpass: float = option(
        105.0, "The working low-pass in Hz. It is raised where a band needs more.", "HZ", ge=20, le=1000
    )
