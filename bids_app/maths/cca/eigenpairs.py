"""The few largest eigenpairs of many small symmetric matrices, which is most of windowed CCA's time."""

import numpy as np
from scipy.linalg import lapack

_BASE_STEPS = 11
_STEPS_PER_PAIR = 3
_TOLERANCE = 1e-8
_OVERLAP = 1e-11
_ROUNDING = 1e-15  # of the largest eigenvalue, in any residual


def largest_eigenpairs(matrices: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Rising eigenvalues (B, count) and their vectors (B, n, count) of covariance ``matrices`` (B, n, n).

    Lanczos' method runs on all of them at once. One that has not converged goes to LAPACK.
    """
    size = matrices.shape[1]
    steps = _BASE_STEPS + _STEPS_PER_PAIR * count
    if size < 2 * steps:
        values, vectors = np.linalg.eigh(matrices)
        return values[:, -count:], vectors[:, :, -count:]
    values, vectors, solved = _lanczos(matrices, count, steps)
    for index in np.flatnonzero(~solved):
        found = lapack.dsyevx(matrices[index], range="I", il=size - count + 1, iu=size, lower=1)
        if found[2] == count:
            values[index], vectors[index] = found[0][:count], found[1]
        else:  # its bisection can lose count among many tied eigenvalues
            values[index], vectors[index] = (part[..., -count:] for part in np.linalg.eigh(matrices[index]))
    return values, vectors


def _lanczos(matrices: np.ndarray, count: int, steps: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    basis = np.empty((len(matrices), steps, matrices.shape[1]))
    # Any start will do that has no symmetry; a fixed one keeps the result repeatable.
    vector = np.sin(np.arange(1.0, matrices.shape[1] + 1) ** 2) @ matrices
    projected = np.zeros((len(matrices), steps, steps))
    lengths = np.empty((len(matrices), steps))
    for step in range(steps):
        lengths[:, step] = np.sqrt(np.vecdot(vector, vector))
        basis[:, step] = vector / (lengths[:, step, None] + 1e-300)
        known, row = basis[:, : step + 1], basis[:, step, None] @ matrices
        # Only the lower triangle is filled, which is all that eigh reads.
        projected[:, step, None, : step + 1] = overlaps = row @ known.mT
        row -= overlaps @ known
        row -= (row @ known.mT) @ known  # a second pass removes the first one's rounding
        vector = row[:, 0]
    values = np.linalg.eigvalsh(projected)
    links = np.column_stack([lengths[:, 1:], np.sqrt(np.vecdot(vector, vector))])
    small, residual = _ritz_vectors(projected.diagonal(axis1=1, axis2=2), links, values[:, -count:])
    # The angle to the true subspace is at most the residual over the gap to the next eigenvalue.
    gaps = values[:, -count:] - values[:, -count - 1, None]
    converged = (residual + _ROUNDING * values[:, -1:] < _TOLERANCE * gaps).all(axis=1)
    # Tied eigenvalues would get the same vector twice.
    converged &= np.abs(small.mT @ small - np.eye(count)).max(axis=(1, 2)) < _OVERLAP
    converged &= _none_missed(matrices, values, links[:, -1], count)
    exhausted = lengths.min(axis=1) <= 1e-12 * values[:, -1]
    return values[:, -count:], basis.mT @ small, converged & ~exhausted


def _none_missed(matrices: np.ndarray, values: np.ndarray, link: np.ndarray, count: int) -> np.ndarray:
    """Whether no other eigenvalue can reach the top ``count`` Ritz ``values`` (B, m). One of a tie is unseen.

    Apart from those pairs, a matrix has two blocks that ``link`` (B,) joins: the other Ritz pairs, and the
    part outside the basis. That part's eigenvalues are at most its Frobenius norm.
    """
    entries = matrices.reshape(len(matrices), -1)
    squares = np.vecdot(entries, entries)
    outside = np.sqrt(np.abs(squares - np.vecdot(values, values) - 2 * link**2) + _ROUNDING * squares)
    least = values[:, -count]
    return (least - values[:, -count - 1]) * (least - outside) > link**2


def _ritz_vectors(
    diagonal: np.ndarray, links: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Unit eigenvectors (B, m, k) of Lanczos' tridiagonal matrices for ``values`` (B, k), and the residuals
    (B, k) that they leave in the whole matrices. ``links`` (B, m) join each step to the next.

    Row j of the eigenvalue equation gives entry j - 1. Converged vectors grow towards their first entry,
    so that order is stable. The first row is left over, and shows where it was not.
    """
    steps = diagonal.shape[1]
    shifted, link = values - diagonal.T[..., None], links.T[..., None]
    entries = np.zeros((steps + 1, *values.shape))
    entries[-2] = 1
    with np.errstate(all="ignore"):  # an exhausted basis has links of zero
        for j in range(steps - 1, 0, -1):
            entries[j - 1] = (shifted[j] * entries[j] - link[j] * entries[j + 1]) / link[j - 1]
        entries /= np.linalg.norm(entries, axis=0)
        residual = np.hypot(shifted[0] * entries[0] - link[0] * entries[1], link[-1] * entries[-2])
    usable = np.isfinite(entries).all(axis=0) & entries.any(axis=0)
    return np.where(usable, entries[:-1], 0).swapaxes(0, 1), np.where(usable, residual, np.inf)
