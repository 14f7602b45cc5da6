"""A cohort's ICA and first-level contrasts, with one recording's voxels in memory at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from bids_app.maths.ica import Icasso, StreamingPca, icasso

EYES = 2  # the last columns of every run's envelopes


@dataclass(frozen=True)
class Decomposition:
    """Components are in order of the variance they explain, and signed so that their maps peak upwards."""

    maps: np.ndarray  # (V + EYES, k) correlation with each envelope; NaN where nobody has one
    courses: list[np.ndarray]  # for each run (T, k), with unit variance over the cohort
    stability: np.ndarray  # (k,)
    variance: np.ndarray  # (k,) share of all the envelopes' variance
    converged: int
    voxel_products: list[np.ndarray]  # for each run (V + EYES,): its regressor times its envelopes


def decompose(
    load: Callable[[int], np.ndarray],
    regressors: Sequence[np.ndarray],
    components: int,
    rng: np.random.Generator,
) -> Decomposition:
    """``load(i)`` gives run i's centred envelopes (T, V + EYES), and is called twice for each run."""
    # FastICA magnifies rounding, which varies with the number of threads.
    with threadpool_limits(1):
        pca, products = StreamingPca(components), []
        for index, regressor in enumerate(regressors):
            envelopes = load(index)
            products.append(np.where(envelopes.any(axis=0), regressor.astype(np.float32) @ envelopes, np.nan))
            pca.add(_normalised(envelopes))
        scores, cross, squares = _project(load, len(regressors), pca.directions())
        ica = icasso(np.vstack(scores), rng)
        return _described(ica, scores, cross, squares, products)


def _normalised(envelopes: np.ndarray) -> np.ndarray:
    """One scale for the whole run, so that no participant dominates and strong voxels stay strong."""
    variances = np.einsum("tv,tv->v", envelopes, envelopes)[:-EYES] / len(envelopes)
    return envelopes / np.sqrt(variances[variances > 0].mean())


def _project(
    load: Callable[[int], np.ndarray], count: int, directions: np.ndarray
) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
    """Each run's scores (T, k), and the sums that the correlation maps need: X'S (V, k), and X's squares (V,)."""
    scores, cross, squares = [], np.zeros(directions.T.shape), np.zeros(directions.shape[1])
    for index in range(count):
        envelopes = _normalised(load(index)).astype(float)
        scores.append(envelopes @ directions.T)
        cross += envelopes.T @ scores[-1]
        squares += np.einsum("tv,tv->v", envelopes, envelopes)
    return scores, cross, squares


def _described(
    ica: Icasso, scores: list[np.ndarray], cross: np.ndarray, squares: np.ndarray, products: list[np.ndarray]
) -> Decomposition:
    courses = [run @ ica.unmixing.T for run in scores]
    own_squares = np.array([np.sum(run**2, axis=0) for run in courses])
    cross = cross @ ica.unmixing.T
    # A voxel's correlation is taken over the runs that cover it.
    with np.errstate(invalid="ignore"):
        maps = cross / np.sqrt(squares[:, None] * (np.isfinite(products).T @ own_squares))
    variance = np.sum(cross**2, axis=0) / own_squares.sum(axis=0) / squares.sum()
    order = np.argsort(-variance, kind="stable")
    sign = np.where(np.nanmax(maps, axis=0) >= -np.nanmin(maps, axis=0), 1.0, -1.0)
    signed = [(run * sign)[:, order] for run in courses]
    return Decomposition(
        (maps * sign)[:, order], signed, ica.stability[order], variance[order], ica.converged, products
    )
