"""Parcels on fsaverage5's inflated cortex. The views are rendered once, so a map is only a look-up."""

from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import to_rgba
from scipy import sparse

from bids_app.anatomy.grid import nearest_voxels
from bids_app.anatomy.images import open_image, volume_count, volumes
from bids_app.data import TEMPLATE_DIR
from bids_app.derivatives.description import parcel_table
from bids_app.figures.key import FRAME, STRIPES, Key
from bids_app.figures.parcels import Parcels
from bids_app.figures.sheet import NO_VALUE, SKY, SOFT, YELLOW, Sheet

HEIGHT = 0.7  # of the four views, over their width
VIEWS_IN_WORDS = "The inflated template cortex is seen from outside (above) and from the midline (below)."
# Each view's hemisphere, the side of the head from which it is seen, and its column and row from below.
_VIEWS = ((0, -1, 0, 1), (1, 1, 1, 1), (0, 1, 0, 0), (1, -1, 1, 0))
_SMOOTHING_STEPS = 3  # of about 3 mm each, against the corners of an atlas's voxels
_MARGIN = 0.04
_BACKGROUND, _NO_PARCEL = -2, -1


@dataclass(frozen=True, eq=False)
class Cortex:
    """``weights`` (vertices, parcels + 1): each vertex shows the greatest. The last is for no parcel."""

    weights: np.ndarray

    @classmethod
    def of(cls, output_dir: Path, atlas: str) -> "Cortex":
        """From the output folder's own copy of the atlas."""
        image = parcel_table(output_dir, atlas).with_suffix(".nii.gz")
        return _projected(output_dir, atlas, image, image.stat().st_mtime_ns)

    @staticmethod
    def is_known(output_dir: Path, atlas: str) -> bool:
        try:
            return parcel_table(output_dir, atlas).with_suffix(".nii.gz").is_file()
        except FileNotFoundError:
            return False

    @property
    def shown(self) -> np.ndarray:
        return np.setdiff1d(self.weights.argmax(axis=1), self.weights.shape[1] - 1)

    def labels(self, width: int) -> np.ndarray:
        """(height, width), the lowest row first: each pixel's row of the atlas's table, or negative."""
        return _labels(self, width)

    def image(self, width: int, colours: np.ndarray, significant: np.ndarray | None = None) -> np.ndarray:
        """RGB, from the parcels' ``colours`` (P, 4).

        Where ``significant`` (P,) is 1, a parcel gets a black line with a white lining, and where 0 stripes.
        """
        labels, shading = self.labels(width), _rendered(width)[3]
        palette = 255 * np.vstack([colours, np.ones(4), to_rgba(NO_VALUE)])[:, :3].astype(np.float32)
        image = (palette.take(labels, axis=0) * shading[..., None]).astype(np.uint8)
        if significant is not None:
            stroke, is_in = max(round(width / 330), 1), np.r_[significant == 1, False, False]
            phase = (
                np.add.outer(*(np.arange(size, dtype=np.int16) for size in labels.shape))
                // max(width // 400, 1)
                % 8
            )
            striped = np.r_[significant == 0, False, False][labels]
            image[striped & (phase < 2)], image[striped & (phase == 2)] = 245, 175
            own = np.where(is_in[labels], labels, _NO_PARCEL).astype(np.int16)
            border = (_widened(own, 1) != own) | ((stroke > 1) & (_widened(-own, 1) != -own))
            image[_widened(border, stroke) & is_in[labels]] = 255
            image[border] = 0
        return image

    def draw(
        self,
        sheet: Sheet,
        box: tuple[float, float, float],
        values: np.ndarray,
        colours: ScalarMappable,
        units: str | None,
        significant: np.ndarray | None = None,
        seed: int | None = None,
    ) -> None:
        """``box`` is left, top and width. It is `HEIGHT` times as high, and a colour bar follows it."""
        (left, top, width), rgba = box, colours.to_rgba(values)
        if seed is not None:
            rgba[seed] = to_rgba(seed_colour(colours))
        if significant is not None:  # what has no value is neither
            significant = np.where(np.isfinite(values), significant, np.nan)
        height, canvas = HEIGHT * width, sheet.inches()
        extent = left, left + width, top + height, top
        canvas.image(lambda pixels: self.image(pixels, rgba, significant), extent)
        for x, side in ((left + 0.04, "L"), (left + width - 0.04, "R")):
            canvas.text(x, top + 0.08, side, color=SOFT)
        if np.isfinite(values).any() and units is not None:
            sheet.colourbar(left + width + 0.16, top + 0.15 * height, 0.7 * height, colours, units)


def cortex_key(test: str = "", grey: str = "no value") -> Key:
    """``test`` is what the outlined parcels pass, if any were tested."""
    marks = {test: FRAME, "Not significant": STRIPES} if test else {}
    return marks | {f"No parcel, or {grey}": NO_VALUE}


def seed_colour(colours: ScalarMappable) -> str:
    """One that the scale lacks, also for colour-blind readers."""
    return YELLOW if colours.get_clim()[0] < 0 else SKY


def _widened(image: np.ndarray, steps: int) -> np.ndarray:
    """The greatest value within so many pixels."""
    for axis in (0, 1) * steps:
        image = np.maximum(image, np.maximum(np.roll(image, 1, axis), np.roll(image, -1, axis)))
    return image


@cache
def _mesh() -> dict[str, np.ndarray]:
    """Arrays whose first axis is the hemisphere, the left one first."""
    with np.load(TEMPLATE_DIR / "cortex.npz") as stored:
        return {key: stored[key].astype(int if key == "faces" else float) for key in stored}


@lru_cache(8)
def _projected(output_dir: Path, atlas: str, path: Path, _modified: int) -> Cortex:
    """A vertex has the weights of the parcels around it, among those of its hemisphere."""
    mesh, table, image = _mesh(), Parcels.of(output_dir, atlas).table, open_image(path)
    white, pial = (
        nearest_voxels(mesh[kind].reshape(-1, 3), image.affine, image.shape[:3])
        for kind in ("white_matter", "pial")
    )
    both = white + pial
    if volume_count(image) > 1:
        maps = np.column_stack([both @ one.ravel().clip(0) for one in volumes(path, image)])
        weights = maps[:, table["index"] - 1].astype(np.float32)
    else:
        labels, touched = np.rint(next(volumes(path, image)).ravel()), np.unique(both.indices)
        members = sparse.csr_array(labels[touched, None] == table["index"].to_numpy(), dtype=np.float32)
        weights = (both[:, touched] @ members).toarray()
    weights /= np.maximum(weights.max(axis=0), np.finfo(np.float32).tiny)
    half = len(weights) // 2
    weights[:half, table["hemisphere"] == "right"] = 0
    weights[half:, table["hemisphere"] == "left"] = 0
    corners = np.vstack([mesh["faces"][0], mesh["faces"][1] + half])
    links = sparse.csr_array(
        (np.ones(9 * len(corners)), (corners.repeat(3, 1).ravel(), np.tile(corners, 3).ravel()))
    )
    weights = np.column_stack([weights, weights.any(axis=1)])
    for _ in range(_SMOOTHING_STEPS):
        weights = links @ weights / links.sum(axis=1)[:, None]
    # No parcel wins where under a quarter of the surroundings has one.
    weights[:, -1] = weights[:, :-1].max(axis=1) * (1.25 - weights[:, -1]) + 1e-9
    return Cortex(weights.astype(np.float32))


@lru_cache(8)
def _labels(cortex: Cortex, width: int) -> np.ndarray:
    """Weights are interpolated within a triangle, so that borders do not follow the mesh."""
    pixels, corners, shares, shading = _rendered(width)
    candidates = cortex.weights.argmax(axis=1)[corners]
    best, mixed = candidates[:, 0].copy(), np.flatnonzero(np.ptp(candidates, axis=1))
    weights = cortex.weights[corners[mixed, None], candidates[mixed, :, None]]
    best[mixed] = candidates[mixed, (weights * shares[mixed, None]).sum(axis=2).argmax(axis=1)]
    labels = np.full(shading.shape, _BACKGROUND)
    labels.flat[pixels] = np.where(best == cortex.weights.shape[1] - 1, _NO_PARCEL, best)
    return labels


@lru_cache(8)
def _rendered(width: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The cortex's pixels (k,), their triangles' vertices and those vertices' shares (k, 3), and shading."""
    mesh, shading = _mesh(), np.ones((round(HEIGHT * width), width), np.float32)
    tile = np.array(shading.shape[::-1]) / 2
    scale = (1 - _MARGIN) * np.min(tile / np.ptp(mesh["inflated"], axis=1).max(axis=0)[1:])
    triangles, vertices, light = [], [], []
    for half, side, *place in _VIEWS:
        points, faces = mesh["inflated"][half], mesh["faces"][half]
        points = (points - (points.min(axis=0) + points.max(axis=0)) / 2) * scale
        normals = np.cross(*(points[faces[:, corner]] - points[faces[:, 0]] for corner in (1, 2)))
        facing = side * normals[:, 0] / np.linalg.norm(normals, axis=1)
        order = np.argsort(side * points[faces, 0].sum(axis=1))  # the nearest last
        order = order[facing[order] > 1e-3]
        triangles.append(points[faces[order], 1:] * (side, 1) + tile * (np.array(place) + 0.5))
        vertices.append(faces[order] + half * len(points))
        light.append(
            np.bincount(faces.ravel(), facing.repeat(3))[faces[order]]
            / np.bincount(faces.ravel())[faces[order]]
        )
    pixels, triangle, shares = _rasterised(np.vstack(triangles), width)
    corners = np.vstack(vertices)[triangle]
    facing, depth = (
        (one * shares).sum(axis=1) for one in (np.vstack(light)[triangle], mesh["depth"].ravel()[corners])
    )
    shading.flat[pixels] = (0.76 + 0.24 * facing) * (0.96 - 0.04 * np.tanh(3 * depth))
    return pixels, corners.astype(np.int32), shares, shading


def _rasterised(triangles: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The pixels under ``triangles`` (k, 3, 2), the last triangle over each, and its barycentric place."""
    first = np.ceil(triangles.min(axis=1)).astype(int)
    sizes = np.floor(triangles.max(axis=1)).astype(int) - first + 1
    counts = sizes.prod(axis=1)
    owner = np.repeat(np.arange(len(triangles)), counts)
    rows, columns = np.divmod(np.arange(len(owner)) - (counts.cumsum() - counts)[owner], sizes[owner, 0])
    x, y = first[owner, 0] + columns, first[owner, 1] + rows
    inverse = np.linalg.inv(np.concatenate([triangles, np.ones((len(triangles), 3, 1))], axis=2))
    shares = x[:, None] * inverse[owner, 0] + y[:, None] * inverse[owner, 1] + inverse[owner, 2]
    inside = np.flatnonzero((shares > -1e-6).all(axis=1))[::-1]
    pixels, last = np.unique((y * width + x)[inside], return_index=True)
    return pixels, owner[inside[last]], shares[inside[last]].astype(np.float32)
