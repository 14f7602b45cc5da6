"""A connectome for print: as a matrix with names, and its edges on a circle."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.image import AxesImage

from bids_app.figures.brain import Edges, draw_lines
from bids_app.figures.key import NOTE, Key, draw_marks, keyed_sheet
from bids_app.figures.parcels import Divisions, Parcels
from bids_app.figures.sheet import COLUMN, INK, NO_VALUE, PAGE, SOFT, Sheet

_LETTER = 0.0085  # inches for each point of size


def draw_matrix(
    axes: Axes, matrix: np.ndarray, names: list[str], colours: ScalarMappable, points: float
) -> AxesImage:
    """Without its diagonal, which is no result."""
    shown = np.where(np.eye(len(matrix), dtype=bool), np.nan, matrix)
    low, high = colours.get_clim()
    image = axes.imshow(shown, colours.get_cmap(), vmin=low, vmax=high, interpolation="nearest")
    axes.set_xticks(range(len(names)), names, rotation=90, fontsize=points, parse_math=False)
    axes.set_yticks(range(len(names)), names, fontsize=points, parse_math=False)
    return image


def matrix_sheet(
    title: str,
    parcels: Parcels,
    divisions: Divisions,
    matrix: np.ndarray,
    colours: ScalarMappable,
    units: str,
    marks: dict[str, np.ndarray],
    key: Key,
) -> Sheet:
    """``marks`` are (P, P), by the key's `DOT` or `FRAME`. Symmetric ones leave the lower triangle bare."""
    size, order = len(matrix), divisions.order
    width = COLUMN if size <= 20 else PAGE
    points = float(np.clip(400 / size, 4, 6))
    named = size <= 110  # more names cannot be read at any size that a page has
    names = [parcels.names[parcel][:28] if named else "" for parcel in order]
    margin = 0.2 + _LETTER * points * max(map(len, names))
    side, top = width - margin - 0.62, 0.42
    rows = 1 + (len(divisions.colours) * 0.8 > width)
    is_half = any(map(np.any, marks.values())) and all(np.array_equal(one, one.T) for one in marks.values())
    key = {"Marks, above the diagonal only:" * is_half: NOTE, **key}
    sheet = keyed_sheet(top + side + margin + 0.125 * rows - 0.02, key, width)
    sheet.heading(title)
    axes = sheet.axes(margin, top, side, side)
    draw_matrix(axes, matrix[np.ix_(order, order)], names, colours, points)
    axes.tick_params(length=0, pad=7)
    axes.spines[:].set_visible(False)
    canvas, strip = sheet.canvas((margin, top, side, side), (0, size, size, 0)), 0.05 * size / side
    canvas = canvas.above_axes()
    for start, stop, colour in divisions.runs:
        ends = np.array([[start, -strip], [stop, -strip]])
        canvas.lines([ends[:, ::-1], ends * (1, -1) + (0, size)], colors=colour, linewidths=3.5)
        if start:
            canvas.lines(
                [[(0, start), (size, start)], [(start, 0), (start, size)]], colors=SOFT, linewidths=0.3
            )
    for symbol, marked in marks.items():
        cells = marked[np.ix_(order, order)]
        places = np.argwhere(np.triu(cells) if is_half else cells)[:, ::-1] + 0.5
        draw_marks(canvas, places, symbol, 72 * side / size)
    sheet.legend(0.05, top + side + margin, divisions.colours, across=True)
    sheet.colourbar(margin + side + 0.17, top + 0.1, min(side - 0.2, 1.6), colours, units)
    return sheet


def draw_circle(
    sheet: Sheet,
    box: tuple[float, float, float],
    parcels: Parcels,
    edges: Edges,
    others: np.ndarray,
) -> None:
    """``box`` is left, top and side. Hemispheres keep their sides. Of many parcels, the linked are named.

    ``others`` (m, 2) are pairs of parcels that get grey hairlines, behind the ``edges``.
    """
    divisions, size = parcels.divisions(), len(parcels.names)
    left = divisions.order[parcels.sides[divisions.order] == 0]
    right = divisions.order[parcels.sides[divisions.order] == 2]
    around = np.r_[left, divisions.order[parcels.sides[divisions.order] == 1], right[::-1]]
    angles = np.empty(size)
    angles[around] = np.pi / 2 + 2 * np.pi * (np.arange(size) + 1) / (size + 1)
    places = np.c_[np.cos(angles), np.sin(angles)]
    points, named = 6 if size <= 40 else 5, np.arange(size) if size <= 40 else np.unique(edges.pairs)
    longest = min(max((len(parcels.names[one]) for one in named), default=0), 22)
    reach = box[2] / (box[2] - 2 * (0.1 + 0.9 * _LETTER * points * longest))
    canvas = sheet.canvas((*box, box[2]), (-reach, reach, -reach, reach))
    canvas.lines(_curves(places[others]), colors=NO_VALUE, linewidths=0.3)
    draw_lines(canvas, _curves(places[edges.pairs]), edges)
    canvas.dots(places, min(30, (260 / size) ** 2), divisions.of_parcels, edgecolors="white", linewidths=0.3)
    for parcel in named:
        is_left, turn = places[parcel, 0] < 0, np.degrees(angles[parcel])
        style = {"rotation": turn + 180 * is_left, "ha": "right" if is_left else "left", "fontsize": points}
        x, y = 1.07 * places[parcel]
        canvas.text(
            x,
            y,
            parcels.names[parcel][:22],
            rotation_mode="anchor",
            color=INK if parcel in edges.pairs or parcel in others else SOFT,
            **style,
        )


def _curves(ends: np.ndarray) -> np.ndarray:
    """From ``ends`` (k, 2, 2). The further apart they are, the more a curve bends towards the middle."""
    a, b, along = ends[:, :1], ends[:, 1:], np.linspace(0, 1, 24)[:, None]
    middle = (a + b) / 2 * (1 - np.linalg.norm(a - b, axis=2, keepdims=True) / 2) ** 0.7 * 0.8
    return np.asarray((1 - along) ** 2 * a + 2 * along * (1 - along) * middle + along**2 * b)
