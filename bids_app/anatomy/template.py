"""The shipped MNI152 head. Everything here is in MNI mm, cached, and not to be modified."""

from functools import cache

import nibabel as nib
import numpy as np

from bids_app.anatomy.surface import Surface
from bids_app.data import TEMPLATE_DIR

TEMPLATE = "MNI152NLin6Asym"
CENTRE_MNI = np.array([0.0, -18.0, 0.0])  # the middle of the brain


@cache
def template_image() -> nib.Nifti1Image:
    """The whole head at 2 mm, as uint8."""
    return _image("T1w")


@cache
def brain_mask() -> nib.Nifti1Image:
    """1 in the brain and 0 elsewhere, on the voxels of `template_image`."""
    return _image("brain_mask")


@cache
def template_scalp() -> Surface:
    """An icosahedral mesh of 10,242 vertices, cut flat where the image ends, at z = -72."""
    return _surface("scalp")


@cache
def template_inner_skull() -> Surface:
    """An icosahedral mesh of 2,562 vertices."""
    return _surface("inner_skull")


@cache
def template_outer_skull() -> Surface:
    """An icosahedral mesh of 2,562 vertices. In places it nearly touches the inner skull or the scalp."""
    return _surface("outer_skull")


def template_landmarks() -> dict[str, np.ndarray]:
    """The nasion and the preauricular points, keyed ``nasion``, ``lpa`` and ``rpa``."""
    return {
        "nasion": np.array([0.0, 82.0, -41.0]),
        "lpa": np.array([-78.0, -19.0, -54.0]),
        "rpa": np.array([79.0, -19.0, -54.0]),
    }


def _image(name: str) -> nib.Nifti1Image:
    image = nib.load(TEMPLATE_DIR / f"{name}.nii.gz")
    return nib.Nifti1Image(np.asarray(image.dataobj), image.affine, image.header)


def _surface(name: str) -> Surface:
    with np.load(TEMPLATE_DIR / f"{name}.npz") as mesh:
        return Surface(mesh["vertices"].astype(float), mesh["faces"].astype(np.int64))
