"""The phase-randomised null of canonical correlations (Brookes et al. 2014, section 2.4).

Turning the phases of all one side's columns alike (equation 24) leaves its covariance, and so its modes, as
they are. Only the cross product of the two sides changes, and it is linear in the cosines and sines of the
angles: all surrogates of a window are one matrix product with its cross-spectrum.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from bids_app.maths.cca.singular_values import singular_values

ALPHA = 0.05
_VALUES_AT_ONCE = 150_000  # stays in the processor's cache
_NESTED_MODES = 3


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
