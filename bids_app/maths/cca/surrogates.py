"""The nulls of a window's canonical correlations: random phases (Brookes et al. 2014, 2.4), or signs.

Turning the phases of all one side's columns alike (equation 24) leaves its covariance, and so its modes, as
they are. Only the cross product of the two sides changes, and it is linear in the cosines and sines of the
angles: all surrogates of a window are one matrix product with its cross-spectrum.

A drifting envelope ends far from where it began. Its Fourier phases are then not random, and turning them
gives too narrow a null. The coefficients of its cosine transform are nearly independent, drift or not, so
their signs are flipped instead: a surrogate's correlation is ``sum_k sign_k x_k y_k``.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg

from bids_app.maths.signal.stretches import chunks

ALPHA = 0.05
_VALUES_AT_ONCE = 150_000  # stays in the processor's cache
_NESTED_MODES = 3
_SIGNS_AT_ONCE = 1_000_000
_SETS = 4


@dataclass(frozen=True)
class SurrogateTest:
    """All (W, modes), but for ``first``."""

    null_mean: np.ndarray
    threshold: np.ndarray  # NaN if the surrogates are too few to resolve it
    p: np.ndarray
    first: np.ndarray | None  # (W, surrogates): the first mode's null, where it was asked for


def random_turns(samples: int, surrogates: int, rng: np.random.Generator) -> np.ndarray:
    """Cosines above sines (2F, surrogates) of a random angle for each of the F frequencies above zero."""
    angles = rng.random((samples // 2, surrogates), np.float32) * np.float32(2 * np.pi)
    if samples % 2 == 0:  # the Nyquist component is real: it can only change sign
        angles[-1] = np.pi * (angles[-1] > np.pi)
    return np.vstack([np.cos(angles), np.sin(angles)])


def one_sided(series: np.ndarray) -> np.ndarray:
    """Fourier coefficients above 0 Hz of centred ``series`` (W, n, ...), scaled to keep inner products."""
    spectrum = fft.rfft(series.astype(np.float32), axis=1, norm="ortho")[:, 1:]
    # All but the Nyquist frequency stand for a negative frequency too.
    spectrum[:, : (series.shape[1] - 1) // 2] *= np.float32(np.sqrt(2))
    return np.asarray(spectrum)


def surrogate_products(seed: np.ndarray, target: np.ndarray, turns: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the surrogates' cross products (d seed, d target, windows, surrogates), a few windows at a time.

    ``seed`` and ``target`` are (W, n, s, d). Phases are turned along n, alike in all s.
    """
    chunk = max(1, _VALUES_AT_ONCE // (seed.shape[-1] * target.shape[-1] * turns.shape[1]))
    for start in range(0, len(seed), chunk):
        x, y = one_sided(seed[start : start + chunk]), one_sided(target[start : start + chunk])
        cross = np.einsum("wfsa,wfsb->abwf", x.conj(), y)  # each pair of modes' cross-spectrum
        # Re(cross exp(i angle)) = Re(cross) cos(angle) - Im(cross) sin(angle)
        parts = np.concatenate([cross.real, -cross.imag], axis=-1)
        yield (parts.reshape(-1, len(turns)) @ turns).reshape(*parts.shape[:3], -1)


def surrogate_test(
    r: np.ndarray,
    products: Iterable[np.ndarray],
    good_share: np.ndarray,
    nulls: Callable[[np.ndarray, int], tuple[np.ndarray, np.ndarray]],
    threshold_of: Callable[[np.ndarray], np.ndarray],
    keep_first: bool = False,
) -> SurrogateTest:
    """Test ``r`` (W, modes) against the surrogates' cross ``products``, as `surrogate_products` yields them.

    A surrogate spreads over the whole window, so where only ``good_share`` (W,) of it is good, it is scaled
    up to the spread of that many samples. ``nulls`` finds the modes in them as ``r`` was found in the data.
    ``threshold_of`` reduces the last axis of that null.
    """
    mean, threshold, p = (np.full(r.shape, np.nan) for _ in range(3))
    first, start = [], 0
    for some in products:
        rows = slice(start, start + some.shape[2])
        start = rows.stop
        if (good_share[rows] < 1).any():
            some /= np.sqrt(good_share[rows, None]).astype(np.float32)
        means, null = nulls(some, r.shape[1])
        mean[rows], threshold[rows] = means.T, threshold_of(null).T
        # The margin makes a surrogate that equals the data, bar rounding, count against them.
        reached = null >= (r[rows].T[..., None] - 1e-6).astype(np.float32)
        p[rows] = (1 + np.count_nonzero(reached, axis=-1).T) / (1 + null.shape[-1])
        if keep_first:
            first.append(null[0])
    return SurrogateTest(mean, threshold, p, np.concatenate(first) if keep_first else None)


def ranked_threshold(null: np.ndarray, comparisons: float) -> np.ndarray:
    """The r (...) of ``p <= 0.05 / comparisons`` in ``null`` (..., surrogates); NaN if they are too few."""
    place = int(ALPHA / comparisons * (null.shape[-1] + 1) + 1e-9)  # its rank, from the top
    return np.partition(null, -place, axis=-1)[..., -place] if place else np.full(null.shape[:-1], np.nan)


def canonical_nulls(products: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The surrogates' mean (count, W) for each mode, and its null (count, W, surrogates).

    Mode m's null is the largest correlation once the m - 1 variates before it are set aside.
    The surrogates' own m-th correlation is too small whenever an earlier mode is really coupled.
    Modes after the third share its null, which errs on the safe side and bounds the cost.
    """
    null = np.minimum(singular_values(products)[:count], 1)
    means = null.mean(axis=-1)
    for mode in range(1, min(count, _NESTED_MODES)):
        null[mode:] = np.minimum(singular_values(products[mode:, mode:])[0], 1)
    return means, null


def flipped_products(
    seed: np.ndarray, target: np.ndarray, surrogates: int, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Yield the surrogates' cross products (a, b, windows, surrogates), a few windows at a time.

    ``seed`` (W, n, a) and ``target`` (W, n, b) are centred. All windows and signals take the same signs.
    The coefficients are dealt into four sets in turn, and each draw of signs serves four times, with whole
    sets flipped by the rows of a Hadamard matrix. That takes a quarter of the products. The four surrogates
    are as good as uncorrelated, since a spectrum is alike in all the sets.
    """
    samples, a, b = *seed.shape[1:], target.shape[2]
    size, draws = math.ceil(samples / _SETS), math.ceil(surrogates / _SETS)
    signs = rng.choice(np.array([-1, 1], np.float32), (_SETS, size, draws))
    patterns = linalg.hadamard(_SETS, np.float32)

    def dealt(windows: np.ndarray) -> np.ndarray:
        """(sets, signals, windows, size)."""
        coefficients = np.zeros((windows.shape[2], len(windows), size * _SETS), np.float32)
        coefficients[..., :samples] = fft.dct(windows.transpose(2, 0, 1), norm="ortho")
        return np.ascontiguousarray(np.moveaxis(coefficients.reshape(-1, len(windows), size, _SETS), 3, 0))

    for rows in chunks(len(seed), max(1, _SIGNS_AT_ONCE // (a * b * surrogates))):
        sums = (dealt(seed[rows])[:, :, None] * dealt(target[rows])[:, None]).reshape(_SETS, -1, size) @ signs
        yield (patterns @ sums.swapaxes(0, 1)).reshape(a, b, -1, _SETS * draws)[..., :surrogates]


def singular_values(matrices: np.ndarray) -> np.ndarray:
    """Falling singular values (min(a, b), ...) of ``matrices`` (a, b, ...); in closed form up to three."""
    rows = matrices if len(matrices) <= matrices.shape[1] else matrices.swapaxes(0, 1)
    if len(rows) > 3:
        stack = np.ascontiguousarray(np.moveaxis(rows, (0, 1), (-2, -1)))
        squares = np.moveaxis(np.linalg.eigvalsh(stack @ stack.mT), -1, 0)[::-1]
    else:
        # The upper triangle of rows @ rows', row by row.
        gram = [np.einsum("k...,k...->...", x, y) for i, x in enumerate(rows) for y in rows[i:]]
        if len(rows) == 1:
            squares = np.stack(gram)
        else:
            squares = np.stack(_roots_2(*gram) if len(rows) == 2 else _roots_3(*gram))
    return np.sqrt(np.maximum(squares, 0))


def _roots_2(xx: np.ndarray, xy: np.ndarray, yy: np.ndarray) -> list[np.ndarray]:
    mean, spread = (xx + yy) / 2, np.sqrt(((xx - yy) / 2) ** 2 + xy**2)
    return [mean + spread, mean - spread]


def _roots_3(*upper: np.ndarray) -> list[np.ndarray]:
    """Eigenvalues of a symmetric 3 x 3 matrix from its upper triangle, by the trigonometric solution."""
    xx, xy, xz, yy, yz, zz = upper
    mean = (xx + yy + zz) / 3
    x, y, z = xx - mean, yy - mean, zz - mean
    xy2, xz2, yz2 = xy * xy, xz * xz, yz * yz
    square = (x * x + y * y + z * z) / 6 + (xy2 + xz2 + yz2) / 3
    spread = 2 * np.sqrt(square)
    determinant = x * (y * z - yz2) - y * xz2 - z * xy2 + 2 * xy * xz * yz
    angle = np.arccos(np.clip(determinant / (square * spread + 1e-35), -1, 1)) / 3
    high, low = spread * np.cos(angle), spread * np.cos(angle + 2 * np.pi / 3)
    return [mean + high, mean - high - low, mean + low]
