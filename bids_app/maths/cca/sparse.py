"""Canonical correlation in which each variate is a single signal, for signals that are already unmixed.

Free weights would only fit noise there. The first mode is the most correlated pair of signals, and each
later one the most correlated pair of those that are left.
"""

from collections.abc import Iterable

import numpy as np

from bids_app.maths.cca.canonical import Modes
from bids_app.maths.cca.surrogates import ALPHA
from bids_app.maths.spill import large_array, map_rows

_FOR_LATER_MEANS = 40  # surrogates; matching all of them would take most of the time


def standardised(windows: Iterable[np.ndarray], count: int) -> Modes:
    """``count`` centred windows (samples, k) with each signal at unit norm. All zero where one is flat."""
    for index, window in enumerate(windows):
        if not index:
            series = large_array((count, *window.shape), np.float32)
        series[index] = window
    norms = map_rows(lambda some: np.linalg.norm(some, axis=1, keepdims=True), series)
    scale = norms.all(axis=2, keepdims=True) / np.where(norms > 0, norms, 1)
    series *= scale
    return Modes(series, np.eye(series.shape[2], dtype=np.float32) * scale)


def strongest_pairs(seed: Modes, target: Modes, count: int) -> tuple[np.ndarray, np.ndarray, Modes, Modes]:
    """As `canonical`, for ``count`` modes. Both sides keep all their signals, the paired ones first."""
    complete = seed.complete & target.complete
    seed, target = seed[complete], target[complete]
    products = seed.series.mT @ target.series
    r, rows, columns = _matched(np.abs(products), count)
    left, right = _to_front(rows, products.shape[1]), _to_front(columns, products.shape[2])
    signed_r = products[np.arange(len(r))[:, None], rows, columns]
    right[:, :, :count] *= np.where(signed_r < 0, -1, 1)[:, None]  # so that each pair correlates positively
    return complete, np.minimum(r, 1, dtype=float), seed.rotated(left), target.rotated(right)


def strongest(products: np.ndarray) -> np.ndarray:
    """The first mode's correlation (...), from cross products (seed's signals, target's, ...)."""
    return np.asarray(np.maximum(products.max(axis=(0, 1)), -products.min(axis=(0, 1))))


def pair_nulls(products: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """As `canonical_nulls`: each mode's null sets aside the signals of the modes before it."""
    # From the last mode back, each adds one row and one column.
    largest = [strongest(products[count - 1 :, count - 1 :])]
    for mode in reversed(range(count - 1)):
        row, column = products[mode : mode + 1, mode:], products[mode:, mode : mode + 1]
        largest.append(np.max([largest[-1], strongest(row), strongest(column)], axis=0))
    null = np.minimum(largest[::-1], 1)
    # (W, surrogates, seed's signals, target's), which are matched as the data were.
    some = np.abs(np.moveaxis(products[..., :_FOR_LATER_MEANS], (0, 1), (2, 3)), order="C")
    matched = np.minimum(_matched(some.reshape(-1, *some.shape[2:]), count)[0], 1)
    means = matched.reshape(*some.shape[:2], count).mean(axis=1).T
    means[0] = null[0].mean(axis=-1)
    return means, null


def tail_threshold(null: np.ndarray, comparisons: float) -> np.ndarray:
    """The r (...) of ``p <= 0.05 / comparisons``, which lies beyond the draws of ``null`` (..., surrogates).

    It is ``tanh(mean + scale (log(comparisons / 0.05) - 0.577))``, with ``scale = sd sqrt(6) / pi``: the
    quantile of Gumbel's law with the moments of Fisher's z. The best of many pairs has a lighter tail.
    """
    z = np.log((1 + null) / np.maximum(1 - null, 1e-6)) / 2  # many times as fast as arctanh
    scale = z.std(axis=-1) * np.sqrt(6) / np.pi
    return np.asarray(np.tanh(z.mean(axis=-1) + scale * (np.log(comparisons / ALPHA) - np.euler_gamma)))


def _matched(sizes: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The values, rows and columns (n, count) of the pairs in ``sizes`` (n, a, b), which is overwritten."""
    each, found = np.arange(len(sizes)), []
    for _ in range(count):
        largest = sizes.reshape(-1, np.prod(sizes.shape[1:])).argmax(axis=1)
        row, column = np.divmod(largest, sizes.shape[2])
        found.append((sizes[each, row, column], row, column))
        sizes[each, row] = sizes[each, :, column] = -1  # neither signal is paired again
    values, rows, columns = (np.column_stack(part) for part in zip(*found, strict=True))
    return values, rows, columns


def _to_front(chosen: np.ndarray, size: int) -> np.ndarray:
    """Permutation matrices (W, size, size) that put the columns ``chosen`` (W, count) first."""
    place = np.full((len(chosen), size), size)  # the others sort last, in their own order
    np.put_along_axis(place, chosen, np.arange(chosen.shape[1]), axis=1)
    return np.eye(size, dtype=np.float32)[np.argsort(place, axis=1, kind="stable")].mT
