"""Canonical correlation of two clusters' envelopes in sliding windows, with its tests."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from bids_app.errors import AnalysisError
from bids_app.maths.cca.canonical import SAMPLES_PER_MODE, canonical, centred, modes_to_keep, weight_maps
from bids_app.maths.cca.sliding_modes import sliding_modes
from bids_app.maths.cca.sparse import pair_nulls, standardised, strongest_pairs, tail_threshold
from bids_app.maths.cca.surrogates import (
    SurrogateTest,
    canonical_nulls,
    flipped_products,
    random_turns,
    ranked_threshold,
    surrogate_products,
    surrogate_test,
)
from bids_app.maths.cca.window_shifts import shift_test, windows_needed
from bids_app.maths.missing import fill_rows
from bids_app.maths.spill import set_aside
from bids_app.maths.stats.inference import max_statistic_p
from bids_app.maths.threads import in_threads, side_by_side

LEAST_GOOD_SHARE = 0.5
_WINDOWS_FOR_RANK = 3


@dataclass(frozen=True)
class SlidingWindows:
    """Sliding windows over envelope samples. Sample j is the mean from ``j / rate`` to ``(j + 1) / rate``."""

    rate: float
    length: int
    step: int
    samples: int

    @classmethod
    def of(cls, duration: float, window: float, step: float, rate: float) -> "SlidingWindows":
        """All in seconds. ``rate`` is raised just enough for a step to be a whole number of samples."""
        per_step = math.ceil(step * rate - 1e-9)
        rate = per_step / step
        return cls(rate, math.floor(window * rate + 0.5), per_step, int(duration * rate + 1e-6))

    @property
    def starts(self) -> np.ndarray:
        """(W,): each window's first envelope sample."""
        return np.arange(0, self.samples - self.length + 1, self.step)

    @property
    def apart(self) -> int:
        """Windows this many steps apart share no sample."""
        return math.ceil(self.length / self.step)

    @property
    def seconds_for_fwe(self) -> float:
        """The shortest recording that gives ``p_fwe``."""
        return ((windows_needed(self.apart) - 1) * self.step + self.length) / self.rate


@dataclass(frozen=True)
class Coupling:
    """Two clusters' coupling in one band. A window with too little good data is NaN throughout."""

    onset: np.ndarray  # (W,) seconds
    duration: float
    r: np.ndarray  # (W, modes), as are the next five
    null_mean: np.ndarray
    threshold_bonferroni: np.ndarray
    p: np.ndarray
    statistic: np.ndarray  # r on a scale that is common to all windows and bands
    null_maxima: np.ndarray  # (draws,) of ``statistic`` over the windows; empty if these are too few
    weights: np.ndarray  # (W, seed voxels + target voxels), of the first mode

    @classmethod
    def unusable(
        cls, windows: SlidingWindows, modes: float, start: float = 0.0, voxels: int = 0
    ) -> "Coupling":
        """A result that is NaN throughout, for windows that count from ``start`` seconds."""
        onset = start + windows.starts / windows.rate
        blank, maps = np.full((onset.size, math.ceil(modes)), np.nan), np.full((onset.size, voxels), np.nan)
        return cls(onset, windows.length / windows.rate, blank, blank, blank, blank, blank, np.empty(0), maps)

    def filled(
        self,
        chosen: np.ndarray,
        r: np.ndarray,
        test: SurrogateTest,
        statistic: np.ndarray,
        null_maxima: np.ndarray,
        maps: np.ndarray,
    ) -> "Coupling":
        """These windows, with results (k, ...) in the ``chosen`` (k,) of them."""
        r, mean, threshold, p, statistic, maps = (
            fill_rows(values, chosen, self.onset.size)
            for values in (r, test.null_mean, test.threshold, test.p, statistic, maps)
        )
        return Coupling(
            self.onset, self.duration, r, mean, threshold, p, statistic, null_maxima, set_aside(maps)
        )

    def untested(self) -> "Coupling":
        """Without all that rests on a null. It then takes no part in other bands' `corrected_p`."""
        blank = np.full(self.r.shape, np.nan)
        return Coupling(
            self.onset, self.duration, self.r, blank, blank, blank, blank, np.empty(0), self.weights
        )

    @property
    def usable(self) -> np.ndarray:
        """(W,): the windows that have a correlation."""
        return np.isfinite(self.r[:, 0])

    @property
    def p_fwe(self) -> np.ndarray:
        """(W, modes), corrected over the band's windows and modes."""
        return corrected_p([self])[0]


def corrected_p(bands: Sequence[Coupling]) -> list[np.ndarray]:
    """For each band, p (W, modes) corrected over all the bands' windows and modes, by the same draws."""
    nulls = [band.null_maxima for band in bands if band.null_maxima.size]
    draws = min(map(len, nulls), default=0)
    maxima = np.max([null[:draws] for null in nulls], axis=0, initial=-np.inf)
    return [
        max_statistic_p(band.statistic, maxima) if band.null_maxima.size else np.full(band.r.shape, np.nan)
        for band in bands
    ]


def shortest_window(modes: int, independent_rate: float) -> float:
    """Seconds that hold 4d independent samples. A band B Hz wide gives B a second, or the envelope's rate."""
    return math.ceil(100 * SAMPLES_PER_MODE * modes / independent_rate - 1e-6) / 100


def require_samples(window: float, modes: int, independent_rate: float) -> None:
    """Refuse a ``window`` (seconds) with under 4d independent samples (Brookes et al. 2014)."""
    if window * independent_rate < SAMPLES_PER_MODE * modes - 1e-6:
        raise AnalysisError(
            f"A window of {window:g} s holds about {window * independent_rate:.3g} independent samples, but "
            f"{modes} modes need {SAMPLES_PER_MODE * modes}. The shortest window that would do is "
            f"{shortest_window(modes, independent_rate):g} s."
        )


def sliding_cca(
    seed: np.ndarray,
    target: np.ndarray,
    good: np.ndarray,
    windows: SlidingWindows,
    independent_rate: float,
    modes: float,
    surrogates: int,
    rng: np.random.Generator,
    sparse: bool = False,
) -> Coupling:
    """Analyse the envelopes ``seed`` and ``target`` (samples, voxels).

    ``independent_rate`` is their independent samples per second; ``modes`` is d, or a share of variance.
    With ``sparse`` each variate is one column, ``modes`` must be d, and the surrogates are sign flips.
    """
    starts, duration = windows.starts, windows.length / windows.rate
    masks = good[starts[:, None] + np.arange(windows.length)]
    share = masks.mean(axis=1)
    nothing = Coupling.unusable(windows, modes, voxels=seed.shape[1] + target.shape[1])

    def cut(side: np.ndarray, chosen: np.ndarray) -> Iterator[np.ndarray]:
        return (centred(side[starts[w] :][: windows.length], masks[w]) for w in chosen)

    chosen = np.flatnonzero(share >= LEAST_GOOD_SHARE)
    if not chosen.size:
        return nothing
    # A share of variance is judged on windows that tile the recording. A given d only needs their rank.
    stride = windows.apart if modes < 1 else math.ceil(chosen.size / _WINDOWS_FOR_RANK)
    sample = chosen[::stride]
    counts = [modes_to_keep(cut(side, sample), modes) for side in (seed, target)]
    if modes < 1:
        require_samples(duration, max(counts), independent_rate)
    # Half a sample makes up for the rounding of the window's length.
    independent = (masks.sum(axis=1) + 0.5) / windows.rate * independent_rate
    chosen = chosen[independent[chosen] >= SAMPLES_PER_MODE * max(counts)]
    if not chosen.size:
        return nothing

    where = good, starts[chosen], windows.length, windows.step
    if sparse:
        sides = standardised(cut(seed, chosen), chosen.size), standardised(cut(target, chosen), chosen.size)
        complete, r, x, y = strongest_pairs(*sides, min(counts))
    else:
        found = in_threads(lambda side: sliding_modes((seed, target)[side], *where, counts[side]), range(2))
        complete, r, x, y = canonical(*found)
        del found
    chosen = chosen[complete]
    if not chosen.size:
        return nothing
    if sparse:
        products = flipped_products(x.series, y.series, surrogates, rng)
    else:
        turns = random_turns(windows.length, surrogates, rng)
        products = surrogate_products(x.series[:, :, None], y.series[:, :, None], turns)
    test, (statistic, maxima) = side_by_side(
        lambda: surrogate_test(r, products, share[chosen], *null_rules(windows, chosen.size, sparse)),
        lambda: shift_test(r, x.series, y.series, masks[chosen], windows.apart, sparse),
    )
    return nothing.filled(chosen, r, test, statistic, maxima, weight_maps(x, y))


def null_rules(
    windows: SlidingWindows, tested: int, sparse: bool
) -> tuple[Callable[..., tuple[np.ndarray, np.ndarray]], Callable[..., np.ndarray]]:
    """For `surrogate_test`: how the surrogates' modes are found, and their Bonferroni threshold."""
    if sparse:
        return pair_nulls, partial(tail_threshold, comparisons=tested)
    return canonical_nulls, partial(ranked_threshold, comparisons=windows.samples / windows.length)
