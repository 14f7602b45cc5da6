"""The table of recordings, as pybids sees it."""

import bids
import pandas as pd

from bids_app.derivatives.description import write_description
from bids_app.derivatives.group import RECORDING_COLUMNS, recordings_sidecar
from bids_app.derivatives.write import write_json


def test_its_sidecar_adds_no_session_task_or_run(tmp_path):
    write_description(tmp_path, tmp_path)
    write_json(tmp_path / "group/recordings.json", recordings_sidecar())
    pd.DataFrame(columns=list(RECORDING_COLUMNS)).to_csv(tmp_path / "group/recordings.tsv", sep="\t")
    layout = bids.BIDSLayout(tmp_path, is_derivative=True)
    assert "verdict" in layout.get_metadata(tmp_path / "group/recordings.tsv")
    assert layout.get_sessions() == layout.get_tasks() == layout.get_runs() == []
