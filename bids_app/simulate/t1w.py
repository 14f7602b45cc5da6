"""A T1-weighted image of a simulated head."""

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage

from bids_app.anatomy.template import template_image
from bids_app.simulate.head import LANDMARKS, Head

_MARGIN_MM = 18
_LANDMARK_ERROR_MM = 1.0


def t1w_image(
    head: Head, voxel_mm: float = 3.0, rng: np.random.Generator | None = None
) -> tuple[nib.Nifti1Image, dict[str, np.ndarray]]:
    """The head as the scanner saw it, shaded and noisy, and its landmarks as marked in zero-based voxels."""
    rng = rng or np.random.default_rng(0)
    scalp = head.scalp.transformed(head.head_to_t1w).vertices
    corner = np.floor(scalp.min(axis=0)) - _MARGIN_MM
    shape = np.ceil((scalp.max(axis=0) + _MARGIN_MM - corner) / voxel_mm).astype(int)
    affine = from_matvec(voxel_mm * np.eye(3), corner)
    voxel_to_head = np.linalg.inv(head.head_to_t1w) @ affine

    template = template_image()
    values, mni_to_template = np.asarray(template.dataobj, np.float32), np.linalg.inv(template.affine)
    shading = rng.uniform(-0.25, 0.25, 3) / shape
    data = np.empty(shape, np.float32)
    for plane, voxels in zip(data, np.moveaxis(np.indices(shape, np.int16), 0, -1), strict=True):
        positions = apply_affine(mni_to_template, head.to_mni(apply_affine(voxel_to_head, voxels)))
        plane[:] = ndimage.map_coordinates(values, np.moveaxis(positions, -1, 0), order=1)
        plane *= np.exp((voxels - shape / 2) @ shading)
    data *= 1000 / values.max()
    noise = rng.normal(0, 12, (2, *shape))
    image = nib.Nifti1Image(np.hypot(data + noise[0], noise[1]).astype(np.int16), affine)  # Rician
    image.set_qform(affine, "scanner")
    image.set_sform(affine, "scanner")
    image.header.set_xyzt_units("mm", "sec")

    marked = head.landmarks + rng.normal(0, _LANDMARK_ERROR_MM, (3, 3))
    return image, dict(zip(LANDMARKS, apply_affine(np.linalg.inv(voxel_to_head), marked), strict=True))
