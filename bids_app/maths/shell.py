"""Lead fields inside one realistically shaped shell. Lengths are metres; fields are per A.m."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from bids_app.maths.dipoles import Coil, fit_sphere_centre, sphere_leadfield

HARMONIC_ORDER = 15
ELEMENT_SIZE = 0.007
LOCAL_DECAY = 3


class Boundary(NamedTuple):
    """A closed surface as small flat elements: centres (n, 3), outward unit normals (n, 3), areas (n,)."""

    points: np.ndarray
    normals: np.ndarray
    areas: np.ndarray

    @classmethod
    def of(cls, vertices: np.ndarray, faces: np.ndarray, size: float = ELEMENT_SIZE) -> "Boundary":
        """Merge a mesh's triangles into elements of about that size, so that a fine mesh costs no more."""
        corners = vertices[faces]
        centres = corners.mean(axis=1)
        vectors = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / 2
        vectors *= np.sign((vectors * centres).sum())  # the enclosed volume is positive for outward normals
        areas = np.linalg.norm(vectors, axis=1, keepdims=True)
        cells = np.unique(np.floor((centres - vertices.mean(axis=0)) / size), axis=0, return_inverse=True)[1]
        sums = np.column_stack(
            [np.bincount(cells.ravel(), column) for column in np.hstack([centres * areas, vectors, areas]).T]
        )
        lengths = np.linalg.norm(sums[:, 3:6], axis=1)
        sums, lengths = sums[lengths > 0], lengths[lengths > 0]
        return cls(sums[:, :3] / sums[:, 6:], sums[:, 3:6] / lengths[:, None], lengths)

    def centre(self) -> np.ndarray:
        """The centre of the sphere that fits best."""
        return fit_sphere_centre(self.points, self.areas)

    def contains(self, points: np.ndarray) -> np.ndarray:
        """Whether each point lies behind the elements nearest to it."""
        nearest = KDTree(self.points).query(points, k=3)[1]
        return ((points[:, None] - self.points[nearest]) * self.normals[nearest]).sum(axis=(1, 2)) < 0


def shell_leadfield(
    coils: Sequence[Coil], points: np.ndarray, boundary: Boundary, order: int = HARMONIC_ORDER
) -> np.ndarray:
    """Lead fields (coils, points, 3) by Nolte's (2003) corrected sphere.

    The true lead field differs from a sphere's by the gradient of a harmonic function, and is tangential at
    the boundary. That function is fitted, in least squares, as a sum of solid harmonics up to ``order``.
    """
    order = min(order, int(np.sqrt(len(boundary.points) / 4)))  # several elements for each unknown
    centre = boundary.centre()
    radius = np.linalg.norm(boundary.points - centre, axis=1).max()
    weighted_normals = boundary.normals * np.sqrt(boundary.areas)[:, None]
    outflow = np.einsum("csk,sk->cs", sphere_leadfield(coils, boundary.points, centre), weighted_normals)
    basis = np.einsum(
        "hsk,sk->hs", harmonic_gradients((boundary.points - centre) / radius, order), weighted_normals
    )
    norms = np.linalg.norm(basis, axis=1, keepdims=True)
    basis /= norms
    coefficients = (np.linalg.solve(basis @ basis.T, basis @ outflow.T) / norms).T
    fields = sphere_leadfield(coils, points, centre)
    for start in range(0, len(points), 1024):
        block = slice(start, start + 1024)
        gradients = harmonic_gradients((points[block] - centre) / radius, order)
        fields[:, block] -= np.tensordot(coefficients, gradients, axes=1)
    return fields


def local_spheres_leadfield(coils: Sequence[Coil], points: np.ndarray, boundary: Boundary) -> np.ndarray:
    """Lead fields (coils, points, 3) with a sphere for each sensor, fitted to the boundary near it.

    After Huang, Mosher and Leahy (1999), with weights that fall as a power of the distance from the sensor.
    """
    sensors = np.array([coil.points.mean(axis=0) for coil in coils])
    distances = np.linalg.norm(sensors[:, None] - boundary.points, axis=2)
    centres = fit_sphere_centre(boundary.points, boundary.areas / distances**LOCAL_DECAY)
    return sphere_leadfield(coils, points, centres)


def harmonic_gradients(points: np.ndarray, order: int) -> np.ndarray:
    """Gradients (order * (order + 2), points, 3) of the real solid harmonics of degree 1 to ``order``.

    With R[l, m] = r^l P_l^m(cos theta) exp(i m phi) / (l + m)!, each derivative is one of degree l - 1:
    d/dz gives R[l-1, m], d/dx + i d/dy gives -R[l-1, m+1], and d/dx - i d/dy gives R[l-1, m-1].
    """
    x, y, z = points.T
    squared = (points**2).sum(axis=1)
    older = np.zeros((order + 2, len(points)), dtype=complex)
    lower = older.copy()  # row m holds R[degree - 1, m]
    lower[0] = 1
    gradients = []
    for degree in range(1, order + 1):
        above, below = lower[1 : degree + 2], np.vstack([-lower[1:2].conj(), lower[:degree]])
        both = np.stack([(below - above) / 2, 0.5j * (below + above), lower[: degree + 1]], axis=-1)
        gradients += [both.real, both.imag[1:]]
        m = np.arange(degree)[:, None]
        older[:degree] = ((2 * degree - 1) * z * lower[:degree] - squared * older[:degree]) / (
            degree**2 - m**2
        )
        older[degree] = lower[degree - 1] * (x + 1j * y) / (2 * degree)
        older, lower = lower, older
    return np.concatenate(gradients)
