"""The toy signals of Pascual-Marqui 2017, and the two corrections on arrays."""

import numpy as np

from bids_app.maths.autoregression import Autoregression, fit_autoregression
from bids_app.maths.leakage import innovations_correction, symmetric_correction

SFREQ, SAMPLES = 256, 25_600
FREQUENCIES = np.arange(1.0, 128.0)

# Appendix 2. Row receives, column sends.
FIVE_NODES = Autoregression(
    np.array(
        [
            [
                [1.5, -0.25, 0, 0, 0],
                [-0.2, 1.8, 0, 0, 0],
                [0, 0.9, 1.65, 0, 0],
                [0, 0.9, 0, 1.65, 0],
                [0, 0.9, 0, 0, 1.65],
            ],
            [
                [-0.95, 0, 0, 0, 0],
                [0, -0.96, 0, 0, 0],
                [0, -0.8, -0.95, 0, 0],
                [0, -0.8, 0, -0.95, 0],
                [0, -0.8, 0, 0, -0.95],
            ],
        ]
    ),
    np.eye(5),
)
TRUE_LINKS = {(1, 0), (0, 1), (2, 1), (3, 1), (4, 1)}


def five_nodes(rng, samples=SAMPLES):
    series = rng.standard_normal((samples + 1000, 5))
    first, second = FIVE_NODES.coefficients
    for t in range(2, len(series)):
        series[t] += first @ series[t - 1] + second @ series[t - 2]
    return series[1000:].T


def oscillators(rng):
    """Appendix 4."""
    t = np.arange(1, SAMPLES + 1)
    amplitudes = np.repeat(rng.uniform(0.5, 1.5, (3, 100)), 256, axis=1)
    waves = [np.sin(2 * np.pi * hz * (t - delay) / SFREQ) for hz, delay in ((10, 0), (10, -1), (17, -2))]
    return amplitudes * waves + rng.uniform(-0.9, 0.9, (3, SAMPLES))


def amplitude_modulated(rng):
    """Appendix 5."""
    t = np.arange(1, SAMPLES + 1)
    slow = [
        sign * np.sin(2 * np.pi * hz * (t - delay) / SFREQ)
        for sign, hz, delay in ((1, 2, 0), (1, 3, 4), (-1, 5, 4))
    ]
    fast = [np.sin(2 * np.pi * hz * (t - delay) / SFREQ) for hz, delay in ((22, 0), (22, -1), (28, -2))]
    return (1 + np.array(slow) / 2) * rng.uniform(0.8, 1.2, (3, SAMPLES)) * fast


def mixing(nodes, strength):
    return np.where(np.eye(nodes), 1.0, strength)


def orthogonalised(signals):
    return symmetric_correction(np.cov(signals)) @ signals


def unmixed(signals, order=None):
    """The unmixed signals and the estimated mixing matrix."""
    unmixing, estimate = innovations_correction(fit_autoregression(signals, order=order).noise)
    return unmixing @ signals, estimate


def isolated_coherence(signals, order=None):
    return fit_autoregression(signals, order=order).isolated_coherence(FREQUENCIES, SFREQ)


def links(spectrum, threshold=0.2):
    """The (receiver, sender) pairs whose isolated coherence peaks above the threshold."""
    return {tuple(pair) for pair in np.argwhere(np.nan_to_num(spectrum).max(axis=0) > threshold).tolist()}
