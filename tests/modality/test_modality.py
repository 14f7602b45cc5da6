from pathlib import Path

import mne
import pytest

from bids_app.dataset.recording import Recording
from bids_app.modality import modality_of


@pytest.mark.parametrize(("datatype", "count"), [("meg", 3), ("eeg", 2)])
def test_each_kind_counts_its_own_sensors_in_a_joint_recording_bad_ones_too(datatype, count):
    info = mne.create_info(7, 100, ["mag", "grad", "grad", "ref_meg", "eeg", "eeg", "eog"])
    info["bads"] = ["0", "4"]
    assert modality_of(Recording(Path(), Path(), {}, datatype=datatype)).channel_count(info) == count
