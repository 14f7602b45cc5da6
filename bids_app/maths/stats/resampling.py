"""The t of every feature in cohorts that are resampled from the residuals of the model without the effect.

Flipping their signs (the wild bootstrap) keeps each participant's variance, but loses any skew.
Permuting them (Freedman and Lane; Winkler et al. 2014) keeps the skew, but not who varies most, so they are
scaled to one variance first and back afterwards. A contrast between participants is tested both ways.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import linalg

from bids_app.maths.stats.linear_model import NEGLIGIBLE, LinearFit, groups_alone, shared_dof

Scheme = Literal["flip", "permute"]

_BLOCK_ELEMENTS = 2_000_000
# From here on, t is all but normal whatever the variances, and two resamplings never tie.
_MANY = 200


def schemes_for(design: np.ndarray, contrast: np.ndarray, dof: float) -> tuple[Scheme, ...]:
    """If adding a constant changes the estimate it is a mean, which permuting rows would leave as it is."""
    if design.shape[1] == 1 or np.any(contrast[np.ptp(design, axis=0) == 0]):
        return ("flip",)
    return ("permute",) if dof > _MANY else ("flip", "permute")


@dataclass(frozen=True)
class _Resampler:
    """A resampled cohort is ``spread * relabelled(units)``."""

    fit: LinearFit
    spread: np.ndarray  # (rows,)
    units: np.ndarray  # (rows, features), of unit length
    priors: np.ndarray  # (features,): the fit's, on that scale

    @classmethod
    def of(cls, fit: LinearFit, scheme: Scheme, signs: np.ndarray) -> "_Resampler":
        """``signs`` (k, n) are random."""
        spread, units = np.ones(len(fit.basis)), fit.residuals
        if scheme == "permute":
            spread = np.sqrt(fit.row_variances)
            nuisance, units = linalg.orth(fit.basis[:, 1:] / spread[:, None]), units / spread[:, None]
            units = units - nuisance @ (nuisance.T @ units)
            # Without noise along the nuisance, the rows would not be exchangeable. It changes no observed t.
            count = nuisance.shape[1]
            units += nuisance @ (signs[:count, fit.rows] @ units) / np.sqrt(len(units) - count)
        norms = np.linalg.norm(units, axis=0)
        norms[norms == 0] = 1
        dtype = np.float32 if len(spread) > _MANY else float
        return cls(fit, spread, (units / norms).astype(dtype), (fit.prior / norms**2).astype(dtype))

    def t(self, labels: np.ndarray, scheme: Scheme) -> np.ndarray:
        """(b, features) for ``labels`` (b, n). Relabelling the design equals relabelling the far larger data.

        With coefficients ``b = Q'y``, the variance is ``d'y^2 - 2 b'Q'Dy + b'Q'DQb``.
        """
        q, d, k = self.fit.basis, self.fit.weights, self.fit.basis.shape[1]
        is_even = np.ptp(d) <= NEGLIGIBLE * d.max()  # as for a mean, which then takes half the work
        columns = np.hstack([q] if is_even else [q, d[:, None] * q]).T * self.spread
        columns, squares = (array.astype(self.units.dtype) for array in (columns, d * self.spread**2))
        if scheme == "flip":
            moved = columns[:, None] * labels[:, self.fit.rows].astype(columns.dtype)
        else:
            order = _orders_within(self.fit.rows, labels)
            moved, squares = np.take(columns, order, axis=1), squares[order]
        products = (moved.reshape(-1, len(d)) @ self.units).reshape(len(columns), len(labels), -1)
        total, b = squares @ self.units**2, products[:k]  # d'y^2 and Q'y; products[k:] is Q'Dy
        if is_even:
            explained = d[0] * np.einsum("kbf,kbf->bf", b, b)
        else:
            weighted = np.tensordot((q.T * d @ q).astype(b.dtype), b, 1)  # Q'DQb
            explained = np.einsum("kbf,kbf->bf", b, 2 * products[k:] - weighted)
        variance = np.maximum(total - explained, NEGLIGIBLE**2 * total + 1e-30)
        return np.asarray(b[0] / np.sqrt(variance + self.priors))


def resamplings(
    fits: list[LinearFit],
    design: np.ndarray,
    contrast: np.ndarray,
    groups: np.ndarray | None,
    count: int,
    rng: np.random.Generator,
) -> Iterator[tuple[Iterator[list[np.ndarray]], bool]]:
    """`resampled_t` of each scheme that the design needs, and whether its t's may be pooled over features.

    Each scheme is too lenient where another holds, so the greatest of their p is the one to trust.
    """
    schemes = schemes_for(design, contrast, min(map(shared_dof, fits)))
    for scheme in schemes:
        yield resampled_t(fits, scheme, count, rng), "permute" in schemes
    if groups is not None and len(schemes) > 1:
        # Each fit of a covariate blurs skewed values, and the residuals have been through one already.
        plain = [groups_alone(fit, groups[fit.rows]) for fit in fits]
        if any(one is not fit for one, fit in zip(plain, fits, strict=True)):
            yield resampled_t(plain, "permute", count, rng), False


def resampled_t(
    fits: list[LinearFit], scheme: Scheme, count: int, rng: np.random.Generator
) -> Iterator[list[np.ndarray]]:
    """Blocks of up to ``count`` resamplings in all: for each fit, its t (b, features)."""
    n, k = len(fits[0].rows), max(fit.basis.shape[1] for fit in fits)
    signs = rng.choice([-1.0, 1.0], (k, n)) if scheme == "permute" else np.zeros((0, n))
    resamplers = [_Resampler.of(fit, scheme, signs) for fit in fits]
    features = sum(len(fit.features) for fit in fits)
    block = max(1, _BLOCK_ELEMENTS // (max(n, features) * k))
    for labels in _relabellings(n, scheme, count, block, rng):
        yield [resampler.t(labels, scheme) for resampler in resamplers]


def _relabellings(
    n: int, scheme: Scheme, count: int, block: int, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Blocks (b, n) of signs or of row orders. Few enough sign patterns are all listed, but for the first."""
    exhaustive = scheme == "flip" and 2 ** (n - 1) <= count
    if exhaustive:
        count = 2 ** (n - 1) - 1  # a pattern and its negative give the same |t|
    for start in range(0, count, block):
        size = min(block, count - start)
        if exhaustive:
            numbers = np.arange(start + 1, start + size + 1)
            bits = (numbers[:, None] >> np.arange(n)) & 1  # bit i says whether row i is flipped
            yield 1.0 - 2 * bits
        elif scheme == "flip":
            yield np.where(rng.random((size, n)) < 0.5, -1.0, 1.0)
        else:
            yield rng.permuted(np.tile(np.arange(n), (size, 1)), axis=1)


def _orders_within(rows: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """Orders (b, n) of all participants, as orders of those in ``rows`` (n,).

    Skipping the absent ones keeps the rest in their order, so that features with different gaps still
    move together.
    """
    if rows.all():
        return orders
    without_absent = orders[rows[orders]].reshape(len(orders), -1)
    position = np.cumsum(rows) - 1  # of each participant, counting only those in rows
    return np.asarray(position[without_absent])
