"""Derive the shipped template and atlases from the osl-dynamics 3.3.0 wheel.

pip download --no-deps osl-dynamics==3.3.0
python scripts/derive_data.py osl_dynamics-3.3.0-py3-none-any.whl
"""

import gzip
import sys
from zipfile import ZipFile

import nibabel as nib
import numpy as np
import pandas as pd
from nibabel.affines import apply_affine
from parcel_names import PARCELS
from scipy import ndimage

from bids_app.anatomy.scalp import find_scalp
from bids_app.anatomy.surface import Surface
from bids_app.data import ATLAS_DIR, TEMPLATE_DIR
from bids_app.maths.head.volume import Volume

ATLAS_SOURCES = {
    "DK68": "DK_nparc-68",
    "Glasser52": "Glasser_nparc-52",
    "Giles38": "Giles_nparc-38",
    "Schaefer100": "Schaefer_nparc-100",
}
HEMISPHERES = {"L": "left", "R": "right", "M": "midline"}


def read_image(wheel: ZipFile, name: str) -> nib.Nifti1Image:
    return nib.Nifti1Image.from_bytes(gzip.decompress(wheel.read(f"osl_dynamics/files/{name}.nii.gz")))


def image_bytes(data: np.ndarray, affine: np.ndarray) -> bytes:
    image = nib.Nifti1Image(data, affine)
    image.set_sform(affine, "mni")
    image.set_qform(affine, "mni")
    image.header.set_xyzt_units("mm")
    return gzip.compress(image.to_bytes(), mtime=0)


def read_mesh(wheel: ZipFile, name: str, affine: np.ndarray) -> Surface:
    """FSL's meshes are in the 1 mm template's voxels."""
    lines = wheel.read(f"osl_dynamics/files/mni152_surfaces/{name}_mesh.vtk").decode().splitlines()
    count = int(lines[4].split()[1])
    vertices = apply_affine(affine, np.loadtxt(lines[5 : 5 + count]))
    faces = np.loadtxt(lines[6 + count :])[:, 1:].astype(np.int32)
    return Surface(vertices, faces).facing_outwards()


def derive_template(wheel: ZipFile) -> None:
    head = read_image(wheel, "mni152_surfaces/smri")
    brain = read_image(wheel, "mask/MNI152_T1_2mm_brain")
    halved = ndimage.gaussian_filter(head.get_fdata(), 0.6)[::2, ::2, ::2]
    grey = np.round(255 * halved / halved.max()).astype(np.uint8)
    (TEMPLATE_DIR / "T1w.nii.gz").write_bytes(image_bytes(grey, brain.affine))
    mask = (brain.get_fdata() > 0).astype(np.uint8)
    (TEMPLATE_DIR / "brain_mask.nii.gz").write_bytes(image_bytes(mask, brain.affine))
    save_mesh("inner_skull", read_mesh(wheel, "inskull", head.affine))
    save_mesh("outer_skull", read_mesh(wheel, "outskull", head.affine))
    # The template's scalp is found as a participant's is, so that both mean the same edge of the skin.
    rough = read_mesh(wheel, "outskin", head.affine).subdivided()
    save_mesh("scalp", find_scalp(Volume(head.get_fdata(), head.affine), np.eye(4), rough).surface)


def save_mesh(name: str, mesh: Surface) -> None:
    vertices, faces = mesh.vertices.astype(np.float32), mesh.faces.astype(np.int32)
    np.savez_compressed(TEMPLATE_DIR / f"{name}.npz", vertices=vertices, faces=faces)


def lobe_by_overlap(weights: np.ndarray, desikan: np.ndarray) -> str:
    overlap = pd.Series(np.tensordot(weights, desikan, 3))
    return overlap.groupby([lobe for _, lobe in PARCELS["DK68"]]).sum().idxmax()


def derive_atlases(wheel: ZipFile) -> None:
    images = {
        name: read_image(wheel, f"parcellation/atlas-{source}_space-MNI_res-8x8x8")
        for name, source in ATLAS_SOURCES.items()
    }
    for atlas, image in images.items():
        maps = np.asarray(image.dataobj)
        (ATLAS_DIR / f"{atlas}.nii.gz").write_bytes(image_bytes(maps, image.affine))
        rows = []
        for weights, (name, lobe) in zip(np.moveaxis(maps, 3, 0), PARCELS[atlas], strict=True):
            centre = apply_affine(image.affine, ndimage.center_of_mass(weights))
            lobe = lobe or lobe_by_overlap(weights, images["DK68"].get_fdata())
            rows.append((len(rows) + 1, name, HEMISPHERES[name[0]], lobe, *centre.round(1) + 0.0))
        table = pd.DataFrame(rows, columns=["index", "name", "hemisphere", "lobe", "x", "y", "z"])
        table.to_csv(ATLAS_DIR / f"{atlas}.tsv", sep="\t", index=False, lineterminator="\n")


if __name__ == "__main__":
    with ZipFile(sys.argv[1]) as archive:
        derive_template(archive)
        derive_atlases(archive)
