"""Making a simulated head agree with a real digitisation, and seating it in a sensor array."""

from dataclasses import replace

import numpy as np
from nibabel.affines import apply_affine
from scipy.optimize import least_squares

from bids_app.anatomy.template import template_scalp
from bids_app.simulate.head import Head, rigid, template_landmark_array


def fit_to_digitisation(head: Head, landmarks: np.ndarray, points: np.ndarray) -> Head:
    """Resize, move and warp a head until its scalp runs through real head points (n, 3), in head mm."""
    scalp, start = template_scalp().target(), np.linalg.inv(head.mni_to_head)
    points = points[(points[:, 2] > 0) | (points[:, 1] < 50)]  # the template has no nose
    points = points[:: len(points) // 500 + 1]

    def to_mni(x: np.ndarray) -> np.ndarray:
        return np.diag([*np.exp(x[6:] / 100), 1]) @ rigid(x[:3] / 100, x[3:6]) @ start

    def misfit(x: np.ndarray) -> np.ndarray:
        off_scalp = scalp.nearest(apply_affine(to_mni(x), points))[0]
        off_landmarks = apply_affine(to_mni(x), landmarks) - template_landmark_array()
        return np.concatenate([off_scalp, off_landmarks.ravel(), x[6:]])

    head_to_mni = to_mni(least_squares(misfit, np.zeros(9), loss="soft_l1", f_scale=3).x)
    head = replace(head, mni_to_head=np.linalg.inv(head_to_mni), landmarks=landmarks)
    heights, nearest = scalp.nearest(head.to_mni(points))
    near = np.abs(heights) < 10
    waves = head.warp.waves(apply_affine(head_to_mni, points[near]))
    design = (waves[:, :, None] * scalp.normals[nearest[near], None]).reshape(
        near.sum(), head.warp.amplitudes.size
    )
    ridge = max(10, len(design) / 5) * np.eye(design.shape[1])  # keeps the warp to about 2 mm
    change = np.linalg.solve(design.T @ design + ridge, -design.T @ heights[near])
    return replace(head, warp=replace(head.warp, amplitudes=head.warp.amplitudes + change.reshape(-1, 3)))


def seat(head: Head, sensors_mm: np.ndarray, gap_mm: float, rng: np.random.Generator) -> np.ndarray:
    """A device-to-head transform (mm) that brings the head, slightly turned, to ``gap_mm`` from sensors."""
    scalp = head.scalp.target()
    turn = np.radians(rng.uniform(-4, 4, 3))
    turned = apply_affine(rigid(turn, np.zeros(3)), sensors_mm)

    def misfit(shift: np.ndarray) -> np.ndarray:
        excess = scalp.nearest(turned + shift)[0] - gap_mm
        return np.where(excess < 0, 10 * excess, excess)

    crown = head.scalp.vertices[:, 2].max() + gap_mm - turned[:, 2].max()
    start = np.array([*(head.scalp.vertices - turned.mean(axis=0)).mean(axis=0)[:2], crown])
    return rigid(turn, least_squares(misfit, start, ftol=1e-3).x + rng.uniform(-1.5, 1.5, 3))
