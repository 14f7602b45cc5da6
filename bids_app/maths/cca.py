"""Canonical correlation between the leading spatial modes of two clusters (Brookes et al. 2014, section 2.3).

A window is a matrix (samples, voxels) of centred envelopes whose bad samples are zero, so that they count
for nothing and keep their place in time.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

SAMPLES_PER_MODE = 4  # the paper's rule: at least 4d independent samples
_NEGLIGIBLE = 1e-11  # of the first mode's variance; weaker modes are single-precision rounding


@dataclass(frozen=True)
class Modes:
    """One cluster in W windows, with ``series[w] = window @ weights[w]``."""

    series: np.ndarray  # (W, samples, d), orthonormal columns; all zero if the window has fewer than d modes
    weights: np.ndarray  # (W, voxels, d)

    @property
    def complete(self) -> np.ndarray:
        """(W,): the windows that hold all d modes."""
        return np.asarray(self.series.any(axis=(1, 2)))

    def rotated(self, rotation: np.ndarray) -> "Modes":
        return Modes(self.series @ rotation, self.weights @ rotation)

    def __getitem__(self, windows: np.ndarray) -> "Modes":
        return Modes(self.series[windows], self.weights[windows])


def centred(samples: np.ndarray, good: np.ndarray) -> np.ndarray:
    """``samples`` (n, ..., voxels) less their mean along the first axis where ``good`` (n, ...), else zero."""
    if good.all():
        return samples - samples.mean(axis=0)
    keep = good[..., None]
    mean = np.where(keep, samples, 0).sum(axis=0) / np.maximum(keep.sum(axis=0), 1)
    return np.where(keep, samples - mean, 0)


def leading_modes(windows: Iterable[np.ndarray], count: int) -> Modes:
    """Each window's ``count`` strongest principal components, at unit norm (equations 10 to 13)."""
    series, weights = zip(*(_window_modes(window, count) for window in windows), strict=True)
    return Modes(np.stack(series), np.stack(weights))


def _window_modes(window: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    tall = len(window) >= window.shape[1]
    gram = _smaller_gram(window)
    values, vectors, *_ = lapack.dsyevx(gram.T, range="I", il=len(gram) - count + 1, iu=len(gram), lower=1)
    values = values[:count]
    if not values[0] > _NEGLIGIBLE * values[-1]:
        return np.zeros((len(window), count)), np.zeros((window.shape[1], count))
    weights = vectors / np.sqrt(values) if tall else window.T @ (vectors / values)
    return window @ weights, weights


def _smaller_gram(window: np.ndarray) -> np.ndarray:
    return window.T @ window if len(window) >= window.shape[1] else window @ window.T


def modes_to_keep(windows: Iterable[np.ndarray], modes: float) -> int:
    """d for one cluster: ``modes`` itself, or if that is below 1, the fewest that hold this share of the
    variance in the mean over ``windows``. It is never more than the typical window has.
    """
    values = np.array([np.linalg.eigvalsh(_smaller_gram(window))[::-1] for window in windows])
    values = values[values[:, 0] > 0]
    if not values.size:
        return 1
    rank = int(np.median((values > _NEGLIGIBLE * values[:, :1]).sum(axis=1)))
    held = (values.cumsum(axis=1) / values.sum(axis=1, keepdims=True)).mean(axis=0)
    return min(rank, int(modes) if modes >= 1 else int(np.searchsorted(held, modes)) + 1)


def canonical(seed: Modes, target: Modes) -> tuple[np.ndarray, np.ndarray, Modes, Modes]:
    """Which windows are complete on both sides; and for those, the canonical correlations (W, min d),
    falling, and both sides turned into their canonical variates.

    For orthonormal modes, equations 14 to 22 are one singular value decomposition of their cross product.
    """
    complete = seed.complete & target.complete
    seed, target = seed[complete], target[complete]
    left, r, right = np.linalg.svd(seed.series.mT @ target.series)
    return complete, np.minimum(r, 1), seed.rotated(left), target.rotated(right.mT)


def fisher_z(r: np.ndarray) -> np.ndarray:
    return np.arctanh(np.minimum(r, 1 - 1e-6))


def signed(maps: np.ndarray) -> np.ndarray:
    """``maps`` (k, voxels), each flipped so that its large weights are positive. CCA leaves the sign open."""
    return maps * np.where((maps**3).sum(axis=1, keepdims=True) < 0, -1, 1)


def weight_maps(seed: Modes, target: Modes) -> np.ndarray:
    """The first canonical vectors (W, seed + target voxels): each side at unit norm, both flipped together."""
    sides = [side.weights[:, :, 0] for side in (seed, target)]
    return signed(np.hstack([side / np.linalg.norm(side, axis=1, keepdims=True) for side in sides]))


def spatial_modes(moments: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Up to ``count`` unit-norm patterns (k, voxels) and the share of variance (k,) that each explains.

    ``moments`` is ``maps.T @ maps``. Section 4.1b decomposes ``maps @ maps.T``, which gives the same modes.
    """
    values, vectors = np.linalg.eigh(moments)
    kept = np.flatnonzero(values > _NEGLIGIBLE * values[-1])[::-1][:count]
    return signed(vectors[:, kept].T), values[kept] / values.sum()
