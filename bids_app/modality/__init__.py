"""What MEG and EEG each do in their own way. From ``SourceModel`` on, no code asks which kind it is."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeVar

import mne
import numpy as np

from bids_app.anatomy.coregistration import Coregistration
from bids_app.anatomy.model import Anatomy
from bids_app.dataset.recording import Recording
from bids_app.sensors.clean import CleanRecording
from bids_app.settings import Settings

T = TypeVar("T")


class Share(Protocol):
    def __call__(self, name: str, key: Sequence[np.ndarray], compute: Callable[[], T]) -> T:
        """``compute()``, unless any recording of the study has done so under this name and these arrays."""


class Modality(Protocol):
    directions: int  # of a dipole's three, how many the sensors see

    def read(self, recording: Recording, settings: Settings) -> mne.io.BaseRaw:
        """Not preloaded. Its only annotations are the stretches to leave out."""

    def channel_count(self, info: mne.Info) -> int: ...

    def clean(self, recording: Recording, raw: mne.io.BaseRaw, settings: Settings) -> CleanRecording: ...

    def coregister(
        self, recording: Recording, info: mne.Info, anatomy: Anatomy | None, settings: Settings
    ) -> Coregistration:
        """Without ``anatomy``, the template stands in."""

    def fields(
        self,
        clean: CleanRecording,
        head: Coregistration,
        points_mm: np.ndarray,
        settings: Settings,
        share: Share,
    ) -> np.ndarray:
        """What ``clean.channels`` read (channels, points, 3) per A.m, from dipoles in the head frame.

        A point that the head model cannot take gets zeros.
        """

    def eye_fields(self, clean: CleanRecording, head: Coregistration, points_mm: np.ndarray) -> np.ndarray:
        """As ``fields``, in a simpler conductor that takes points outside the skull."""

    def head_model_qc(self, settings: Settings) -> dict[str, Any]:
        """``HeadModel``, and any other key of qc.json that describes the conductor."""


def modality_of(recording: Recording) -> Modality:
    """A study has one kind as a rule, and need not wait for the other's libraries."""
    if recording.datatype == "eeg":
        from bids_app.modality.eeg import Eeg

        return Eeg()
    from bids_app.modality.meg import Meg

    return Meg()
