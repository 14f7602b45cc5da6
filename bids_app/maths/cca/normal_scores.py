"""Envelopes on a Gaussian scale, where no single burst can carry a correlation."""

import numpy as np
from scipy import special


def normal_scores(envelopes: np.ndarray, good: np.ndarray) -> np.ndarray:
    """``envelopes`` (..., k) as the normal quantiles of their ranks where ``good`` (...), and 0 elsewhere."""
    from scipy import stats  # slow to import

    scores = np.zeros(envelopes.shape)
    scores[good] = special.ndtri((stats.rankdata(envelopes[good], axis=0) - 0.5) / good.sum())
    return scores
