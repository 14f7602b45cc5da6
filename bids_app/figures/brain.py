"""A glass brain from the left, above and the right, drawn from the shipped template."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import nibabel as nib
import numpy as np
from contourpy import contour_generator
from matplotlib.cm import ScalarMappable
from PIL import Image

from bids_app.anatomy.template import brain_mask, template_image
from bids_app.figures.sheet import GREY, INK, SOFT, Box, Canvas, Sheet

_SIZE = 550, 190  # mm, and pixels of the shading
_EXTENT = 0, 550, -95, 95
ASPECT = _SIZE[0] / _SIZE[1]
_MIDLINE_MM = 6


@dataclass(frozen=True)
class View:
    """Looks along the MNI axis ``depth`` from the side ``side``. Only that hemisphere is seen sideways."""

    across: int
    up: int
    depth: int
    side: int
    mirror: int
    origin: tuple[float, float]

    def place(self, mni: np.ndarray) -> np.ndarray:
        return np.stack([self.mirror * mni[..., self.across], mni[..., self.up]], axis=-1) + self.origin

    def sees(self, x: np.ndarray) -> np.ndarray:
        return (x * self.side >= -_MIDLINE_MM) | (self.depth != 0)

    def extent(self, affine: np.ndarray, shape: tuple[int, ...]) -> Box:
        corners = nib.affines.apply_affine(affine, [[-0.5] * 3, np.array(shape[:3]) - 0.5])
        (left, bottom), (right, top) = self.place(corners)
        return left, right, bottom, top


VIEWS = (View(1, 2, 0, -1, -1, (78, -6)), View(0, 1, 2, 1, 1, (275, 17)), View(1, 2, 0, 1, 1, (472, -6)))


def draw_brain(
    sheet: Sheet, left: float, top: float, width: float, image: Image.Image | None = None
) -> Canvas:
    """It is ``width / ASPECT`` high. ``image`` is a `shaded_map`."""
    canvas = sheet.canvas((left, top, width, width / ASPECT), _EXTENT)
    shading, outlines = backdrop()
    canvas.image(np.asarray(image or shading), _EXTENT)
    canvas.lines(outlines, colors=GREY, linewidths=sheet.points / 12)
    for x, side in ((208, "L"), (342, "R")):
        canvas.text(x, 76, side, color=SOFT)
    return canvas


def shaded_map(values: np.ndarray, affine: np.ndarray, colours: ScalarMappable) -> Image.Image:
    """The value of greatest magnitude along each line of sight. Zero and NaN are clear."""
    image = nib.as_closest_canonical(nib.Nifti1Image(np.nan_to_num(values).astype(np.float32), affine))
    volume = np.asarray(image.dataobj)
    x = image.affine[0, 0] * np.arange(len(volume)) + image.affine[0, 3]
    (low, high), shaded = colours.get_clim(), backdrop()[0].copy()
    for view in VIEWS:
        seen = volume * view.sees(x)[:, None, None]
        peak = np.take_along_axis(seen, np.abs(seen).argmax(view.depth, keepdims=True), view.depth)
        plane = peak.squeeze(view.depth).T
        rgba = colours.to_rgba(plane)
        strength = np.abs(plane) / high if low < 0 else (plane - low) / (high - low)
        rgba[..., 3] = np.clip(0.15 + 2 * strength, 0, 0.92) * (plane != 0)
        _overlay(shaded, rgba, view.extent(image.affine, volume.shape))
    return shaded


def _overlay(image: Image.Image, rgba: np.ndarray, extent: Box) -> None:
    left, right, bottom, top = np.rint(extent).astype(int).tolist()
    layer = Image.fromarray((255 * rgba[:, :: 1 if right > left else -1]).astype(np.uint8, order="C"))
    layer = layer.resize((abs(right - left), top - bottom), Image.Resampling.BILINEAR)
    image.paste(layer.convert("RGB"), (min(left, right), bottom - _EXTENT[2]), layer)


@dataclass(frozen=True)
class Edges:
    """How edges look, in print and in the pages. ``pairs`` (k, 2) are parcels, and ``widths`` points."""

    pairs: np.ndarray
    rgba: np.ndarray
    widths: np.ndarray
    dotted: np.ndarray

    @classmethod
    def of(
        cls, pairs: np.ndarray, values: np.ndarray, colours: ScalarMappable, dotted: np.ndarray, thin: bool
    ) -> "Edges":
        """In drawing order: dotted before solid, and weak before strong. Many are narrower than few.

        Edges that were not tested are ``thin``, so that they do not look like findings.
        """
        order = np.lexsort((np.abs(values), ~dotted))
        widest = 0.3 if thin else np.interp(len(values), (3, 20), (2.3, 1.0))
        widths = 0.5 + widest * np.clip(np.abs(values[order]) / colours.get_clim()[1], 0, 1)
        return cls(pairs[order], colours.to_rgba(values[order]), widths, dotted[order])

    def only(self, chosen: np.ndarray) -> "Edges":
        return Edges(*(one[chosen] for one in vars(self).values()))


def draw_edges(canvas: Canvas, mni: np.ndarray, edges: Edges) -> None:
    """Between the nodes at ``mni`` (P, 3)."""
    for view in VIEWS:
        seen = edges.only(np.flatnonzero(view.sees(mni[edges.pairs, 0]).all(axis=1)))
        draw_lines(canvas, view.place(mni[seen.pairs]), seen)
    draw_nodes(canvas, mni, 3, INK)


def draw_lines(canvas: Canvas, lines: np.ndarray, edges: Edges) -> None:
    """Each edge along its one of ``lines`` (k, points, 2)."""
    if not len(lines):
        return
    # A grey casing keeps the palest edges visible.
    for colour, own in ((GREY, 0.7 * edges.widths + 0.4), (edges.rgba, 0.7 * edges.widths)):
        # Matplotlib measures dashes in line widths, and the casing's must match the line's.
        styles = [
            (0, (0.01, 3.2 / width)) if dots else "-" for dots, width in zip(edges.dotted, own, strict=True)
        ]
        canvas.lines(lines, linewidths=own, colors=colour, linestyles=styles, capstyle="round")


def draw_nodes(canvas: Canvas, mni: np.ndarray, size: float, colour: Any, **style: Any) -> None:
    """``colour`` is one for all, or RGBA (P, 4)."""
    for view in VIEWS:
        seen = view.sees(mni[:, 0])
        canvas.dots(view.place(mni[seen]), size, colour if isinstance(colour, str) else colour[seen], **style)


def peak_mm(values: np.ndarray, affine: np.ndarray) -> str:
    voxel = np.unravel_index(np.abs(np.nan_to_num(values)).argmax(), values.shape)
    return "({:z.0f}, {:z.0f}, {:z.0f})".format(*nib.affines.apply_affine(affine, voxel))


@cache
def backdrop() -> tuple[Image.Image, list[np.ndarray]]:
    """The views' shading, with the lowest row first, and their outlines.

    The T1w just under the surface shows the main sulci.
    """
    mask_image = nib.as_closest_canonical(brain_mask())
    mask = np.asarray(mask_image.dataobj) > 0
    t1w = np.asarray(nib.as_closest_canonical(template_image()).dataobj)
    shading, outlines = Image.new("RGB", _SIZE, "white"), []
    for view in VIEWS:
        inside, brightness = (np.moveaxis(volume, view.depth, 0)[:: -view.side] for volume in (mask, t1w))
        depth = np.cumsum(inside, axis=0, dtype=np.int16)
        layer = inside & (depth > 2) & (depth <= 7)
        plane = ((brightness * layer).sum(axis=0) / np.maximum(layer.sum(axis=0), 1)).T
        silhouette = np.asarray(inside.any(axis=0)).T
        grey = np.interp(plane, np.percentile(plane[plane > 0], [4, 90]), [0.84, 0.99])
        extent = view.extent(mask_image.affine, mask.shape)
        _overlay(shading, np.dstack([grey, grey, grey, silhouette]), extent)
        outlines += outline(silhouette, extent)
    return shading, outlines


def outline(mask: np.ndarray, extent: Box) -> list[np.ndarray]:
    """The smoothed border of a 2D mask that is shown with its lowest row first at this extent."""
    padded = np.pad(mask.astype(float), 2)
    for axis in (0, 1):
        padded = (np.roll(padded, 1, axis) + padded + np.roll(padded, -1, axis)) / 3
    left, right, bottom, top = extent
    step = np.array([(right - left) / mask.shape[1], (top - bottom) / mask.shape[0]])
    return [
        (np.asarray(line) - 1.5) * step + (left, bottom) for line in contour_generator(z=padded).lines(0.5)
    ]
