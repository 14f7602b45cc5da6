"""BTi/4D Neuroimaging folders."""

import re
import struct
from pathlib import Path

import mne
import numpy as np

from bids_app.dataset.channels import read_channels
from bids_app.dataset.files import files_of, require_file
from bids_app.dataset.recording import Recording
from bids_app.dataset.vendors.trials import mark_joins
from bids_app.errors import InputError


def read_bti(recording: Recording) -> mne.io.BaseRaw:
    folder = recording.path
    if not folder.is_dir():
        require_file(folder)
        raise InputError(folder, "a BTi recording is a folder, and this is a file", "Check its name.")
    files = {file.name: file for file in files_of(folder)}
    # c is continuous and e epoched; each further comma marks a processed copy.
    signals = [name for name in files if re.fullmatch(r"0|(h?c|e),rf.*", name) and not name.endswith(".m4d")]
    if not signals or "config" not in files:
        cause = "it lacks the config file or a data file such as c,rfDC"
        raise InputError(folder, cause, "Copy or download the whole folder again.")
    signal = files[min(signals, key=lambda name: (name[0] == "e", len(name), name))]
    head_shape = files.get("hs_file")
    for file in filter(None, (signal, files["config"], head_shape)):
        require_file(file)
    # mne-bids lists the channels under MNE's names (MEG 001), other writers under the system's own (A1).
    native = any(re.fullmatch(r"A\d+", str(row["name"])) for row in read_channels(recording.channels_file))
    raw = mne.io.read_raw_bti(
        signal, files["config"], head_shape, rename_channels=not native, verbose="error"
    )
    if signal.name.startswith("e"):
        mark_joins(raw, np.cumsum(_epoch_lengths(signal))[:-1])
    return raw


def _epoch_lengths(signal: Path) -> list[int]:
    """The header follows the signal, and the last eight bytes point to it. Each epoch has 56 bytes there."""
    with signal.open("rb") as file:
        end = file.seek(-8, 2)
        (start,) = struct.unpack(">q", file.read(8))
        if end + 8 - (start & 0x7FFFFFFF) <= 0x7FFFFFFF:  # Older systems leave junk in the upper half.
            start &= 0x7FFFFFFF
        file.seek(start + -start % 8)
        (epochs,) = struct.unpack(">12xi80x", file.read(96))
        return [length for (length,) in struct.iter_unpack(">i52x", file.read(56 * epochs))]
