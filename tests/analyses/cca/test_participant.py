import json
from dataclasses import replace

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from bids_app.dataset.events import Events
from bids_app.errors import AnalysisError
from bids_app.simulate.scenarios.brookes import SCENARIOS, SOURCES_MNI
from tests.analyses.cca.harness import Bench

QUICK = {"cca_bands": ["theta", "beta"], "surrogates": 199, "cca_step": 4}
PAPER = QUICK | {"cca_signals": "voxels"}


@pytest.fixture(scope="module")
def bench():
    return Bench(replace(SCENARIOS["cca-task"], sfreq=100))


@pytest.fixture(scope="module", params=[QUICK, PAPER], ids=["components", "voxels"])
def outputs(bench, tmp_path_factory, request):
    folder = tmp_path_factory.mktemp("cca")
    bench.run(folder, bench.model(bad=[(100, 150)]), conditions=("both", "one"), **request.param)
    return folder


def table(folder, ending):
    (path,) = folder.glob(f"*_{ending}.tsv")
    return pd.read_csv(path, sep="\t", na_values="n/a", keep_default_na=False)


def image(bench, folder, stat):
    (path,) = folder.glob(f"*_band-broad_meas-cca_stat-{stat}_statmap.nii.gz")
    values = nib.load(path).get_fdata()[tuple(bench.grid.indices.T)]
    return values, json.loads(path.with_suffix("").with_suffix(".json").read_text())


def test_the_table_keeps_the_recordings_time(outputs):
    found = table(outputs, "timefreq")
    columns = "band fmin fmax onset duration mode r null_mean threshold_bonferroni p p_fwe p_fwe_map"
    assert list(found) == columns.split()
    np.testing.assert_array_equal(found["onset"], np.tile(np.arange(0, 261, 4).repeat(3), 2))
    missing = found.loc[:, "r":].isna()
    assert (missing.all(axis=1) == found["onset"].between(80, 130)).all()
    assert (missing.any(axis=1) == missing.all(axis=1)).all()
    assert (found["p_fwe_map"] >= found["p_fwe"])[~missing["r"]].all()


def test_the_spectrum_is_the_tables_mean_and_peaks_in_the_coupled_band(outputs):
    spectrum = table(outputs, "desc-regression_spectrum").set_index(["band", "mode"])
    means = table(outputs, "timefreq").groupby(["band", "mode"], sort=False)["r"].mean()
    np.testing.assert_allclose(spectrum["r"], means, rtol=1e-4)
    assert spectrum["excess"].idxmax() == ("beta", 1)
    usable = table(outputs, "timefreq").dropna()
    shares = (usable["p_fwe"] <= 0.05).groupby([usable["band"], usable["mode"]], sort=False).mean()
    np.testing.assert_allclose(spectrum["share_significant"], shares, rtol=1e-4)
    assert (
        spectrum["components_removed"].between(2, 88).all()
        and spectrum["variance_left"].between(0.2, 1).all()
    )


def test_maps_show_the_coupled_sources(bench, outputs):
    (weights, _), (modes, about) = image(bench, outputs, "weight"), image(bench, outputs, "mode")
    sides, points = image(bench, outputs, "cluster")[0], bench.grid.mni_mm
    courses = table(outputs, "band-broad_meas-cca_desc-regression_modes")
    for side, source in ((1, "2"), (2, "5")):
        for pattern in (modes[:, 0], image(bench, outputs, "mean")[0]):
            assert np.linalg.norm(points[(pattern * (sides == side)).argmax()] - SOURCES_MNI[source]) <= 16
    np.testing.assert_allclose(courses["mode_2"], weights.T @ modes[:, 1], atol=1e-5)
    share = (courses["mode_1"] ** 2).sum() / np.nansum(weights**2)
    assert about["ExplainedVariance"][0] == pytest.approx(share, abs=1e-4)
    windows = table(outputs, "band-broad_meas-cca_desc-regression_timecourse")
    np.testing.assert_array_equal(courses["mode_1"].isna(), windows["r"].isna()[::3])


def test_array_gain_changes_the_modes_but_not_the_leakage_step(bench, tmp_path):
    spectra = []
    for scaling in ("noise-gain", "array-gain"):
        bench.run(tmp_path, parts=["timefreq"], cca_scaling=scaling, **PAPER | {"cca_bands": ["beta"]})
        spectra.append(table(tmp_path, "desc-regression_spectrum").iloc[0])
    assert spectra[0]["r"] != spectra[1]["r"]
    assert spectra[0]["variance_left"] == spectra[1]["variance_left"]


def test_leakage_is_greatest_next_to_the_seed(bench, outputs):
    removed, target = image(bench, outputs, "leakage")[0], image(bench, outputs, "cluster")[0] == 2
    x = bench.grid.mni_mm[:, 0]
    assert not removed[~target].any()
    assert removed[target & (x < 12)].mean() > 3 * removed[target & (x > 40)].mean()


def test_the_task_form_finds_coupling_in_one_condition_while_it_lasts(outputs):
    both, one = (table(outputs, f"desc-regression+{name}_eventfreq") for name in ("both", "one"))
    found = both[both["p_fwe_map"] <= 0.05]
    assert set(found["band"]) == {"beta"} and set(found["mode"]) == {1}
    assert len(found) >= 4 and found["onset"].between(-0.25, 1.75).all()
    assert one["p_fwe_map"].min() > 0.05
    assert both["trials"].between(25, 37).all()
    excess = [
        table(outputs, f"desc-regression+{name}_eventspectrum")["excess"][3] for name in ("both", "one")
    ]
    assert excess[0] > excess[1] + 0.15


def test_a_common_and_a_rare_condition_have_spectra_with_the_same_null(bench, tmp_path, monkeypatch):
    onsets = bench.events.onset[bench.events.trial_type == "both"]
    labels = np.where(np.arange(onsets.size) % 4, "common", "rare")
    monkeypatch.setattr(bench, "events", Events(onsets, np.full(onsets.size, 2.0), labels))
    bench.run(tmp_path, parts=["task"], conditions=("common", "rare"), cca_bands=["beta"], surrogates=199)
    common, rare = (table(tmp_path, f"desc-regression+{name}_eventspectrum") for name in ("common", "rare"))
    assert common["null_mean"][0] == pytest.approx(rare["null_mean"][0], rel=0.15)
    assert table(tmp_path, "desc-regression+common_eventfreq")["trials"].min() == (labels == "common").sum()


def test_a_recording_shorter_than_the_window_is_skipped(bench, tmp_path, caplog):
    bench.run(tmp_path, cca_window=301)
    assert "shorter than its window" in caplog.text and not list(tmp_path.iterdir())


def test_what_cannot_be_resolved_is_missing_with_a_warning(bench, tmp_path, caplog):
    bench.run(
        tmp_path, bench.model(lowpass=11), cca_window=100, cca_step=10, surrogates=19, cca_signals="voxels"
    )
    found = table(tmp_path, "timefreq")
    assert set(found["band"]) == {"4to8", "6to10"}
    assert (
        found[["p_fwe", "p_fwe_map", "threshold_bonferroni"]].isna().all(axis=None)
        and found["p"].notna().all()
    )
    for words in ("2 of its 22 bands", "too few windows", "--surrogates 59", "Band broad"):
        assert words in caplog.text


def test_a_recording_without_a_good_window_is_all_missing(bench, tmp_path, caplog):
    bench.run(tmp_path, bench.model(bad=[(start, start + 12) for start in range(0, 300, 20)]), **QUICK)
    assert table(tmp_path, "timefreq")["r"].isna().all() and "enough good data" in caplog.text


def test_heavy_tails_and_an_erased_target_are_warned_of(bench, tmp_path, caplog, monkeypatch):
    bursts = np.where(np.arange(bench.data.shape[1]) % 3000 < 60, 8, 1).astype(np.float32)
    monkeypatch.setattr(bench, "data", bench.data * bursts)
    monkeypatch.setattr(bench, "leadfield", bench.leadfield[:, :64])
    monkeypatch.setattr(bench, "data", bench.data[:64])
    bench.run(tmp_path, parts=["timefreq"], cca_leakage_variance=1, **PAPER)
    assert "far from Gaussian" in caplog.text and "left under 10%" in caplog.text


def test_a_share_of_variance_that_needs_a_longer_window_is_refused(bench, tmp_path):
    with pytest.raises(AnalysisError, match="shortest window that would do"):
        bench.run(tmp_path, cca_window=3, cca_modes=0.95, **QUICK)


def test_results_with_and_without_the_leakage_step_stand_side_by_side(bench, tmp_path):
    bench.run(tmp_path, cca_leakage=["regression", "none"], **QUICK | {"cca_bands": ["beta"]})
    names = [set(path.stem.split("_")) for path in tmp_path.glob("*.json")]
    assert sum("band-beta" not in name for name in names) == 17
    assert not any(a < b for a in names for b in names)
    assert (table(tmp_path, "desc-none_spectrum")["variance_left"] == 1).all()
