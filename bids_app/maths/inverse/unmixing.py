"""One independent source for each parcel, in place of the first component of its voxels.

A parcel's first component often follows a neighbour's stronger source. Here the sensors' leading components
are unmixed by the changes in their power (Pham and Cardoso 2001), and each parcel then takes the source
whose pattern its dipoles explain best. No two parcels take the same one.
"""

from functools import lru_cache

import numpy as np
from scipy.linalg import expm

from bids_app.maths.inverse.beamformer import weighted_grams, whitening
from bids_app.maths.signal.joint_diagonalisation import rotation_step
from bids_app.maths.spill import large_array

_SPARE = 6  # components beyond one for each parcel, to take up artefacts and second sources
LEAST_POWER = 1e-9  # of the strongest component; below it, single precision holds only rounding
_STEADY = 0.3  # added to each block's variance, so that the quietest blocks do not decide the rotation
_SMOOTHING, _REACH = 1.3, 5  # a Gaussian's sigma and its end, in blocks
_STEPS, _MOMENTUM = 40, 0.75
_LEAST_PROBABILITY = 1e-3  # a source that is in none of the free parcels is no better in one than in another


def leading_components(covariance: np.ndarray, filters: np.ndarray) -> np.ndarray:
    """White filters (k, c) that span the strongest dimensions, the first as near to ``filters`` as they can.

    There are a few more than ``filters`` (P, c), or fewer if the data have too low a rank.
    """
    values, vectors = np.linalg.eigh(covariance)
    count = min(len(filters) + _SPARE, int(np.sum(values > LEAST_POWER * values[-1])))
    white = (vectors[:, -count:] / np.sqrt(values[-count:])).T
    overlap = filters @ covariance @ white.T
    left, _, right = np.linalg.svd(overlap / np.linalg.norm(overlap, axis=1, keepdims=True))
    if count >= len(filters):
        right[: len(filters)] = left @ right[: len(filters)]
    return np.asarray(right @ white)


def unmixing_rotation(analytic: np.ndarray, size: int) -> np.ndarray:
    """The rotation (k, k) of white ``analytic`` signals (k, m) with the least mean log of their local power.

    Local power is smoothed over neighbouring blocks of ``size`` samples. The criterion and the Newton step
    are `joint_diagonaliser`'s, but taken on the samples: for a whole atlas these are far fewer than the
    entries of the blocks' covariances, and this is ten times as fast.
    """
    k, blocks = len(analytic), analytic.shape[1] // size
    # Real and imaginary parts count as samples of their own, so a block holds 2 * size.
    parts = np.ascontiguousarray(analytic, np.complex64).view(np.float32)[:, : 2 * blocks * size]
    samples, spare = (large_array(parts.shape, np.float32) for _ in range(2))
    mean_square = np.mean([np.mean(np.square(row), dtype=float) for row in parts])
    scale = np.float32(np.sqrt(mean_square - parts.mean(dtype=float) ** 2))
    shape = k, 2 * size, blocks  # sums over a block are quickest with the blocks innermost
    np.divide(parts.reshape(k, blocks, -1).mT, scale, out=samples.reshape(shape))
    rotation, step = np.eye(k), np.zeros((k, k))
    for _ in range(_STEPS):
        by_block = samples.reshape(shape)
        power = _smoothed(np.einsum("ksb,ksb->kb", by_block, by_block) / (2 * size)) + _STEADY
        inverse = 1 / power
        np.multiply(by_block, _smoothed(inverse)[:, None], out=spare.reshape(shape))
        gradient = spare @ samples.T / samples.shape[1]
        step = _MOMENTUM * step + rotation_step(gradient, inverse @ power.T / blocks)
        turn = expm(step)
        rotation = turn @ rotation
        samples, spare = np.matmul(turn.astype(np.float32), samples, out=spare), samples
    return rotation


def _smoothed(values: np.ndarray) -> np.ndarray:
    """``gaussian_filter1d(values, _SMOOTHING)`` for (k, blocks), as one pass in single precision."""
    kernel, mirrored = _smoothing(values.shape[1])
    padded = values.take(mirrored, axis=1)
    return np.correlate(padded.ravel(), kernel, "same").reshape(padded.shape)[:, _REACH:-_REACH]


@lru_cache(8)
def _smoothing(blocks: int) -> tuple[np.ndarray, np.ndarray]:
    kernel = np.exp(-0.5 * (np.arange(-_REACH, _REACH + 1) / _SMOOTHING) ** 2)
    return (kernel / kernel.sum()).astype(np.float32), np.pad(np.arange(blocks), _REACH, "symmetric")


def dipole_residuals(patterns: np.ndarray, fields: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """(V, k): 1 less the goodness of fit of each voxel's best dipole to each of the ``patterns`` (c, k).

    They and the voxels' ``fields`` (V, d, c) lie along the covariance's axes, with ``variances`` (c,).
    An estimated pattern errs towards the other sources', so the fit discounts the strongest dimensions.
    """
    discount = 1 / np.sqrt(variances.clip(0) + variances.mean())
    patterns = patterns * discount[:, None]
    patterns /= np.linalg.norm(patterns, axis=0)
    overlap = np.tensordot(fields, patterns * discount[:, None], 1)
    overlap = whitening(weighted_grams(fields, discount**2)[0]) @ overlap  # in orthonormal bases
    return np.maximum(1 - np.einsum("vdk,vdk->vk", overlap, overlap), 1e-9)


def parcel_probabilities(residuals: np.ndarray, maps: np.ndarray, sharpness: int = 6) -> np.ndarray:
    """(P, k): how likely each source is to lie in each parcel of ``maps`` (P, V).

    A dipole's likelihood is its entry of ``residuals`` (V, k) to the minus ``sharpness``.
    """
    likelihood = (maps / maps.sum(axis=1, keepdims=True)) @ (residuals.min(axis=0) / residuals) ** sharpness
    return np.asarray(likelihood / likelihood.sum(axis=0))


def assign_sources(probabilities: np.ndarray) -> np.ndarray:
    """(P,): each parcel's source, in the likeliest assignment that uses none twice."""
    from scipy.optimize import linear_sum_assignment  # slow to import, and the defaults do not come here

    return np.asarray(linear_sum_assignment(np.log(probabilities + _LEAST_PROBABILITY), maximize=True)[1])
