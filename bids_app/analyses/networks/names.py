"""The names of the networks analysis's outputs, and the compact form of its envelopes."""

from typing import TYPE_CHECKING, Any

from bids_app.derivatives.names import TEMPLATE, Name, qualified

if TYPE_CHECKING:
    import numpy as np

    from bids_app.anatomy.grid import SourceGrid
    from bids_app.derivatives.read import Result

STABLE = 0.8  # the least stability of a component that is tested and drawn
_STEP = 1 / 256  # of a voxel's mean amplitude: far below the envelope's own noise
_LONGEST_NIFTI1 = 32767


def envelopes(band: str, within: str | None) -> Name:
    return Name(
        "timeseries",
        ".nii.gz",
        space=TEMPLATE,
        band=band,
        meas="envelope",
        desc=qualified("relative", within),
    )


def eyes(band: str, within: str | None) -> Name:
    """One row for each volume of `envelopes`."""
    return envelopes(band, within).replace(extension=".tsv", space=None, label="eyes")


def events(within: str | None) -> Name:
    return Name("events", ".tsv", desc=qualified("networks", within))


def component_maps(band: str, contrast: str) -> Name:
    return Name("statmap", ".nii.gz", space=TEMPLATE, band=band, meas="ica", contrast=contrast, stat="r")


def components(band: str, contrast: str) -> Name:
    return Name("components", ".tsv", band=band, meas="ica", contrast=contrast)


def time_courses(band: str, contrast: str) -> Name:
    return Name("timeseries", ".tsv", band=band, meas="ica", contrast=contrast)


def glm_map(band: str, contrast: str, stat: str) -> Name:
    return Name("statmap", ".nii.gz", space=TEMPLATE, band=band, meas="glm", contrast=contrast, stat=stat)


def envelope_image(relative: "np.ndarray", grid: "SourceGrid") -> Any:
    """``relative`` (V, T) as scaled 16-bit integers."""
    import nibabel as nib
    import numpy as np

    from bids_app.maths.spill import by_rows

    def volumes(windows: slice) -> np.ndarray:
        steps = np.rint(relative[:, windows] / _STEP).clip(0, np.iinfo(np.int16).max)
        some = np.zeros((*grid.shape, steps.shape[1]), np.int16, order="F")
        some[tuple(grid.indices.T)] = steps
        return some.T

    data = by_rows(volumes, relative.shape[1], int(np.prod(grid.shape))).T
    image = (nib.Nifti2Image if relative.shape[1] > _LONGEST_NIFTI1 else nib.Nifti1Image)(data, grid.affine)
    image.set_sform(grid.affine, "mni")
    image.set_qform(grid.affine, "mni")
    image.header.set_xyzt_units("mm")
    image.header.set_slope_inter(_STEP, 0)
    return image


def read_envelopes(result: "Result", grid: "SourceGrid") -> "np.ndarray":
    """(T, V) float32: the inverse of `envelope_image`, transposed."""
    import zlib

    import numpy as np

    from bids_app.errors import InputError

    image = result.image()
    try:
        stored = image.dataobj.get_unscaled().reshape(np.prod(grid.shape), image.shape[3], order="F").T
    except (OSError, EOFError, ValueError, IndexError, zlib.error) as error:
        remedy = "Delete it, and run the participant level again."
        raise InputError(result.path, f"cannot be read ({error})", remedy) from error
    voxels = np.ravel_multi_index(tuple(grid.indices.T), grid.shape, order="F")
    return np.asarray(stored.take(voxels, axis=1) * np.float32(image.dataobj.slope), np.float32)
