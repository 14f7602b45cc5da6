"""Tests of a contrast in each feature, with family-wise p-values from the resampled maximum."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import special

from bids_app.maths.stats.inference import Inference, fdr, max_statistic_p, t_to_z, two_sided_p
from bids_app.maths.stats.linear_model import (
    LinearFit,
    degrees_of_freedom,
    equal_variance_t,
    fits_of,
    shared_dof,
    standard_errors_and_t,
)
from bids_app.maths.stats.network_statistic import Edges
from bids_app.maths.stats.pooled_null import PooledNull
from bids_app.maths.stats.resampling import resamplings


def linear_test(
    values: np.ndarray,
    design: np.ndarray,
    contrast: np.ndarray,
    permutations: int,
    rng: np.random.Generator,
    groups: np.ndarray | None = None,
    edges: Edges | None = None,
    by_row: bool = False,
) -> Inference:
    """Test ``contrast @ beta = 0`` in ``values = design @ beta + error``, whose variance may differ by row.

    ``values`` is (n, ...) and may hold NaN, ``design`` is (n, k) and ``contrast`` (k,). ``groups`` (n,)
    labels the groups that the contrast compares, if it does. Results have the shape of one row of ``values``.
    All features are one family; or, ``by_row``, ``values`` is (n, families, features). With no permutations
    ``p_fwe`` is NaN. With ``edges``, ``p_nbs`` is the family-wise p of each edge's component.
    Between participants, ``p_fdr`` is no stronger than the resampled cohorts allow; ``p`` is never resampled.
    Where a feature's values often tie, ``z`` and ``p`` are no stronger than under equal variances.
    """
    flat = np.asarray(values, dtype=float).reshape(len(values), -1)
    fits = list(fits_of(flat, design, contrast))
    effect, se, t, dof, p_fwe, p_nbs = np.full((6, flat.shape[1]), np.nan)
    for fit in fits:
        effect[fit.features] = fit.scale * fit.projection
        if fit.residual_dof > 0:
            se[fit.features], t[fit.features] = standard_errors_and_t(fit)
            dof[fit.features] = degrees_of_freedom(fit, None if groups is None else groups[fit.rows])
    z = t_to_z(t, dof)
    for fit in fits:
        if fit.residual_dof > 0 and fit.basis.shape[1] > 1:
            # Where values often tie, a small group can show no variance by chance, which inflates its t.
            tied = fit.only(_often_tied(flat[np.ix_(fit.rows, fit.features)]))
            limit = np.abs(t_to_z(equal_variance_t(tied), tied.residual_dof))
            z[tied.features] = np.clip(z[tied.features], -limit, limit)
    p = two_sided_p(z)
    families = values.shape[1] if by_row else 1
    tested = [fit.only(~np.isnan(t[fit.features])) for fit in fits if not np.isnan(t[fit.features]).all()]
    cautious_p = p
    if permutations and tested:
        family = np.repeat(np.arange(families), t.size // families)
        dofs = [shared_dof(fit) for fit in tested]
        each = [
            _Scores(tested, dofs, family, edges, pools).p_values(t, p, resampled)
            for resampled, pools in resamplings(tested, design, contrast, groups, permutations, rng)
        ]
        p_fwe, p_nbs, cautious_p = np.max(each, axis=0)
    p_fdr = np.concatenate([fdr(own) for own in np.split(cautious_p, families)])
    columns = effect, se, t, z, p, p_fdr, p_fwe, dof, np.isfinite(flat).sum(axis=0), p_nbs
    return Inference(*(column.reshape(values.shape[1:]) for column in columns))


def _often_tied(values: np.ndarray) -> np.ndarray:
    """(features,): whether over a fifth of the rows, and at least three, are equal, like a lasso's zeros."""
    ordered, gap = np.sort(values, axis=0), max(2, len(values) // 5)
    # Once sorted, two equal values that lie gap apart enclose gap + 1 equal ones.
    return np.asarray((ordered[gap:] == ordered[:-gap]).any(axis=0))


@dataclass(frozen=True)
class _Scores:
    """Turns t into what is compared with its resampled maxima."""

    fits: list[LinearFit]
    dofs: list[float]
    family: np.ndarray  # (features,)
    edges: Edges | None
    pools: bool  # whether the FDR is also held to a `PooledNull`

    def p_values(self, t: np.ndarray, p: np.ndarray, resampled: Iterable[list[np.ndarray]]) -> np.ndarray:
        """(3, features): ``p_fwe``, ``p_nbs``, and the greater of ``p`` and the pooled null's."""
        maxima, largest = [], []
        pooled = PooledNull(t, self.fits, self.dofs, self.family) if self.pools else None
        for block in resampled:
            if pooled:
                pooled.add(block)
            maxima.append(self._maxima(block))
            if self.edges:
                largest.append(self.edges.component_sizes(self._signs(block, self.edges)).max(axis=1))
        z, p_fwe, p_nbs = np.full((3, t.size), np.nan)
        for fit, dof in zip(self.fits, self.dofs, strict=True):
            z[fit.features] = t_to_z(np.abs(t[fit.features]), dof)
        for index, null in enumerate(np.concatenate(maxima).T):
            p_fwe[self.family == index] = max_statistic_p(z[self.family == index], null)
        if self.edges:
            observed = [t[None, fit.features] for fit in self.fits]  # as a block of one resampling
            signs = self._signs(observed, self.edges) * (p <= self.edges.threshold)
            sizes = np.where(np.isnan(t), np.nan, self.edges.component_sizes(signs)[0])
            p_nbs = max_statistic_p(sizes, np.concatenate(largest))
        return np.array([p_fwe, p_nbs, np.maximum(p, pooled.p()) if pooled else p])

    def _maxima(self, block: list[np.ndarray]) -> np.ndarray:
        """(b, families): the largest |t|, as z, so that features with fewer rows do not dominate."""
        maxima = np.zeros((len(block[0]), self.family[-1] + 1))
        for fit, dof, t in zip(self.fits, self.dofs, block, strict=True):
            # A family's features are neighbours, so reduceat takes one maximum for each family.
            present, starts = np.unique(self.family[fit.features], return_index=True)
            largest = np.maximum.reduceat(np.abs(t), starts, axis=1)
            maxima[:, present] = np.maximum(maxima[:, present], t_to_z(largest, dof))
        return maxima

    def _signs(self, block: list[np.ndarray], edges: Edges) -> np.ndarray:
        """(b, features): the sign of each t that passes the edges' threshold, and 0 for the others."""
        signs = np.zeros((len(block[0]), self.family.size), np.int8)
        for fit, dof, t in zip(self.fits, self.dofs, block, strict=True):
            least = -special.stdtrit(dof, edges.threshold / 2)
            signs[:, fit.features] = (t >= least).astype(np.int8) - (t <= -least)
        return signs
