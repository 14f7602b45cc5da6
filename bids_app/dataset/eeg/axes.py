"""From positions in an unknown unit and frame to head mm, left on the left.

Declared units and axes are often wrong. So the unit comes from the head's size. The axes come from a
standard montage that the positions resemble, else from the landmarks, else from the declaration if the cap's
shape bears it out. No shape tells left from right, so without any of these the positions are refused.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bids_app.dataset.digitisation import mne_head_frame
from bids_app.dataset.eeg import cap_shape
from bids_app.dataset.eeg.companions import is_template_space
from bids_app.dataset.eeg.montages import Montage, lookalikes, standard_positions
from bids_app.dataset.eeg.names import TEN_FIVE, standard_layout
from bids_app.dataset.head_shape import millimetres_per_unit
from bids_app.errors import InputError
from bids_app.maths.head.transforms import apply, compose
from bids_app.notices import some, warn

_REMEDY = (
    "State the right axes in coordsystem.json, name the cap with --montage, or give --montage a table with x "
    "to the right and y to the nose."
)
_SYSTEMS = {
    **dict.fromkeys(("ctf", "eeglab", "eeglab-hj", "4dbti", "kityokogawa"), "ALS"),
    **dict.fromkeys(("captrak", "elektaneuromag", "neuromagelektamegin", "chietiitab", "acpc"), "RAS"),
}
_NOMINAL_RADIUS_MM = 95.0
_LEAST_NAMED = 8
_NAMES_FIT_MM = 30.0  # the median miss; names in a random order miss by 70 mm and more
_LOOKALIKE_MM = 18.0  # the same for numbers; caps that are numbered otherwise miss by 24 mm and more
_COPY_MM = 1.0
_ASTRAY_MM = 60.0
_SAME_AXES = np.cos(np.radians(35))
# On a spherical cap, the landmarks lie 22.5 degrees below the ring through Fpz, T7 and Oz.
_CENTRE_HEIGHT = np.sin(np.radians(22.5))


@dataclass(frozen=True)
class PositionSource:
    """Where positions come from. ``axes`` (3, 3) turn the frame that it declares to RAS."""

    path: Path
    axes: np.ndarray | None = None
    is_trusted: bool = False


def declared_axes(system: str, description: str = "") -> np.ndarray | None:
    """The turn to RAS from one of BIDS's coordinate systems, or from one described by a code such as LPS."""
    code = "RAS" if is_template_space(system) else _SYSTEMS.get(system.lower())
    words = [code] if code else re.findall(r"\b[RLAPSI]{3}\b", f"{system.upper()} {description}")
    codes = [word for word in dict.fromkeys(words) if np.linalg.det(_to_ras(word))]
    # EEGLAB's exporter long wrote ARS for ALS, so that code could be either.
    return _to_ras(codes[0]) if len(codes) == 1 and codes != ["ARS"] else None


def _to_ras(code: str) -> np.ndarray:
    return np.array([[(way == to) - (way == fro) for way in code] for to, fro in ("RL", "AP", "SI")], float)


def in_head_frame(montage: Montage, source: PositionSource) -> tuple[Montage, bool]:
    """The montage in head mm, without landmarks that do not fit it; and whether it had a head's size."""
    names, points = list(montage.points), np.array(list(montage.points.values()))
    radius = cap_shape.sphere(points)[1]
    unit = cap_shape.mm_per_unit(radius)
    scale = unit or _NOMINAL_RADIUS_MM / radius
    points = points * scale
    by_names, is_sure = _frame_by_names(dict(zip(names, points, strict=True)), source.path)
    if by_names is not None and not is_sure and _faces_elsewhere(points, by_names, montage, source):
        if not source.is_trusted:
            cause = "its electrodes' numbers put the nose elsewhere than its shape and its stated frame do"
            raise InputError(source.path, cause, _REMEDY)
        by_names = None
    if source.is_trusted and not is_sure and by_names is not None and np.linalg.det(by_names) < 0:
        by_names = None
    is_declared_mirrored = source.axes is not None and np.linalg.det(source.axes) < 0
    is_mirrored = is_declared_mirrored if by_names is None else np.linalg.det(by_names) < 0
    landmarks, opposite = (
        _fitting_landmarks(montage.landmarks, scale, points, by_names, mirrored, source.axes)
        for mirrored in (is_mirrored, not is_mirrored)
    )
    # Numbers alone prove no mirror image: another cap may be numbered the other way round.
    if not is_sure and landmarks is None and (opposite is not None or is_mirrored != is_declared_mirrored):
        cause = "by its landmarks or its electrodes' numbers, left and right may be swapped"
        raise InputError(source.path, cause, _REMEDY)
    if landmarks is not None:
        frame = _frame_by_landmarks(landmarks, is_mirrored)
    else:
        if montage.landmarks is not None:
            warn(
                "eeg-landmarks",
                f"The landmarks do not fit the electrodes of {source.path.name}, and are not used.",
            )
        frame = _frame_by_shape(points, source) if by_names is None else by_names
    if is_mirrored and not is_declared_mirrored:
        warn(
            "eeg-mirrored",
            f"The positions in {source.path.name} are a mirror image of what the channels' names say. "
            "The names are believed.",
        )
    shape = montage.head_points
    placed = Montage(
        dict(zip(names, apply(frame, points), strict=True)),
        None if landmarks is None else apply(frame, landmarks),
        None if shape is None else apply(frame, shape * scale),
    )
    return placed, unit is not None


def original(points: dict[str, np.ndarray]) -> tuple[str, dict[str, np.ndarray]] | None:
    """The standard montage that has all these positions, at any size and in any frame, and its own."""
    return next(
        (
            (layout, places)
            for layout, places in lookalikes(tuple(points))
            if len(places) == len(points) and _misses(points, places).max() < _COPY_MM
        ),
        None,
    )


def _misses(points: dict[str, np.ndarray], places: dict[str, np.ndarray]) -> np.ndarray:
    return cap_shape.similarity(np.array([points[n] for n in places]), np.array(list(places.values())))[2]


def _frame_by_names(named: dict[str, np.ndarray], path: Path) -> tuple[np.ndarray | None, bool]:
    """The frame of the montage that the positions resemble, and whether it is surely their own."""
    layout = standard_layout(named)
    standard = standard_positions(layout, list(named)) if layout else {}
    is_sure = len(standard) >= _LEAST_NAMED
    limit = _NAMES_FIT_MM if layout == TEN_FIVE else _LOOKALIKE_MM
    if is_sure and np.median(_misses(named, standard)) > limit:
        if layout == TEN_FIVE:
            raise InputError(path, "its positions are not where the electrodes' names say", _REMEDY)
        is_sure = False  # Numbered electrodes can be put into any cap.
    if not is_sure:
        fits = [(np.median(_misses(named, places)), places) for _, places in lookalikes(tuple(named))]
        miss, standard = min(fits, key=lambda fit: fit[0], default=(np.inf, {}))
        if miss > _LOOKALIKE_MM:
            return None, False
    points = np.array(list(named.values()))
    own, places = np.array([named[name] for name in standard]), np.array(list(standard.values()))
    turn, _, misses = cap_shape.similarity(own, places)
    if is_sure and (astray := [n for n, miss in zip(standard, misses, strict=True) if miss > _ASTRAY_MM]):
        warn(
            "eeg-positions-astray",
            f"In {path.name}, these lie far from where their names say: {some(astray)}.",
        )
    is_sure |= misses.max() < _COPY_MM
    # A frame that is already tied to the head is only relabelled, so that its coordinates stay exact.
    square = np.where(np.abs(turn) > np.cos(np.radians(25)), np.sign(turn), 0)
    if np.linalg.det(square) and _is_head_frame(points @ square.T):
        return compose(square), is_sure
    return compose(turn, places.mean(axis=0) - turn @ own.mean(axis=0)), is_sure


def _faces_elsewhere(points: np.ndarray, frame: np.ndarray, montage: Montage, source: PositionSource) -> bool:
    """Whether the shape bears out landmarks or axes that ``frame`` contradicts. Rings may start anywhere."""
    by_landmarks = None if montage.landmarks is None else mne_head_frame(montage.landmarks)[:3, :3]
    return any(
        turn[1] @ frame[1, :3] < _SAME_AXES and _faces_forward(points @ turn.T, is_declared=False)
        for turn in (source.axes, by_landmarks)
        if turn is not None
    )


def _is_head_frame(points: np.ndarray) -> bool:
    """Whether the head's centre is a little above the line between the ears."""
    centre, radius = cap_shape.sphere(points)
    x, y, z = centre / radius
    return bool(abs(x) < 0.2 and abs(y - 0.1) < 0.35 and 0.1 < z < 0.9)


def _frame_by_landmarks(landmarks: np.ndarray, is_mirrored: bool) -> np.ndarray:
    return np.diag([1, 1, -1 if is_mirrored else 1, 1]) @ mne_head_frame(landmarks)


def _fitting_landmarks(
    landmarks: np.ndarray | None,
    scale: float,
    points: np.ndarray,
    by_names: np.ndarray | None,
    is_mirrored: bool,
    declared: np.ndarray | None,
) -> np.ndarray | None:
    """In mm, if they lie round this head. Writers give them in another unit or frame than the electrodes."""
    if landmarks is None:
        return None
    centre, radius = cap_shape.sphere(points)
    for unit in filter(None, (scale, millimetres_per_unit(landmarks))):
        frame = _frame_by_landmarks(landmarks * unit, is_mirrored)
        distances = np.linalg.norm(landmarks * unit - centre, axis=1) / radius
        turned = apply(frame, points)
        known = declared if by_names is None else by_names
        agrees = known is not None and (frame[:3, :3] * known[:3, :3]).sum(axis=1).min() > _SAME_AXES
        if by_names is None:
            is_sideways = cap_shape.lengthwise(turned) is cap_shape.X_FORWARD
            agrees = not is_sideways and (agrees or cap_shape.nose_side(turned) >= 0)
        if agrees and _is_head_frame(turned) and ((distances > 0.7) & (distances < 1.6)).all():
            return landmarks * unit
    return None


def _faces_forward(points: np.ndarray, is_declared: bool) -> bool:
    """Whether the shape bears out RAS. A declaration can stand in for one of its two signs."""
    along, side = cap_shape.lengthwise(points), cap_shape.nose_side(points)
    if along is None:
        is_sideways = cap_shape.nose_side(points @ cap_shape.X_FORWARD.T) != 0
    else:
        is_sideways = along is cap_shape.X_FORWARD
    return cap_shape.is_upright(points) and not is_sideways and (along is not None) + side + is_declared >= 2


def _frame_by_shape(points: np.ndarray, source: PositionSource) -> np.ndarray:
    if (turn := source.axes) is None:
        cause = "neither the electrodes' names, landmarks nor declared axes tell left from right"
        raise InputError(source.path, cause, _REMEDY)
    if not _faces_forward(points @ turn.T, is_declared=True):
        # Writers often declare the one of these two for the other.
        usual = cap_shape.X_FORWARD, cap_shape.Y_FORWARD
        other = next((b for a, b in (usual, usual[::-1]) if np.array_equal(a, turn)), None)
        if other is not None and _faces_forward(points @ other.T, is_declared=False):
            turn = other
            warn(
                "eeg-axes",
                f"By the cap's shape, {'x' if turn is cap_shape.X_FORWARD else 'y'} points to the nose in "
                f"{source.path.name}, though the dataset says otherwise. Check the report's picture of the "
                "electrodes.",
            )
        elif not (source.is_trusted and cap_shape.is_upright(points @ turn.T)):
            cause = "the cap's shape does not bear out its declared axes, so nothing tells where the nose is"
            raise InputError(source.path, cause, _REMEDY)
    centre, radius = cap_shape.sphere(points @ turn.T)
    if _is_head_frame(points @ turn.T):
        return compose(turn)
    return compose(turn, np.array([0, 0, _CENTRE_HEIGHT * radius]) - centre)
