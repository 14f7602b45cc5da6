"""The source grid, the shipped atlases and a user's own."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nibabel.affines import apply_affine

from bids_app.anatomy.atlas_files import SHIPPED_ATLASES, atlas_files, atlas_name
from bids_app.anatomy.atlases import load_atlas, mask_on_grid
from bids_app.anatomy.grid import source_grid
from bids_app.anatomy.networks import NETWORKS, parcel_networks
from bids_app.anatomy.template import template_inner_skull, template_scalp
from bids_app.data import ATLAS_DIR
from bids_app.errors import InputError, MissingInputError, UsageError
from tests.anatomy.heads import pose, save

GRID = source_grid(8)
AFFINE = pose(shift=(-91, -127, -73), scale=3)
MNI = apply_affine(AFFINE, np.moveaxis(np.indices((61, 73, 61)), 0, -1))
# With gaps, and the last between the grid's points.
BALLS = {3: ((-40, -20, 50), 15), 17: ((40, -60, 10), 15), 1002: ((14, 14, 20), 2)}


def ball(centre, radius):
    return np.linalg.norm(MNI - centre, axis=-1) <= radius


def labels():
    return sum(label * ball(*place) for label, place in BALLS.items())


def own_atlas(folder, data=None, table=None, affine=AFFINE):
    if table is not None:
        (folder / "mine.tsv").write_bytes(table.encode() if isinstance(table, str) else table)
    return load_atlas(str(save(folder / "mine.nii", labels() if data is None else data, affine)))


def centres(weights, grid=GRID):
    return weights @ grid.mni_mm / weights.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("spacing", [3, 5, 6.5, 8, 20])
def test_the_grid_fills_the_brain_and_survives_an_image(spacing):
    grid = source_grid(spacing)
    assert len(grid) * spacing**3 == pytest.approx(1.83e6, rel=0.05)
    values = np.random.default_rng(0).random((len(grid), 2)).astype(np.float32)
    np.testing.assert_array_equal(grid.from_image(nib.as_closest_canonical(grid.to_image(values))), values)


def test_brain_skull_and_scalp_are_nested():
    skull = template_inner_skull()
    assert skull.target().nearest(GRID.mni_mm)[0].max() < 5
    assert template_scalp().target().nearest(skull.vertices[skull.vertices[:, 2] > -50])[0].max() < -8


def test_the_shipped_data_are_small_and_credited():
    data = ATLAS_DIR.parent
    assert sum(path.stat().st_size for path in data.rglob("*") if path.is_file()) < 4.5e6
    assert all(name in (data / "NOTICE.md").read_text() for name in ("MNI152", *SHIPPED_ATLASES))


@pytest.mark.parametrize("name", SHIPPED_ATLASES)
def test_shipped_weights_are_intact_on_the_8_mm_grid(name):
    atlas, stored = load_atlas(name.lower()), nib.load(atlas_files(name)[0])
    assert (atlas.name, stored.shape[:3]) == (name, GRID.shape)
    np.testing.assert_array_equal(stored.affine, GRID.affine)
    maps = stored.get_fdata()[tuple(GRID.indices.T)].T
    np.testing.assert_allclose(atlas.weights(GRID), maps / maps.max(axis=1, keepdims=True), rtol=1e-6)
    assert len(set(atlas.names)) == len(maps) == int("".join(filter(str.isdigit, name)))


@pytest.mark.parametrize("name", SHIPPED_ATLASES)
@pytest.mark.parametrize("spacing", [4, 8])
def test_shipped_parcels_lie_where_their_tables_say(name, spacing):
    atlas, grid = load_atlas(name), source_grid(spacing)
    found, parcels = centres(atlas.weights(grid), grid), atlas.parcels
    misses = found - parcels[["x", "y", "z"]].to_numpy()
    assert np.abs(misses).max() < 4
    assert np.abs(misses.mean(axis=0)).max() < 0.5
    side = np.where(found[:, 0] < -2, "left", np.where(found[:, 0] > 2, "right", "midline"))
    assert list(side) == list(parcels["hemisphere"])
    assert (found[parcels["lobe"] == "occipital", 1] < -50).all()
    assert (found[parcels["lobe"] == "frontal", 1] > -10).all()


def test_the_lobes_are_glasser52s_parcels_merged():
    lobes, fine = load_atlas("Lobes14"), load_atlas("Glasser52")
    merged = (
        pd.DataFrame(fine.weights(GRID)).groupby([fine.parcels["hemisphere"], fine.parcels["lobe"]]).sum()
    )
    order = pd.MultiIndex.from_frame(lobes.parcels[["hemisphere", "lobe"]])
    assert sorted(order) == list(merged.index)
    np.testing.assert_array_equal(lobes.weights(GRID), merged.loc[order])
    outer = lobes.weights(GRID).reshape(2, 7, -1)
    outer = np.stack([outer[:, 0], outer[:, 1] + outer[:, 3], outer[:, 2], outer[:, 4]], axis=1)
    np.testing.assert_array_equal(load_atlas("Lobes8").weights(GRID), outer.reshape(8, -1))


@pytest.mark.parametrize("name", [name for name in SHIPPED_ATLASES if "Lobes" not in name])
def test_shipped_parcels_are_in_the_distributors_order(real_data, name):
    theirs, ours = pd.read_csv(real_data / f"parcel-names/{name}.tsv", sep="\t"), load_atlas(name).parcels
    assert list(ours["hemisphere"]) == list(theirs["Hemisphere"])
    assert np.abs(ours[["x", "y", "z"]].to_numpy() - theirs[["X", "Y", "Z"]].to_numpy()).max() < 1
    if name == "Schaefer100":
        assert [n[2] + n[-1] for n in ours["name"]] == [n[0] + n[-1] for n in theirs["Parcel"]]


def test_a_users_atlas_on_another_grid_with_gaps_and_a_parcel_between_points(tmp_path):
    atlas = own_atlas(tmp_path)
    weights = atlas.weights(GRID)
    assert atlas.names == ["parcel3", "parcel17", "parcel1002"]
    assert list(atlas.parcels["hemisphere"]) == ["left", "right", "right"]
    assert list(weights.max(axis=1)) == [1, 1, 0]
    np.testing.assert_allclose(centres(weights[:2]), [BALLS[3][0], BALLS[17][0]], atol=2.5)


def test_weights_do_not_depend_on_the_voxel_order(tmp_path):
    stored = nib.load(atlas_files("Giles38")[0]).as_reoriented(np.array([[1, -1], [2, 1], [0, 1]]))
    atlas, grid = own_atlas(tmp_path, stored.dataobj, affine=stored.affine), source_grid(4)
    np.testing.assert_allclose(atlas.weights(grid), load_atlas("Giles38").weights(grid), atol=1e-6)


def test_a_4d_atlas_may_hold_nan_negative_and_empty_maps(tmp_path, caplog):
    first = np.where(ball(*BALLS[3]), 7.0, np.nan)
    second = 2.0 * ball(*BALLS[17]) - ball(*BALLS[3])
    atlas = own_atlas(tmp_path, np.stack([first, 0 * second, second], -1), "index\tname\n2\tc\n0\ta\n1\tb\n")
    weights = atlas.weights(GRID)
    assert atlas.names == ["a", "b", "c"]
    assert (list(weights.max(axis=1)), weights.min()) == ([1, 0, 1], 0)
    assert "negative weights" in caplog.text


TIDY = "index\tname\n3\tHand é\n17\tMT\n1002\tdot\n"


@pytest.mark.parametrize(
    "table",
    [
        TIDY,
        *(TIDY.replace("\n", "\r\n").encode(encoding) for encoding in ("utf-8-sig", "utf-16", "cp1252")),
        *(TIDY.replace("\t", separator) for separator in ",;"),
        " Index \t NAME \n\n1002\tdot \n3,0\t Hand é\n0\tBackground\n17\tMT\n\t\n\n",
        "label\tregion\n3\tHand é\n17\tMT\n1002\tdot\n",
        "id\tlabel\tcolor\n3\tHand é\t#ff0000\n17\tMT\tn/a\n1002\tdot\tn/a\n",
        "name\nHand é\nMT\ndot\n",
        "3\tHand é\n17\tMT\n1002\tdot\n",
    ],
)
def test_tables_of_names_as_people_save_them(tmp_path, table):
    assert own_atlas(tmp_path, table=table).names == ["Hand é", "MT", "dot"]


def test_names_that_both_hemispheres_share_get_their_side(tmp_path):
    table = "id\tlabel\themisphere\n3\tinsula\tL\n17\tinsula\tright\n1002\tstem\tn/a\n"
    assert own_atlas(tmp_path, table=table).names == ["L_insula", "R_insula", "stem"]


@pytest.mark.parametrize(("first", "warns"), [("Frontal Pole", True), ("Background", False), ("???", False)])
def test_a_parcel_with_the_backgrounds_index_is_not_dropped_silently(tmp_path, caplog, first, warns):
    assert len(own_atlas(tmp_path, table=TIDY + f"0\t{first}\n").names) == 3
    assert ("off by one" in caplog.text) == warns


@pytest.mark.parametrize("stem", ["atlas-A_space-MNI_res-02_dseg", "tpl-MNI_atlas-A_res-02_dseg"])
def test_one_table_serves_every_space_and_resolution(tmp_path, stem):
    (tmp_path / "atlas-A_dseg.tsv").write_text(TIDY, encoding="utf-8")
    assert load_atlas(str(save(tmp_path / f"{stem}.nii", labels(), AFFINE))).names[1] == "MT"


def test_labels_with_a_fourth_axis_of_one_stay_labels(tmp_path):
    np.testing.assert_array_equal(own_atlas(tmp_path, labels()[..., None]).image.dataobj, labels())


def test_a_named_parcel_that_the_image_lacks_stays_without_coverage(tmp_path):
    atlas = own_atlas(tmp_path, table=TIDY + "5\tlost\n")
    assert atlas.names == ["Hand é", "lost", "MT", "dot"]
    assert list(atlas.weights(GRID).max(axis=1)) == [1, 0, 1, 0]


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("index\tname\n0\ta\n1\tb\n2\tc\n", "no row for 3 of the image's labels"),
        ("name\na\nb\n", "2 rows, but the atlas has 3"),
        (TIDY.replace("dot", "MT"), "'MT' occurs more than once"),
        (TIDY + "17\tagain\n", "17 occurs more than once"),
        (TIDY.replace("dot", "n/a"), "1002 has no name"),
        ("index\tname\n17\tMT\n3\tHand\nl002\tdot\n", "'l002' .* is not a"),
        ("index\tname\n17\tMT\n3\tHand\nn/a\tdot\n", "whole number"),
        ("index\tcolour\n3\tred\n17\tblue\n1002\tred\n", "no column of names"),
        ("", "empty"),
    ],
)
def test_an_ambiguous_table_is_refused(tmp_path, table, cause):
    with pytest.raises(InputError, match=f"mine.tsv: .*{cause}"):
        own_atlas(tmp_path, table=table)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"data": labels() / 2}, "fractions"),
        ({"data": 0 * labels()}, "only zeros"),
        ({"data": np.arange(labels().size).reshape(labels().shape)}, "the limit is 2,000"),
        ({"affine": pose(scale=3)}, "lies in the template's brain"),
    ],
)
def test_an_unusable_atlas_is_refused(tmp_path, change, cause):
    with pytest.raises(InputError, match=f"mine.nii: .*{cause}"):
        own_atlas(tmp_path, **change)


def test_atlas_names_are_bids_labels(tmp_path):
    names = {"tpl-X_atlas-AAL3_dseg.nii.gz": "AAL3", "my atlas_v2.nii": "myatlasv2", "DK68.nii": "DK68Custom"}
    for file, label in names.items():
        (tmp_path / file).touch()
        assert atlas_name(str(tmp_path / file)) == label
    with pytest.raises(UsageError, match="Glasser52, Giles38"):
        atlas_name("Glasser")
    with pytest.raises(MissingInputError, match="absent"):
        atlas_name(str(tmp_path / "absent.nii"))


def test_a_mask_is_read_at_the_grids_points(tmp_path):
    inside = mask_on_grid(save(tmp_path / "mask.nii", ball(*BALLS[3]), AFFINE), GRID)
    distances = np.linalg.norm(GRID.mni_mm - BALLS[3][0], axis=1)
    assert inside[distances < 12].all()
    assert not inside[distances > 18].any()
    with pytest.raises(InputError, match="covers no point"):
        mask_on_grid(save(tmp_path / "dot.nii", ball(*BALLS[1002]), AFFINE), GRID)


def test_schaefers_parcels_are_in_the_networks_of_their_names():
    networks = parcel_networks("Schaefer100")
    # The counts of Schaefer's own table of 100 parcels in 7 networks.
    assert [networks.count(label) for label in NETWORKS] == [17, 14, 15, 12, 5, 13, 24]
    assert parcel_networks("Lobes14") is parcel_networks("mine") is None


@pytest.mark.parametrize(
    ("atlas", "known"),
    [
        ("Glasser52", {"EarlyVisual": "Vis", "SupSomatomotor": "SomMot", "PostCingulate": "Default"}),
        ("Giles38", {"OccipitalPole": "Vis", "SupParietal": "DorsAttn", "InfFrontal": "Cont"}),
        ("DK68", {"Insula": "SalVentAttn", "TemporalPole": "Limbic", "Postcentral": "SomMot"}),
    ],
)
def test_well_known_regions_are_in_their_networks(atlas, known):
    own, schaefer = load_atlas(atlas), load_atlas("Schaefer100")
    np.testing.assert_array_equal(own.image.affine, schaefer.image.affine)
    found = dict(zip(own.names, parcel_networks(atlas), strict=True))
    for side in "LR":
        assert {region: found[f"{side}_{region}"] for region in known} == known
