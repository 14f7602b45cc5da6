"""Anatomy, coregistration and the head model."""

from pathlib import Path
from typing import Literal

from bids_app.settings.option import Options, option


class AnatomyOptions(Options):
    """Anatomy"""

    anatomy: Literal["auto", "subject", "template"] = option(
        "auto", "auto takes the T1w, else a template scaled to the head, and says so."
    )
    fs_subjects_dir: Path | None = option(None, "Take the surfaces from this FreeSurfer folder.", "D")
    trans_dir: Path | None = option(None, "Take the coregistration from *trans.fif files in here.", "D")
    head_model: Literal["shell", "local-spheres", "sphere"] = option("shell", "The volume conductor.")
    grid_mm: float = option(8.0, "Spacing of the source grid in MNI space, in mm.", "X", ge=3, le=20)
