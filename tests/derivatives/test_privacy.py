"""What a shared output folder gives away."""

import json
import re
import shlex
import shutil

import mne
import nibabel as nib
import numpy as np
import pytest
from nibabel.affines import apply_affine

import bids_app
from bids_app.derivatives import privacy
from tests.run.study import faces_in, files_naming, tables

pytestmark = pytest.mark.slow
NAMES = ["=1+1", "@right", "back"]
QUICK = (
    "--analyses",
    "connectome",
    "--measures",
    "corr",
    "--grid-mm",
    16,
    "--no-artifact-ica",
    "--nprocs",
    1,
)


def command(top, *options, bands="alpha"):
    files = ("--atlas", top / "mine.nii.gz", "--cleaning-overrides", top / "fixes")
    return (top / "data", top / "out", "participant", *QUICK, "--bands", bands, *files, *options)


@pytest.fixture(scope="module")
def original(real_data, run_app, tmp_path_factory):
    """The real sample behind absolute links, with an atlas and overrides beside it, and all work kept."""
    top = tmp_path_factory.mktemp("secret")
    raw = shutil.copytree(real_data / "sample", top / "raw")
    shutil.copytree(
        raw, top / "data", copy_function=lambda source, target: type(top)(target).symlink_to(source)
    )
    labels, affine = np.zeros((40, 50, 40), "int16"), nib.affines.from_matvec(4 * np.eye(3), (-80, -110, -60))
    labels[8:16, 15:30, 20:28], labels[24:32, 15:30, 20:28], labels[14:26, 4:14, 12:24] = 1, 2, 3
    nib.save(nib.Nifti1Image(labels, affine), top / "mine.nii.gz")
    (top / "mine.tsv").write_text("name\n" + "\n".join(NAMES))
    (top / "fixes").mkdir()
    finished = run_app(*command(top, "--keep-work"))
    assert finished.code == 0, finished.stderr
    return top


@pytest.fixture
def top(original, tmp_path):
    return shutil.copytree(original, tmp_path / "moved", symlinks=True)


def test_by_default_there_is_no_face_no_absolute_path_and_no_formula(original):
    out = original / "out"
    assert not faces_in(out) and not files_naming(original, out)
    assert {path.parent.name for path in out.glob(".work/**/index.json")} == {
        "anatomy",
        "cleaning",
        "forward",
    }
    (info,) = (mne.io.read_info(path, verbose="error") for path in out.glob(".work/**/*.fif"))
    assert not [point for point in info["dig"] if point["kind"] == mne.io.constants.FIFF.FIFFV_POINT_EXTRA]
    assert all(path.stat().st_size < 1000 for path in out.glob(".work/*/anat/**/*.npy"))
    page = (out / "sub-01.html").read_text()
    assert "of 78 head points were used" in page and re.search(
        r"hide the face: \d+ points, a median \d", page
    )
    assert not any(re.search(rb"(^|\t)[=@]", path.read_bytes(), re.M) for path in out.rglob("*.tsv"))
    edges = bids_app.load(out).connectomes(measure="corr")
    assert {*edges["node_a"], *edges["node_b"]} == set(NAMES)


def test_the_face_comes_and_goes_with_the_option_and_no_result_changes(run_app, original, top, monkeypatch):
    out = top / "out"
    assert run_app(*command(top, "--keep-face", "--keep-work")).code == 0
    assert faces_in(out) == {"mesh", "preview", "diagnostics", "html"}
    # The same fit from the stored cleaning, which has no head shape.
    (transform,) = out.glob("sub-01/meg/*head_to-T1w*.txt")
    assert transform.read_text() == (original / transform.relative_to(top)).read_text()
    (preview,) = out.glob("sub-01/anat/*preview.nii.gz")
    shutil.copy(preview, preview.with_name(f".partial-0000-{preview.name}"))

    def killed(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(privacy, "deface", killed)
        assert run_app(*command(top, "--no-report")).code == 130
    assert "1 up to date" in run_app(*command(top, "--no-report")).stderr
    assert not faces_in(out) and tables(out) == tables(original / "out")
    points = [json.loads(next(one.glob("out/sub-01/meg/*coreg*")).read_text()) for one in (top, original)]
    assert points[0] == points[1]
    to_mni = np.loadtxt(next(out.glob("sub-01/anat/*xfm.txt"))) @ np.loadtxt(transform)
    assert (apply_affine(to_mni, points[0]["HeadPoints"])[:, 2] > 0).sum() > 40


def test_the_dataset_and_the_output_may_each_move_alone(run_app, top):
    (top / "elsewhere").mkdir()
    words = list(command(top, "--no-report"))
    for index in (0, 1):
        words[index] = words[index].rename(top / "elsewhere" / words[index].name)
        finished = run_app(*words)
        assert finished.code == 0 and "to do" not in finished.stderr and "Stale" not in finished.stderr
        assert bids_app.load(words[1]).recordings()["status"].tolist() == ["included"]


def test_messages_are_stored_relative_and_the_printed_command_works(run_app, top):
    (top / "mine.tsv").write_text("name\na\nb\nc")
    stale = run_app(top / "data", top / "out", "group").stderr
    with pytest.warns(RuntimeWarning, match="left out"):
        (reason,) = bids_app.load(top / "out").recordings()["reason"]
    assert "mine.tsv has been changed" in reason and not files_naming(top, top / "out"), stale
    (remake,) = re.findall("To make them again, run: (.*)", reason)
    assert run_app(*shlex.split(remake)[1:], "--no-report").code == 0
    assert set(bids_app.load(top / "out").connectomes()["node_a"]) == {"a", "b"}

    (top / "fixes/sub-01_task-audiovisual_overrides.tsv").write_text("no\ttable\nat\tall")
    failed = run_app(*command(top))
    assert failed.code == 1 and str(top / "fixes") in failed.stderr
    run_app(top / "data", top / "out", "group")
    assert "../fixes/" in (top / "out/sub-01.html").read_text() and not files_naming(top, top / "out")
