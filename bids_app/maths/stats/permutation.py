"""Tests of contrasts in each feature, with family-wise p-values from the resampled maximum.

One scheme serves every design: the signs of the residuals without the effect are flipped, a family of
participants at a time (the wild cluster bootstrap). That keeps each one's variance and all correlations,
between relatives, repeated measurements and features. It loses any skew, for which `shape` allows beforehand.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bids_app.maths.signal.stretches import chunks
from bids_app.maths.stats.inference import TIE, Inference, fdr, max_statistic_p, t_to_z, two_sided_p
from bids_app.maths.stats.linear_model import Estimate, estimates_of
from bids_app.maths.stats.network_statistic import Edges
from bids_app.maths.stats.shape import Shape, shape_of

PRIOR_WEIGHT = 8
_BLOCK_ELEMENTS = 2_000_000


@dataclass(frozen=True)
class Contrasts:
    """``weights @ beta = 0`` in ``values = design @ beta + error``, for each row of ``weights`` (c, k).

    ``values`` is (n, ...) and may hold NaN, and ``design`` is (n, k). ``groups`` (n,) labels the groups that
    are compared, if any are. ``shares`` (c,) weigh the contrasts in an omnibus F.
    """

    values: np.ndarray
    design: np.ndarray
    weights: np.ndarray
    groups: np.ndarray | None = None
    shares: np.ndarray | float = 1


def sign_flips(families: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """(resamplings, families). If there are at most ``count`` patterns, all but the observed one."""
    if families - 1 >= int(count).bit_length():
        return 1 - 2 * rng.integers(0, 2, (count, families), np.int8)
    numbers = np.arange(1, 2 ** (families - 1))  # a pattern and its negative give the same |t|
    return (1 - 2 * ((numbers[:, None] >> np.arange(families)) & 1)).astype(np.int8)


def linear_tests(
    models: Sequence[Contrasts],
    flips: np.ndarray | None = None,
    families: np.ndarray | None = None,
    *,
    by_row: bool = False,
    untested: np.ndarray | bool = False,
    links: bool = False,
    edges: Edges | None = None,
    plain: bool = False,
) -> list[Inference]:
    """A test of each contrast, all corrected together; and last, if there are several, their omnibus F.

    Participant i takes the signs ``flips[:, families[i]]``, and without ``flips`` nothing is family-wise.
    Results have the shape of one participant's values. All features are corrected together; or, ``by_row``,
    each row of values (n, rows, features) by itself. ``untested`` features only get an estimate.
    With ``links``, ``p_link`` is a moderated test's. With ``edges``, ``p_nbs`` is that of a component.
    ``plain`` p-values are Student's, with no allowance for the values' shape.
    """
    shape = models[0].values.shape[1:]
    count, n = int(np.prod(shape)), len(models[0].values)
    row = np.arange(count) * (shape[0] if by_row else 1) // count
    families = np.arange(n) if families is None else families
    flats = [np.asarray(model.values, dtype=float).reshape(n, -1) for model in models]
    tests = []
    for model, flat in zip(models, flats, strict=True):
        weights = np.atleast_2d(model.weights)
        shares = np.broadcast_to(model.shares, len(weights))
        for estimates, share in zip(estimates_of(flat, model.design, weights, families), shares, strict=True):
            tests.append(_TTest(estimates, flat, model.groups, row, share))
            tests[-1].judge(np.broadcast_to(untested, shape).ravel(), plain)
    omnibus = _FTest(tests, row, len(models)) if len(tests) > 1 else None
    if flips is not None and len(flips):
        _resample(tests, omnibus, flips[:, families], links, edges)
    for together in (tests, [omnibus] if omnibus else []):
        for index in range(row[-1] + 1 if together else 0):
            adjusted = fdr([one.found["p"][row == index] for one in together])
            for one, own in zip(together, adjusted, strict=True):
                one.found["p_fdr"][row == index] = own
    return [one.inference(shape) for one in (*tests, omnibus) if one]


def linear_test(
    values: np.ndarray,
    design: np.ndarray,
    contrast: np.ndarray,
    permutations: int,
    rng: np.random.Generator,
    groups: np.ndarray | None = None,
    **options: Any,
) -> Inference:
    """`linear_tests` of one ``contrast`` (k,) among unrelated participants."""
    flips = sign_flips(len(values), permutations, rng)
    return linear_tests([Contrasts(values, design, contrast, groups)], flips, **options)[0]


class _Test:
    """``found`` has `Inference`'s fields, flat. ``row`` numbers the features that are corrected together."""

    def __init__(self, row: np.ndarray) -> None:
        self.row = row
        self.null: np.ndarray | None = None
        self.more: dict[str, np.ndarray] = {}
        self.found = {name: np.full(row.size, np.nan) for name in Inference.per_feature()}
        # The numerator's and the denominator's, shared by the features of a fit.
        self.dofs = np.ones((2, row.size))

    def to_z(self, statistic: np.ndarray, dofs: np.ndarray) -> np.ndarray:
        return np.abs(t_to_z(statistic, dofs[1]))

    @cached_property
    def tested(self) -> np.ndarray:
        return ~np.isnan(self.found["score"])

    @cached_property
    def _kinds(self) -> list[np.ndarray]:
        """The sets of tested features that share a row and degrees of freedom."""
        kind = np.unique(np.vstack([self.row, self.dofs]), axis=1, return_inverse=True)[1].ravel()
        return [np.flatnonzero(self.tested & (kind == one)) for one in np.unique(kind[self.tested])]

    def maxima(self, statistic: np.ndarray) -> np.ndarray:
        """(b, rows): the largest ``statistic`` (b, features), as z so that those of few dof do not win."""
        largest = np.zeros((len(statistic), self.row[-1] + 1))
        for features in self._kinds:
            own = statistic if len(features) == self.row.size else statistic[:, features]
            z, row = self.to_z(own.max(axis=1), self.dofs[:, features[0]]), self.row[features[0]]
            largest[:, row] = np.maximum(largest[:, row], z)
        return largest

    def correct(self, null: np.ndarray) -> None:
        """``null`` is (resamplings, rows)."""
        self.null = null.max(axis=1)
        for index, maxima in enumerate(null.T):
            own = self.row == index
            resampled = max_statistic_p(self.found["score"][own], maxima)
            self.found["p_fwe"][own] = np.maximum(resampled, self.found["p"][own])

    def inference(self, shape: tuple[int, ...]) -> Inference:
        columns = {name: values.reshape(shape) for name, values in self.found.items()}
        more = {name: values.reshape(shape) for name, values in self.more.items()}
        return Inference(**columns | {"n": columns["n"].astype(int)}, maxima=self.null, study=None, more=more)


class _TTest(_Test):
    def __init__(
        self,
        estimates: list[Estimate],
        values: np.ndarray,
        groups: np.ndarray | None,
        row: np.ndarray,
        share: float,
    ) -> None:
        super().__init__(row)
        self.estimates, self.share, found = estimates, share, self.found
        self.scale, self.null_variance = np.zeros((2, row.size))
        self.limit = np.full(row.size, np.inf)  # of z
        found["n"] = np.isfinite(values).sum(axis=0)
        for one in estimates:
            own, fit = one.fit.features, one.fit
            found["effect"][own], self.scale[own] = one.scale * one.projection, one.scale
            if fit.residual_dof > 0 and fit.family.any():
                found["se"][own], found["t"][own] = one.scale * np.sqrt(one.variance), one.t(one.variance)
                found["dof"][own], self.dofs[1, own] = one.dof(groups), one.shared_dof
                found["d"][own] = one.scale / fit.norms * one.t(1 / fit.residual_dof)
                self.null_variance[own] = one.null_variance
                if fit.basis.shape[1] > 1:
                    # Where values often tie, a small group can show no variance by chance.
                    tied = _often_tied(values[np.ix_(fit.rows, own)])
                    pooled = one.t(1 / fit.residual_dof)[tied]
                    self.limit[own[tied]] = np.abs(t_to_z(pooled, fit.residual_dof))
        half = found["se"] * special.stdtrit(found["dof"], 0.975)
        found["ci_low"], found["ci_high"] = found["effect"] - half, found["effect"] + half

    def judge(self, untested: np.ndarray, plain: bool) -> None:
        """Fills in z and p, and the score that is compared with the resampled maxima."""
        found, row, limit = self.found, self.row, self.limit
        found["t"][untested] = np.nan
        t, dof = found["t"], self.dofs[1]
        z, x = self.to_z(t, self.dofs), t * np.sqrt((dof + 1) / (dof + t**2))
        rows = [(row == index) & ~np.isnan(t) for index in range(row[-1] + 1)]
        self.shapes = [Shape() if plain else shape_of(self.estimates, own) for own in rows]
        # What is left of z for ties, for skew, and for short tails.
        self.left = np.ones((3, row.size))
        np.divide(limit, z, out=self.left[0], where=z > limit)
        for own, shape in zip(rows, self.shapes, strict=True):
            self.left[1:, own] = shape.factor(z[own], x[own]), shape.flat_factor(x[own])
        found["score"] = z * self.left[0] * self.left[1]
        own_z = np.abs(t_to_z(t, found["dof"]))
        # A feature's own degrees of freedom are too many just where its t is large by chance.
        least = own_z if plain else np.minimum(z, own_z)
        found["z"] = np.sign(t) * np.minimum(least, limit) * self.left[1] * self.left[2]
        found["p"] = two_sided_p(found["z"])

    def flipped(self, signs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`Estimate.flipped` of all features, with a projection of 0 for those that are not tested."""
        parts = [one.flipped(signs) for one in self.estimates]
        if len(parts) == 1 and self.tested.all():
            return parts[0]
        projection, variance = np.zeros((len(signs), self.row.size)), np.ones((len(signs), self.row.size))
        for one, part in zip(self.estimates, parts, strict=True):
            projection[:, one.fit.features], variance[:, one.fit.features] = part
        return projection * self.tested, variance

    @cached_property
    def prior(self) -> np.ndarray:
        """(features,): what a moderated t adds to the variance. No flip of signs changes it."""
        squares = np.where(self.tested, self.scale, 1) ** 2
        return PRIOR_WEIGHT * np.median((self.null_variance * squares)[self.tested]) / squares

    def moderated(self) -> np.ndarray:
        """(features,): the size of the moderated t, after allowing for skew."""
        variance, prior = self.found["se"] ** 2, self.prior * self.scale**2
        with np.errstate(invalid="ignore"):
            t = np.nan_to_num(self.found["effect"] / np.sqrt(variance + prior))
            own = np.nan_to_num(variance / (variance + prior))
        x = t * np.sqrt(1 + PRIOR_WEIGHT * (1 - own))
        bounded = x / np.sqrt(1 + own * x**2 / self.dofs[1])
        left = self.left[0] * self.shapes[0].factor(bounded, bounded, own)
        return np.where(self.tested, np.abs(t) * left, np.nan)

    def components(self, t: np.ndarray, edges: Edges) -> np.ndarray:
        """(b,): the size of the largest component, for ``t`` (b, features)."""
        dofs, which = np.unique(self.dofs[1], return_inverse=True)
        least = -special.stdtrit(dofs, edges.threshold / 2)[which]
        return edges.component_sizes((t >= least).astype(np.int8) - (t <= -least)).max(axis=1)


class _FTest(_Test):
    """The sum of the squared contrasts over that of their variances, with Box's degrees of freedom.

    For all pairs of repeated measurements this is the usual F with Greenhouse and Geisser's correction.
    For all pairs of groups, with the products of their sizes as shares, it is Brown and Forsythe's.
    """

    def __init__(self, tests: list[_TTest], row: np.ndarray, models: int) -> None:
        super().__init__(row)
        found, every = self.found, np.arange(row.size)
        effect, se, t, n = (
            np.array([one.found[name] for one in tests]) for name in ("effect", "se", "t", "n")
        )
        shares = np.array([[one.share] for one in tests])
        total = np.sum(shares * se**2, axis=0)
        total[(total == 0) | np.isnan(t).any(axis=0) | (np.ptp(n, axis=0) > 0)] = np.nan
        found["F"], found["n"] = np.sum(shares * effect**2, axis=0) / total, n.min(axis=0)
        found["effect"] = np.abs(effect).max(axis=0)
        # From each contrast's own scale to one on which the variances sum to 1.
        self.weights = np.nan_to_num(shares * np.array([one.scale for one in tests]) ** 2 / total)
        own_dofs = np.ones((2, row.size))
        holding = [{feature: one for one in test.estimates for feature in one.fit.features} for test in tests]
        for first in tests[0].estimates:
            if (features := first.fit.features[np.isfinite(total[first.fit.features])]).size:
                parts = [own[features[0]] for own in holding]
                covariance = self._covariances(parts, features)
                most = max(first.fit.family.max() + 1 - first.fit.basis.shape[1], 1) * models
                fewest = min(one.shared_dof for one in parts)
                for dofs, each in ((own_dofs, covariance), (self.dofs, covariance.mean(axis=0))):
                    dofs[0, features] = 1 / np.sum(each**2, axis=(-1, -2))
                    dofs[1, features] = np.minimum(dofs[0, features] * fewest, most)
        strongest = np.nan_to_num(np.abs(t)).argmax(axis=0)
        left = np.array([one.left for one in tests])[strongest, :, every].T
        z = self.to_z(found["F"], self.dofs)
        found["score"] = z * left[0] * left[1]
        self.more["dof_effect"], found["dof"] = np.where(np.isnan(total), np.nan, own_dofs)
        found["z"] = np.minimum(z, self.to_z(found["F"], own_dofs)) * left.prod(axis=0)
        found["p"] = two_sided_p(found["z"])

    def _covariances(self, parts: list[Estimate], features: np.ndarray) -> np.ndarray:
        """(features, c, c): of the weighted contrasts, with a trace of 1."""
        blocks = []
        for part in chunks(len(features), 128):
            own = features[part]
            scores = [one.scores(one.fit.errors[:, one.fit.features.searchsorted(own)]).T for one in parts]
            weighted = np.stack(scores, axis=1) * np.sqrt(self.weights[:, own].T[:, :, None])
            blocks.append(weighted @ weighted.mT)
        return np.concatenate(blocks)

    def to_z(self, statistic: np.ndarray, dofs: np.ndarray) -> np.ndarray:
        return np.asarray(-special.ndtri(np.maximum(special.fdtrc(dofs[0], dofs[1], statistic), 1e-300) / 2))


def _resample(
    tests: list[_TTest], omnibus: _FTest | None, signs: np.ndarray, links: bool, edges: Edges | None
) -> None:
    """Fills in the family-wise p-values, from one pass over ``signs`` (resamplings, n)."""
    tests_made = [one for one in tests if one.tested.any()]
    if not tests_made:
        return
    count, rows = tests[0].row.size, tests[0].row[-1] + 1
    t_null, f_null = np.zeros((2, len(signs), rows))
    component_null = np.zeros(len(signs))
    step_down = _StepDown(np.concatenate([one.moderated() for one in tests_made])) if links else None
    columns = max(one.fit.basis.shape[1] for test in tests_made for one in test.estimates)
    size = _BLOCK_ELEMENTS // max(max(count, signs.shape[1]) * columns, count * len(tests))
    for block in chunks(len(signs), max(size, 1)):
        moderated, above, below = [], np.zeros(1), np.full(1, 1e-30)
        for index, one in enumerate(tests):
            if not one.tested.any():
                continue
            projection, variance = one.flipped(signs[block])
            t = projection / np.sqrt(variance)
            t_null[block] = np.maximum(t_null[block], one.maxima(np.abs(t)))
            if edges:
                component_null[block] = np.maximum(component_null[block], one.components(t, edges))
            if step_down:
                moderated.append(np.abs(projection) / np.sqrt(variance + one.prior.astype(variance.dtype)))
            if omnibus:
                above = above + omnibus.weights[index] * projection**2
                below = below + omnibus.weights[index] * variance
        if step_down:
            step_down.add(np.hstack(moderated))
        if omnibus:
            f_null[block] = omnibus.maxima(above / below)
    for one in tests_made:
        one.correct(t_null)
        if edges:
            passing = np.where(one.found["p"] <= edges.threshold, np.sign(one.found["t"]), 0)
            sizes = np.where(one.tested, edges.component_sizes(passing[None])[0], np.nan)
            one.found["p_nbs"] = max_statistic_p(sizes, component_null)
    if step_down:
        scores, null = step_down.on_scale_of(t_null[:, 0])
        for one, p, score in zip(
            tests_made, step_down.p().reshape(-1, count), scores.reshape(-1, count), strict=True
        ):
            one.found["p_link"], one.found["link_score"] = p, score
            one.null = np.maximum(t_null.max(axis=1), null)
    if omnibus and omnibus.tested.any():
        omnibus.correct(f_null)


class _StepDown:
    """The moderated test, for features of like variance. It has far more power than t in a small cohort.

    Among a thousand features some vary little by chance, and these set the threshold of the largest t. So
    each variance gets a multiple of the median one added. The test steps down (Westfall and Young 1993): a
    feature is compared with the resampled maximum of the weaker ones alone, which strong ones cannot raise.
    """

    def __init__(self, observed: np.ndarray) -> None:
        self._observed, self._order = observed, np.argsort(observed)[: np.isfinite(observed).sum()]
        self._at_least = np.ones(len(self._order))  # the observed signs are one more
        self._maxima: list[np.ndarray] = []

    def add(self, block: np.ndarray) -> None:
        maxima = np.maximum.accumulate(np.take(block, self._order, axis=1), axis=1)
        self._at_least += np.count_nonzero(maxima >= self._observed[self._order] * (1 - TIE), axis=0)
        self._maxima.append(maxima[:, -1].astype(float))

    def p(self) -> np.ndarray:
        p = np.full(self._observed.size, np.nan)
        p[self._order[::-1]] = np.maximum.accumulate(self._at_least[::-1]) / (1 + sum(map(len, self._maxima)))
        return p

    def on_scale_of(self, other: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The observed values and the resampled maxima, with the mean and spread of ``other`` maxima."""
        maxima = np.concatenate(self._maxima)
        slope = other.std() / maxima.std() if maxima.std() > 0 < other.std() else 1.0
        offset = other.mean() - slope * maxima.mean()
        return offset + slope * self._observed, offset + slope * maxima


def _often_tied(values: np.ndarray) -> np.ndarray:
    """(features,): whether over a fifth of the rows, and at least three, are equal, like a lasso's zeros."""
    ordered, gap = np.sort(values, axis=0), max(2, len(values) // 5)
    # Once sorted, two equal values that lie gap apart enclose gap + 1 equal ones.
    return np.asarray((ordered[gap:] == ordered[:-gap]).any(axis=0))
