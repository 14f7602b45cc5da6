"""A linear model for each feature, whose t allows each participant a variance of their own.

The standard error is MacKinnon and White's (1985) HC2, and the degrees of freedom are Satterthwaite's.
For a mean that is Student's t, and for two groups it is Welch's. Each feature uses the rows that it has.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

NEGLIGIBLE = 1e-10
_FULL_LEVERAGE = 1 - 1e-8
_VARIANCE_STEPS, _STEP = 25, 0.5
_WIDEST_LOG_RATIO = np.log(100)
_LEAST_SHARE = 1e-6


@dataclass(frozen=True)
class LinearFit:
    """The features that share one set of rows."""

    rows: np.ndarray  # (n,) bool
    features: np.ndarray
    basis: np.ndarray  # (rows, k), orthonormal: the tested direction, then the nuisance
    residuals: np.ndarray  # (rows, features), without the nuisance
    scale: float  # from a projection on the tested direction to the contrast's units
    weights: np.ndarray  # (rows,): that projection's variance is ``weights @ errors**2``
    prior: float = 0.0  # added to that variance, for a moderated t

    @property
    def residual_dof(self) -> int:
        return self.basis.shape[0] - self.basis.shape[1]

    @property
    def projection(self) -> np.ndarray:
        return np.asarray(self.basis[:, 0] @ self.residuals)

    @property
    def errors(self) -> np.ndarray:
        """(rows, features): the residuals of the whole model."""
        return np.asarray(self.residuals - np.outer(self.basis[:, 0], self.projection))

    @property
    def freedom(self) -> np.ndarray:
        """(rows,): one minus the leverage, which is the share of a row's variance left in its error."""
        return np.asarray(1 - np.vecdot(self.basis, self.basis))

    @cached_property
    def row_variances(self) -> np.ndarray:
        """(rows,): each row's relative variance, as a log-linear function of the design.

        Less clean time makes every edge noisier, so all features together tell this well even in a small
        group. Each is scaled to its own size at every step, or heavy tails would shrink the estimate.
        """
        known = self.freedom > 1 - _FULL_LEVERAGE
        squares = self.errors[known] ** 2 / self.freedom[known, None]
        squares = squares[:, squares.any(axis=0)]
        logs, smoother = np.zeros(len(known)), np.linalg.pinv(self.basis[known])
        for _ in range(_VARIANCE_STEPS if squares.size else 0):  # Fisher scoring of a gamma model
            precision = np.exp(-logs[known])
            # Each row's share of a feature's weighted squares, averaged over the features.
            shares = precision * (squares @ (1 / (precision @ squares))) / squares.shape[1]
            logs += _STEP * self.basis @ (smoother @ (shares * known.sum() - 1))
            logs = np.clip(logs, -_WIDEST_LOG_RATIO, _WIDEST_LOG_RATIO)
        return np.exp(logs)

    def only(self, keep: np.ndarray) -> "LinearFit":
        return replace(self, features=self.features[keep], residuals=self.residuals[:, keep])


def is_estimable(design: np.ndarray, contrast: np.ndarray) -> bool:
    """Whether the design tells the contrast apart from its other effects."""
    norms = np.linalg.norm(design, axis=0)
    norms[norms == 0] = 1
    free = linalg.null_space(np.linalg.qr(design / norms, mode="r"), rcond=NEGLIGIBLE)
    return bool(np.linalg.norm(contrast / norms @ free) < 1e-6 * np.linalg.norm(contrast / norms))


def fits_of(values: np.ndarray, design: np.ndarray, contrast: np.ndarray) -> Iterator[LinearFit]:
    """``values`` (n, features) may hold NaN. ``design`` is (n, k), and ``contrast`` (k,)."""
    # Covariates may be in any unit, from tesla to cubic millimetres.
    norms = np.linalg.norm(design, axis=0)
    norms[norms == 0] = 1
    design, contrast = design / norms, contrast / norms
    present = np.isfinite(values)
    # Features that lack the same rows share one fit.
    by_rows: dict[bytes, list[int]] = {}
    for feature, pattern in enumerate(np.packbits(present, axis=0).T):
        by_rows.setdefault(pattern.tobytes(), []).append(feature)
    for features in by_rows.values():
        rows = present[:, features[0]]
        if not rows.any() or not is_estimable(design[rows], contrast):
            continue
        # The effect is direction @ values. The nuisance is what the design spans when the contrast is 0.
        direction = contrast @ np.linalg.pinv(design[rows], rcond=NEGLIGIBLE)
        others = design[rows] @ linalg.null_space(contrast[None])
        nuisance = linalg.orth(others, rcond=NEGLIGIBLE) if others.size else others
        chosen = values[np.ix_(rows, features)]
        residuals = chosen - nuisance @ (nuisance.T @ chosen)
        # Where the nuisance explains a feature wholly, rounding must not pass for an effect.
        residuals[:, np.linalg.norm(residuals, axis=0) <= NEGLIGIBLE * np.linalg.norm(chosen, axis=0)] = 0
        scale = float(np.linalg.norm(direction))
        basis = np.column_stack([direction / scale, nuisance])
        yield LinearFit(rows, np.array(features), basis, residuals, scale, _sandwich_weights(basis))


def groups_alone(fit: LinearFit, groups: np.ndarray) -> LinearFit:
    """The same comparison of ``groups`` (rows,) with no covariate, on values that are already rid of them.

    It is ``fit`` itself if there is no covariate, or if the contrast is no difference between the groups.
    """
    members = linalg.orth((groups[:, None] == np.unique(groups)).astype(float))
    shares = members.T @ fit.basis[:, 0]
    if members.shape[1] >= fit.basis.shape[1] or np.linalg.norm(shares) < _LEAST_SHARE:
        return fit
    basis = members @ np.column_stack([shares / np.linalg.norm(shares), linalg.null_space(shares[None])])
    spread = np.sqrt(fit.row_variances)[:, None]
    nuisance = linalg.orth(fit.basis[:, 1:] / spread)
    rest = fit.residuals - spread * (nuisance @ (nuisance.T @ (fit.residuals / spread)))
    rest -= basis[:, 1:] @ (basis[:, 1:].T @ rest)
    return LinearFit(fit.rows, fit.features, basis, rest, fit.scale, _sandwich_weights(basis), fit.prior)


def _sandwich_weights(basis: np.ndarray) -> np.ndarray:
    """A participant who is a group alone shows no variance, and then all are taken to have the same."""
    share, leverage = basis[:, 0] ** 2, np.vecdot(basis, basis)
    alone = leverage > _FULL_LEVERAGE
    if (share[alone] > NEGLIGIBLE).any():
        return np.full(len(basis), 1 / max(len(basis) - basis.shape[1], 1))
    return np.divide(share, 1 - leverage, out=np.zeros(len(basis)), where=~alone)


def standard_errors_and_t(fit: LinearFit) -> tuple[np.ndarray, np.ndarray]:
    """A feature that never varies has t = 0 if its effect is zero, else none."""
    projection, spread = fit.projection, np.sqrt(fit.weights @ fit.errors**2 + fit.prior)
    varies = spread > NEGLIGIBLE * np.abs(projection)
    t = np.divide(projection, spread, out=np.where(projection == 0, 0.0, np.nan), where=varies)
    return fit.scale * spread, t


def equal_variance_t(fit: LinearFit) -> np.ndarray:
    """(features,): the t of ordinary least squares, with ``residual_dof``."""
    return standard_errors_and_t(replace(fit, weights=np.full(len(fit.basis), 1 / fit.residual_dof)))[1]


def shared_dof(fit: LinearFit) -> float:
    """The degrees of freedom under ``row_variances``."""
    if fit.basis.shape[1] == 1:
        return float(fit.residual_dof)
    return float(_satterthwaite(fit, fit.row_variances[None], np.ones((1, 1)))[0])


def degrees_of_freedom(fit: LinearFit, groups: np.ndarray | None) -> np.ndarray:
    """(features,). Given the compared ``groups`` (rows,), each feature has its own variances."""
    if groups is not None:
        members = (np.unique(groups)[:, None] == groups).astype(float)  # (groups, rows)
        group_dof = members @ fit.freedom
        if not (group_dof < 1 - _FULL_LEVERAGE).any():  # a group of one shows no variance
            return _satterthwaite(fit, members, members @ fit.errors**2 / group_dof[:, None])
    return np.full(len(fit.features), shared_dof(fit))


def _satterthwaite(fit: LinearFit, patterns: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """``tr(AS)^2 / tr(ASAS)``, where the variance estimate is ``y'Ay`` and ``S = diag(variances' patterns)``.

    ``patterns`` is (g, rows) and ``variances`` (g, features). ``A = (I - QQ') D (I - QQ')`` is the diagonal D
    plus a part ``U C U'`` of low rank, so no (rows, rows) matrix is formed.
    """
    q, d, k = fit.basis, fit.weights, fit.basis.shape[1]
    u = np.hstack([q, d[:, None] * q])
    c = np.block([[q.T @ u[:, k:], -np.eye(k)], [-np.eye(k), np.zeros((k, k))]])
    low_rank_diagonal = np.vecdot(u @ c, u)
    blocks = c @ np.einsum("gn,ni,nj->gij", patterns, u, u)  # C U' diag(pattern) U
    # tr(A P_g A P_h) for each two patterns: the terms that hold D, then the product of the low-rank parts.
    pairs = (patterns * (d**2 + 2 * d * low_rank_diagonal)) @ patterns.T
    pairs += np.einsum("gij,hji->gh", blocks, blocks)
    mean = patterns @ (d + low_rank_diagonal) @ variances  # tr(AS)
    spread = np.einsum("gf,gh,hf->f", variances, pairs, variances)  # tr(ASAS)
    return np.divide(mean**2, spread, out=np.full(mean.shape, float(fit.residual_dof)), where=spread > 0)
