"""A family-wise test for features of like variance, which has far more power than t in a small cohort.

Among a thousand features some vary little by chance, and these set the threshold of the largest t. So each
variance gets a multiple of the median one added. The test steps down (Westfall and Young 1993): a feature is
compared with the resampled maximum of the weaker ones alone, which the strong effects then cannot raise.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from bids_app.maths.stats.inference import TIE
from bids_app.maths.stats.linear_model import fits_of, standard_errors_and_t
from bids_app.maths.stats.resampling import resamplings

PRIOR_WEIGHT = 8


def moderated_p_fwe(
    values: np.ndarray,
    design: np.ndarray,
    contrast: np.ndarray,
    permutations: int,
    rng: np.random.Generator,
    groups: np.ndarray | None = None,
) -> np.ndarray:
    """(features,): two-sided, for ``values`` (n, features). The other arguments are `linear_test`'s."""
    fits, t = [], []
    for fit in fits_of(values, design, contrast):
        if fit.residual_dof > 0:
            # The residuals hold the effect too, so the prior is the same for every flip of their signs.
            fit = replace(fit, prior=PRIOR_WEIGHT * float(np.median(fit.weights @ fit.residuals**2)))
            own = np.abs(standard_errors_and_t(fit)[1])
            if (tested := ~np.isnan(own)).any():
                fits.append(fit.only(tested))
                t.append(own[tested])
    p = np.full(values.shape[1], np.nan)
    if fits:
        every = resamplings(fits, design, contrast, groups, permutations, rng)
        each = [_step_down(np.concatenate(t), blocks) for blocks, _ in every]
        p[np.concatenate([fit.features for fit in fits])] = np.max(each, axis=0)
    return p


def _step_down(observed: np.ndarray, blocks: Iterable[list[np.ndarray]]) -> np.ndarray:
    order = np.argsort(observed)
    at_least, count = np.ones(len(order)), 1  # the observed labelling is one more
    for block in blocks:
        maxima = np.maximum.accumulate(np.abs(np.hstack(block))[:, order], axis=1)
        at_least += np.count_nonzero(maxima >= observed[order] * (1 - TIE), axis=0)
        count += len(maxima)
    p = np.empty(len(order))
    p[order[::-1]] = np.maximum.accumulate(at_least[::-1] / count)
    return p
