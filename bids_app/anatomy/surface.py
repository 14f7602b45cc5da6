"""Closed triangle meshes."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bids_app.maths.head.transforms import apply

if TYPE_CHECKING:
    from bids_app.maths.head.surface_fit import Target


@dataclass(frozen=True, eq=False)
class Surface:
    """``vertices`` (n, 3) in mm, and ``faces`` (m, 3) that run anticlockwise when seen from outside."""

    vertices: np.ndarray
    faces: np.ndarray

    def transformed(self, affine: np.ndarray) -> "Surface":
        """The surface in another frame. Its faces still look outwards if the 4x4 ``affine`` mirrors."""
        mirrors = np.linalg.det(affine[:3, :3]) < 0
        return Surface(apply(affine, self.vertices), self.faces[:, ::-1] if mirrors else self.faces)

    def normals(self) -> np.ndarray:
        """Outward unit normals at the vertices, (n, 3), weighted by the area of the faces around each."""
        a, b, c = self.vertices[self.faces.T]
        corners, of_faces = self.faces.ravel(), np.cross(b - a, c - a).repeat(3, axis=0)
        sums = np.column_stack([np.bincount(corners, along, len(self.vertices)) for along in of_faces.T])
        return sums / np.maximum(np.linalg.norm(sums, axis=1, keepdims=True), 1e-12)

    def volume(self) -> float:
        """The enclosed volume in cubic mm; negative if the faces look inwards."""
        return float(np.linalg.det(self.vertices[self.faces]).sum() / 6)

    def target(self, seen: np.ndarray | None = None) -> "Target":
        """For measuring distances to the surface, and for fitting points to its ``seen`` vertices."""
        from bids_app.maths.head.surface_fit import Target  # scipy.spatial is slow to import

        return Target(self.vertices, self.normals(), seen)

    def facing_outwards(self) -> "Surface":
        return self if self.volume() > 0 else Surface(self.vertices, self.faces[:, ::-1])

    def subdivided(self) -> "Surface":
        """Each face split in four. The old vertices come first."""
        sides = np.sort(self.faces[:, [[0, 1], [1, 2], [2, 0]]], axis=2)
        count = len(self.vertices)
        edges, which = np.unique(sides[..., 0].astype(np.int64) * count + sides[..., 1], return_inverse=True)
        middles = (self.vertices[edges // count] + self.vertices[edges % count]) / 2
        (a, b, c), (ab, bc, ca) = self.faces.T, count + which.reshape(-1, 3).T
        faces = np.array([[a, ab, ca], [b, bc, ab], [c, ca, bc], [ab, bc, ca]]).transpose(0, 2, 1)
        return Surface(np.vstack([self.vertices, middles]), faces.reshape(-1, 3))
