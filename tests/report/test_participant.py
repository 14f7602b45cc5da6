import json
import shutil
from dataclasses import replace

import pytest

from bids_app.derivatives.geometry import read_sensor_diagnostics
from bids_app.derivatives.read import find_outputs
from bids_app.maths.threads import using_threads
from bids_app.report.methods import write_methods
from bids_app.report.participant import write_participant_report
from bids_app.report.sensors import left_out
from bids_app.simulate.dataset import write_dataset
from bids_app.simulate.scenario import find_scenario
from tests.report.pages import HOSTILE, Page

PREPARATION = [
    "Registration to MNI space",
    "Coregistration",
    "Spectra before and after cleaning",
    "Bad channels and segments",
    "Removed components",
    "All components",
    "Covariance spectrum and rank",
    "Source power",
    "Parcel coverage",
    "Zero-lag correlation",
]


def in_order(wanted, headings):
    remaining = iter(headings)
    return all(heading in remaining for heading in wanted)


def test_the_sample_s_report_shows_its_own_figures_and_methods(sample_output):
    page = Page(sample_output / "sub-01.html")
    qc = json.loads(next(sample_output.glob("sub-01/meg/*_qc.json")).read_text())
    page.assert_whole()
    assert in_order([*PREPARATION, "Envelope correlation", "Command and versions"], page.headings)
    assert page.text.index("Verdict: check") < page.text.index("Registration to MNI")
    assert f"median distance is {qc['HeadPointDistanceMedian']:.1f} mm" in page.text
    assert "MEG 2443" in page.text and "--save-parcel-signals" in page.text
    assert all(warning.rpartition(": ")[2] in page.text for warning in qc["Warnings"])
    assert page.text.count("skipped for Glasser52") == 1 and "bands alpha, beta and theta" in page.text
    assert "as the neural activity index" in page.text and "scaled to array gain" in page.text
    assert "near singular" not in page.text
    # These were asked for but skipped, so they must not be claimed.
    assert "Colclough GL" in page.text and "Friedman" not in page.text and "Brookes et al" not in page.text


def test_the_page_is_the_same_on_one_cpu_and_on_two(sample_output, tmp_path):
    out = shutil.copytree(sample_output, tmp_path / "out", ignore=shutil.ignore_patterns(".work"))
    alone = write_participant_report(out, "01").read_bytes()
    with using_threads(2):
        assert write_participant_report(out, "01").read_bytes() == alone


def test_a_damaged_file_costs_one_figure(sample_output, tmp_path, caplog):
    out = shutil.copytree(sample_output, tmp_path / "out", ignore=shutil.ignore_patterns(".work"))
    next(out.glob("sub-01/meg/*alpha_stat-power_statmap.nii.gz")).write_bytes(b"damaged")
    page = Page(write_participant_report(out, "01"))
    assert page.text.count("could not be made") == 1 and "Source power" in caplog.text
    assert len(page.all("img")) == len(Page(sample_output / "sub-01.html").all("img")) - 1


@pytest.mark.slow
def test_a_recording_without_t1w_or_head_shape_shows_what_was_cleaned(run_app, tmp_path):
    write_dataset(
        tmp_path / "bids", replace(find_scenario("spoilt"), t1w=False, head_points=0), participants=1
    )
    options = "--analyses connectome --bands alpha --measures corr --head-model sphere --nprocs 1"
    assert run_app(tmp_path / "bids", tmp_path / "out", "participant", *options.split()).code == 0
    page = Page(tmp_path / "out/sub-01.html")
    page.assert_whole()
    below_the_table = page.text.partition("Verdict:")[2]
    assert below_the_table.count("stands in for") == 1 and "No T1w was used" in page.text
    assert below_the_table.lower().count("no head shape") == 1
    assert "three anatomical landmarks" in page.text and "T1-weighted image was" not in page.text
    assert "Bad segments (" in page.text and "components were removed" in page.text


def test_the_methods_own_to_a_regularisation_that_fell_back(real_data, run_app, tmp_path):
    options = "--analyses connectome --bands theta --measures corr --reg-method least --no-artifact-ica "
    options += "--anatomy template --head-model sphere --grid-mm 12 --nprocs 1 --no-report"
    assert run_app(real_data / "sample", tmp_path, "participant", *options.split()).code == 0
    text = write_methods(find_outputs(tmp_path)).paragraphs[0]
    assert "regularised by 0.05 times the covariance's mean" in text and "That was a fallback" in text
    assert "least eigenvalue" not in text
    for result in find_outputs(tmp_path)[0].find("relmat") + find_outputs(tmp_path)[0].find("statmap"):
        assert (result.settings["reg"], result.settings["reg_method"]) == (4, "least")
        assert (result.settings_used["reg"], result.settings_used["reg_method"]) == (0.05, "mean")


def test_head_movement_is_drawn_with_its_limit(sample_output):
    (outputs,) = find_outputs(sample_output)
    still = read_sensor_diagnostics(outputs)
    moved = still | {"movement": {"times": [0, 10, 20], "displacement": [0, 2, 12]}}
    before, after = left_out("", still, outputs.qc), left_out("", moved, outputs.qc | {"HeadMovementMax": 12})
    assert "12.0 mm" in after.here and "10 mm" in after.bad and "mm" not in before.here + before.bad
    assert after.pictures != before.pictures


def test_a_failed_recording_appears_with_its_error(cohort_output):
    text = Page(cohort_output / "sub-12.html").text
    assert "Verdict: failed The file is truncated." in text and "were processed with" not in text


def test_names_and_warnings_stay_text(cohort_output):
    page = Page(cohort_output / "sub-01.html")
    page.assert_whole()
    assert page.text.count(HOSTILE) >= 2 and "$\\frac$" in page.text


@pytest.mark.slow
def test_every_analysis_is_drawn_and_described(task_output):
    page = Page(task_output / "sub-01.html")
    page.assert_whole()
    results = [
        "Envelope correlation",
        "Isolated effective coherence",
        "Agreement between corrections",
        "Coupling over time and frequency",
        "Coupling against its threshold",
        "Spatial modes",
        "Coupling around events",
        "Time scale",
        "Modulation by DCC",
        "Modulation by SP-CCA",
    ]
    assert in_order(PREPARATION + results, page.headings)
    for words in (
        "single-sphere",
        "every 12 mm",
        "innovations orthogonalisation",
        "199 surrogates",
        "arXiv:1708",
    ):
        assert words in page.text
    assert "seed m1, task minus baseline" in page.text and "strongest separate windows" in page.text
    assert "After symmetric" not in page.text and "single-shell" not in page.text
