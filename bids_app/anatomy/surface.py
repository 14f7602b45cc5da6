"""Closed triangle meshes."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Surface:
    """``vertices`` (n, 3) in mm, and ``faces`` (m, 3) that run anticlockwise when seen from outside."""

    vertices: np.ndarray
    faces: np.ndarray

    def transformed(self, affine: np.ndarray) -> "Surface":
        """The surface in another frame. Its faces still look outwards if the 4x4 ``affine`` mirrors."""
        mirrors = np.linalg.det(affine[:3, :3]) < 0
        vertices = self.vertices @ affine[:3, :3].T + affine[:3, 3]
        return Surface(vertices, self.faces[:, ::-1] if mirrors else self.faces)

    def normals(self) -> np.ndarray:
        """Outward unit normals at the vertices, (n, 3), weighted by the area of the faces around each."""
        a, b, c = self.vertices[self.faces.T]
        sums = np.zeros(self.vertices.shape)
        np.add.at(sums, self.faces, np.cross(b - a, c - a)[:, None])
        return sums / np.maximum(np.linalg.norm(sums, axis=1, keepdims=True), 1e-12)

    def volume(self) -> float:
        """The enclosed volume in cubic mm; negative if the faces look inwards."""
        return float(np.linalg.det(self.vertices[self.faces]).sum() / 6)
