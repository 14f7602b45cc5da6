"""Unmixing sources whose power changes over time (Pham and Cardoso 2001).

Independent sources have a diagonal covariance in every block of time. For blocks with covariances C, the
likeliest rotation B of white signals has the least ``mean(sum(log diag(B C B'))) / 2``.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg

from bids_app.maths.signal.stretches import spread, whole_windows

_MOST_BLOCKS = 4000  # so that the time stops growing with the recording
_FLOOR = 1e-6  # of the mean variance; without it an empty block would have a logarithm of minus infinity
_LEAST_CURVATURE = 1e-2  # two steady sources cannot be told apart, and their curvature is zero
_LONGEST_STEP = 0.5
_MOMENTUM = 0.7
_MOST_STEPS, _HALVINGS, _LEAST_GAIN = 200, 10, 1e-4


def block_covariances(analytic: np.ndarray, good: np.ndarray, size: int) -> np.ndarray:
    """Real covariances (K, k, k) of ``analytic`` (k, m) in blocks of ``size`` samples, all ``good``."""
    starts = spread(whole_windows(good, size, size), _MOST_BLOCKS)
    if not starts.size:
        return np.empty((0, len(analytic), len(analytic)))
    blocks = sliding_window_view(analytic, size, axis=1)[:, starts].transpose(1, 0, 2)
    parts = np.concatenate([blocks.real, blocks.imag], axis=2, dtype=float)
    return np.asarray(parts @ parts.mT / (2 * size))


def joint_diagonaliser(covariances: np.ndarray) -> np.ndarray:
    """The rotation B (k, k) that unmixes white signals with the block ``covariances`` (K, k, k).

    The search starts from the signals as they are, and ends when a step gains next to nothing.
    The rows' order and signs mean nothing.
    """
    count, size, _ = covariances.shape
    floored = covariances + _FLOOR * np.trace(covariances.mean(axis=0)) / size * np.eye(size)
    # With their distinct entries side by side, one large product serves all blocks.
    rows, columns = np.triu_indices(size)
    entries, place = np.ascontiguousarray(floored[:, rows, columns].T), np.empty((size, size), int)
    place[rows, columns] = place[columns, rows] = np.arange(len(rows))

    def variances_of(rotation: np.ndarray) -> np.ndarray:
        """(k, K): b' C b is the sum of C times b b'."""
        outer_products = rotation[:, rows] * rotation[:, columns] * (2 - (rows == columns))
        return np.asarray(outer_products @ entries)

    unmixing, step = np.eye(size), np.zeros((size, size))
    variances = variances_of(unmixing)
    for _ in range(_MOST_STEPS):
        weights = 1 / (count * variances)
        weighted = (weights @ entries.T)[:, place]
        gradient = (unmixing[:, None] @ weighted)[:, 0] @ unmixing.T  # row a is that of B weighted[a] B'
        newton = rotation_step(gradient, weights @ variances.T)
        for trial in range(_HALVINGS):
            step = newton / 2 ** (trial - 1) if trial else newton + _MOMENTUM * step
            moved = linalg.expm(step) @ unmixing
            after = variances_of(moved)
            # With momentum a step may gain little by overshooting, so only a plain one can end the search.
            if (gain := np.log(variances / after).sum() / (2 * count)) > (0 if trial else _LEAST_GAIN):
                unmixing, variances = moved, after
                break
        if gain < _LEAST_GAIN:
            break
    return unmixing


def rotation_step(gradient: np.ndarray, ratio: np.ndarray) -> np.ndarray:
    """The antisymmetric Newton step E (k, k), for which ``expm(E)`` is a rotation.

    Both are means over the blocks, divided by signal a's variance in each: ``gradient[a, b]`` of its
    covariance with signal b, and ``ratio[a, b]`` of b's variance.
    """
    step = (gradient.T - gradient) / np.maximum(ratio + ratio.T - 2, _LEAST_CURVATURE)
    return np.asarray(step * _LONGEST_STEP / max(np.abs(step).max(), _LONGEST_STEP))
