"""The EEG side of the seam."""

from typing import Any

import mne
import numpy as np

from bids_app.anatomy.coregistration import Coregistration
from bids_app.anatomy.eeg import forward
from bids_app.anatomy.eeg.coregistration import coregister_electrodes
from bids_app.anatomy.model import Anatomy
from bids_app.dataset.eeg.reading import read_eeg
from bids_app.dataset.recording import Recording
from bids_app.modality import Share
from bids_app.sensors.clean import CleanRecording
from bids_app.sensors.eeg.cleaning import clean_eeg
from bids_app.settings import Settings


class Eeg:
    directions = 3

    def read(self, recording: Recording, settings: Settings) -> mne.io.BaseRaw:
        return read_eeg(recording, settings)[0]

    def channel_count(self, info: mne.Info) -> int:
        return len(mne.pick_types(info, eeg=True, exclude=()))

    def clean(self, recording: Recording, raw: mne.io.BaseRaw, settings: Settings) -> CleanRecording:
        return clean_eeg(recording, raw, settings)

    def coregister(
        self, recording: Recording, info: mne.Info, anatomy: Anatomy | None, settings: Settings
    ) -> Coregistration:
        # MNE's header cannot say whether its positions were measured, so the dataset is asked again.
        return coregister_electrodes(recording, read_eeg(recording, settings)[1], anatomy, settings)

    def fields(
        self,
        clean: CleanRecording,
        head: Coregistration,
        points_mm: np.ndarray,
        settings: Settings,
        share: Share,
    ) -> np.ndarray:
        return forward.electrode_fields(head, clean.channels, points_mm, share)

    def eye_fields(self, clean: CleanRecording, head: Coregistration, points_mm: np.ndarray) -> np.ndarray:
        return forward.eye_fields(head, clean.channels, points_mm)

    def head_model_qc(self, settings: Settings) -> dict[str, Any]:
        return forward.head_model_qc(settings)
