from pathlib import Path

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from bids_app.dataset.head_shape import MAX_POINTS, parse_head_shape
from bids_app.dataset.reading import read_raw
from bids_app.errors import InputError
from tests.dataset.trees import LANDMARKS_M, dig_mm, discover, small_raw, write_run

PATH = Path("head.pos")
_directions = np.random.default_rng(0).standard_normal((40, 3))
HEAD = 85 * _directions / np.linalg.norm(_directions, axis=1, keepdims=True) + [0, 10, 45]
LANDMARKS = 1000 * np.array(list(LANDMARKS_M.values()))
ROWS = {
    "numbered": "{n}\t\t{x}\t{y}\t{z}",
    "labelled": "{n} E{n} {x} {y} {z}",
    "bare": "  {x}  {y}  {z}",
    "csv": "{x},{y},{z}",
    "csv with spaces": "p{n}, {x}, {y}, {z}",
    "semicolons": "{n};{x};{y};{z}",
    "label last": "{x} {y} {z} scalp",
    "normals": "{x} {y} {z} 0.0 0.6 0.8",
}


def pos(
    points=HEAD, landmarks=LANDMARKS, row=ROWS["numbered"], mm_per_unit=10, labels=("Nasion", "LPA", "RPA")
):
    lines = [
        row.format(n=n + 1, x=f"{x:.6f}", y=f"{y:.6f}", z=f"{z:.6f}")
        for n, (x, y, z) in enumerate(points / mm_per_unit)
    ]
    for error in (-1, 1) if landmarks is not None else ():
        marked = (landmarks + error) / mm_per_unit
        lines += [
            f"{label}\t{x:.6f}\t{y:.6f}\t{z:.6f}" for label, (x, y, z) in zip(labels, marked, strict=True)
        ]
    return "\n".join(["2", *lines])


@pytest.mark.parametrize("mm_per_unit", [1, 10, 1000])
@pytest.mark.parametrize("row", ROWS)
def test_layouts_and_units(row, mm_per_unit):
    shape = parse_head_shape(pos(row=ROWS[row], mm_per_unit=mm_per_unit), PATH)
    assert_allclose(shape.points, HEAD, atol=1e-3)
    assert_allclose(shape.landmarks, LANDMARKS, atol=1e-3)


def test_decimal_commas_a_heading_and_a_cut_line():
    text = "index x y z\n" + pos(landmarks=None).replace(".", ",") + "\n41\t3,5\t2"
    assert_allclose(parse_head_shape(text, PATH).points, HEAD, atol=1e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("3\n", "fewer than three"),
        ("1.5 2.5 3.5 4.5\n" * 9, "unclear which numbers in line 1"),
        (pos(mm_per_unit=0.1), "size of a head"),
        ("\n" * (MAX_POINTS + 1), "the limit"),
    ],
    ids=["empty", "four numbers", "too large", "too long"],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        parse_head_shape(text, PATH)


_cells = st.sampled_from(["Nasion", "LPA", "RPA", "HPI-N", "%F", "//", "nan", "inf", "1e400", ",", "٣", "²"])
_cells |= st.floats().map(str) | st.integers().map(str) | st.floats(-12, 12).map(str) | st.text(max_size=3)
_lines = st.lists(st.lists(_cells, max_size=8).map(" ".join), max_size=12).map("\n".join)


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(_lines, st.integers(0, len(pos())))
def test_any_text_gives_finite_points_or_a_message(junk, cut):
    try:
        shape = parse_head_shape(pos()[:cut] + junk, PATH)
    except InputError as error:
        assert str(error).startswith("head.pos: ")
    else:
        for points in (shape.points, shape.landmarks, shape.coils):
            assert points is None or (points.shape[1] == 3 and np.isfinite(points).all())


def read_with(root, text, coordsystem=None, raw=None):
    files = {"sub-01/meg/sub-01_headshape.pos": text, "sub-01/meg/sub-01_coordsystem.json": coordsystem or {}}
    return read_raw(discover(write_run(root, files, raw))[0]).info


def test_a_digitisers_own_frame_is_undone_by_the_landmarks(tmp_path):
    pose = mne.transforms.rotation(2, -1, 0.5) @ mne.transforms.translation(300, 20, -100)
    info = read_with(
        tmp_path, pos(*(mne.transforms.apply_trans(pose, points) for points in (HEAD, LANDMARKS)))
    )
    assert_allclose(dig_mm(info, 4), HEAD, atol=0.01)


def test_without_landmarks_the_stated_frame_is_used(tmp_path):
    als = np.column_stack([HEAD[:, 1], -HEAD[:, 0], HEAD[:, 2]])
    info = read_with(tmp_path / "a", pos(als, None), {"DigitizedHeadPointsCoordinateSystem": "CTF"})
    # CTF's origin is midway between the ears, 2.5 mm right of this head's, and its x axis meets the nasion.
    turn = mne.transforms.rotation(z=np.arctan2(2.5, 100))
    assert_allclose(
        dig_mm(info, 4), mne.transforms.apply_trans(turn, HEAD) + np.array([2.5, 0, 0]), atol=0.01
    )
    with pytest.raises(InputError, match="not tied to the head"):
        read_with(tmp_path / "b", pos(HEAD, None), {"DigitizedHeadPointsCoordinateSystem": "Other"})


def test_a_small_patch_of_scalp_keeps_its_size(tmp_path):
    patch = HEAD / 10 + [0, 95, 20]
    assert_allclose(dig_mm(read_with(tmp_path, pos(patch, None, mm_per_unit=1)), 4), patch, atol=0.01)


def test_swapped_ears_and_another_head_are_refused(tmp_path):
    with pytest.raises(InputError, match="swapped"):
        read_with(tmp_path / "a", pos(labels=("Nasion", "RPA", "LPA")))
    with pytest.raises(InputError, match="belongs to this participant"):
        read_with(tmp_path / "b", pos(HEAD * 1.5, LANDMARKS * 1.5))


def test_the_recordings_own_head_shape_comes_first(tmp_path):
    raw = small_raw().set_montage(
        mne.channels.make_dig_montage(**LANDMARKS_M, hsp=HEAD / 1000, coord_frame="head")
    )
    assert_allclose(dig_mm(read_with(tmp_path, "", raw=raw), 4), HEAD, atol=0.01)


def test_a_recording_with_no_digitisation_takes_it_from_the_file(tmp_path):
    info = read_with(tmp_path, pos(), raw=small_raw().set_montage(None))
    assert_allclose(dig_mm(info, 4), HEAD, atol=0.01)
    assert_allclose(dig_mm(info, 1), LANDMARKS[[1, 0, 2]], atol=0.01)
