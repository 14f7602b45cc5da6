"""Matrices between parcels, and their edges, as data that the pages draw in SVG.

This takes a fraction of Matplotlib's time and space, and lets a page say what the pointer is on.
"""

import base64
import io
import json
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from matplotlib.cm import ScalarMappable
from PIL import Image

from bids_app.figures.parcels import Parcels, runs
from bids_app.figures.sheet import colour_ticks

_LEVELS = 127  # odd, so that zero has the middle colour of a diverging map
_NOT_AVAILABLE, _DIAGONAL = _LEVELS, _LEVELS + 1


@dataclass(frozen=True)
class Frame:
    """What all matrices of one atlas share, and a page holds once. ``order`` is each row's parcel."""

    names: tuple[str, ...]
    order: tuple[int, ...]
    hemispheres: tuple[tuple[int, int, str], ...]  # these two are `runs` of rows
    lobe_colours: tuple[tuple[int, int, str], ...]
    legend: tuple[tuple[str, str], ...]
    mni: tuple[tuple[float, ...], ...]

    @classmethod
    def of(cls, parcels: Parcels) -> "Frame":
        lobes = parcels.divisions("lobe")
        return cls(
            tuple(parcels.names),
            tuple(lobes.order.tolist()),
            tuple(runs(parcels.table["hemisphere"].fillna("midline").iloc[lobes.order])),
            tuple(lobes.runs) if lobes.colours else (),
            tuple(lobes.colours.items()),
            tuple(map(tuple, parcels.mni.tolist())),
        )


@dataclass(frozen=True)
class Matrix:
    """``cells`` and ``ramp`` are images. ``ticks`` are the ramp's labels, by their share of the way down."""

    frame: Frame
    cells: str
    ramp: str
    ticks: Sequence[tuple[float, str]]
    units: str

    @classmethod
    def of(cls, parcels: Parcels, values: np.ndarray, colours: ScalarMappable, units: str) -> "Matrix":
        """``values`` (P, P) are in the atlas's order."""
        frame, (low, high) = Frame.of(parcels), colours.get_clim()
        shares = np.clip((values[np.ix_(frame.order, frame.order)] - low) / (high - low), 0, 1)
        levels = np.nan_to_num(np.rint(shares * (_LEVELS - 1)), nan=_NOT_AVAILABLE)
        np.fill_diagonal(levels, _DIAGONAL)
        palette = colours.to_rgba(np.r_[np.linspace(low, high, _LEVELS), np.nan], bytes=True)[:, :3]
        cells = Image.fromarray(levels.astype(np.uint8))
        cells.putpalette(palette.tobytes() + b"\xff\xff\xff")
        ramp = Image.fromarray(palette[_LEVELS - 1 :: -1, None].copy())
        return cls(frame, png_uri(cells), png_uri(ramp), colour_ticks(colours), units)


@dataclass(frozen=True)
class Edge:
    """``path`` is in SVG's notation, with one line for each view of the brain that sees the edge."""

    row: int
    column: int
    path: str
    colour: str
    width: float
    dotted: bool


@dataclass(frozen=True)
class Panel:
    """A matrix, beside a glass brain unless ``edges`` is None. ``readings`` come from `pack_readings`.

    A page's chooser shows it when its ``choice`` is made, and marks that choice if it is ``significant``.
    """

    title: str
    matrix: Matrix
    readings: str
    edges: Sequence[Edge] | None = None
    notes: Sequence[str] = ()
    choice: Mapping[str, str] = field(default_factory=dict)
    significant: bool = False


def pack_readings(matrices: Mapping[str, np.ndarray], directed: bool = False, remark: str = "") -> str:
    """What pointing at a cell shows, for pointing.js: each matrix's label and value, then the remark.

    The values go row by row, and only those above the diagonal unless they are ``directed``.
    They are rounded here, so that the page shows the digits that its tables have.
    """
    columns = []
    for label, matrix in matrices.items():
        values = matrix.ravel() if directed else matrix[np.triu_indices(len(matrix), 1)]
        columns.append([label, " ".join(map("{:.3g}".format, values.tolist())).replace("nan", "n/a")])
    content = json.dumps({"columns": columns, "directed": directed, "remark": remark})
    return base64.b64encode(zlib.compress(content.encode(), 4)).decode()


def png_uri(image: Image.Image) -> str:
    stream = io.BytesIO()
    image.save(stream, "PNG")
    return "data:image/png;base64," + base64.b64encode(stream.getvalue()).decode()
