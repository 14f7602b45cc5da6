"""Atlases in MNI space: the shipped ones and a user's own, as weights on the source grid."""

import json
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
import pandas as pd
from nibabel.affines import apply_affine
from scipy import sparse

from bids_app.anatomy.atlas_files import atlas_files, atlas_name, shipped_name
from bids_app.anatomy.atlas_names import read_names
from bids_app.anatomy.grid import SourceGrid, nearest_voxels
from bids_app.anatomy.images import MAX_VOLUMES, open_image, volume_count, volumes
from bids_app.anatomy.template import TEMPLATE, brain_mask
from bids_app.data import ATLAS_DIR
from bids_app.errors import InputError
from bids_app.notices import warn

_RESAMPLE = f"Give an image in {TEMPLATE} space."


@dataclass(frozen=True, eq=False)
class Atlas:
    """``parcels`` has the columns index, name, hemisphere, lobe, x, y, z (MNI mm), in the atlas's own order.

    ``index`` is the label in a 3D ``image``, or the volume of a 4D one, counted from 1.
    ``maps`` is (parcels, the image's voxels in C order).
    """

    name: str
    parcels: pd.DataFrame
    description: dict[str, Any]
    image: nib.Nifti1Image
    maps: sparse.csr_array

    @property
    def names(self) -> list[str]:
        return self.parcels["name"].tolist()

    def weights(self, grid: SourceGrid) -> np.ndarray:
        """(P, V): each parcel's map at the grid's points, with a peak of 1, or all zeros if it holds none."""
        sampler = nearest_voxels(grid.mni_mm, self.image.affine, self.image.shape[:3])
        weights = (self.maps @ sampler.T).toarray()
        peaks = weights.max(axis=1, keepdims=True)
        return weights / np.where(peaks > 0, peaks, 1)


def load_atlas(spec: str) -> Atlas:
    """Load a shipped atlas by name, or a 3D image of labels or 4D image of weights by path."""
    files = tuple(atlas_files(spec))
    atlas, doubts = _load(spec, files, tuple(path.stat().st_mtime_ns for path in files if path.exists()))
    for doubt in doubts:  # outside the cache, so that every recording's QC has them
        warn("atlas-doubt", doubt)
    return atlas


def mask_on_grid(path: Path | str, grid: SourceGrid) -> np.ndarray:
    """(V,) bool: the grid's points at which an MNI image is above zero."""
    path = Path(path)
    image = open_image(path)
    if volume_count(image) > 1:
        raise InputError(path, f"it has {volume_count(image)} volumes", "A mask is one 3D image.")
    mask = next(volumes(path, image)) > 0
    inside = grid.from_image(nib.Nifti1Image(mask.astype(np.uint8), image.affine)) >= 0.5
    if not inside.any():
        raise InputError(
            path,
            f"it covers no point of the {grid.spacing_mm:g} mm source grid",
            f"Check that it is in {TEMPLATE} space; then enlarge it, or lower --grid-mm.",
        )
    return inside


@lru_cache(maxsize=8)
def _load(spec: str, files: tuple[Path, ...], _modified: tuple[int, ...]) -> tuple[Atlas, list[str]]:
    path, name = files[0], atlas_name(spec)
    image = open_image(path)
    stacked = volume_count(image) > 1
    maps, signed = _stacked_maps(path, image) if stacked else (_label_maps(path, image), False)
    doubts = [f"The atlas {path.name} has negative weights, which count as zero."] if signed else []
    if shipped_name(spec):
        parcels = pd.read_csv(files[1], sep="\t")
        description = json.loads((ATLAS_DIR / "descriptions.json").read_text(encoding="utf-8"))[name]
    else:
        parcels = pd.DataFrame({"index": list(maps), "name": [f"parcel{n}" for n in maps], "lobe": None})
        if len(files) > 1:
            parcels, about_names = read_names(files[1], list(maps), stacked)
            doubts += about_names
        description = {"Name": name, "Description": f"The user's atlas {path.name}.", "License": "n/a"}
    empty = sparse.csr_array((1, int(np.prod(image.shape[:3]))))
    matrix = sparse.vstack([maps.get(index, empty) for index in parcels["index"]], format="csr")
    if not shipped_name(spec):
        doubts += _check_in_brain(path, matrix, image)
        parcels = _locate(parcels, matrix, image)
    # Labels with a fourth axis of length 1 must not pass for a stack of weights.
    stored = nib.load(path) if stacked or image.ndim == 3 else nib.squeeze_image(nib.load(path))
    return Atlas(name, parcels, description, stored, matrix), doubts


def _label_maps(path: Path, image: nib.Nifti1Image) -> dict[int, sparse.csr_array]:
    data = next(volumes(path, image)).ravel()
    voxels = np.flatnonzero(data)
    values = data[voxels].astype(float)
    # Integers that were stored with a scale factor come back slightly off.
    if (np.abs(values - np.rint(values)) > 0.02).any() or (values < -0.02).any():
        raise InputError(
            path,
            "a 3D atlas holds whole, positive labels, and this one has fractions or negative values",
            "Resample labels by nearest neighbour, or give weights as a 4D image with one volume per parcel.",
        )
    labels, rows = np.unique(np.rint(values).astype(np.int64), return_inverse=True)
    if len(labels) > MAX_VOLUMES:
        raise InputError(
            path, f"it has {len(labels):,} labels; the limit is {MAX_VOLUMES:,}", "Is it an atlas?"
        )
    if not labels.any():
        raise InputError(path, "it holds only zeros", "Label the parcels from 1.")
    maps = sparse.csr_array((np.ones(len(rows)), (rows, voxels)), shape=(len(labels), data.size))
    return {int(label): maps[[row]] for row, label in enumerate(labels) if label}


def _stacked_maps(path: Path, image: nib.Nifti1Image) -> tuple[dict[int, sparse.csr_array], bool]:
    """Each volume's positive part, and whether any had a negative part to speak of."""
    maps, signed = {}, False
    for number, volume in enumerate(volumes(path, image), 1):
        signed |= bool(volume.min() < -0.01 * float(volume.max()))
        maps[number] = sparse.csr_array(np.maximum(volume, 0).astype(np.float32).reshape(1, -1))
    return maps, signed


def _positions(voxels: np.ndarray, image: nib.Nifti1Image) -> np.ndarray:
    return apply_affine(image.affine, np.column_stack(np.unravel_index(voxels, image.shape[:3])))


def _check_in_brain(path: Path, maps: sparse.csr_array, image: nib.Nifti1Image) -> list[str]:
    if not maps.nnz:
        raise InputError(path, "it has no positive weight", "Give one map of weights per parcel.")
    sample, mask = slice(None, None, maps.nnz // 20_000 + 1), brain_mask()
    sampler = nearest_voxels(_positions(maps.indices[sample], image), mask.affine, mask.shape)
    inside = np.average(sampler @ np.asarray(mask.dataobj).ravel(), weights=maps.data[sample])
    if inside < 0.5:
        raise InputError(path, f"only {inside:.0%} of it lies in the template's brain", _RESAMPLE)
    doubt = f"Only {inside:.0%} of the atlas {path.name} lies in the brain. Is it in MNI space?"
    return [doubt] if inside < 0.8 else []


def _locate(parcels: pd.DataFrame, maps: sparse.csr_array, image: nib.Nifti1Image) -> pd.DataFrame:
    """Add each parcel's centre of mass, and the hemisphere that holds at least four fifths of its weight."""
    rows: list[tuple[Any, ...]] = []
    for parcel in (maps[[row]] for row in range(len(parcels))):
        if not parcel.nnz:
            rows.append((None, np.nan, np.nan, np.nan))
            continue
        points = _positions(parcel.indices, image)
        side = np.average(np.sign(points[:, 0]), weights=parcel.data)
        hemisphere = "left" if side < -0.6 else "right" if side > 0.6 else "midline"
        rows.append((hemisphere, *np.average(points, axis=0, weights=parcel.data).round(1)))
    located = parcels.join(pd.DataFrame(rows, columns=["hemisphere", "x", "y", "z"]))
    return located[["index", "name", "hemisphere", "lobe", "x", "y", "z"]]
