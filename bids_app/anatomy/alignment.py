"""Aligning a digitised head with an anatomy: by its shape if there is one, else by three landmarks."""

import logging
from dataclasses import dataclass

import numpy as np

from bids_app.anatomy.digitisation import MIN_HEAD_POINTS, Digitisation, head_frame_position
from bids_app.anatomy.landmarks import MriLandmarks
from bids_app.maths.surface_fit import CUTOFFS_MM, Landmarks, Target, fit_surface
from bids_app.maths.transforms import apply, compose, rigid_fit

logger = logging.getLogger(__name__)

_POOR_FIT_MM = 3.0
_ADULT_SIZE = 0.93  # of the template, which is larger than most heads
_MARKS = {
    "fiducials": "the three fiducials",
    "coils": "the head coils, taken as fiducials",
    "head frame": "the axes of the head frame, since no fiducials were stored",
}


@dataclass(frozen=True)
class Alignment:
    """``transform`` takes head mm to the anatomy's frame. ``used`` marks the head points that shaped it."""

    transform: np.ndarray
    used: np.ndarray
    method: str


def align(head: Digitisation, scalp: Target, mri: MriLandmarks, scale: bool) -> Alignment:
    """A rigid alignment or, with ``scale``, one that also stretches the head along the anatomy's axes."""
    if head.fiducials is None:
        size = _ADULT_SIZE if scale else 1.0
        marks = Landmarks(size * head_frame_position(mri.points), mri.points, 15.0)
    else:
        marks = Landmarks(head.fiducials, mri.points, mri.error_mm)
    count = len(head.head_points)
    if count < MIN_HEAD_POINTS:
        reason = f"There are only {count} head points" if count else "There is no head shape"
    else:
        fit = _by_shape(head.head_points, scalp, marks, scale)
        if fit:
            return fit
        reason = "The head shape does not fit the scalp (check its units and frame, and whose it is)"
    logger.warning(
        f"{reason}, so the head is aligned only by {_MARKS[head.source]}, against the {mri.source}'s "
        f"landmarks. Sources may be off by {'5 to 10' if mri.source == 'T1w' else '10 to 20'} mm."
    )
    return Alignment(_by_landmarks(marks, scale), np.zeros(count, bool), "landmarks")


def _by_landmarks(marks: Landmarks, scale: bool) -> np.ndarray:
    spreads = [np.linalg.norm(points - points.mean(axis=0)) for points in (marks.fixed, marks.moving)]
    resize = compose(np.eye(3) * (spreads[0] / spreads[1] if scale else 1))
    return rigid_fit(apply(resize, marks.moving), marks.fixed) @ resize


def _by_shape(points: np.ndarray, scalp: Target, marks: Landmarks, scale: bool) -> Alignment | None:
    fit, miss = _fit_shape(points, scalp, marks, scale)
    if miss > _POOR_FIT_MM:
        # Fiducials that were digitised in another order start the fit a third of a turn off.
        turned = [Landmarks(np.roll(marks.moving, n, axis=0), marks.fixed, marks.error_mm) for n in (1, 2)]
        other, other_miss = min((_fit_shape(points, scalp, m, scale) for m in turned), key=lambda f: f[1])
        if other_miss < min(0.6 * miss, _POOR_FIT_MM):
            logger.warning("The head shape fits only with the fiducials in another order, which was used.")
            return other
    return fit if miss < CUTOFFS_MM[-1] and fit.used.sum() >= MIN_HEAD_POINTS / 2 else None


def _fit_shape(points: np.ndarray, scalp: Target, marks: Landmarks, scale: bool) -> tuple[Alignment, float]:
    """The fit, and the median distance of the points from the skin that was seen."""
    transform = fit_surface(points, scalp, marks, scale).transform
    heights, nearest = scalp.nearest(apply(transform, points))
    seen = scalp.seen[nearest]
    miss = float(np.median(np.abs(heights[seen]))) if seen.any() else np.inf
    return Alignment(transform, seen & (np.abs(heights) < CUTOFFS_MM[-1]), "head shape"), miss
