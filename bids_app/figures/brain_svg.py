"""The glass brain of `brain.py` in SVG's coordinates, in which y points down."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from matplotlib.colors import to_hex
from PIL import Image

from bids_app.figures.brain import VIEWS, Edges, backdrop
from bids_app.figures.panels import Edge, png_uri

_FLIP = np.array([1, -1])


@cache
def svg_backdrop() -> tuple[str, str]:
    """The shading's address, and the outlines as a path."""
    shading, outlines = backdrop()
    upright = shading.transpose(Image.Transpose.FLIP_TOP_BOTTOM).convert("L")
    return png_uri(upright), "".join(_path(line[::2]) + "Z" for line in outlines)


def svg_nodes(mni: Sequence[Sequence[float]]) -> list[tuple[int, float, float]]:
    """Each parcel's number and place, once for each view that sees it."""
    points = np.array(mni)
    places = [(view, (view.place(points) * _FLIP).round(1).tolist()) for view in VIEWS]
    return [
        (parcel, own[parcel][0], own[parcel][1])
        for view, own in places
        for parcel in np.flatnonzero(view.sees(points[:, 0])).tolist()
    ]


def svg_edges(mni: np.ndarray, edges: Edges) -> list[Edge]:
    """Between the nodes at ``mni`` (P, 3)."""
    paths = (
        "".join(_path(view.place(ends)) for view in VIEWS if view.sees(ends[:, 0]).all())
        for ends in mni[edges.pairs]
    )
    rows, columns = edges.pairs.T.tolist()
    return list(map(Edge, rows, columns, paths, map(to_hex, edges.rgba), edges.widths.tolist(), edges.dotted))


def _path(points: np.ndarray) -> str:
    return "M" + " ".join(f"{x:.1f} {y:.1f}" for x, y in (points * _FLIP).tolist())
