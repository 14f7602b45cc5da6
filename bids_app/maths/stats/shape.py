"""How much less a t means where the values are not normal.

A sample of skewed values that lacks its long tail has both a shifted mean and a small variance, so t is large
far too often. If the estimate has the skewness k and the excess kurtosis -l, the tail of its self-normalised
sum x exceeds a normal sample's by the factor ``exp(-k x^3 / 3 + l x^4 / 12)`` (Cramér's series). Dividing
z^2 by ``1 - 2 k x / 3 + l x^2 / 6`` does the same to first order, and keeps z rising with t.
The samples that mislead are those that hide their skew, so the shape is taken from all features together.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bids_app.maths.stats.linear_model import Estimate

_DRAWS, _MOST_VALUES = 24, 100_000
# These constants were set on simulated null cohorts, which tests/group/test_levels.py repeats.
_BIAS = 8  # a sample with v degrees of freedom shows about 1 / (1 + 8 / v) of its population's skewness
_SATURATION = 0.2  # and less by this share for each unit of skewness, as the long tail is mostly absent
_SHOWN = 0.6  # of the squared skewness: flipped values keep the rest, as heavy tails
_LONG_TAIL = 0.5  # of its excess: flipped values keep their size, and so show the rest
_MARGIN = 1.2  # on the series' first term, where that alone is the bound
_FEW_FEATURES = 4
_CLEAR_T = 2.5
# Half of the features are taken to lie this many spreads to each side of the mean skewness. It is over one,
# since often a few features have it all.
_POINTS = np.array([[-1.25], [1.25]])


@dataclass(frozen=True)
class Shape:
    """Of an estimate's error: the features' mean skewness, its spread, and minus their excess kurtosis."""

    skewness: float = 0
    spread: tuple[float, float] = (0, 0)  # below the mean, and above
    flatness: float = 0

    def factor(self, z: np.ndarray, x: np.ndarray, own: np.ndarray | float = 1) -> np.ndarray:
        """What skew leaves of ``z``: at most 1. ``own`` is the feature's share in a moderated variance.

        With no share it is the long tail, and not the short one, that comes too often.
        """
        if not (self.skewness or any(self.spread)):
            return np.ones(z.shape)
        side = (3 * own - 1) / 2
        term = (
            -2
            / 3
            * x
            * (self.skewness + np.reshape(self.spread, (2, 1)) * _POINTS)
            * np.maximum(side, _LONG_TAIL * side)
        )
        squares = z**2 * (1 + np.abs(term)) ** -np.sign(term)
        # In a small cohort x is bounded and z is not, and so the factor on the tail is bounded too.
        squares = np.maximum(squares, np.where(term > 0, z**2 - _MARGIN * x**2 * term, 0))
        tails = special.log_ndtr(-np.sqrt(squares))
        left = -special.ndtri_exp(np.logaddexp(*tails) - np.log(2))
        return np.clip(np.divide(left, np.abs(z), out=np.ones(z.shape), where=z != 0), 0, 1)

    def flat_factor(self, x: np.ndarray) -> np.ndarray:
        """What short tails leave of z. Flipping signs allows for these by itself."""
        return np.asarray((1 + self.flatness * x**2 / 6) ** -0.5)


def shape_of(estimates: list[Estimate], chosen: np.ndarray) -> Shape:
    """Of the ``chosen`` (features,) bool, against like cohorts that are symmetric, or normal."""
    rng, parts = np.random.default_rng(0), []  # the draws only integrate, so p does not follow a seed
    signs = rng.choice([-1.0, 1.0], (_DRAWS, len(estimates[0].fit.rows), 1)) if estimates else np.empty(0)
    step = 1 + chosen.sum() * signs[:1].size // (3 * _MOST_VALUES)
    for one in estimates:
        own = np.flatnonzero(chosen[one.fit.features] & (one.variance > 1e-20))[::step]
        if own.size and one.shared_dof >= 2:
            parts.append(_moments(one, own, signs[:, one.fit.family], rng))
    if not parts:
        return Shape()
    skewness, flatness, dof, *symmetric = np.hstack(parts)
    # Among few or correlated features most of the skew is chance, which must not be scaled up.
    noise, doubt = np.mean(np.square(symmetric)), np.mean(np.mean(symmetric, axis=1) ** 2)
    trust = noise / (noise + _FEW_FEATURES * doubt + 1e-20)
    mean, gain = skewness.mean(), 1 + trust * np.mean(_BIAS / dof)
    flat = trust * gain**2 * max(flatness.mean(), 0)
    # Each side has its own, since features that are skewed one way are no sign of others the opposite way.
    sides = 2 * np.mean((np.sign(_POINTS) * (skewness - mean)).clip(0) ** 2, axis=1)
    squared = np.maximum((mean**2 + sides - noise) / _SHOWN, mean**2)
    gain *= 1 + trust * _SATURATION * np.sqrt(squared.mean() * (dof.mean() + 1))
    return Shape(gain * mean, tuple(np.sqrt(gain**2 * (squared - mean**2) + doubt)), flat)


def _moments(one: Estimate, own: np.ndarray, signs: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(3 + draws, own): the skewness, the flatness, the dof, and the skewness under each draw of signs."""
    basis, errors = one.fit.basis, one.fit.errors[:, own]

    def moment(values: np.ndarray, power: int) -> np.ndarray:
        scores = one.scores(values - basis @ (basis.T @ values))
        squares = scores * scores
        total = np.maximum(squares.sum(axis=0), 1e-30)
        return np.asarray(
            np.einsum("gf,gf->f", squares, scores if power == 3 else squares) / total ** (power / 2)
        )

    # Without an effect the values are the errors themselves. A clear one is cut to the size of chance.
    se = np.sqrt(one.variance[own])
    shift = np.where(np.abs(one.projection[own]) < _CLEAR_T * se, one.projection[own], se)
    null = errors + np.outer(one.direction, shift)
    normal = rng.standard_normal((len(basis), max(_MOST_VALUES // len(basis) // 4, 50)))
    expected = moment(normal * np.sqrt(one.fit.row_variances)[:, None], 4).mean()
    dof = np.full(own.size, one.shared_dof)
    flipped = [moment(null * draw, 3) for draw in signs]
    return np.array([moment(errors, 3), expected - moment(errors, 4), dof, *flipped])
