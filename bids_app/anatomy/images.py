"""Opening a user's NIfTI image, with one clear message for whatever is wrong with it."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import nibabel as nib
import numpy as np

from bids_app.errors import AppError, InputError

MAX_VOXELS = 300_000_000  # in one volume: a whole head at 0.4 mm has 200 million
MAX_VOLUMES = 2_000
MAX_VALUES = 4_000_000_000  # in all volumes: 400 maps at 1 mm have 3 billion


@contextmanager
def reading(path: Path, what: str = "an image") -> Iterator[None]:
    """nibabel, gzip and zlib raise a dozen kinds of error for a damaged file."""
    try:
        yield
    except (AppError, MemoryError):
        raise
    except Exception as error:
        if path.is_symlink() and not path.exists():
            raise InputError(path, "it is a link to a missing file", f"Run `datalad get {path}`.") from error
        detail = str(error).partition("\n")[0] or type(error).__name__
        raise InputError(
            path, f"it cannot be read as {what} ({detail})", "Copy or convert it again."
        ) from error


def open_image(path: Path) -> nib.Nifti1Image:
    """Check the header alone, so that an oversized image is refused before its data are read."""
    with reading(path):
        image = nib.load(path, mmap=False, keep_file_open=True)
    if not isinstance(image, nib.Nifti1Image):
        raise InputError(path, "it is not a NIfTI volume", "Convert it to .nii or .nii.gz.")
    _check_size(path, image.shape)
    if image.get_data_dtype().kind not in "uif":
        raise InputError(
            path, "its voxels are colours or complex numbers", "Save it with one real value each."
        )
    if not (image.header["sform_code"] or image.header["qform_code"]):
        raise InputError(
            path,
            "its header has neither an sform nor a qform, so left cannot be told from right",
            "Convert it again with a tool that keeps the orientation, such as dcm2niix.",
        )
    if not np.isfinite(image.affine).all() or abs(np.linalg.det(image.affine)) < 1e-15:
        raise InputError(path, "its voxel-to-world matrix is singular", "Repair its sform or qform.")
    return image


def volumes(path: Path, image: nib.Nifti1Image) -> Iterator[np.ndarray]:
    """Each 3D volume in turn, with zeros in place of NaN and infinity."""
    for position in np.ndindex(image.shape[3:]):
        with reading(path):
            data = np.asarray(image.dataobj[(..., *position)])
        yield np.nan_to_num(data, posinf=0, neginf=0) if data.dtype.kind == "f" else data


def volume_count(image: nib.Nifti1Image) -> int:
    return math.prod(image.shape[3:])


def _check_size(path: Path, shape: tuple[int, ...]) -> None:
    size = " x ".join(map(str, shape))
    if len(shape) < 3 or min(shape) < 1:
        raise InputError(path, f"it has {size} voxels and is no volume", "Give a three-dimensional image.")
    if (
        math.prod(shape[:3]) > MAX_VOXELS
        or math.prod(shape[3:]) > MAX_VOLUMES
        or math.prod(shape) > MAX_VALUES
    ):
        raise InputError(
            path,
            f"it has {size} voxels; the limits are {MAX_VOXELS:,} per volume, {MAX_VOLUMES:,} volumes "
            f"and {MAX_VALUES:,} in all",
            "Resample it to larger voxels.",
        )
