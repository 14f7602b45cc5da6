"""Brookes et al. 2014 written out equation by equation, with no shortcut. Matrices are (samples, voxels)."""

import numpy as np
from scipy import signal


def band_pass(data, sfreq, fmin, fmax):
    return signal.sosfiltfilt(
        signal.butter(4, (fmin, fmax), "bandpass", fs=sfreq, output="sos"), data, axis=0
    )


def eigenvectors(data):
    values, vectors = np.linalg.eigh(data.T @ data)
    return values[::-1], vectors[:, ::-1]


def reduce_leakage(x, y, share):
    """Equations 1 to 9, with the seed's leading components."""
    (values, ux), (_, uy) = eigenvectors(x), eigenvectors(y)
    count = np.count_nonzero(values.cumsum() < share * values.sum()) + 1
    xo, yo = x @ ux[:, :count], y @ uy
    return (yo - xo @ (np.linalg.pinv(xo) @ yo)) @ uy.T


def envelope(data):
    return np.abs(signal.hilbert(data, axis=0))


def reduce(window, d):
    """Equations 10 to 13: the modes' time courses and their vectors."""
    window = window - window.mean(axis=0)
    vectors = eigenvectors(window)[1][:, :d]
    return window @ vectors, vectors


def canonical(wx, wy):
    """Equations 14 to 20: the correlations, and the canonical vectors of the seed and of the target."""
    beta = np.linalg.pinv(wx) @ wy
    fitted = wx @ beta
    explained, unexplained = fitted.T @ fitted, (wy - fitted).T @ (wy - fitted)
    values, a = np.linalg.eig(np.linalg.solve(unexplained, explained))
    a = a.real[:, np.argsort(-values.real)]
    b = beta @ a
    u, v = wx @ b, wy @ a
    return (u * v).sum(axis=0) / np.sqrt((u * u).sum(axis=0) * (v * v).sum(axis=0)), b, a


def window_cca(x, y, d):
    """The correlations, and the first mode's voxel weights (equations 21 and 22)."""
    (wx, vx), (wy, vy) = reduce(x, d), reduce(y, d)
    r, b, a = canonical(wx, wy)
    return r, vx @ b[:, 0], vy @ a[:, 0]


def phase_randomised(window, rng):
    """Equation 24: one random sequence for all columns."""
    spectrum = np.fft.rfft(window, axis=0)
    turns = np.exp(2j * np.pi * rng.random(len(spectrum)))
    turns[0] = 1
    if len(window) % 2 == 0:
        turns[-1] = rng.choice([-1, 1])
    return np.fft.irfft(spectrum * turns[:, None], len(window), axis=0)


def surrogate_correlations(x, y, d, count, rng):
    """(count, d). The voxels are reduced once, which spares the paper's repeating it for each surrogate."""
    wx, wy = reduce(x, d)[0], reduce(y, d)[0]
    return np.array(
        [canonical(phase_randomised(wx, rng), phase_randomised(wy, rng))[0] for _ in range(count)]
    )
