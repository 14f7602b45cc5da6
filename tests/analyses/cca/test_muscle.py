"""Muscle is left out or stops the test, and coupled sources of gamma do neither."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from bids_app.analyses.cca import report
from bids_app.derivatives.read import Result
from bids_app.figures.blocks import Section, Subject
from bids_app.simulate.scenarios.brookes import SCENARIOS, SOURCES_MNI
from tests.analyses.cca.harness import Bench
from tests.analyses.cca.test_participant import table
from tests.papers.brookes_arrays import smooth

SECONDS, SFREQ = 200, 100
OPTIONS = {"cca_bands": ["alpha", "gamma=34-44"], "cca_map_band": "gamma=34-44", "surrogates": 99}


@pytest.fixture(scope="module")
def bench():
    return Bench(replace(SCENARIOS["brookes-null"], sfreq=SFREQ, duration=SECONDS))


def add_sources(bench, monkeypatch, places_mni, amplitude):
    """Unrelated signals above 25 Hz that share one ``amplitude`` (samples,), in units of the data's."""
    rng = np.random.default_rng(0)
    voxels = np.linalg.norm(bench.grid.mni_mm - np.array(places_mni)[:, None], axis=2).argmin(axis=1)
    patterns = np.einsum("vck,vk->cv", bench.leadfield[voxels], rng.standard_normal((len(voxels), 3)))
    high = signal.butter(4, 25, "high", fs=SFREQ, output="sos")
    sources = signal.sosfilt(high, rng.standard_normal((len(voxels), amplitude.size))) * amplitude
    added = patterns / patterns.std(axis=0) @ sources * bench.data.std() / 3
    monkeypatch.setattr(bench, "data", bench.data + added.astype(np.float32))


def everywhere(bench):
    return bench.grid.mni_mm[bench.leadfield.any(axis=(1, 2))][::40]


def drifting():
    return np.exp(0.5 * smooth(np.random.default_rng(1), SECONDS * SFREQ, SFREQ / 2))


def test_bursts_are_left_out_and_the_band_keeps_its_test(bench, tmp_path, monkeypatch):
    bursts = np.arange(SECONDS * SFREQ) / SFREQ % 50 > 47
    add_sources(bench, monkeypatch, everywhere(bench), bursts)
    qc = bench.run(tmp_path, parts=["timefreq"], **OPTIONS)["Cca"]["sensorimotor"]["regression"]
    assert bursts.mean() <= qc["MuscleBurstShare"] <= 1.5 * bursts.mean()
    assert table(tmp_path, "timefreq")["p_fwe_map"].notna().all()
    assert table(tmp_path, "spectrum")["excess"].max() < 0.03


def test_a_band_that_muscle_fills_has_no_test_and_says_why(bench, tmp_path, monkeypatch, caplog):
    add_sources(bench, monkeypatch, everywhere(bench), drifting())
    bench.run(tmp_path, **OPTIONS)
    found, spectrum = (table(tmp_path, name).set_index("band") for name in ("timefreq", "spectrum"))
    assert found.loc["gamma", "r"].max() > 0.5 and found.loc["gamma", "null_mean":].isna().all(axis=None)
    assert found.loc["alpha"].notna().all(axis=None)
    assert spectrum.loc["gamma", ["excess", "share_significant"]].isna().all(axis=None)
    assert "no p-values and no excess at 34-44 Hz" in caplog.text and "too few" not in caplog.text

    timefreq, course = (Result.at(next(tmp_path.glob(f"*_{end}.tsv"))) for end in ("timefreq", "timecourse"))
    assert list(timefreq.sidecar()["UntestedBands"]) == ["gamma"]
    assert timefreq.sidecar()["StrongestBand"] is None
    over_time, in_band = Section.of("", report.add_figures, Subject(tmp_path, [timefreq, course])).blocks
    assert "no test in gamma" in over_time.here and "the band has no test" in in_band.here


def test_two_coupled_sources_of_gamma_are_found(bench, tmp_path, monkeypatch):
    add_sources(bench, monkeypatch, [SOURCES_MNI["2"], SOURCES_MNI["5"]], drifting())
    bench.run(tmp_path, parts=["timefreq"], **OPTIONS)
    first = table(tmp_path, "timefreq").query("band == 'gamma' and mode == 1")
    assert (first["p_fwe_map"] <= 0.05).mean() > 0.9
