"""Unusable images give one message that names the file."""

import gzip

import nibabel as nib
import numpy as np
import pytest

from bids_app.anatomy.t1w import read_t1w
from bids_app.errors import InputError
from tests.anatomy.heads import pose, save

NOISE = np.random.default_rng(0).random((40, 40, 40))


def header_only(path, shape):
    header = nib.Nifti1Header()
    header.set_data_shape(shape)
    header.set_sform(np.eye(4), 1)
    header["vox_offset"] = 352
    path.write_bytes(gzip.compress(header.binaryblock + bytes(4)))


def truncated(path):
    path.write_bytes(save(path, NOISE, pose(scale=4)).read_bytes()[:5000])


def singular(path):
    image = nib.Nifti1Image(NOISE, None)
    image.header.set_sform(np.diag([4, 4, 0, 1]), 1)
    image.to_filename(path)


FAULTS = {
    "cannot be read": truncated,
    "cannot be read as an image": lambda path: path.write_bytes(b""),
    "datalad get": lambda path: path.symlink_to("../.git/annex/objects/absent"),
    "4000 x 4000 x 4000 voxels; the limits": lambda path: header_only(path, (4000, 4000, 4000)),
    "30000 voxels; the limits": lambda path: header_only(path, (10, 10, 10, 30000)),
    "is no volume": lambda path: save(path, NOISE[0], np.eye(4)),
    "has 2 volumes": lambda path: save(path, np.stack([NOISE, NOISE], -1), pose(scale=4)),
    "a whole head needs": lambda path: save(path, NOISE, np.eye(4)),
    "left cannot be told from right": lambda path: nib.Nifti1Image(NOISE, None).to_filename(path),
    "singular": singular,
    "complex": lambda path: nib.Nifti1Image(NOISE.astype(np.complex64), np.eye(4)).to_filename(path),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_faulty_t1w_is_refused_with_its_cause(tmp_path, cause):
    path = tmp_path / "sub-01_T1w.nii.gz"
    FAULTS[cause](path)
    with pytest.raises(InputError, match=f"sub-01_T1w.nii.gz: .*{cause}"):
        read_t1w(path)


def test_forms_that_disagree_on_left_and_right_are_reported(tmp_path, caplog):
    image = nib.Nifti1Image(NOISE, pose(scale=4))
    image.set_qform(np.diag([-4, 4, 4, 1]), 1, update_affine=False)
    image.to_filename(tmp_path / "t1.nii")
    read_t1w(tmp_path / "t1.nii")
    assert "disagree on left and right" in caplog.text
