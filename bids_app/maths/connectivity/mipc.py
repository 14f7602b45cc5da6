"""Mixing-invariant power correlation: coupling of power that no instantaneous mixing of sources explains.

The measure is this project's own; docs/methods.md derives it. In each window a pair of signals has two
powers, p and q, and a mean cross-product r + ij. With each centred over the windows,

    mipc = mean(p q - r^2 + i^2) / sqrt(var p var q).

For any real mixture of independent sources of uniform phase, the numerator's expectation is zero.
A whole parcel has several components. p and q are then sums over them, and r^2 and i^2 over their pairs.
"""

import math
from itertools import combinations_with_replacement

import numpy as np
from scipy import fft

from bids_app.maths.signal.envelopes import Windows
from bids_app.maths.signal.stretches import chunks
from bids_app.maths.spill import large_array
from bids_app.maths.stats.inference import t_to_z
from bids_app.maths.threads import in_threads

_PRODUCTS_AT_ONCE = 500_000
_NEAR_SHIFTS = 0.05  # as a share of the windows
# The null has heavy tails on both sides, so a log-normal with all of its skewness would overdo the lower one.
_SKEWNESS_REMOVED = 0.5
_LINEAR_BELOW = 0.7
# A false discovery rate depends on the null near z = 4, where its tails are as heavy as this t's.
_TAIL_DOF = 30
_ROUNDING = 1e-5  # a smaller standard error belongs to two copies of one signal


def mixing_invariant_correlation(
    analytic: np.ndarray, windows: Windows, with_z: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """mipc (P, P) of analytic signals, and its z, which is standard normal if they only share sources.

    ``analytic`` is (P, m), or (P, components, m). The diagonal is 0, and its z is NaN.
    """
    samples, powers = _by_window(analytic.reshape(len(analytic), -1, analytic.shape[-1]), windows)
    parcels, components, n, _ = samples.shape
    value, z = np.zeros((2, parcels, parcels))

    def fill(tile: tuple[slice, slice]) -> None:
        columns, rows = tile
        first, second = (
            samples[part].reshape(-1, *samples.shape[2:]).swapaxes(0, 1) for part in (rows, columns)
        )
        products = (first.conj() @ second.mT).reshape(n, -1)
        products -= products.mean(axis=0)
        shape = -1, components, columns.stop - columns.start, components
        if not with_z:  # only the sums over windows are needed
            parts = products.view(powers.dtype)
            squares = np.einsum("nk,nk->k", parts, parts).reshape(*shape, 2).sum(axis=(1, 3), dtype=float)
            value[rows, columns] = (powers[rows] @ powers[columns].T - squares[..., 0] + squares[..., 1]) / n
            return
        products = np.ascontiguousarray(products.T).reshape(*shape, n)
        row, column = np.nonzero(np.greater.outer(np.r_[rows], np.r_[columns]))
        i, j = rows.start + row, columns.start + column
        real, imaginary = (
            part[row, :, column].reshape(len(i), components**2, n) for part in (products.real, products.imag)
        )
        terms = powers[i] * powers[j] - _squares(real) + _squares(imaginary)
        value[i, j] = terms.mean(axis=1, dtype=float)
        z[i, j] = _z(terms, _over_shifts(powers[i], powers[j], real, imaginary), imaginary)

    side = max(1, math.isqrt(_PRODUCTS_AT_ONCE // n) // components)
    in_threads(fill, combinations_with_replacement(chunks(parcels, side), 2))
    value, z = np.tril(value, -1), np.where(np.eye(parcels, dtype=bool) | (not with_z), np.nan, z)
    return value + value.T, z + z.T


def _by_window(analytic: np.ndarray, windows: Windows) -> tuple[np.ndarray, np.ndarray]:
    """Each window's samples (P, components, n, longest), padded with zeros, and the centred powers (P, n).

    They are scaled so that products sum to a window's mean, and each parcel's power has unit variance.
    """
    position, counts = np.arange(windows.counts.max()), windows.counts[:, None]
    index = windows.samples[windows.starts[:, None] + np.minimum(position, counts - 1)]
    scale = ((position < counts) / np.sqrt(counts)).astype(analytic.real.dtype)
    samples = large_array((*analytic.shape[:2], *index.shape), analytic.dtype)
    powers = np.empty((len(analytic), len(index)), scale.dtype)
    for parcel, signals in enumerate(analytic):
        own = np.take(signals, index, axis=1) * scale
        own /= np.abs(own).max()  # the fourth powers of signals in tesla would vanish in single precision
        parts = own.view(scale.dtype)  # real and imaginary parts, side by side
        power = _centred(np.einsum("cts,cts->t", parts, parts))
        samples[parcel], powers[parcel] = own / np.sqrt(power.std()), power / power.std()
    return samples, powers


def _over_shifts(
    first: np.ndarray, second: np.ndarray, real: np.ndarray, imaginary: np.ndarray
) -> np.ndarray:
    """(k, shifts): the numerator with one factor of each product shifted circularly against the other.

    ``first`` and ``second`` (k, n) are the powers, and the cross-products' parts are (k, pairs, n). Mixing
    cancels at every shift, as it does at none.
    """
    n = first.shape[1]
    spectrum = (_spectrum(first) * _spectrum(second).conj()).real
    for sign, part in ((-1, real), (1, imaginary)):
        own = _spectrum(part)
        spectrum += sign * (_squares(own.real) + _squares(own.imag))
    return np.asarray(fft.irfft(spectrum, _padded(n)) / n)


def _z(terms: np.ndarray, shifted: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    """(k,): the normal score of the mean of ``terms`` (k, n).

    A shifted numerator is the mean of two products, the one shifted forwards and the other backwards. So
    it has half of the numerator's variance, and a quarter of its third cumulant.
    """
    n, squares = terms.shape[1], shifted**2
    near = max(2, int(_NEAR_SHIFTS * n))  # these hold the coupling itself, which would pass for skewness
    far = slice(near, shifted.shape[1] // 2 + 1)
    third = 4 * (squares[:, far] * shifted[:, far]).mean(axis=1, dtype=float)
    # Shifts miss that r^2 and i^2 are both large when two sources burst together. i is free of leakage.
    lagged = imaginary**2
    level = lagged.mean(axis=2, keepdims=True)
    kurtosis = 4 / 3 * (_squares(lagged - 3 * level) - 6 * _squares(level))
    variance = (2 * squares.sum(axis=1, dtype=float) + kurtosis.mean(axis=1, dtype=float).clip(0)) / n
    sd = np.sqrt(variance).clip(_ROUNDING)
    # That part of the variance rises with the numerator, which would bias their ratio downwards.
    bias = (_centred(terms) * kurtosis).mean(axis=1, dtype=float) / (2 * n**2 * sd**3)
    score = _normal_score(terms.mean(axis=1, dtype=float) / sd + bias, _SKEWNESS_REMOVED * third / sd**3)
    # The lower side is that of a t with unit variance. The upper one, with the skew that is left, is wider.
    return t_to_z(np.where(score < 0, math.sqrt(_TAIL_DOF / (_TAIL_DOF - 2)), 1) * score, _TAIL_DOF)


def _normal_score(standardised: np.ndarray, skewness: np.ndarray) -> np.ndarray:
    """Of a log-normal with mean 0, variance 1 and that skewness; continued as a line towards its bound."""
    variation = 2 * np.sinh(np.arcsinh(skewness.clip(1e-3) / 2) / 3)
    sigma, ratio = np.sqrt(np.log1p(variation**2)), 1 + variation * standardised
    logarithm = np.log(ratio.clip(_LINEAR_BELOW)) + (ratio / _LINEAR_BELOW - 1).clip(max=0)
    return np.asarray(logarithm / sigma + sigma / 2)


def _squares(values: np.ndarray) -> np.ndarray:
    """(k, pairs, n) to (k, n)."""
    return np.asarray(np.einsum("kpn,kpn->kn", values, values))


def _centred(values: np.ndarray) -> np.ndarray:
    values = np.ascontiguousarray(values)
    return np.asarray(values - values.mean(axis=-1, keepdims=True))


def _spectrum(values: np.ndarray) -> np.ndarray:
    return np.asarray(fft.rfft(values, _padded(values.shape[-1])))


def _padded(n: int) -> int:
    return int(fft.next_fast_len(n, real=True))
