"""The files that describe a recording's anatomy, coregistration and cleaning."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from bids_app.derivatives.names import TEMPLATE, Name
from bids_app.derivatives.read import RecordingOutputs, Result
from bids_app.derivatives.write import Writer

if TYPE_CHECKING:
    import numpy as np

    from bids_app.anatomy.coregistration import Coregistration
    from bids_app.anatomy.model import Anatomy
    from bids_app.anatomy.surface import Surface

T1W_TO_MNI = Name("xfm", ".txt", **{"from": "T1w"}, to=TEMPLATE, mode="points")
HEAD_TO_T1W = Name("xfm", ".txt", **{"from": "head"}, to="T1w", mode="points")
MNE_TRANS = Name("trans", ".fif", **{"from": "head"}, to="mri")
PREVIEW = Name("preview", ".nii.gz", space=TEMPLATE)
SCALP = Name("mesh", ".surf.gii", desc="scalp")
INNER_SKULL = Name("mesh", ".surf.gii", desc="innerSkull")
OUTER_SKULL = Name("mesh", ".surf.gii", desc="outerSkull")
ANATOMY_FILES = (T1W_TO_MNI, PREVIEW, SCALP, INNER_SKULL)
COREGISTRATION_DIAGNOSTICS = Name("diagnostics", ".json", desc="coregistration")
SENSOR_DIAGNOSTICS = Name("diagnostics", ".json", desc="sensors")


def write_anatomy(out: Writer, anatomy: "Anatomy") -> None:
    import nibabel

    origin = "the T1w" if anatomy.kind == "subject" else "the template, scaled to the head"
    about = {"Units": "mm", "Anatomy": anatomy.kind}
    description = f"Takes points from the scanner RAS of {origin} to MNI space."
    _write_matrix(out, T1W_TO_MNI, anatomy.t1w_to_mni, {**about, "Description": description, **anatomy.qc})
    for name, surface, what in (
        (SCALP, anatomy.scalp, "scalp"),
        (INNER_SKULL, anatomy.inner_skull, "inner skull"),
    ):
        out.image(
            name, _gifti(surface), {**about, "Description": f"The {what}, in the scanner RAS of {origin}."}
        )
    preview = nibabel.Nifti1Image(anatomy.preview, anatomy.preview_affine)
    out.image(
        PREVIEW, preview, {"Units": "arbitrary", "Description": f"A coarse copy of {origin}, in MNI space."}
    )


def write_coregistration(out: Writer, coregistration: "Coregistration", anatomy_prefix: str) -> None:
    """``anatomy_prefix`` is the anatomy's files' folder and entities, relative to the output folder."""
    import mne

    about = {"Anatomy": coregistration.anatomy.kind}
    scanner, surface = "the T1w's scanner RAS", "FreeSurfer's surface RAS"
    if coregistration.anatomy.kind == "template":
        scanner = surface = (
            "the frame of the template scaled to this head, which no FreeSurfer subject shares"
        )
    frame = "EEG" if coregistration.electrodes else "MEG"
    description = f"Takes points from the {frame} head frame (Neuromag convention) to {scanner}."
    _write_matrix(
        out, HEAD_TO_T1W, coregistration.head_to_t1w, {**about, "Units": "mm", "Description": description}
    )
    out.file(
        MNE_TRANS,
        lambda path: mne.write_trans(path, coregistration.mne_trans(), verbose="error"),
        {**about, "Units": "m", "Description": f"For MNE: takes the head frame to {surface}."},
    )
    out.json(
        COREGISTRATION_DIAGNOSTICS,
        {
            "Description": "Head points, their distances to the scalp, and sensors, in the head frame.",
            "Units": "mm",
            "AnatomyFiles": anatomy_prefix,
            "HeadPoints": coregistration.head_points.round(2),
            "Distances": coregistration.distances.round(2),
            "Used": coregistration.used,
            "Sensors": coregistration.sensors.round(2),
            **({"Electrodes": coregistration.electrodes} if coregistration.electrodes else {}),
        },
    )
    if coregistration.layers:
        description = f"The outer skull of the head model, in {scanner}."
        sidecar = {**about, "Units": "mm", "Description": description}
        out.image(OUTER_SKULL, _gifti(coregistration.layers.outer_skull), sidecar)


@dataclass(frozen=True)
class Geometry:
    """What a recording's coregistration looks like. Points are (n, 3), in mm."""

    preview: Any  # the T1w in MNI space, a NIfTI image
    t1w_to_mni: "np.ndarray"
    head_to_t1w: "np.ndarray"
    scalp: "Surface"  # scanner RAS
    inner_skull: "Surface"  # scanner RAS
    head_points: "np.ndarray"  # head frame
    distances: "np.ndarray"
    used: "np.ndarray"
    sensors: "np.ndarray"  # head frame
    electrodes: list[str]  # the sensors' names; empty for MEG
    outer_skull: "Surface | None"  # scanner RAS; only for EEG


def read_geometry(outputs: RecordingOutputs) -> Geometry | None:
    """None if the recording failed before its coregistration was written."""
    import numpy as np

    from bids_app.anatomy.surface import Surface

    points = _content(outputs, COREGISTRATION_DIAGNOSTICS)
    if not points:
        return None

    def anatomical(name: Name) -> Result:
        return Result(outputs.output_dir / name.after(points["AnatomyFiles"]), name)

    skulls = (Surface(*one.image().agg_data()) for one in outputs.results if one.name == OUTER_SKULL)
    return Geometry(
        preview=anatomical(PREVIEW).image(),
        t1w_to_mni=np.loadtxt(anatomical(T1W_TO_MNI).path),
        head_to_t1w=np.loadtxt(outputs.ledger.path.with_name(HEAD_TO_T1W.after(outputs.name))),
        scalp=Surface(*anatomical(SCALP).image().agg_data()),
        inner_skull=Surface(*anatomical(INNER_SKULL).image().agg_data()),
        head_points=np.array(points["HeadPoints"], float).reshape(-1, 3),
        distances=np.array(points["Distances"], float),
        used=np.array(points["Used"], bool),
        sensors=np.array(points["Sensors"], float).reshape(-1, 3),
        electrodes=points.get("Electrodes", []),
        outer_skull=next(skulls, None),
    )


def read_sensor_diagnostics(outputs: RecordingOutputs) -> dict[str, Any]:
    """Empty if the recording failed before it was cleaned."""
    return _content(outputs, SENSOR_DIAGNOSTICS)


def _content(outputs: RecordingOutputs, name: Name) -> dict[str, Any]:
    return next((result.sidecar() for result in outputs.results if result.name == name), {})


def _write_matrix(out: Writer, name: Name, matrix: "np.ndarray", sidecar: dict[str, Any]) -> None:
    text = "".join(" ".join(f"{value:.8f}" for value in row) + "\n" for row in matrix)
    out.file(name, lambda path: path.write_text(text), sidecar)


def _gifti(surface: "Surface") -> Any:
    from nibabel.gifti import GiftiDataArray, GiftiImage

    vertices = GiftiDataArray(surface.vertices.astype("float32"), "NIFTI_INTENT_POINTSET")
    faces = GiftiDataArray(surface.faces.astype("int32"), "NIFTI_INTENT_TRIANGLE")
    return GiftiImage(darrays=[vertices, faces])
