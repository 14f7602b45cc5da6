"""A clinical cap keeps the dimensions that its default atlas needs."""

from bids_app.anatomy.atlases import load_atlas
from bids_app.dataset.discovery import find_recordings
from bids_app.dataset.eeg.names import plain_name
from bids_app.dataset.eeg.reading import read_eeg
from bids_app.registry import RunSettings
from bids_app.sensors.eeg.cleaning import clean_eeg

MIDLINE = {"FZ", "CZ", "PZ"}
TEN_TWENTY = {
    "FP1",
    "FP2",
    "F7",
    "F3",
    "F4",
    "F8",
    "T7",
    "C3",
    "C4",
    "T8",
    "P7",
    "P3",
    "P4",
    "P8",
    "O1",
    "O2",
} | MIDLINE


def test_lesser_artefacts_stay_where_the_atlas_needs_their_dimensions(real_data, tmp_path):
    settings = RunSettings(
        bids_dir=real_data / "eeg-study",
        output_dir=tmp_path,
        participant_label=["015"],
        task_label=["eyesopen"],
        skip_bids_validation=True,
    )
    (recording,) = find_recordings(settings)
    raw = read_eeg(recording, settings)[0]

    def cleaned(cap):
        own = raw.copy().pick([name for name in raw.ch_names if plain_name(name) in cap])
        qc = clean_eeg(recording, own, settings).qc
        return qc["Rank"], {component["Reason"].split(":")[0] for component in qc["RemovedComponents"]}

    assert cleaned(TEN_TWENTY)[1] > {"ocular"}
    assert cleaned(TEN_TWENTY - MIDLINE) == (len(load_atlas("Lobes14").names), {"ocular"})
