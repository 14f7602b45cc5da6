"""A participant's true head: the template, resized and smoothly warped, and its image in the scanner."""

from dataclasses import dataclass, replace
from functools import cached_property

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine, from_matvec
from numpy.typing import ArrayLike
from scipy import ndimage

from bids_app.anatomy.surface import Surface
from bids_app.anatomy.template import template_image, template_inner_skull, template_landmarks, template_scalp
from bids_app.maths.head.transforms import rotation

LANDMARKS = ("nasion", "lpa", "rpa")
_WAVES = 40
_WARP_MM = 0.8
_MARGIN_MM = 18
_LANDMARK_ERROR_MM = 1.0


@dataclass(frozen=True, eq=False)
class Warp:
    """A displacement in mm that is a sum of long plane waves, so that no affine transform undoes it."""

    wave_vectors: np.ndarray
    phases: np.ndarray
    amplitudes: np.ndarray

    @classmethod
    def random(cls, rng: np.random.Generator) -> "Warp":
        directions = rng.standard_normal((_WAVES, 3))
        wavelengths = rng.uniform(90, 200, (_WAVES, 1))
        vectors = 2 * np.pi * directions / np.linalg.norm(directions, axis=1, keepdims=True) / wavelengths
        amplitudes = rng.normal(0, _WARP_MM * np.sqrt(2 / _WAVES), (_WAVES, 3))
        return cls(vectors, rng.uniform(0, 2 * np.pi, _WAVES), amplitudes)

    def waves(self, points: np.ndarray) -> np.ndarray:
        return np.sin((points @ self.wave_vectors.T + self.phases).astype(np.float32))

    def apply(self, points: np.ndarray) -> np.ndarray:
        return points + self.waves(points) @ self.amplitudes

    def undo(self, points: np.ndarray) -> np.ndarray:
        estimate = points
        for _ in range(8):
            estimate = points - self.waves(estimate) @ self.amplitudes
        return estimate


@dataclass(frozen=True, eq=False)
class Head:
    """Lengths are mm. The 4x4 transforms to and from MNI leave out the ``warp``; the methods include it.

    ``landmarks`` (3, 3) are the nasion, left and right ear points in the head frame.
    """

    mni_to_head: np.ndarray
    warp: Warp
    landmarks: np.ndarray
    head_to_t1w: np.ndarray

    @classmethod
    def random(cls, rng: np.random.Generator) -> "Head":
        # The template is larger than nearly every real head.
        resize = np.diag([*(rng.uniform(0.89, 0.94) * rng.uniform(0.97, 1.03, 3)), 1])
        warp = Warp.random(rng)
        landmarks = apply_affine(resize, warp.undo(template_landmark_array()))
        landmarks[:, 2] += rng.normal(0, 2, 3)
        to_head = _head_frame(landmarks)
        in_scanner = rigid(np.radians(rng.uniform(-10, 10, 3)), rng.uniform(-15, 15, 3))
        return cls(
            to_head @ resize, warp, apply_affine(to_head, landmarks), in_scanner @ np.linalg.inv(to_head)
        )

    def shrunk(self, factor: float) -> "Head":
        scale = np.diag([factor, factor, factor, 1])
        return replace(self, mni_to_head=scale @ self.mni_to_head, landmarks=factor * self.landmarks)

    @property
    def t1w_to_mni(self) -> np.ndarray:
        return np.linalg.inv(self.head_to_t1w @ self.mni_to_head)

    def to_head(self, mni_mm: ArrayLike) -> np.ndarray:
        return apply_affine(self.mni_to_head, self.warp.undo(np.asarray(mni_mm, dtype=float)))

    def to_mni(self, head_mm: np.ndarray) -> np.ndarray:
        return self.warp.apply(apply_affine(np.linalg.inv(self.mni_to_head), head_mm))

    @cached_property
    def inner_skull(self) -> Surface:
        return Surface(self.to_head(template_inner_skull().vertices), template_inner_skull().faces)

    @cached_property
    def scalp(self) -> Surface:
        return Surface(self.to_head(template_scalp().vertices), template_scalp().faces)


def rigid(rotation_vector: np.ndarray, translation: np.ndarray) -> np.ndarray:
    return from_matvec(rotation(rotation_vector), translation)


def template_landmark_array() -> np.ndarray:
    return np.array([template_landmarks()[name] for name in LANDMARKS])


def _head_frame(landmarks: np.ndarray) -> np.ndarray:
    """Into the frame whose x axis runs through both ears, and whose y axis runs through the nasion."""
    nasion, left, right = landmarks
    x = (right - left) / np.linalg.norm(right - left)
    origin = left + (nasion - left) @ x * x
    y = (nasion - origin) / np.linalg.norm(nasion - origin)
    axes = np.array([x, y, np.cross(x, y)])
    return from_matvec(axes, -axes @ origin)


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
