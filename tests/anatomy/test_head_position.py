"""The scaled template, --anatomy, and head positions that cannot be. None of this needs real data."""

import mne
import numpy as np
import pytest
from mne.io.constants import FIFF
from nibabel.affines import apply_affine

from bids_app.anatomy.coregistration import coregister
from bids_app.anatomy.inputs import chosen_t1w
from bids_app.anatomy.template import template_landmarks, template_scalp
from bids_app.errors import InputError
from tests.anatomy.heads import brain_error, digitised, helmet_info, pose, recording, settings, t1w_at

SCALE = np.array([0.85, 0.92, 0.88])


def mni_to_head(scale=SCALE):
    marks = np.array(list(template_landmarks().values())) * scale
    return mne.transforms.get_ras_to_neuromag_trans(*marks) @ np.diag([*scale, 1])


def seated(move=None, scale=SCALE, shape=True, **helmet):
    """A recording's info, for a head in a helmet 25 mm from it that is then moved by ``move``."""
    scalp = template_scalp().transformed(mni_to_head(scale))
    upper = template_scalp().vertices[:, 2] > -20
    sensors = (scalp.vertices + 25 * scalp.normals())[upper][::30]
    info = helmet_info(apply_affine(pose() if move is None else move, sensors), **helmet)
    fiducials = apply_affine(mni_to_head(scale), list(template_landmarks().values()))
    return digitised(info, fiducials, scalp.vertices[upper][::37] if shape else ())


def fit(info, **options):
    return coregister(recording(), info, None, settings(**options))


@pytest.mark.parametrize("scale", [SCALE, 0.8 * SCALE])
def test_without_a_t1w_the_template_is_scaled_to_the_head_and_flagged(scale, caplog):
    result = fit(seated(scale=scale))
    assert result.qc["Anatomy"] == result.anatomy.kind == "template"
    assert "there is no T1w" in caplog.text
    np.testing.assert_allclose(result.qc["HeadScale"], scale, atol=0.02)
    assert brain_error(result.mni_to_head, mni_to_head(scale)) < 1
    np.testing.assert_allclose(
        result.head_to_t1w[:3, :3] @ result.head_to_t1w[:3, :3].T, np.eye(3), atol=1e-9
    )
    assert result.qc["SensorDistanceMedian"] == pytest.approx(25, abs=1)
    assert result.inner_skull_in_head().volume() == pytest.approx(1.913e6 * scale.prod(), rel=0.05)


def test_fiducials_alone_scale_the_template():
    result = fit(seated(scale=np.full(3, 0.8), shape=False))
    np.testing.assert_allclose(result.qc["HeadScale"], 0.8, atol=1e-3)


def test_the_anatomy_option_chooses_between_t1w_and_template(caplog):
    with_t1w = recording(t1w_at("t1.nii"))
    assert (
        chosen_t1w(with_t1w, settings()) is chosen_t1w(with_t1w, settings(anatomy="subject")) is with_t1w.t1w
    )
    assert chosen_t1w(with_t1w, settings(anatomy="template")) is None
    assert chosen_t1w(recording(), settings()) is None
    with pytest.raises(InputError, match="no T1w, and --anatomy subject"):
        fit(seated(), anatomy="subject")
    coregister(with_t1w, seated(), None, settings(anatomy="template"))
    assert "--anatomy template was given" in caplog.text


@pytest.mark.parametrize(
    ("move", "cause"),
    [
        (pose(shift=(0, 0, 110)), "outside the helmet"),
        (pose(shift=(0, 0, -50)), "inside the head"),
        (pose(shift=(50, 0, 0)), "inside the head"),
        (pose(scale=1000), "outside the helmet"),
        (pose((0, 180, 0)), "below the ears|inside the head|outside the helmet"),
    ],
)
def test_a_head_that_cannot_be_in_the_helmet_is_refused(move, cause):
    with pytest.raises(InputError, match=f"_meg.fif: .*({cause})"):
        fit(seated(move))


def test_a_head_low_in_the_helmet_gets_a_warning(caplog):
    fit(seated(pose(shift=(0, 0, 55))))
    assert "sat low" in caplog.text


def test_a_missing_device_to_head_transform_is_refused():
    missing = seated()
    missing["dev_head_t"] = None
    with pytest.raises(InputError, match="no device-to-head transform"):
        fit(missing)


def test_worn_sensors_may_be_stored_in_the_head_frame():
    info = seated(device_to_head=np.eye(4), coil=FIFF.FIFFV_COIL_QUSPIN_ZFOPM_MAG2)
    info["chs"][0]["loc"][:] = np.nan
    assert len(fit(info).sensors) == len(info["chs"]) - 1


@pytest.mark.parametrize("fiducials", [np.eye(3) * 9, np.eye(3) * 9e4, [[0, 1, 0], [-70, 0, 0], [70, 0, 0]]])
def test_fiducials_of_no_head_are_refused(fiducials):
    with pytest.raises(InputError, match="as on no head"):
        fit(digitised(seated(), fiducials))
