"""What cleaning hands to source reconstruction."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np


@dataclass(frozen=True)
class CleanRecording:
    """Whitened sensor signals, and the linear map that made them.

    ``data`` (rank, n) is float32, starts at the recording's first sample, is flat from about 1 Hz to
    ``lowpass`` and is zero where not ``good`` (n,). ``whitener`` (rank, channels) takes what ``channels``
    read (T, T/m, or V against any reference) into the same space, so ``whitener @ leadfield`` is the lead
    field of ``data``, and noise is about the identity. ``info`` describes the sensors for the forward model.
    ``eog`` is (k, n), in volts.
    """

    data: np.ndarray
    sfreq: float
    lowpass: float
    highpass: float
    good: np.ndarray
    channels: list[str]
    whitener: np.ndarray
    info: mne.Info
    eog: np.ndarray
    epoch_length: float | None  # seconds, if the file holds epochs
    qc: dict[str, Any]
    diagnostics: dict[str, Any]
