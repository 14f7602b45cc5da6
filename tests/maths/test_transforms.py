import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation

from bids_app.maths.head.transforms import apply, compose, rigid_fit, rotation
from bids_app.maths.head.volume import Volume


@pytest.mark.parametrize("vector", [[0, 0, 0], [1e-9, 0, 0], [0.3, -1.2, 2.0], [0, np.pi, 0]])
def test_rotation_agrees_with_scipy(vector):
    np.testing.assert_allclose(
        rotation(np.array(vector)), Rotation.from_rotvec(vector).as_matrix(), atol=1e-12
    )


def test_rigid_fit_recovers_a_motion_from_three_points_and_never_mirrors():
    points = np.random.default_rng(0).normal(size=(6, 3))
    motion = compose(rotation(np.array([2.0, -1.0, 0.5])), np.array([3.0, 4.0, 5.0]))
    np.testing.assert_allclose(rigid_fit(points[:3], apply(motion, points[:3])), motion, atol=1e-9)
    assert np.linalg.det(rigid_fit(points, points * [-1, 1, 1])) == pytest.approx(1)


def test_shrinking_a_volume_leaves_it_in_place():
    affine = compose(rotation(np.array([0.2, 0.1, 0.0])) * [0.5, 1.0, 3.0], np.array([5.0, -7.0, 2.0]))
    slope = np.array([1.0, -2.0, 3.0])
    ramp = Volume(apply(affine, np.moveaxis(np.indices((41, 23, 9)), 0, -1)) @ slope, affine).shrunk(2)
    point = apply(affine, np.array([[20.3, 11.1, 4.7]]))
    np.testing.assert_allclose(ramp.voxel_mm, [2, 2, 3])
    np.testing.assert_allclose(ramp.sample(point), point @ slope, rtol=1e-5)


@pytest.mark.parametrize(("shape", "kind"), [((20, 31, 9), np.float32), ((12, 1, 40), np.uint8)])
def test_the_blur_is_scipys(shape, kind):
    data = np.asfortranarray(np.random.default_rng(0).uniform(0, 255, shape).astype(kind))
    plain = ndimage.gaussian_filter(data, (6, 3, 1.5), output=np.float32, mode="nearest", truncate=2.5)
    np.testing.assert_allclose(Volume(data, np.diag([1.0, 2, 4, 1])).blurred(6).data, plain, rtol=1e-6)
