"""The measurement set-up: a head among a system's sensors, and that head's digitisation."""

from dataclasses import replace

import mne
import numpy as np
from mne.io.constants import FIFF
from nibabel.affines import apply_affine
from scipy.optimize import least_squares

from bids_app.anatomy.template import template_scalp
from bids_app.errors import UsageError
from bids_app.sensors.meg.layout import has_position
from bids_app.simulate.arrays import is_opm
from bids_app.simulate.head import LANDMARKS, Head, rigid, template_landmark_array

_IDENTS = (FIFF.FIFFV_POINT_NASION, FIFF.FIFFV_POINT_LPA, FIFF.FIFFV_POINT_RPA)
_LEAST_GAP_MM = 3.0
_DIGITISER_ERROR_MM = 0.7


def head_for(info: mne.Info, rng: np.random.Generator) -> Head:
    """A head that matches the system's digitisation, or else a random one that fits among its sensors."""
    head, landmarks = Head.random(rng), _digitised_landmarks(info)
    if landmarks is not None:
        return fit_to_digitisation(head, landmarks, _digitised_shape(info))
    for _ in range(20):
        sensors = apply_affine(_device_to_head(info, head, np.random.default_rng(0)), _sensors_mm(info))
        if head.scalp.target().nearest(sensors)[0].min() > _LEAST_GAP_MM:
            return head
        head = head.shrunk(0.98)
    raise UsageError(
        "No head fits among these sensors. Check their positions and the device-to-head transform."
    )


def prepare_session(info: mne.Info, head: Head, head_points: int, rng: np.random.Generator) -> mne.Info:
    """Seat the head and digitise it. Whatever of that the system's own ``info`` already holds is kept."""
    info = info.copy()
    device_to_head = _device_to_head(info, head, rng)
    device_to_head[:3, 3] /= 1000
    info["dev_head_t"] = mne.transforms.Transform("meg", "head", device_to_head)
    if _digitised_landmarks(info) is None or not len(_digitised_shape(info)):
        shape = _points_on_scalp(head, head_points, rng) / 1000 if head_points else None
        landmarks = dict(zip(LANDMARKS, head.landmarks / 1000, strict=True))
        info.set_montage(mne.channels.make_dig_montage(**landmarks, hsp=shape, coord_frame="head"))
    return info


def _device_to_head(info: mne.Info, head: Head, rng: np.random.Generator) -> np.ndarray:
    given = info["dev_head_t"]
    if given is not None and (info["dig"] or not np.allclose(given["trans"], np.eye(4))):
        transform = given["trans"].copy()
        transform[:3, 3] *= 1000
        return transform
    return seat(head, _sensors_mm(info), 8.0 if any(map(is_opm, info["chs"])) else 22.0, rng)


def _sensors_mm(info: mne.Info) -> np.ndarray:
    channels = [ch for ch in info["chs"] if ch["kind"] == FIFF.FIFFV_MEG_CH and has_position(ch)]
    return 1000 * np.array([channel["loc"][:3] for channel in channels])


def _digitised_landmarks(info: mne.Info) -> np.ndarray | None:
    found = {p["ident"]: p["r"] for p in info["dig"] or () if p["kind"] == FIFF.FIFFV_POINT_CARDINAL}
    return 1000 * np.array([found[ident] for ident in _IDENTS], float) if set(_IDENTS) <= set(found) else None


def _digitised_shape(info: mne.Info) -> np.ndarray:
    points = [point["r"] for point in info["dig"] or () if point["kind"] == FIFF.FIFFV_POINT_EXTRA]
    return 1000 * np.array(points, float).reshape(-1, 3)


def _points_on_scalp(head: Head, count: int, rng: np.random.Generator) -> np.ndarray:
    """Points above the ears and the eyes, as a digitiser's stylus would give them."""
    corners = head.scalp.vertices[head.scalp.faces]
    corners = corners[corners[:, :, 2].min(axis=1) > 5]
    shares = rng.dirichlet(np.ones(3), count)
    points = np.einsum("nc,nck->nk", shares, corners[rng.integers(len(corners), size=count)])
    return points + rng.normal(0, _DIGITISER_ERROR_MM, points.shape)


def fit_to_digitisation(head: Head, landmarks: np.ndarray, points: np.ndarray) -> Head:
    """Resize, move and warp a head until its scalp runs through real head points (n, 3), in head mm."""
    scalp, start = template_scalp().target(), np.linalg.inv(head.mni_to_head)
    points = points[(points[:, 2] > 0) | (points[:, 1] < 50)]  # the template has no nose
    points = points[:: len(points) // 500 + 1]

    def to_mni(x: np.ndarray) -> np.ndarray:
        return np.diag([*np.exp(x[6:] / 100), 1]) @ rigid(x[:3] / 100, x[3:6]) @ start

    def misfit(x: np.ndarray) -> np.ndarray:
        off_scalp = scalp.nearest(apply_affine(to_mni(x), points))[0]
        off_landmarks = apply_affine(to_mni(x), landmarks) - template_landmark_array()
        return np.concatenate([off_scalp, off_landmarks.ravel(), x[6:]])

    head_to_mni = to_mni(least_squares(misfit, np.zeros(9), loss="soft_l1", f_scale=3).x)
    head = replace(head, mni_to_head=np.linalg.inv(head_to_mni), landmarks=landmarks)
    heights, nearest = scalp.nearest(head.to_mni(points))
    near = np.abs(heights) < 10
    waves = head.warp.waves(apply_affine(head_to_mni, points[near]))
    design = (waves[:, :, None] * scalp.normals[nearest[near], None]).reshape(
        near.sum(), head.warp.amplitudes.size
    )
    ridge = max(10, len(design) / 5) * np.eye(design.shape[1])  # keeps the warp to about 2 mm
    change = np.linalg.solve(design.T @ design + ridge, -design.T @ heights[near])
    return replace(head, warp=replace(head.warp, amplitudes=head.warp.amplitudes + change.reshape(-1, 3)))


def seat(head: Head, sensors_mm: np.ndarray, gap_mm: float, rng: np.random.Generator) -> np.ndarray:
    """A device-to-head transform (mm) that brings the head, slightly turned, to ``gap_mm`` from sensors."""
    scalp = head.scalp.target()
    turn = np.radians(rng.uniform(-4, 4, 3))
    turned = apply_affine(rigid(turn, np.zeros(3)), sensors_mm)

    def misfit(shift: np.ndarray) -> np.ndarray:
        excess = scalp.nearest(turned + shift)[0] - gap_mm
        return np.where(excess < 0, 10 * excess, excess)

    crown = head.scalp.vertices[:, 2].max() + gap_mm - turned[:, 2].max()
    start = np.array([*(head.scalp.vertices - turned.mean(axis=0)).mean(axis=0)[:2], crown])
    return rigid(turn, least_squares(misfit, start, ftol=1e-3).x + rng.uniform(-1.5, 1.5, 3))
