"""4x4 transforms of points in three dimensions."""

import numpy as np
from scipy.spatial.transform import Rotation


def apply(affine: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Transform ``points`` (..., 3)."""
    return points @ affine[:3, :3].T + affine[:3, 3]


def compose(
    linear: np.ndarray, shift: np.ndarray | float = 0.0, pivot: np.ndarray | None = None
) -> np.ndarray:
    """The transform that applies the 3x3 ``linear`` about ``pivot`` (the origin), and then ``shift``."""
    affine = np.eye(4)
    affine[:3, :3] = linear
    affine[:3, 3] = shift if pivot is None else shift + pivot - linear @ pivot
    return affine


def rotation(vector: np.ndarray) -> np.ndarray:
    """The 3x3 rotation about ``vector`` by its length in radians (Rodrigues' formula)."""
    angle, cross = np.linalg.norm(vector), np.cross(np.eye(3), vector)
    return np.eye(3) + np.sinc(angle / np.pi) * cross + np.sinc(angle / (2 * np.pi)) ** 2 / 2 * cross @ cross


def rigid_fit(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The rotation and shift that bring ``source`` (n, 3) nearest to ``target`` (Kabsch). Never a mirror."""
    source_mean, target_mean = source.mean(axis=0), target.mean(axis=0)
    turn = Rotation.align_vectors(target - target_mean, source - source_mean)[0].as_matrix()
    return compose(turn, target_mean - turn @ source_mean)
