"""The leading modes of overlapping windows, each one's covariance being an update of the one before."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bids_app.maths.cca.canonical import Modes, centred, leading_modes, unit_scale
from bids_app.maths.cca.eigenpairs import largest_eigenpairs
from bids_app.maths.spill import large_array

_VALUES_AT_ONCE = 1_200_000
_LEAST_OVERLAP = 4  # windows that share a sample; below this an update costs as much as a fresh start
_TOLERANCE = 1e-9


def sliding_modes(
    envelopes: np.ndarray, good: np.ndarray, starts: np.ndarray, length: int, step: int, count: int
) -> Modes:
    """``leading_modes`` of the centred windows of ``envelopes`` (samples, voxels) from each of ``starts``.

    These rise by ``step`` samples, but for gaps. Every window holds a ``good`` (samples,) sample.
    """

    def afresh(some: np.ndarray) -> Modes:
        return leading_modes((centred(envelopes[at:][:length], good[at:][:length]) for at in some), count)

    voxels = envelopes.shape[1]
    if voxels > length or length < _LEAST_OVERLAP * step:
        return afresh(starts)
    whole = large_array(envelopes.shape, float)
    np.subtract(envelopes, envelopes.mean(axis=0, dtype=float, where=good[:, None]), out=whole)
    whole[~good] = 0
    windows = sliding_window_view(whole, length, axis=0).mT
    masks = sliding_window_view(good, length)
    series, weights = (large_array((starts.size, rows, count), float) for rows in (length, voxels))
    # An update needs the window one step earlier, so a batch ends at each gap.
    for run in np.split(starts, np.flatnonzero(np.diff(starts) != step) + 1):
        for batch in np.array_split(run, min(run.size, run.size * voxels**2 // _VALUES_AT_ONCE + 1)):
            rows = slice(batch[0], batch[-1] + 1, step)
            own = starts.searchsorted(batch)
            series[own], weights[own] = _updated_modes(windows[rows], masks[rows], step, count)

    # A huge value leaves its rounding error in the later updates, and a window may have too few modes.
    doubtful = np.abs(series.mT @ series - np.eye(count)).max(axis=(1, 2)) > _TOLERANCE
    if doubtful.any():
        exact = afresh(starts[doubtful])
        series[doubtful], weights[doubtful] = exact.series, exact.weights
    return Modes(series, weights)


def _updated_modes(
    windows: np.ndarray, good: np.ndarray, step: int, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Series and weights of ``windows`` (W, n, voxels), ``step`` apart and zero where not ``good`` (W, n)."""
    root = np.sqrt(good.sum(axis=1))[:, None, None]
    offset = np.ones((1, windows.shape[1])) @ windows / root  # centring subtracts its outer product
    # Each step adds the new samples and undoes the old centring; it drops the old ones and centres anew.
    added = np.concatenate([windows[1:, -step:], offset[:-1]], axis=1)
    dropped = np.concatenate([windows[:-1, :step], offset[1:]], axis=1)
    grams = np.empty((len(windows), windows.shape[2], windows.shape[2]))
    grams[0] = windows[0].T @ windows[0] - offset[0].T @ offset[0]
    # Each window's change, added' added - dropped' dropped, as one product.
    np.matmul(np.hstack([added, dropped]).mT, np.hstack([added, -dropped]), out=grams[1:])
    for index in range(1, len(grams)):
        grams[index] += grams[index - 1]

    values, vectors = largest_eigenpairs(grams, count)
    weights = vectors * unit_scale(values)
    return (windows @ weights - offset @ weights / root) * good[..., None], weights
