"""The MEG side of the seam."""

from typing import Any

import mne
import numpy as np

from bids_app.anatomy.coregistration import Coregistration, coregister
from bids_app.anatomy.meg.forward import leadfield
from bids_app.anatomy.model import Anatomy
from bids_app.dataset.reading import read_raw
from bids_app.dataset.recording import Recording
from bids_app.modality import Share
from bids_app.sensors.clean import CleanRecording
from bids_app.sensors.meg.cleaning import clean_recording
from bids_app.settings import Settings


class Meg:
    directions = 2

    def read(self, recording: Recording, settings: Settings) -> mne.io.BaseRaw:
        return read_raw(recording)

    def channel_count(self, info: mne.Info) -> int:
        return len(mne.pick_types(info, meg=True, ref_meg=False, exclude=()))

    def clean(self, recording: Recording, raw: mne.io.BaseRaw, settings: Settings) -> CleanRecording:
        return clean_recording(recording, raw, settings)

    def coregister(
        self, recording: Recording, info: mne.Info, anatomy: Anatomy | None, settings: Settings
    ) -> Coregistration:
        # The cleaned header has passed through the work folder, where no head shape is kept.
        whole = read_raw(recording).info
        whole["dev_head_t"] = info["dev_head_t"]
        return coregister(recording, whole, anatomy, settings)

    def fields(
        self,
        clean: CleanRecording,
        head: Coregistration,
        points_mm: np.ndarray,
        settings: Settings,
        share: Share,
    ) -> np.ndarray:
        # Nothing is shared: the head sits elsewhere in the helmet in each recording.
        return leadfield(
            clean.info, clean.channels, points_mm, head.inner_skull_in_head(), settings.head_model
        )

    def eye_fields(self, clean: CleanRecording, head: Coregistration, points_mm: np.ndarray) -> np.ndarray:
        return leadfield(clean.info, clean.channels, points_mm, head.inner_skull_in_head(), "sphere")

    def head_model_qc(self, settings: Settings) -> dict[str, Any]:
        return {"HeadModel": settings.head_model}
