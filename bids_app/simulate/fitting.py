"""Making a simulated head agree with a real digitisation, and seating it in a sensor array."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from nibabel.affines import apply_affine
from scipy.optimize import least_squares
from scipy.spatial import KDTree

from bids_app.anatomy.surface import Surface
from bids_app.anatomy.template import template_scalp
from bids_app.simulate.head import Head, rigid, template_landmark_array


def height_above(surface: Surface) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]:
    """A function that gives points' signed distances from the surface (n,), and its normals there (n, 3)."""
    tree, normals = KDTree(surface.vertices), surface.normals()

    def measure(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        nearest = tree.query(points)[1]
        return ((points - surface.vertices[nearest]) * normals[nearest]).sum(axis=1), normals[nearest]

    return measure


def fit_to_digitisation(head: Head, landmarks: np.ndarray, points: np.ndarray) -> Head:
    """Resize, move and warp a head until its scalp runs through real head points (n, 3), in head mm."""
    measure, start = height_above(template_scalp()), np.linalg.inv(head.mni_to_head)
    points = points[(points[:, 2] > 0) | (points[:, 1] < 50)]  # the template has no nose
    points = points[:: len(points) // 500 + 1]

    def to_mni(x: np.ndarray) -> np.ndarray:
        return np.diag([*np.exp(x[6:] / 100), 1]) @ rigid(x[:3] / 100, x[3:6]) @ start

    def misfit(x: np.ndarray) -> np.ndarray:
        off_scalp = measure(apply_affine(to_mni(x), points))[0]
        off_landmarks = apply_affine(to_mni(x), landmarks) - template_landmark_array()
        return np.concatenate([off_scalp, off_landmarks.ravel(), x[6:] - x[6:].mean()])

    head_to_mni = to_mni(least_squares(misfit, np.zeros(9), loss="soft_l1", f_scale=3).x)
    head = replace(head, mni_to_head=np.linalg.inv(head_to_mni), landmarks=landmarks)
    heights, normals = measure(head.to_mni(points))
    near = np.abs(heights) < 10
    waves = head.warp.waves(apply_affine(head_to_mni, points[near]))
    design = (waves[:, :, None] * normals[near, None]).reshape(near.sum(), head.warp.amplitudes.size)
    change = np.linalg.solve(design.T @ design + 10 * np.eye(design.shape[1]), -design.T @ heights[near])
    return replace(head, warp=replace(head.warp, amplitudes=head.warp.amplitudes + change.reshape(-1, 3)))


def seat(head: Head, sensors_mm: np.ndarray, gap_mm: float, rng: np.random.Generator) -> np.ndarray:
    """A device-to-head transform (mm) that brings the slightly turned head up to ``gap_mm`` from the sensors."""
    measure = height_above(head.scalp)
    turn = np.radians(rng.uniform(-4, 4, 3))
    turned = apply_affine(rigid(turn, np.zeros(3)), sensors_mm)

    def misfit(shift: np.ndarray) -> np.ndarray:
        excess = measure(turned + shift)[0] - gap_mm
        return np.where(excess < 0, 10 * excess, excess)

    crown = head.scalp.vertices[:, 2].max() + gap_mm - turned[:, 2].max()
    start = np.array([*(head.scalp.vertices - turned.mean(axis=0)).mean(axis=0)[:2], crown])
    return rigid(turn, least_squares(misfit, start, ftol=1e-3).x + rng.uniform(-1.5, 1.5, 3))
