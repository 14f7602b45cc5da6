"""The independent components of the sensors, among which cleaning looks for artefacts."""

import numpy as np
import scipy

from bids_app.maths.signal.subspaces import principal_scores

_ITERATIONS = 60


def independent_components(samples: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Unmixing (k, c) and mixing (c, k) of the strongest ``count`` dimensions of centred ``samples`` (c, n).

    Symmetric FastICA with the log-cosh contrast (Hyvarinen 1999, eq. 20 and 24), strongest source first.
    It takes a fixed number of steps: artefacts settle in twenty, and nearly Gaussian sources never do.
    Those tilt the artefacts' rows a little, so the start is fixed, or results would follow a seed.
    scikit-learn's takes as long again to import, and gives other numbers (see docs/architecture.md).
    """
    white, axes, scales = principal_scores(samples, count)
    rotation = _nearest_rotation(np.random.default_rng(0).standard_normal((len(white), len(white))))
    for _ in range(_ITERATIONS):
        slope = np.tanh(rotation.astype(white.dtype) @ white)
        curvature = 1 - np.vecdot(slope, slope) / white.shape[1]
        rotation = _nearest_rotation(slope @ white.T / white.shape[1] - curvature[:, None] * rotation)
    skew = scipy.stats.skew(rotation.astype(white.dtype) @ white, axis=1)
    rotation *= np.where(skew < 0, -1, 1)[:, None]
    variances = rotation**2 @ scales**2  # of each source, at the sensors
    rotation = rotation[np.argsort(-variances, kind="stable")]
    return rotation @ (axes / scales).T, (axes * scales) @ rotation.T


def _nearest_rotation(matrix: np.ndarray) -> np.ndarray:
    left, _, right = np.linalg.svd(matrix)
    return left @ right
