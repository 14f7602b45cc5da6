"""T1w to MNI on real heads, against FreeSurfer's transforms and against SimpleITK."""

import nibabel as nib
import numpy as np
import pytest
from nibabel.affines import apply_affine
from scipy import ndimage
from threadpoolctl import threadpool_limits

from bids_app.anatomy.subject import build_anatomy
from bids_app.anatomy.template import brain_mask, template_image
from bids_app.errors import InputError
from tests.anatomy.heads import (
    SAMPLE_T1W,
    anatomy_of,
    brain_error,
    pose,
    reference_surface,
    sample_t1w,
    save,
    save_posed_template,
    settings,
    t1w_at,
)

HEADS = ("colin27", "smallhead", "defaced")


def build(path):
    return build_anatomy(t1w_at(path), settings())


def reference_from_mni(real_data, head):
    if head == "colin27":
        return np.eye(4)
    if head == "smallhead":
        return np.linalg.inv(np.loadtxt(real_data / "t1w/smallhead_T1w_to_MNI152.txt"))
    return anatomy_of(real_data / "t1w/defaced_T1w.nii.gz").mni_to_t1w  # it has no reference


def shaded(data, slopes):
    ramps = np.ix_(*[np.linspace(-0.5, 0.5, size, dtype=np.float32) for size in data.shape])
    return data * np.exp(sum(slope * ramp for slope, ramp in zip(slopes, ramps, strict=True)))


@pytest.fixture
def sample(real_data):
    """Voxels, affine, and FreeSurfer's transform from MNI."""
    image = nib.load(real_data / SAMPLE_T1W)
    reference = np.loadtxt(real_data / "sample-reference/T1w_to_MNI152.txt")
    return image.get_fdata(dtype=np.float32), image.affine, np.linalg.inv(reference)


def test_a_planted_pose_is_recovered(tmp_path):
    truth = pose((20, -10, 15), (40, -50, 30)) @ np.diag([0.9, 0.95, 0.85, 1])
    assert brain_error(build(save_posed_template(tmp_path / "t1.nii", truth)).mni_to_t1w, truth) < 1


def test_sample_agrees_with_freesurfer(real_data, sample):
    anatomy = anatomy_of(real_data / SAMPLE_T1W)
    error = brain_error(anatomy.mni_to_t1w, sample[2])
    print(f"sample: {error:.1f} mm from FreeSurfer's transform")
    assert error < 5
    assert np.linalg.det(anatomy.t1w_to_mni) > 0
    ears = [
        apply_affine(anatomy.t1w_to_mni @ sample[1], sample_t1w(real_data).landmarks[k])
        for k in ("lpa", "rpa")
    ]
    assert ears[0][0] < -60 < 60 < ears[1][0]
    brain = np.asarray(brain_mask().dataobj) > 0
    assert np.corrcoef(anatomy.preview[brain], np.asarray(template_image().dataobj)[brain])[0, 1] > 0.5


@pytest.mark.parametrize(("name", "bound"), [("scalp", 1.0), ("inner_skull", 2.0)])
def test_sample_surfaces_lie_on_freesurfers(real_data, name, bound):
    anatomy = anatomy_of(real_data / SAMPLE_T1W)
    ours = anatomy.scalp.vertices[anatomy.scalp_seen] if name == "scalp" else anatomy.inner_skull.vertices
    distance = np.median(np.abs(reference_surface(real_data, name).target().nearest(ours)[0]))
    print(f"sample's {name}: a median {distance:.1f} mm from FreeSurfer's")
    assert distance < bound
    assert getattr(anatomy, name).volume() > 0


@pytest.mark.parametrize("head", HEADS[:2])
def test_real_heads_register(real_data, head):
    anatomy = anatomy_of(real_data / f"t1w/{head}_T1w.nii.gz")
    error = brain_error(anatomy.mni_to_t1w, reference_from_mni(real_data, head))
    print(f"{head}: {error:.1f} mm, match {anatomy.qc['RegistrationMatch']}")
    assert error < 5
    assert anatomy.qc["ScalpSource"] == "T1w"


def test_a_scalp_much_darker_than_the_brain_is_found_all_round(real_data):
    path = real_data / "t1w/defaced_T1w.nii.gz"
    anatomy, image = anatomy_of(path), nib.load(path)
    _, y, z = apply_affine(anatomy.t1w_to_mni, anatomy.scalp.vertices).T
    hairy = (z > 0) | ((y < -70) & (z > -55))
    data, outwards = np.asarray(image.dataobj), anatomy.scalp.normals()

    def brightness(mm):
        voxels = apply_affine(np.linalg.inv(image.affine), (anatomy.scalp.vertices + mm * outwards)[hairy])
        return ndimage.map_coordinates(data, voxels.T, float, order=1)

    assert anatomy.scalp_seen[hairy].mean() > 0.98
    assert np.mean(brightness(3) < 0.5 * brightness(-2)) > 0.95


def test_a_removed_face_is_recognised(real_data):
    assert anatomy_of(real_data / SAMPLE_T1W).qc["FaceInT1w"]
    for head in ("smallhead", "defaced"):
        assert not anatomy_of(real_data / f"t1w/{head}_T1w.nii.gz").qc["FaceInT1w"]


@pytest.mark.parametrize("head", HEADS)
@pytest.mark.parametrize(
    "tilt",
    [(25, 0, 0), *(pytest.param(t, marks=pytest.mark.slow) for t in [(-25, 0, 0), (0, 25, 0), (0, 0, 25)])],
)
def test_real_heads_register_when_tilted_shifted_shaded_and_reordered(
    real_data, tmp_path, head, tilt, caplog
):
    image = nib.load(real_data / f"t1w/{head}_T1w.nii.gz")
    move = pose(tilt, np.array([1, -1, 1]) * 80 / np.sqrt(3))
    moved = nib.Nifti1Image(shaded(np.asarray(image.dataobj), (0.6, -0.6, 0.6)), move @ image.affine)
    reordered = moved.as_reoriented(np.array([[2, -1], [0, 1], [1, 1]]))
    anatomy = build(save(tmp_path / "t1.nii", reordered.dataobj, reordered.affine))
    error = brain_error(anatomy.mni_to_t1w, move @ reference_from_mni(real_data, head))
    print(f"{head} tilted by {tilt}: {error:.1f} mm")
    assert error < 5
    assert not caplog.records
    plain = anatomy_of(real_data / f"t1w/{head}_T1w.nii.gz")
    skin = anatomy.scalp.transformed(np.linalg.inv(move)).vertices[anatomy.scalp_seen]
    assert np.median(np.abs(plain.scalp.target().nearest(skin)[0])) < 0.5


def sform_code_2(data, affine):
    image = nib.Nifti1Image(data, affine)
    image.set_qform(None)
    image.set_sform(affine, 2)
    return image, np.eye(4)


def qform_only(data, affine):
    image = nib.Nifti1Image(data, None)
    image.set_qform(affine, 1)
    return image, np.eye(4)


def oblique(data, affine):
    """The head is turned among the voxels, and not merely by the header."""
    turned = pose((18, 12, -12)) @ affine
    voxels = ndimage.affine_transform(data, np.linalg.inv(affine) @ turned, order=1)
    return nib.Nifti1Image(voxels, affine), affine @ np.linalg.inv(turned)


def anisotropic(data, affine):
    steps = np.diag([1 / 3, 1 / 2, 1.5, 1])
    voxels = ndimage.affine_transform(data, steps, output_shape=(258, 172, 57), order=1)
    return nib.Nifti1Image(voxels, affine @ steps), np.eye(4)


def fourth_axis(data, affine):
    return nib.Nifti1Image(data[..., None], affine), np.eye(4)


def long_neck(data, affine):
    """The sample's second axis runs downwards. A neck, and then shoulders that outweigh the head."""
    body = np.pad(data[:, :76], ((0, 0), (0, 70), (0, 0)), mode="edge")
    body[3:-3, 105:, 15:65] = np.random.default_rng(0).uniform(60, 160, (80, 41, 50))
    return nib.Nifti1Image(body, affine), np.eye(4)


def bias_field(data, affine):
    return nib.Nifti1Image(shaded(data, (1.0, -1.0, 1.0)), affine), np.eye(4)


def child(data, affine):
    return nib.Nifti1Image(data, pose(scale=0.75) @ affine), pose(scale=0.75)


def in_metres(data, affine):
    image = nib.Nifti1Image(data, pose(scale=1e-3) @ affine)
    image.header.set_xyzt_units("meter")
    return image, np.eye(4)


def standardised_with_nan(data, affine):
    values = (data - data.mean()) / data.std()
    values[:2] = np.nan
    return nib.Nifti1Image(values, affine), np.eye(4)


def masked_with_nan(data, affine):
    return nib.Nifti1Image(np.where(data > 5, data, np.nan), affine), np.eye(4)


def noisy(data, affine):
    noise = np.random.default_rng(0).normal(0, 8, (2, *data.shape))
    return nib.Nifti1Image(np.hypot(data + noise[0], noise[1]), affine), np.eye(4)


@pytest.mark.parametrize(
    "form",
    [
        *(sform_code_2, qform_only, oblique, anisotropic, fourth_axis, long_neck, bias_field, child),
        *(in_metres, standardised_with_nan, masked_with_nan, noisy),
    ],
)
def test_every_form_of_t1w_is_registered(real_data, sample, tmp_path, form, caplog):
    image, move = form(*sample[:2])
    image.to_filename(tmp_path / "t1.nii")
    anatomy = build(tmp_path / "t1.nii")
    assert brain_error(anatomy.mni_to_t1w, move @ sample[2]) < 5
    skin = anatomy.scalp.transformed(np.linalg.inv(move)).vertices[anatomy.scalp_seen]
    assert np.median(np.abs(reference_surface(real_data, "scalp").target().nearest(skin)[0])) < 1.2
    assert not caplog.records


def test_a_skull_stripped_t1w_gets_the_templates_scalp_and_a_warning(real_data, caplog):
    anatomy = build(real_data / "t1w/colin27_brain.nii.gz")
    assert "skull-stripped" in caplog.text
    assert anatomy.qc["ScalpSource"] == "template"
    assert brain_error(anatomy.mni_to_t1w, np.eye(4)) < 5


def test_a_bright_background_as_in_mp2rage_is_not_taken_for_skin(sample, tmp_path, caplog):
    data = np.where(sample[0] < 15, np.random.default_rng(0).uniform(0, 150, sample[0].shape), sample[0])
    anatomy = build(save(tmp_path / "t1.nii", data, sample[1]))
    assert "not dark" in caplog.text
    assert brain_error(anatomy.mni_to_t1w, sample[2]) < 5


def _egg():
    radius = np.linalg.norm((np.indices((60, 60, 60)).T - 30) / [18, 22, 19], axis=-1)
    return 100.0 * (radius < 1) + np.random.default_rng(0).normal(0, 2, radius.shape)


def _template(change=lambda data: data):
    return change(np.asarray(template_image().dataobj, float)[::2, ::2, ::2])


NO_HEADS = {
    "noise": lambda: np.random.default_rng(0).random((50, 50, 50)),
    "clouds": lambda: ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(50, 50, 50)), 2),
    "phantom": _egg,
    "blank": lambda: np.zeros((50, 50, 50)),
    "brain mask": lambda: np.asarray(brain_mask().dataobj)[::2, ::2, ::2],
    "T2 contrast": lambda: _template(lambda data: np.where(data > 30, 255 - data, 0)),
    "back to front": lambda: _template(lambda data: data[:, ::-1]),
    "upside down": lambda: _template(lambda data: data[:, :, ::-1]),
}


@pytest.mark.parametrize("kind", NO_HEADS)
def test_what_is_no_t1_weighted_head_is_refused(tmp_path, kind):
    with pytest.raises(InputError, match=r"t1\.nii: .*(T1-weighted head|blank).*--anatomy template"):
        build(save(tmp_path / "t1.nii", NO_HEADS[kind](), pose(scale=4)))


def test_the_result_does_not_depend_on_the_thread_count(tmp_path):
    path = save_posed_template(tmp_path / "t1.nii", pose((10, 0, 5), scale=0.9))
    with threadpool_limits(1):
        one = build(path)
    with threadpool_limits(4):
        four = build(path)
    assert one.t1w_to_mni.tobytes() == four.t1w_to_mni.tobytes()
    assert one.scalp.vertices.tobytes() == four.scalp.vertices.tobytes()


@pytest.mark.slow
def test_the_head_without_a_reference_agrees_with_mutual_information(real_data):
    """SimpleITK starts 8 mm off our answer, and must come back to it."""
    import SimpleITK as sitk

    def itk(data, affine):  # RAS throughout: ITK needs only that both images agree
        image, spacing = sitk.GetImageFromArray(np.ascontiguousarray(data.T)), nib.affines.voxel_sizes(affine)
        image.SetSpacing(spacing.tolist())
        image.SetOrigin(affine[:3, 3].tolist())
        image.SetDirection((affine[:3, :3] / spacing).ravel().tolist())
        return image

    path, template = real_data / "t1w/defaced_T1w.nii.gz", template_image()
    ours, image = anatomy_of(path).mni_to_t1w, nib.load(path)
    start = ours @ pose((3, 0, 2), (4, -4, 4), 1.03)
    transform = sitk.AffineTransform(start[:3, :3].ravel().tolist(), start[:3, 3].tolist())
    method = sitk.ImageRegistrationMethod()
    method.SetNumberOfWorkUnits(1)
    method.SetMetricAsMattesMutualInformation(32)
    around_brain = ndimage.binary_dilation(brain_mask().dataobj, iterations=3).astype(np.uint8)
    method.SetMetricFixedMask(itk(around_brain, template.affine))
    method.SetOptimizerAsRegularStepGradientDescent(1.0, 0.01, 150, gradientMagnitudeTolerance=1e-8)
    method.SetOptimizerScalesFromPhysicalShift()
    method.SetShrinkFactorsPerLevel([2])
    method.SetSmoothingSigmasPerLevel([1.5])
    method.SetInitialTransform(transform)
    moving = itk(np.asarray(image.dataobj, np.float32)[::2, ::2, ::2], image.affine @ pose(scale=2))
    method.Execute(itk(template.get_fdata(dtype=np.float32), template.affine), moving)
    theirs = nib.affines.from_matvec(np.reshape(transform.GetMatrix(), (3, 3)), transform.GetTranslation())
    print(f"defaced: {brain_error(ours, theirs):.1f} mm from SimpleITK")
    assert brain_error(ours, theirs) < 3 < brain_error(ours, start)
