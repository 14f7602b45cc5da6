import json

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bids_app.analyses.cca import group
from bids_app.analyses.cca.names import CcaNames
from bids_app.derivatives.ledger import Ledger, Record
from bids_app.derivatives.read import Result
from bids_app.derivatives.write import Writer, write_json
from bids_app.group.cohort import gather_cohort
from bids_app.registry import RunSettings
from tests.group.fabricated import QC, Study

NAMES = CcaNames("motor")
BANDS = pd.DataFrame(
    {"band": ["alpha", "beta", "gamma"], "fmin": [8, 13, 30], "fmax": [13, 30, 45], "mode": 1}
)


def spectrum(r, null_mean):
    return BANDS.assign(r=r, null_mean=null_mean, excess=r - null_mean, share_significant=r / 2)


@pytest.fixture
def cohort(tmp_path):
    """Patients couple more in beta; in alpha only their null is higher. The last has no gamma band."""
    study, rng = Study(tmp_path), np.random.default_rng(0)
    study.participants(group=["control", "patient"] * 6)
    null = 0.2 + np.outer(np.arange(12) % 2, [0.2, 0, 0])
    r = null + rng.normal(0.05, 0.02, (12, 3)) + np.outer(np.arange(12) % 2, [0, 0.2, 0])
    for index in range(12):
        ledger = Ledger.of(study.out, {"sub": f"{index + 1:02}", "task": "rest"})
        out = Writer(ledger.path.parent, f"sub-{index + 1:02}_task-rest")
        out.table(NAMES.spectrum(), spectrum(r[index], null[index])[: 2 if index == 11 else 3], {})
        work, trials = r[index] + rng.normal([0.1, 0, 0], 0.01), {"Trials": 80 if index % 2 else 40}
        out.table(NAMES.eventspectrum("work"), spectrum(work, null[index]), trials)
        out.table(NAMES.eventspectrum("rest"), spectrum(r[index], null[index]), trials)
        # The one long recording has a pattern of its own, and a window that is n/a.
        weights = np.zeros((2, 2, 2, 5 if index else 500), np.float32)
        weights[0, 0, int(index == 0)] = rng.choice([-1, 1], weights.shape[3])
        weights[..., 0] = np.nan
        tested = {"UntestedBands": {}} if index % 2 else {}  # as components and as voxels write it
        out.image(NAMES.statmap("broad", "weight"), nib.Nifti1Image(weights, np.eye(4)), tested)
        out.image(NAMES.statmap("broad", "cluster"), nib.Nifti1Image(np.ones((2, 2, 2), "f4"), np.eye(4)), {})
        ledger.records, ledger.status = [Record("cca", files=[path.name for path in out.written])], "done"
        ledger.save()
        write_json(ledger.qc_path, QC)

    def run(ending, **options):
        settings = RunSettings(bids_dir=study.bids, output_dir=study.out, level="group", **options)
        group.run(settings, gather_cohort(settings))
        return Result.at(study.out / "group/meg" / f"task-rest_{ending}")

    return run, r, r - null


def test_the_mean_spectrum_has_its_interval(cohort):
    run, r, _ = cohort
    found = run("label-motor_meas-cca_contrast-mean_spectrum.tsv", cca_bands=[*BANDS["band"]]).table()
    assert found["n"].tolist() == [12, 12, 11]
    for row, values in zip(found.itertuples(), (r[:, 0], r[:, 1], r[:11, 2]), strict=True):
        expected = values.mean(), *stats.ttest_1samp(values, 0).confidence_interval(), values.mean() / 2
        assert (row.r, row.r_low, row.r_high, row.share_significant) == pytest.approx(expected, rel=1e-4)


def test_the_group_contrast_is_of_coupling_beyond_the_null_in_the_bands_that_all_hold(cohort, caplog):
    run, _, excess = cohort
    found = run(
        "label-motor_meas-cca_contrast-group_spectrum.tsv", group_formula="group", group_contrast="group"
    )
    assert (found.table()["p_fwe"] <= 0.05).tolist() == [False, True]
    assert "fewer in sub-12_task-rest." in caplog.text
    expected = stats.ttest_ind(excess[1::2, :2], excess[::2, :2], equal_var=False).statistic
    np.testing.assert_allclose(found.table()["t"][:2], expected, rtol=1e-3)


def test_the_bands_can_be_narrowed(cohort):
    found = cohort[0]("label-motor_meas-cca_contrast-mean_spectrum.tsv", cca_bands=["beta"])
    assert found.table()["band"].tolist() == ["beta"]


def test_conditions_are_paired(cohort):
    found = cohort[0]("label-motor_meas-cca_contrast-workVsrest_spectrum.tsv", group_paired=("work", "rest"))
    np.testing.assert_allclose(found.table()["effect"], [0.1, 0, 0], atol=0.01)
    assert found.table()["p_fwe"][0] <= 0.01


def test_a_contrast_of_unequal_numbers_of_trials_is_not_tested(cohort, caplog):
    ending = "label-motor_meas-cca_contrast-{}_spectrum.tsv"
    cohort[0](ending.format("mean"), group_paired=("work", "rest"))
    assert "as many trials" not in caplog.text
    found = cohort[0](ending.format("groupForwork"), group_formula="group", group_contrast="group").table()
    assert "2 times as many trials" in caplog.text
    assert found[["t", "p", "p_fdr", "p_fwe"]].isna().all(axis=None) and found["effect"].notna().all()


def test_a_band_without_a_test_counts_for_nothing(cohort, tmp_path):
    run, r, excess = cohort
    for path in sorted(tmp_path.rglob("*desc-regression_spectrum.tsv"))[:2]:
        own = Result.at(path).table()
        own.loc[1, ["null_mean", "excess", "share_significant"]] = np.nan
        own.to_csv(path, sep="\t", index=False, na_rep="n/a")
    ending = "label-motor_meas-cca_contrast-{}_spectrum.tsv"
    contrast = run(ending.format("group"), group_formula="group", group_contrast="group").table().iloc[1]
    mean = run(ending.format("mean")).table().iloc[1]
    assert mean["n"] == contrast["n"] == 10 and mean["r"] == pytest.approx(r[2:, 1].mean(), rel=1e-4)
    expected = stats.ttest_ind(excess[3::2, 1], excess[2::2, 1], equal_var=False).statistic
    assert contrast["t"] == pytest.approx(expected, rel=1e-3)


def test_each_participant_counts_the_same_in_the_spatial_modes(cohort):
    found = cohort[0]("space-MNI152NLin6Asym_label-motor_band-broad_meas-cca_stat-mode_statmap.nii.gz")
    np.testing.assert_allclose(found.image().get_fdata()[0, 0], np.eye(2), atol=1e-6)
    np.testing.assert_allclose(found.sidecar()["ExplainedVariance"], [11 / 12, 1 / 12], atol=1e-5)


def test_a_recording_with_muscle_stays_out_of_the_spatial_modes(cohort, tmp_path, caplog):
    path = next(tmp_path.rglob("sub-01*stat-weight_statmap.json"))
    write_json(path, json.loads(path.read_text()) | {"UntestedBands": {"broad": "muscle"}})
    found = cohort[0]("space-MNI152NLin6Asym_label-motor_band-broad_meas-cca_stat-mode_statmap.nii.gz")
    assert found.sidecar()["ExplainedVariance"][0] == 1 and "sub-01" not in found.sidecar()["Participants"]
    assert "leave out 1 of 12 recordings" in caplog.text


def test_the_strongest_bands_significant_windows_are_pooled_whatever_the_band(tmp_path):
    study = Study(tmp_path)
    study.participants(group=["control"] * 3)
    for label, band in (("01", "alpha"), ("02", "beta"), ("03", None)):
        ledger = Ledger.of(study.out, {"sub": label, "task": "rest"}, "meg")
        out = Writer(ledger.path.parent, f"sub-{label}_task-rest", settings={"cca_bands": []})
        windows = pd.DataFrame(
            {"band": band or "beta", "onset": [0, 2, 4], "p_fwe_map": [1, 0.01 if band else 1, 1]}
        )
        out.table(NAMES.timefreq(), windows, {"StrongestBand": band})
        if band:
            weights = np.zeros((2, 2, 2, 3), np.float32)
            weights[0, 0, 0, 1] = weights[1, 1, 1, ::2] = 1
            out.image(
                NAMES.statmap(band, "weight"), nib.Nifti1Image(weights, np.eye(4)), {"Onsets": [0, 2, 4]}
            )
            out.image(
                NAMES.statmap(band, "cluster"), nib.Nifti1Image(np.ones((2, 2, 2), "f4"), np.eye(4)), {}
            )
        ledger.records, ledger.status = [Record("cca", files=[path.name for path in out.written])], "done"
        ledger.save()
        write_json(ledger.qc_path, QC)
    settings = RunSettings(bids_dir=study.bids, output_dir=study.out, level="group")
    group.run(settings, gather_cohort(settings))

    (path,) = study.out.glob("group/meg/*_statmap.nii.gz")
    found = Result.at(path)
    assert found.name.entities["band"] == "strongestOfEach"
    assert found.image().get_fdata().ravel().tolist() == [1] + [0] * 7
    assert found.sidecar()["Bands"] == {"sub-01": ["alpha"], "sub-02": ["beta"]}
    assert found.sidecar()["ParticipantsTested"] == 3


@pytest.mark.parametrize(
    ("brought_by", "pooled", "refused"),
    [
        ([{"cca_bands": ["beta=13-30"]}, {"cca_map_band": "beta=13-30"}], True, False),
        ([{"cca_bands": ["beta=13-30"]}, {"cca_bands": ["beta=13-30"]}], False, False),
        ([{"cca_bands": ["beta=13-30"]}, {"cca_map_band": "beta=30-45"}], False, True),
        ([{"cca_map_band": "beta=13-30"}, {"cca_map_band": "beta=30-45"}], False, True),
    ],
)
def test_a_bands_maps_are_pooled_if_it_was_asked_for_and_has_one_meaning(
    tmp_path, brought_by, pooled, refused
):
    study = Study(tmp_path)
    study.participants(group=["control"] * 2)
    for label, options in zip(("01", "02"), brought_by, strict=True):
        ledger = Ledger.of(study.out, {"sub": label, "task": "rest"}, "meg")
        out = Writer(ledger.path.parent, f"sub-{label}_task-rest", settings=options)
        for stat, shape in (("weight", (2, 2, 2, 3)), ("cluster", (2, 2, 2))):
            out.image(NAMES.statmap("beta", stat), nib.Nifti1Image(np.ones(shape, "f4"), np.eye(4)), {})
        ledger.records, ledger.status = [Record("cca", files=[path.name for path in out.written])], "done"
        ledger.save()
        write_json(ledger.qc_path, QC)
    settings = RunSettings(bids_dir=study.bids, output_dir=study.out, level="group")
    cohort = gather_cohort(settings)
    group.run(settings, cohort)
    assert bool(list(study.out.glob("group/meg/*band-beta*_statmap.nii.gz"))) == pooled
    assert bool(cohort.refusals) == refused
