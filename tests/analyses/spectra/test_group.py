"""The group's spectra, from participants' tables with chosen numbers."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bids_app
from bids_app.analyses.spectra import group, names
from bids_app.analyses.spectra.features import features_of, fit_features
from bids_app.derivatives.ledger import Basis, Ledger, Preparation, Record
from bids_app.derivatives.names import condition_descs
from bids_app.derivatives.read import Result
from bids_app.derivatives.write import Writer, write_json
from bids_app.errors import AnalysisError
from bids_app.group.cohort import gather_cohort
from bids_app.maths.signal import aperiodic
from bids_app.maths.signal.welch import Segments, band_power
from bids_app.registry import RunSettings
from bids_app.settings import Band
from tests.derivatives.conformance import assert_conforms
from tests.group.fabricated import QC, Study

NODES = ["NA", "007", "frequency2", "P3"]
SIDECAR = {
    **dict.fromkeys(("SpatialFilter", "Comparability", "Units"), ""),
    **{"Atlas": "Toy", "Bands": {"alpha": [8, 13]}, "PeakRange": [7, 14], "WindowLength": 2},
    **{"RelativeRange": [1, 45], "FitRange": [2, 40], "CleanDuration": 60},
}


def table(rng, gain=1.0):
    power = 10 ** rng.normal(2, 0.03, 4) * [gain, 1, 1, 1]
    columns = {"alpha_power": power, "alpha_relative": power / 1000, names.PEAK: rng.normal(10, 0.3, 4)}
    return pd.DataFrame({"Node": NODES, **columns, names.EXPONENT: rng.normal(1, 0.1, 4), names.OFFSET: 1.0})


def add(study, recording, tables, within=None, spectra=None, **sidecar):
    """``tables`` is by condition, with None for the whole recording."""
    ledger = Ledger.of(study.out, dict(part.split("-") for part in recording.split("_")))
    out = Writer(
        ledger.path.parent,
        recording,
        ["raw"],
        {"within": within, "bands": list(sidecar.get("Bands", ["alpha"]))},
    )
    for condition, features in tables.items():
        desc, about = (
            condition_descs((condition,) if condition else None, within)[condition],
            SIDECAR | {"Condition": condition, "Within": within} | sidecar,
        )
        out.table(names.features("Toy", desc), features, about)
        own = [[f, *features["alpha_power"] / f] for f in (1, 2)] if spectra is None else spectra
        out.table(names.spectrum("Toy", desc), pd.DataFrame(own, columns=["frequency", *NODES]), about)
    ledger.records = [Record("spectra", files=[path.name for path in out.written])]
    ledger.status, ledger.preparations = "done", {"": Preparation(Basis())}
    ledger.save()
    write_json(ledger.qc_path, {**QC, "Warnings": []})


def run(study, **options):
    settings = RunSettings(bids_dir=study.bids, output_dir=study.out, level="group", **options)
    group.run(settings, gather_cohort(settings))
    return {path.name: Result.at(path) for path in study.out.glob("group/meg/*.tsv")}


def rows(result, feature):
    return result.table().query("feature == @feature").set_index("Node")


@pytest.fixture
def study(tmp_path):
    return Study(tmp_path)


def test_paired_tasks_are_scipys_t_test_of_log_power_and_of_the_peaks_there_are(study):
    rng = np.random.default_rng(0)
    closed, opened = [table(rng, 2) for _ in range(8)], [table(rng) for _ in range(9)]
    for one in opened[:3]:
        one.loc[1, names.PEAK] = np.nan
    for one in closed:
        one.loc[2, names.PEAK] = np.nan
    for task, tables in (("closed", closed), ("open", opened)):
        for index, one in enumerate(tables):
            add(study, f"sub-{index}_task-{task}", {None: one})
    results = run(study, group_paired=["closed", "open"])
    result = results["atlas-Toy_meas-spectra_contrast-closedVsopen_parcels.tsv"]
    assert list(result.table())[:8] == ["Node", "feature", "effect", "t", "p", "p_fdr", "p_fwe", "n"]
    a, b = (np.log10([one["alpha_power"] for one in side[:8]]) for side in (closed, opened))
    power, expected = rows(result, "alpha_power"), stats.ttest_rel(a, b)
    assert power.index.tolist() == NODES
    np.testing.assert_allclose(power[["effect", "t"]].T, [(a - b).mean(0), expected.statistic], rtol=1e-3)
    np.testing.assert_allclose(power["p"], expected.pvalue, rtol=0.05, atol=1e-6)
    np.testing.assert_allclose(power["p_fdr"], stats.false_discovery_control(power["p"]), rtol=1e-3)
    assert power["p_fwe"]["NA"] == pytest.approx(1 / 128)
    peaks = rows(result, names.PEAK)
    assert peaks["n"].tolist() == [8, 5, 0, 8]
    assert peaks["p_fwe"].isna().tolist() == [False, False, True, False]
    assert list(result.sidecar()["ParticipantsLeftOut"]) == ["sub-8"]
    ratios = results["atlas-Toy_contrast-closedVsopen_stat-psd_spectrum.tsv"].table()
    np.testing.assert_allclose(ratios.iloc[0, 1:], 10 ** power["effect"], rtol=1e-4)

    mean = rows(results["task-closed_atlas-Toy_meas-spectra_contrast-mean_parcels.tsv"], "alpha_power")
    np.testing.assert_allclose(mean["effect"], a.mean(axis=0), rtol=1e-5)
    assert mean[["t", "p", "p_fdr", "p_fwe"]].isna().all(axis=None)


@pytest.mark.parametrize("within", [None, "block"])
@pytest.mark.parametrize("option", ["conditions", "group_paired"])
def test_conditions_and_the_formula(study, within, option):
    rng = np.random.default_rng(0)
    study.participants(group=["a", "b"] * 4)
    for index in range(8):
        tables = {None: table(rng, 3), "whole": table(rng, 10 if index % 2 else 100), "a_part": table(rng)}
        add(study, f"sub-{index + 1:02}_task-x", tables, within)
    results = run(study, group_contrast="group", permutations=99, **{option: ["whole", "a_part"]})
    effects = {
        result.name.entities["contrast"].replace("Inblock", "", 1): abs(
            rows(result, "alpha_power")["effect"]["NA"]
        )
        for result in results.values()
        if result.name.suffix == "parcels"
    }
    assert all(("Inblock" in name) == bool(within) for name in results)
    (label,) = (name for name in effects if name.startswith("group") and "+" not in name)
    expected = {"mean": 2.48, "mean+whole": 3.5, "mean+aPart": 2, "wholeVsaPart": 1.5}
    expected |= {label: 0, f"{label}+whole": 1, f"{label}+aPart": 0, f"wholeVsaPart+{label}": 1}
    assert effects == pytest.approx(expected, abs=0.1)
    assert_conforms(study.out)


def test_the_options_choose_and_a_missing_pair_is_told(study, caplog):
    for index in range(2):
        add(study, f"sub-{index}_task-x", {None: table(np.random.default_rng(index))})
    assert not run(study, atlas=["DK68"])
    results = run(study, bands=["beta"], conditions=["left", "right"])
    features = results["task-x_atlas-Toy_meas-spectra_contrast-mean_parcels.tsv"].table()["feature"]
    assert set(features) == {names.PEAK, names.EXPONENT, names.OFFSET}
    assert "No contrast leftVsright of spectra is written" in caplog.text


def test_a_band_that_only_some_have_is_pooled_over_those_but_other_edges_are_refused(study):
    rng = np.random.default_rng(0)
    add(study, "sub-1_task-x", {None: table(rng)})
    more = table(rng).assign(beta_power=10.0, beta_relative=0.1)
    add(study, "sub-2_task-x", {None: more}, Bands={"alpha": [8, 13], "beta": [13, 30]})
    result = run(study)["task-x_atlas-Toy_meas-spectra_contrast-mean_parcels.tsv"]
    assert [set(rows(result, feature)["n"]) for feature in ("alpha_power", "beta_power")] == [{2}, {1}]
    add(study, "sub-3_task-x", {None: table(rng)}, Bands={"alpha": [7, 12]})
    with pytest.raises(AnalysisError, match="--bands differs: sub-3"):
        run(study)


@pytest.mark.parametrize(("blurred", "written"), [(0, True), (1, True), (6, False), (8, False)])
def test_a_contrast_that_goes_with_the_length_of_the_windows_is_not_written(study, caplog, blurred, written):
    rng = np.random.default_rng(0)
    for index in range(8):
        add(study, f"sub-{index}_task-rest", {None: table(rng)})
        add(study, f"sub-{index}_task-move", {None: table(rng)}, WindowLength=0.5 if index < blurred else 2)
    results = run(study, group_paired=["move", "rest"])
    assert ("atlas-Toy_meas-spectra_contrast-moveVsrest_parcels.tsv" in results) == written
    assert ("last 2 s in sub-0_task-move" in caplog.text) != written
    assert "task-move_atlas-Toy_meas-spectra_contrast-mean_parcels.tsv" in results


def test_the_same_spectra_under_other_filters_do_not_differ(study, caplog):
    """A knee makes the exponent depend on the range that is fitted."""
    for index in range(3):
        for task, lowpass in (("wide", 50), ("narrow", 25)):
            hertz = np.arange(1, lowpass + 0.1, 0.5)
            density = np.outer([1, 2, 3, 4], 1 / (1 + (hertz / (12 + index)) ** 3))
            relative, fit = [1, min(45, lowpass)], [2, 0.8 * lowpass]
            power = band_power(hertz, density, 8, 13)
            own = {"alpha_power": power, "alpha_relative": power / band_power(hertz, density, *relative)}
            own = pd.DataFrame({"Node": NODES, **own, **fit_features(hertz, density, fit, 59, None)[0]})
            about = {"RelativeRange": relative, "FitRange": fit, "Windows": 59, "LineFrequency": None}
            add(study, f"sub-{index}_task-{task}", {None: own}, None, np.c_[hertz, density.T], **about)
    results = run(study, group_paired=["wide", "narrow"])
    contrast = results["atlas-Toy_meas-spectra_contrast-wideVsnarrow_parcels.tsv"]
    wide, narrow = (
        results[f"task-{task}_atlas-Toy_meas-spectra_contrast-mean_parcels.tsv"]
        for task in ("wide", "narrow")
    )
    for feature, least in ((names.EXPONENT, 0.3), (names.OFFSET, 0.1), ("alpha_relative", 0.02)):
        assert (abs(rows(wide, feature)["effect"] - rows(narrow, feature)["effect"]) > least).all()
        np.testing.assert_allclose(rows(contrast, feature)["effect"], 0, atol=1e-3)
    assert (contrast.sidecar()["RelativeRange"], contrast.sidecar()["FitRange"]) == ([1, 25], [2, 20])
    assert (
        "fit covers 2 to 20 Hz, which all hold: the FitRange is narrower in sub-0_task-narrow" in caplog.text
    )


@pytest.mark.parametrize(("older", "top"), [(False, 32), (True, 36)])
def test_unlike_ranges_take_the_participants_narrower_fits_if_all_have_them(study, monkeypatch, older, top):
    """A filter of 45 Hz, which one header states and one omits. The spectra are alike up to there."""
    hertz = np.arange(1, 45.1, 0.5)
    density = np.outer([1, 2, 3, np.nan], 1 / (1 + (hertz / 12) ** 3))
    alike = {"highpass": 0.5, "mains": None, "supports": lambda band: True}
    for index, (lowpass, measured) in enumerate([(45, False), (62, True)]):
        model = SimpleNamespace(lowpass=lowpass, lowpass_is_measured=measured, **alike)
        own = features_of(
            model, Segments.of(np.ones(6000, bool), 100, 2), hertz, density, [Band("alpha", 8, 13)]
        )
        if older and index:
            del own.sidecar["NarrowerFits"]
        tables = {None: own.table.assign(Node=NODES)}
        add(study, f"sub-{index}_task-x", tables, None, np.c_[hertz, density.T], Windows=59, **own.sidecar)
    expected = fit_features(hertz, density, (2, top), 59, None)[0][names.EXPONENT]
    if not older:
        monkeypatch.delattr(aperiodic, "FOOOF")
    result = run(study)["task-x_atlas-Toy_meas-spectra_contrast-mean_parcels.tsv"]
    assert result.sidecar()["FitRange"] == [2, top]
    np.testing.assert_allclose(rows(result, names.EXPONENT)["effect"], expected, atol=1e-3)
    assert rows(result, names.EXPONENT)["n"].tolist() == [2, 2, 2, 0]


def test_one_narrower_fit_among_many_gives_way_and_changes_nobody_else(study, caplog):
    rng = np.random.default_rng(0)
    tables = [table(rng) for _ in range(51)]
    for index, one in enumerate(tables):
        add(study, f"sub-{index}_task-x", {None: one}, FitRange=[2, 40 if index else 24], Windows=59)
    result = run(study)["task-x_atlas-Toy_meas-spectra_contrast-mean_parcels.tsv"]
    exponent, stored = rows(result, names.EXPONENT), [one[names.EXPONENT] for one in tables[1:]]
    np.testing.assert_allclose(exponent["effect"], np.mean(stored, axis=0), rtol=1e-5)
    assert (set(exponent["n"]), set(rows(result, "alpha_power")["n"])) == ({50}, {51})
    assert result.sidecar()["FitRange"] == [2, 40]
    assert "fit leave out sub-0_task-x," in caplog.text and "which all hold" not in caplog.text


def test_load_gives_both_group_tables_with_their_conditions(study, run_app):
    rng = np.random.default_rng(0)
    for index in range(3):
        add(study, f"sub-{index}_task-rest", {None: table(rng), "left": table(rng, 10)})
    assert run_app(study.bids, study.out, "group", "--no-report", "--permutations", 19).code == 0
    results = bids_app.load(study.out)
    power = results.group(measure="spectra").query("node == 'NA' and feature == 'alpha_power'")
    spectra = results.group("spectra").query("frequency == 1")
    expected = pytest.approx({"whole": 2, "left": 3}, abs=0.1)
    assert dict(zip(power["condition"], power["effect"], strict=True)) == expected
    assert dict(zip(spectra["condition"], np.log10(spectra["NA"]), strict=True)) == expected
    with pytest.raises(ValueError, match="one of connectomes, links"):
        results.group("spectrum")
