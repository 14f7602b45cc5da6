"""Digitiser files: Polhemus .pos, Isotrak .hsp and .elp, FastSCAN text, and plain tables of points.

The content decides the format, because mne-bids names all of them .pos. The size of the head decides the
unit, because the files do not state it and sidecars are often wrong about it.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bids_app.dataset.landmarks import LANDMARKS, landmark_name
from bids_app.dataset.text import looks_numeric, read_text
from bids_app.errors import InputError

MAX_POINTS = 500_000

_COILS = {"n": "nasion", "l": "lpa", "r": "rpa"}
_REMEDY = "Export it again with one point per line, as [index] [label] x y z."


@dataclass(frozen=True, eq=False)
class HeadShape:
    """In mm, in the file's own frame. ``landmarks`` and CTF's ``coils`` are (3, 3): nasion, LPA, RPA."""

    points: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))
    landmarks: np.ndarray | None = None
    coils: np.ndarray | None = None
    mm_per_unit: float = 1000.0


def read_head_shape(path: Path) -> HeadShape:
    return parse_head_shape(read_text(path), path)


def parse_head_shape(text: str, path: Path) -> HeadShape:
    """Count lines are not trusted, and a landmark that was digitised several times is averaged."""
    if text.count("\n") > MAX_POINTS:
        raise InputError(path, f"it has more than {MAX_POINTS:,} lines, the limit", "Keep fewer points.")
    named: dict[str, list[list[float]]] = {}
    unnamed: dict[bool, list[list[float]]] = {True: [], False: []}
    isotrak = 0
    for number, line in enumerate(text.split("\n"), start=1):
        cells = _cells(line)
        if cells[:1] == ["%F"]:
            cells[0], isotrak = LANDMARKS[isotrak % 3], isotrak + 1
        if len(cells) < 3 or cells[0].startswith(("%", "//", "#")):
            continue
        labels, point = _split_row(cells, path, number)
        role = _role(labels)
        if point and role:
            named.setdefault(role, []).append(point)
        elif point:
            unnamed[bool(labels)].append(point)
    # Among numbered rows, one with only three cells has been cut short.
    points = np.array(max(unnamed.values(), key=len)).reshape(-1, 3)
    landmarks, coils = (_triple(named, prefix) for prefix in ("", "coil "))
    sized = next(
        (found for found in (landmarks, coils, points) if found is not None and len(found) >= 3), None
    )
    if sized is None:
        raise InputError(path, "it holds fewer than three points", _REMEDY)
    scale = millimetres_per_unit(sized)
    if scale is None:
        raise InputError(path, "its points do not have the size of a head in m, cm or mm", _REMEDY)
    landmarks, coils = (None if found is None else found * scale for found in (landmarks, coils))
    return HeadShape(points * scale, landmarks, coils, scale)


def millimetres_per_unit(points: np.ndarray, about_origin: bool = False) -> float | None:
    """Points on a head lie 25 to 250 mm from their middle, which is true in only one of m, cm and mm."""
    middle = 0 if about_origin else np.median(points, axis=0)
    radius = np.median(np.linalg.norm(points - middle, axis=1))
    return next((scale for scale in (1000.0, 10.0, 1.0) if 25 <= radius * scale < 250), None)


def _cells(line: str) -> list[str]:
    line = line.replace('"', " ").replace("\u2212", "-")
    cells = line.replace(";", " ").split()
    comma_separated = len(cells) < 3 or any(re.search(r"^,|,$|,.*[,.]|\..*,", cell) for cell in cells)
    return line.replace(",", " ").split() if comma_separated else cells


def _split_row(cells: list[str], path: Path, line: int) -> tuple[list[str], list[float] | None]:
    """A row's index and label, and its point. Headings and points that were not measured have none."""
    numeric = [looks_numeric(cell) for cell in cells]
    while numeric and not numeric[-1] and sum(numeric) >= 3 and cells[len(numeric) - 1].lower() != "nan":
        numeric.pop()  # A label after the point.
    end = len(numeric)
    if end < 3 or not all(numeric[-3:]):
        return [], None
    if end >= 6 and all(numeric[-6:]):
        end -= 3  # A normal or the stylus's angles after the point.
    if any(numeric[at] and not cells[at].isdecimal() for at in range(end - 3)):
        raise InputError(path, f"it is unclear which numbers in line {line} are x, y and z", _REMEDY)
    point = [float(cell.replace(",", ".")) for cell in cells[end - 3 : end]]
    if not all(abs(value) < 1e5 for value in point):
        raise InputError(path, f"line {line} holds a number far beyond the size of a head", _REMEDY)
    return cells[: end - 3] + cells[len(numeric) :], point if any(point) else None


def _role(labels: list[str]) -> str | None:
    for label in labels:
        if coil := re.fullmatch(r"(?:hpi|coil)[-_]?(.*)", label.lower()):
            return f"coil {_COILS.get(coil[1][:1], 'other')}"
        if landmark := landmark_name(label):
            return landmark[0]
    return None


def _triple(named: dict[str, list[list[float]]], prefix: str) -> np.ndarray | None:
    if all(prefix + name in named for name in LANDMARKS):
        return np.array([np.median(named[prefix + name], axis=0) for name in LANDMARKS])
    return None
