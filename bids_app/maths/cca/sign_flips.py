"""Surrogates of a window that do not treat it as periodic.

A drifting envelope ends far from where it began. Its Fourier phases are then not random, and turning them
gives too narrow a null. The coefficients of its cosine transform are nearly independent, drift or not, so
their signs are flipped instead: a surrogate's correlation is ``sum_k sign_k x_k y_k``.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from bids_app.maths.signal.stretches import chunks

_VALUES_AT_ONCE = 600_000


def flipped_products(
    seed: np.ndarray, target: np.ndarray, surrogates: int, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Yield the surrogates' cross products (a, b, windows, surrogates), a few windows at a time.

    ``seed`` (W, n, a) and ``target`` (W, n, b) are centred. All windows and signals take the same signs.
    """
    samples, a, b = *seed.shape[1:], target.shape[2]
    signs = rng.choice(np.array([-1, 1], np.float32), (samples, surrogates))
    for rows in chunks(len(seed), max(1, _VALUES_AT_ONCE // (a * b * surrogates))):
        x, y = (
            fft.dct(side[rows].transpose(2, 0, 1).astype(np.float32, order="C"), norm="ortho")
            for side in (seed, target)
        )
        yield ((x[:, None] * y).reshape(-1, samples) @ signs).reshape(a, b, -1, surrogates)
