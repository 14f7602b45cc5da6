"""Each vendor's real file, from a BIDS tree, against MNE's reader when it is handed every file."""

import shutil

import mne
import numpy as np
import pytest
from mne_bids import BIDSPath, read_raw_bids, write_raw_bids
from numpy.testing import assert_allclose, assert_array_equal

from bids_app.dataset.reading import read_raw
from bids_app.errors import InputError
from tests.dataset.trees import RUN, SIDECAR, annex, dig_mm, discover, write_tree
from tests.dataset.vendors import systems
from tests.dataset.vendors.systems import (
    CTF,
    SUBJECT,
    bti_tree,
    ctf_tree,
    fif_tree,
    kit_tree,
    opm_tree,
    read_with_mne,
)

TREES = {"ctf": ctf_tree, "kit": kit_tree, "bti": bti_tree, "opm": opm_tree}
SIGNALS = {"ctf": f"{CTF}.meg4", "kit": f"{RUN}_meg.sqd", "bti": f"{RUN}_meg/c,rfDC", "opm": f"{RUN}_meg.bin"}


@pytest.fixture
def vendors(real_data):
    return real_data / "vendors"


def read(root):
    (recording,) = discover(root)
    return read_raw(recording)


def assert_same(raw, expected):
    assert not raw.preload
    assert raw.ch_names == expected.ch_names
    assert raw.info["sfreq"] == pytest.approx(expected.info["sfreq"], rel=1e-7)
    assert_allclose(raw.get_data("meg"), expected.get_data("meg"), rtol=1e-6)
    assert_allclose(raw.info["dev_head_t"]["trans"], expected.info["dev_head_t"]["trans"], atol=1e-6)
    for kind in (1, 4):
        assert_allclose(dig_mm(raw.info, kind), dig_mm(expected.info, kind), atol=1e-3)
    places = [[channel["loc"] for channel in x.copy().pick("meg").info["chs"]] for x in (raw, expected)]
    assert_allclose(*places, atol=1e-6)


@pytest.mark.parametrize("system", TREES)
def test_native_and_as_fif(tmp_path, vendors, system):
    native = TREES[system](tmp_path / "native", vendors)
    before = sorted(native.rglob("*"))
    expected = read_with_mne(native, vendors, system)
    assert_same(read(native), expected)
    assert sorted(native.rglob("*")) == before

    expected.save(tmp_path / "raw.fif", verbose="error")
    wrong_maker = {f"{RUN}_meg.json": SIDECAR | {"Manufacturer": "KRISS"}}
    assert_same(read(fif_tree(tmp_path / "fif", tmp_path / "raw.fif", wrong_maker)), expected)


@pytest.mark.parametrize("system", ["ctf", "kit", "bti"])
def test_trees_written_by_mne_bids(tmp_path, vendors, system):
    expected = read_with_mne(TREES[system](tmp_path / "source", vendors), vendors, system)
    expected.info["bads"] = [expected.copy().pick("mag").ch_names[5]]
    path = BIDSPath(subject="01", task="rest", run="01", root=tmp_path / "bids")
    write_raw_bids(expected, path, verbose="error")
    raw = read(path.root)
    assert_same(raw, expected)
    assert raw.info["bads"] == expected.info["bads"]


def test_agrees_with_mne_bids_on_a_tidy_dataset(tmp_path, real_data):
    root = shutil.copytree(real_data / "sample", tmp_path / "sample")
    expected = read_raw_bids(BIDSPath("01", task="audiovisual", datatype="meg", root=root), verbose="error")
    raw = read(root)
    assert_same(raw, expected)
    assert raw.get_channel_types() == expected.get_channel_types()
    assert (raw.info["bads"], raw.info["line_freq"]) == (expected.info["bads"], expected.info["line_freq"])


@pytest.mark.parametrize("system", TREES)
@pytest.mark.parametrize("share", [0, 0.001, 0.6])
def test_cut_and_empty_files_are_named(tmp_path, vendors, system, share):
    signal = TREES[system](tmp_path, vendors) / SIGNALS[system]
    signal.write_bytes(signal.read_bytes()[: int(share * signal.stat().st_size) + (share > 0)])
    with pytest.raises(InputError, match=r"sub-01_task-rest_meg.*(empty|cut short)"):
        read(tmp_path)


@pytest.mark.parametrize("system", TREES)
def test_annexed_files_are_read_and_absent_ones_named(tmp_path, vendors, system):
    expected = read(TREES[system](tmp_path / "plain", vendors))
    root = TREES[system](tmp_path / "annexed", vendors)
    for file in [path for path in (root / "sub-01").rglob("*") if path.is_file()]:
        annex(root, file)
    assert_same(read(root), expected)
    (root / SIGNALS[system]).resolve().unlink()
    with pytest.raises(InputError, match=f"datalad get {root / SIGNALS[system]}"):
        read(root)


def test_maxfiltered_megin(tmp_path, vendors):
    source = vendors / "megin/sample_audvis_trunc_raw_sss.fif"
    raw = read(fif_tree(tmp_path, source))
    assert_same(raw, mne.io.read_raw_fif(source, verbose="error"))
    assert raw.info["proc_history"]


def test_an_empty_room_with_active_shielding(tmp_path, vendors):
    room = {"sub-01/meg/sub-01_task-noise_meg.fif": vendors / "megin/test_move_anon_erm_raw.fif"}
    (recording,) = discover(fif_tree(tmp_path, vendors / "megin/sample_audvis_trunc_raw_sss.fif", room))
    raw = read_raw(recording.empty_room)
    assert raw.info["maxshield"]
    assert raw.get_data("meg").shape == (306, 1201)


def test_ctf_coils_stored_only_as_hpi_points_become_landmarks(tmp_path, vendors):
    raw = read(fif_tree(tmp_path, vendors / "ctf/test_ctf_comp_raw.fif"))
    assert raw.compensation_grade == 3
    assert_allclose(dig_mm(raw.info, 1), [[-73.2, 0, 0], [0, 98.3, 0], [70.8, 0, 0]], atol=0.1)


def test_ctf_trials_apart_in_time_are_marked(tmp_path, vendors):
    raw = read(ctf_tree(tmp_path, vendors))
    marked = np.isnan(raw.get_data([0], reject_by_annotation="NaN", verbose="error")[0])
    assert_array_equal(np.flatnonzero(marked), [1200, 1201])


@pytest.mark.parametrize(("jump", "marks"), [(0, 0), (3, 1)])
def test_continuous_ctf_data_stored_as_trials_is_left_whole(tmp_path, vendors, jump, marks):
    names = read_with_mne(ctf_tree(tmp_path, vendors), vendors, "ctf").ch_names
    values = np.tile(1 + np.arange(400) + jump * (np.arange(400) >= 300), (len(names), 1))
    systems.store_ctf(tmp_path, values, 200, trials=4)
    assert len(read(tmp_path).annotations) == marks


def test_ctf_cut_at_a_trial_and_in_two_files(tmp_path, vendors):
    expected = read(ctf_tree(tmp_path, vendors)).get_data()
    signal = tmp_path / SIGNALS["ctf"]
    content, half = signal.read_bytes(), 8 + 4 * 356 * 1201
    signal.write_bytes(content[:half])
    with pytest.raises(InputError, match=r"1\.0 of 2 trials"):
        read(tmp_path)
    signal.with_suffix(".1_meg4").write_bytes(content[:8] + content[half:])
    assert_array_equal(read(tmp_path).get_data(), expected)


def test_a_ctf_folder_renamed_by_hand_with_an_untidy_list_of_bad_channels(tmp_path, vendors):
    source = next((vendors / "ctf").glob("*.ds"))
    files = {f"{RUN}_meg.ds/{file.name}": file for file in source.iterdir()}
    raw = read(write_tree(tmp_path, files | {f"{RUN}_meg.ds/BadChannels": "MLC11\r\n\r\nMXX99\r\n"}))
    assert raw.info["bads"] == ["MLC11-4304"]
    assert_array_equal(raw.get_data(), mne.io.read_raw_ctf(source, verbose="error").get_data())


@pytest.mark.parametrize("place", [f"{SUBJECT}_headshape.pos", f"{RUN}_meg.ds/head.pos"])
@pytest.mark.parametrize(("source", "count"), [("ds000246_sub-0001", 243), ("ds000247_sub-0002", 158)])
def test_ctf_head_shapes_agree_with_mne(tmp_path, vendors, place, source, count):
    """MNE reads a .pos file only inside the .ds, and takes its landmarks and coils for head points."""
    pos = vendors / f"ctf/{source}_headshape.pos"
    coils = np.array([line.split()[1:] for line in pos.read_text().strip().splitlines()[-6:]], float)
    trees = [
        ctf_tree(tmp_path / "ours", vendors, {place: pos}),
        ctf_tree(tmp_path / "mne", vendors, {f"{CTF}.pos": pos}),
    ]
    for root in trees:
        systems.move_ctf_coils(root, coils.reshape(2, 3, 3).mean(axis=0))
    raw, expected = read(trees[0]), read_with_mne(trees[1], vendors, "ctf")
    points = dig_mm(expected.info, 4)
    assert_allclose(dig_mm(raw.info, 4), points[:count], atol=0.3)
    assert_allclose(
        dig_mm(raw.info, 1), points[count : count + 6].reshape(2, 3, 3).mean(axis=0)[[1, 0, 2]], atol=0.3
    )
    assert_allclose(raw.info["dev_head_t"]["trans"], expected.info["dev_head_t"]["trans"])


def test_ctf_landmarks_from_coordsystem_lie_off_the_coils(tmp_path, vendors):
    stated = {f"{SUBJECT}_coordsystem.json": vendors / "ctf/ds000246_sub-0001_coordsystem.json"}
    systems.move_ctf_coils(
        ctf_tree(tmp_path, vendors, stated), np.array([[10.6, 0, 0], [0, 6.8, 0], [0, -6.8, 0]])
    )
    info = read(tmp_path).info
    assert_allclose(dig_mm(info, 1)[1], [1.2, 97.7, -18.7], atol=0.1)
    assert_allclose(dig_mm(info, 2)[0], [0, 106, 0], atol=0.1)


def test_kit_markers_before_and_after_are_averaged(tmp_path, vendors):
    (kit_tree(tmp_path, vendors, ".con") / f"{RUN}_markers.sqd").unlink()
    markers = {when: vendors / f"kit/test_mrk_{when}.sqd" for when in ("pre", "post")}
    write_tree(tmp_path, {f"{RUN}_acq-{when}_markers.mrk": file for when, file in markers.items()})
    kit = vendors / "kit"
    expected = mne.io.read_raw_kit(
        kit / "test.sqd",
        list(markers.values()),
        kit / "test.elp",
        kit / "test.hsp",
        stim=None,
        verbose="error",
    )
    assert_same(read(tmp_path), expected)


def test_kit_digitisation_as_fastscan_text_with_a_slipped_coil(tmp_path, vendors, caplog):
    info = read(kit_tree(tmp_path, vendors)).info
    eight = np.vstack([dig_mm(info, 1)[[1, 0, 2]], dig_mm(info, 2)])
    eight[5] += [0, 0, 30]
    pose = mne.transforms.rotation(1, 2, 3) @ mne.transforms.translation(200, 0, -90)
    for kind, points in {"ELP": eight, "HSP": dig_mm(info, 4)}.items():
        file = tmp_path / f"{SUBJECT}_acq-{kind}_headshape.pos"
        np.savetxt(file, mne.transforms.apply_trans(pose, points), "%.4f", header="FastSCAN", comments="% ")
    found = read(tmp_path).info
    assert "Marker coil 3" in caplog.text
    assert_allclose(dig_mm(found, 4), dig_mm(info, 4), atol=0.01)
    assert_allclose(found["dev_head_t"]["trans"][:3, 3], info["dev_head_t"]["trans"][:3, 3], atol=0.003)
    np.savetxt(tmp_path / f"{SUBJECT}_acq-ELP_headshape.pos", eight[[0, 1, 2, 6, 7, 3, 4, 5]], "%.4f")
    with pytest.raises(InputError, match="miss the digitised"):
        read(tmp_path)


@pytest.mark.parametrize("slip_mm", [0, 40])
def test_kit_coils_within_10_mm_pass_with_a_warning(tmp_path, vendors, caplog, slip_mm):
    """One limit holds, whether four coils are used or five."""
    info = read(kit_tree(tmp_path, vendors)).info
    measured = 1000 * mne.io.kit.read_mrk(tmp_path / f"{RUN}_markers.sqd")
    coils = mne.transforms.apply_trans(info["dev_head_t"]["trans"] * [1, 1, 1, 1000], measured)
    coils[3, 2] += slip_mm
    used = coils[[0, 1, 2, 4]] if slip_mm else coils
    outwards = (coils - used.mean(axis=0)) / np.linalg.norm(used - used.mean(axis=0), axis=1).max()

    def read_with_misfit(mm):
        eight = np.vstack([dig_mm(info, 1)[[1, 0, 2]], coils + mm * outwards])
        np.savetxt(tmp_path / f"{SUBJECT}_acq-ELP_headshape.pos", eight, "%.4f")
        read(tmp_path)

    read_with_misfit(9)
    assert "by up to 9 mm" in caplog.text and ("Marker coil 4" in caplog.text) == bool(slip_mm)
    with pytest.raises(InputError, match="miss the digitised ones"):
        read_with_misfit(20)


def test_kit_coils_from_coordsystem(tmp_path, vendors):
    expected = read(kit_tree(tmp_path, vendors))
    (tmp_path / f"{SUBJECT}_acq-ELP_headshape.pos").unlink()
    with pytest.raises(InputError, match="not digitised"):
        read(tmp_path)
    points = np.vstack([dig_mm(expected.info, 1), dig_mm(expected.info, 2)]) / 1000
    stated = dict(zip(["LPA", "NAS", "RPA", *(f"coil{n}" for n in range(5))], points.tolist(), strict=True))
    assert_same(
        read(write_tree(tmp_path, {f"{SUBJECT}_coordsystem.json": {"HeadCoilCoordinates": stated}})), expected
    )


@pytest.mark.parametrize(
    ("system", "file", "remedy"),
    [
        ("kit", f"{RUN}_markers.sqd", "markers"),
        ("bti", f"{RUN}_meg/hs_file", "hs_file"),
        ("ctf", f"{CTF}.hc", r"\.hc"),
        ("opm", f"{RUN}_coordsystem.json", "HeadCoilCoordinates"),
    ],
)
def test_a_head_with_no_known_place_is_refused(tmp_path, vendors, system, file, remedy):
    (TREES[system](tmp_path, vendors) / file).unlink()
    with pytest.raises(InputError, match=remedy):
        read(tmp_path)


def test_bti_channels_under_their_own_names(tmp_path, vendors):
    write_tree(bti_tree(tmp_path, vendors), {f"{RUN}_channels.tsv": "name\tstatus\nA1\tgood\nA22\tbad\n"})
    assert read(tmp_path).info["bads"] == ["A22"]


def test_bti_gradiometers_are_told_by_their_second_loop(tmp_path, vendors):
    def coils():
        return {int(channel["coil_type"]) for channel in read(tmp_path).pick("mag").info["chs"]}

    systems.add_bti_loops(bti_tree(tmp_path, vendors), baseline=0.05)
    assert coils() == {mne.io.constants.FIFF.FIFFV_COIL_MAGNES_GRAD}
    bti_tree(tmp_path, vendors)
    assert coils() == {mne.io.constants.FIFF.FIFFV_COIL_MAGNES_MAG}
    systems.add_bti_loops(tmp_path, baseline=0.08)
    with pytest.raises(InputError, match="config: its sensors are neither"):
        read(tmp_path)


def test_a_ctf_head_that_was_never_localised_gets_a_warning(tmp_path, vendors, caplog):
    read(ctf_tree(tmp_path, vendors))
    assert not caplog.messages
    path = tmp_path / f"{CTF}.hc"
    standard = "".join(path.read_text().splitlines(keepends=True)[:12])
    in_head = "".join(
        f"measured {coil} coil position relative to head (cm):\n\tx = {x}\n\ty = {y}\n\tz = 0\n"
        for coil, x, y in (("nasion", 8, 0), ("left ear", 0, 8), ("right ear", 0, -8))
    )
    path.write_text(standard + standard.replace("standard", "measured") + in_head)
    read(tmp_path)
    assert "CTF's standard one" in caplog.text


def test_bti_epochs_are_kept_apart(tmp_path, vendors):
    systems.store_bti(bti_tree(tmp_path, vendors), np.ones((280, 300)), 200, epochs=3)
    (tmp_path / SIGNALS["bti"]).rename(tmp_path / f"{RUN}_meg/e,rfDC")
    assert_allclose(read(tmp_path).annotations.onset, [0.495, 0.995])


def test_opm_in_double_precision_with_spreadsheet_sidecars(tmp_path, vendors):
    expected = read(opm_tree(tmp_path / "tidy", vendors))
    root = opm_tree(tmp_path / "untidy", vendors, dtype=">f8")
    for table in ("channels", "positions"):
        file = root / f"{RUN}_{table}.tsv"
        file.write_text(file.read_text().replace("\t", ";").replace(".", ",") + "\n;;;\n", encoding="utf-16")
    raw = read(root)
    assert_same(raw, expected)
    unplaced = [channel for channel in raw.pick("mag").info["chs"] if np.isnan(channel["loc"][:3]).any()]
    assert 0 < len(unplaced) < 20


def test_any_span_of_ctf_data_at_any_grade(tmp_path, vendors):
    raw, expected = read(ctf_tree(tmp_path, vendors)), read_with_mne(tmp_path, vendors, "ctf")
    for grade in (0, 3):
        both = [x.copy().apply_gradient_compensation(grade, verbose="error") for x in (raw, expected)]
        for span in ((None, 0, 1), ([90, 40], 1190, 1210), ("mag", 1201, 2402)):
            assert_allclose(*(x.get_data(*span) for x in both), rtol=1e-9)


def test_a_ctf_empty_room_needs_no_head_coils(tmp_path, vendors):
    source = next((vendors / "ctf").glob("*.ds"))
    room = {f"{SUBJECT}_task-noise_meg.ds/{f.name}": f for f in source.iterdir() if f.suffix != ".hc"}
    (recording,) = discover(ctf_tree(tmp_path, vendors, room))
    both = [read_raw(x).pick("meg") for x in (recording, recording.empty_room)]
    assert_allclose(*([channel["loc"] for channel in raw.info["chs"]] for raw in both), atol=1e-6)
