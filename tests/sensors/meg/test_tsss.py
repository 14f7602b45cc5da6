"""Temporal SSS against sources that lie nearer the sensors than the expansion can describe."""

from dataclasses import replace

import mne
import numpy as np
import pytest

from bids_app.maths.head.transforms import compose
from bids_app.sensors.meg import tsss
from bids_app.simulate.dataset import write_dataset
from bids_app.simulate.scenario import find_scenario
from bids_app.simulate.scenarios.basic import EDGES
from tests.sensors.meg.test_movement import position_rows
from tests.sensors.nearby import with_nearby_sources
from tests.sensors.recordings import clean, maxfiltered, plain, saved, tone_error
from tests.sensors.test_spoilt import analysed, described, strongest


def left_of(waves, cleaned):
    """The variance of the clean data that the artefact's time courses explain, without the sensors' units."""
    fields = (np.linalg.pinv(cleaned.whitener) @ cleaned.data)[:, cleaned.good]
    waves = waves[:, cleaned.good]
    return (np.linalg.lstsq(waves.T, fields.T)[0] ** 2).sum()


@pytest.mark.slow
def test_the_artefact_goes_and_the_source_stays():
    simulated = plain()
    raw, waves = with_nearby_sources(simulated.raw)
    raw.set_annotations(mne.Annotations([4, 17], [1, 2], "BAD_gap"))
    spatial, temporal = (clean(raw, no_auto_bads=True, **own) for own in ({"maxwell": "on"}, {"tsss": 10}))
    assert (temporal.qc["MaxwellFilter"], temporal.qc["TemporalSSS"]) == ("applied", 10)
    assert left_of(waves, temporal) < 1e-3 * left_of(waves, spatial)
    by_mne = clean(maxfiltered(raw, st_duration=10), no_auto_bads=True)
    ours, theirs, without = (tone_error(one, simulated) for one in (temporal, by_mne, spatial))
    assert ours < min(1.5 * theirs, without / 5)


@pytest.mark.slow
def test_the_planted_network_comes_back_with_movement_compensation(run_app, tmp_path):
    write_dataset(tmp_path / "bids", replace(find_scenario("network"), systems=("neuromag",)), 1)
    (path,) = tmp_path.glob("bids/sub-01/meg/*task-rest_meg.fif")
    raw = mne.io.read_raw_fif(path, verbose="error")
    with_nearby_sources(raw)[0].save(path, overwrite=True, verbose="error")
    sway = [compose(np.eye(3), [0.001 * (n % 2), 0, 0]) @ raw.info["dev_head_t"]["trans"] for n in range(9)]
    rows = position_rows(raw.first_time + np.linspace(0, raw.times[-1], 9), sway)
    mne.chpi.write_head_pos(path.with_name(path.name.replace("meg.fif", "headpos.pos")), rows)
    spatial, _ = analysed(run_app, tmp_path / "bids", tmp_path / "sss", "01", "--no-artifact-ica")
    temporal, qc = analysed(
        run_app, tmp_path / "bids", tmp_path / "tsss", "01", "--no-artifact-ica", "--tsss"
    )
    print(f"With tSSS: {described(temporal, spatial)}")
    assert (qc["TemporalSSS"], qc["MovementCompensation"]) == (10, True)
    assert strongest(temporal) == set(map(frozenset, EDGES))


@pytest.mark.slow
def test_pieces_give_what_mne_gives_for_the_whole(monkeypatch):
    raw, results = with_nearby_sources(plain().raw)[0], {}
    by_mne, lengths = mne.preprocessing.maxwell_filter, []

    def watched(piece, *arguments, **options):
        lengths.extend([piece.n_times] if options.get("st_only") else [])
        return by_mne(piece, *arguments, **options)

    monkeypatch.setattr(mne.preprocessing, "maxwell_filter", watched)
    for seconds in (1000, 1):
        monkeypatch.setattr(tsss, "_PIECE_SECONDS", seconds)
        cleaned = clean(raw, no_auto_bads=True, tsss=5)
        results[seconds] = np.linalg.pinv(cleaned.whitener) @ cleaned.data
        assert "spectrum" not in (cleaned.qc["HighPassOrigin"], cleaned.qc["LowPassOrigin"])
    assert len(lengths) == 1 + 3 and max(lengths[1:]) < lengths[0]
    assert (results[1] - results[1000]).std() < 1e-3 * results[1000].std()


def test_where_it_cannot_work_as_asked_it_says_so(caplog, tmp_path):
    raw = plain().raw.copy().crop(0, 12)
    assert clean(raw, no_auto_bads=True, tsss=1).qc["TemporalSSS"] > 4
    for other in (plain("ctf3").raw, saved(maxfiltered(raw), tmp_path / "sss_raw.fif")):
        assert "TemporalSSS" not in clean(other, no_auto_bads=True, tsss=10).qc
    assert "would remove brain signals" in caplog.text and caplog.text.count("--tsss does nothing") == 2
