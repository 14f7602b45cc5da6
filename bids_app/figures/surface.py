"""Parcels on fsaverage5's inflated cortex. The views are rendered once, so a map is only a look-up."""

from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.image import BboxImage
from matplotlib.transforms import Bbox, TransformedBbox
from scipy import ndimage, sparse

from bids_app.anatomy.grid import nearest_voxels
from bids_app.anatomy.images import open_image, volume_count, volumes
from bids_app.derivatives.description import parcel_table
from bids_app.figures.parcels import Parcels
from bids_app.figures.sheet import INK, SEQUENTIAL, Sheet

# Each view's hemisphere, and the side of the head from which it is seen.
_VIEWS = (("left", -1), ("left", 1), ("right", -1), ("right", 1))
_VIEW_PIXELS = 160  # its length
_EDGE_SAMPLES = 6
_SMOOTHING_STEPS = 3  # of about 3 mm each, against the corners of an atlas's voxels


@dataclass(frozen=True, eq=False)
class _Surface:
    """Both hemispheres' vertices, and the four views side by side."""

    mni: np.ndarray  # (2, V, 3) mm, on the white and the pial surface
    is_left: np.ndarray  # (V,)
    smoothing: sparse.csr_array  # (V, V): the mean over a vertex's triangles
    vertices: np.ndarray  # (height, width): the vertex at each pixel, or -1
    shading: np.ndarray  # (height, width)


@dataclass(frozen=True, eq=False)
class Cortex:
    """``labels`` (height, width) holds each pixel's row of the atlas's table, or -1."""

    labels: np.ndarray

    @classmethod
    def of(cls, output_dir: Path, atlas: str) -> "Cortex":
        """From the output folder's own copy of the atlas."""
        image = parcel_table(output_dir, atlas).with_suffix(".nii.gz")
        return _projected(output_dir, atlas, image, image.stat().st_mtime_ns)

    @property
    def shown(self) -> np.ndarray:
        return np.unique(self.labels[self.labels >= 0])

    def image(self, colours: np.ndarray, outlined: np.ndarray | None = None) -> np.ndarray:
        """RGB (height, width, 3), from the parcels' ``colours`` (P, 4) and which are ``outlined`` (P,)."""
        surface = _surface()
        image = np.vstack([colours, SEQUENTIAL.get_bad()])[self.labels, :3] * surface.shading[..., None]
        image[surface.vertices < 0] = 1
        if outlined is not None:
            own = np.where(np.r_[outlined, False][self.labels], self.labels, -1)
            image[ndimage.morphological_gradient(own, size=2) > 0] = to_rgb(INK)
        return np.asarray(255 * image).astype(np.uint8)

    def draw(
        self,
        sheet: Sheet,
        left: float,
        top: float,
        width: float,
        colours: np.ndarray,
        outlined: np.ndarray | None = None,
    ) -> None:
        height = width * self.labels.shape[0] / self.labels.shape[1]
        box = Bbox.from_bounds(left, sheet.height - top - height, width, height)
        artist = BboxImage(TransformedBbox(box, sheet.figure.dpi_scale_trans), interpolation="bilinear")
        artist.set_data(self.image(colours, outlined))
        sheet.figure.add_artist(artist)


@lru_cache(8)
def _projected(output_dir: Path, atlas: str, path: Path, _modified: int) -> Cortex:
    """Each vertex takes the parcel with the most weight around it, among those of its hemisphere."""
    surface, table, image = _surface(), Parcels.of(output_dir, atlas).table, open_image(path)
    white, pial = (nearest_voxels(points, image.affine, image.shape[:3]) for points in surface.mni)
    if volume_count(image) > 1:
        maps = np.column_stack([(white + pial) @ one.ravel().clip(0) for one in volumes(path, image)])
        weights = maps[:, table["index"] - 1].astype(np.float32)
    else:
        labels = np.rint(next(volumes(path, image)).ravel())
        touched = np.unique(np.r_[white.indices, pial.indices])
        members = sparse.csr_array(labels[touched, None] == table["index"].to_numpy(), dtype=np.float32)
        weights = ((white + pial)[:, touched] @ members).toarray()
    weights /= np.maximum(weights.max(axis=0), np.finfo(np.float32).tiny)
    weights[np.ix_(surface.is_left, table["hemisphere"] == "right")] = 0
    weights[np.ix_(~surface.is_left, table["hemisphere"] == "left")] = 0
    reached = 1.0 * weights.any(axis=1)
    for _ in range(_SMOOTHING_STEPS):
        weights, reached = surface.smoothing @ weights, surface.smoothing @ reached
    return Cortex(np.r_[np.where(reached > 0.25, weights.argmax(axis=1), -1), -1][surface.vertices])


@cache
def _surface() -> _Surface:
    from nilearn.datasets import load_fsaverage, load_fsaverage_data  # slow to import

    sides, meshes = ("left", "right"), load_fsaverage("fsaverage5")  # this one is in nilearn's package
    points = {side: meshes["inflated"].parts[side].coordinates.astype(float) for side in sides}
    faces = {side: meshes["inflated"].parts[side].faces for side in sides}
    first = {"left": 0, "right": len(points["left"])}
    mni = np.array(
        [
            np.vstack([meshes[kind].parts[side].coordinates for side in sides])
            for kind in ("white_matter", "pial")
        ]
    )
    corners = np.vstack([faces[side] + first[side] for side in sides])
    links = sparse.csr_array(
        (np.ones(9 * len(corners)), (corners.repeat(3, 1).ravel(), np.tile(corners, 3).ravel()))
    )
    smoothing = sparse.csr_array(links / links.sum(axis=1)[:, None])
    extent = np.max([np.ptp(own, axis=0) for own in points.values()], axis=0)
    views = [_rendered(points[side], faces[side], seen_from, extent) for side, seen_from in _VIEWS]
    vertices = np.hstack(
        [
            np.where(view < 0, -1, view + first[side])
            for (view, _), (side, _) in zip(views, _VIEWS, strict=True)
        ]
    )
    sulci = load_fsaverage_data("fsaverage5", data_type="sulcal").data.parts
    depth = np.concatenate([sulci[side] for side in sides])[vertices]
    shading = (0.72 + 0.28 * np.hstack([facing for _, facing in views])) * (0.95 - 0.05 * np.tanh(3 * depth))
    return _Surface(
        mni, np.arange(mni.shape[1]) < first["right"], smoothing, vertices, ndimage.uniform_filter(shading, 2)
    )


def _rendered(
    points: np.ndarray, faces: np.ndarray, side: int, extent: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The vertex nearest to the eye at each pixel, or -1, and how squarely the surface faces the eye."""
    scale = _VIEW_PIXELS / extent[1]
    shape = int(extent[2] * scale) + 4, _VIEW_PIXELS + 6
    centred = (points - (points.min(axis=0) + points.max(axis=0)) / 2) * scale
    normals = np.cross(*(centred[faces[:, corner]] - centred[faces[:, 0]] for corner in (1, 2)))
    facing = side * normals[:, 0] / np.linalg.norm(normals, axis=1)
    order = np.argsort(side * centred[faces, 0].sum(axis=1))
    order = order[facing[order] > 0]
    steps = np.array(
        [
            (a, b, _EDGE_SAMPLES - a - b)
            for a in range(_EDGE_SAMPLES + 1)
            for b in range(_EDGE_SAMPLES + 1 - a)
        ]
    )
    samples = steps / _EDGE_SAMPLES @ centred[faces[order]]  # (triangles, samples, 3), the nearest last
    rows, columns = (
        (shape[0] / 2 - samples[..., 2]).astype(int),
        (shape[1] / 2 + side * samples[..., 1]).astype(int),
    )
    last = np.full(shape, -1)
    np.maximum.at(last, (rows.ravel(), columns.ravel()), np.arange(rows.size))
    triangle, sample = order[last // len(steps)], last % len(steps)
    return np.where(last < 0, -1, faces[triangle, steps.argmax(axis=1)[sample]]), np.where(
        last < 0, 0, facing[triangle]
    )
