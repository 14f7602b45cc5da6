"""BTi/4D Neuroimaging folders."""

import re

import mne

from bids_app.dataset.channels import read_channels
from bids_app.dataset.files import files_of, require_file
from bids_app.dataset.recording import Recording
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
    return mne.io.read_raw_bti(
        signal, files["config"], head_shape, rename_channels=not native, verbose="error"
    )
