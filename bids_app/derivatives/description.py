"""The files that describe the derivative dataset as a whole: its format, its atlases and its logs."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote

from bids_app import __version__
from bids_app.derivatives.geometry import DEFACED
from bids_app.derivatives.names import TEMPLATE, Name
from bids_app.derivatives.read import read_output_json
from bids_app.derivatives.write import Writer, locked, write_json, write_text
from bids_app.errors import OutputError
from bids_app.paths import relative

FORMAT_VERSION = 2
_ATLAS_FOLDER = f"tpl-{TEMPLATE}/anat"
_DESCRIPTION = "dataset_description.json"

_README = """# MEG and EEG connectivity derivatives

Written by bids_app from the raw dataset that dataset_description.json links to.

- `sub-X.html` and `group.html` are the reports. Start there.
- `sub-X/` holds each recording's coregistration, quality measures (`_qc.json`) and results.
- `group/` holds the group's results; `group/recordings.tsv` says which recordings went in, and why not.
- `logs/` holds each recording's log, settings and software versions. They name absolute paths.
- `.work/` holds intermediate files, and is safe to delete.

Each data file has a JSON sidecar with its sources, units and settings.
"""

# Released BIDS has no names for these. A folder's pattern takes no trailing slash.
_IGNORED = """*.html
layout_config.json
logs
group
*_xfm.* *_trans.* *_mesh.* *_preview.* *_probseg.tsv
*_qc.json *_provenance.json *_diagnostics.json
*_atlas-*_band-* *_band-* *_meas-* *_label-* *_desc-*
"""

_DESCRIPTIONS = {
    "none": "No leakage correction.",
    "scalp": "The outer surface of the head.",
    "innerSkull": "The boundary of the volume conductor.",
    "coregistration": "Points and distances that show the coregistration.",
    "sensors": "Spectra, bad channels, components and eigenvalues that show the cleaning.",
}

# Without these entities pybids would hand a file the sidecar of another band, measure or statistic.
# It knows atlas already, and fails on an entity that is defined twice.
_ENTITIES = {"band": "band", "meas": "measure", "contrast": "contrast", "stat": "statistic"}


def check_format(output_dir: Path) -> None:
    """Refuse a folder that holds another program's dataset, or a newer format than this version knows."""
    path = output_dir / _DESCRIPTION
    if not os.path.exists(path):  # noqa: PTH110 (never raises; the first write says what is wrong)
        return
    version = None
    with suppress(OSError, ValueError, LookupError, TypeError):
        content = json.loads(path.read_bytes())
        version = int(content["FormatVersion"]) if content["GeneratedBy"][0]["Name"] == "bids_app" else None
    if version is None:
        raise OutputError(
            f"{path}: describes a dataset that bids_app did not write. Choose another OUTPUT_DIR."
        )
    if version > FORMAT_VERSION:
        raise OutputError(
            f"{path}: has format {version}, newer than this version's {FORMAT_VERSION}. Upgrade bids_app."
        )


def write_description(output_dir: Path, bids_dir: Path, descs: dict[str, str] | None = None) -> None:
    """``descs`` explains the analyses' labels of ``desc``."""
    description = {
        "Name": "MEG and EEG connectivity derivatives",
        "BIDSVersion": "1.11.0",
        "DatasetType": "derivative",
        "FormatVersion": FORMAT_VERSION,
        "GeneratedBy": [{"Name": "bids_app", "Version": __version__}],
        "DatasetLinks": {"raw": quote(os.fsencode(relative(bids_dir, output_dir)), safe="/:")},
    }
    description |= {key: value for key, value in read_description(output_dir).items() if key == DEFACED}
    entities = [
        {"name": name, "pattern": rf"[_/\\]+{key}-([a-zA-Z0-9+]+)"} for key, name in _ENTITIES.items()
    ]
    rows = "".join(f"desc-{label}\t{text}\n" for label, text in ((descs or {}) | _DESCRIPTIONS).items())
    write_json(output_dir / _DESCRIPTION, description)
    write_json(output_dir / "layout_config.json", {"name": "bids_app", "entities": entities})
    write_text(output_dir / "descriptions.tsv", "desc_id\tdescription\n" + rows)
    write_text(output_dir / ".bidsignore", "\n".join(_IGNORED.split()) + "\n")
    if not (output_dir / "README.md").exists():  # users add to it
        write_text(output_dir / "README.md", _README)


def read_description(output_dir: Path) -> dict[str, Any]:
    path = output_dir / _DESCRIPTION
    return read_output_json(path) if path.exists() else {}


def mark_defaced(output_dir: Path, defaced: bool) -> None:
    """Whether no file holds a face. Earlier releases drop the key when they write into the folder."""
    with locked(output_dir, "description"):
        write_json(output_dir / _DESCRIPTION, read_description(output_dir) | {DEFACED: defaced})


def write_atlas(output_dir: Path, spec: str) -> None:
    from bids_app.anatomy.atlases import load_atlas

    atlas = load_atlas(spec)
    out = Writer(output_dir / _ATLAS_FOLDER, f"tpl-{TEMPLATE}")
    name = Name("probseg" if atlas.image.ndim == 4 else "dseg", ".nii.gz", atlas=atlas.name)
    sidecar = {"Description": "The parcels, with their names and centres (MNI mm) in the table beside them."}
    with locked(output_dir, "atlases"):
        write_json(output_dir / f"atlas-{atlas.name}_description.json", atlas.description)
        out.image(name, atlas.image, sidecar)
        out.table(name.replace(extension=".tsv"), atlas.parcels, sidecar)


def parcel_table(output_dir: Path, atlas: str) -> Path:
    folder = output_dir / _ATLAS_FOLDER
    paths = sorted(folder.glob(f"*_atlas-{atlas}_*.tsv"))
    if not paths:
        raise FileNotFoundError(f"{folder} has no parcel table of {atlas}")
    return paths[0]


def run_description(output_dir: Path, participant: str | None, name: str) -> Path:
    """The command, the resolved settings and the versions of a recording's run, or of the group's."""
    return log_file(output_dir, participant, name).with_name(f"{name}_settings.json")


def log_file(output_dir: Path, participant: str | None, name: str) -> Path:
    return output_dir / "logs" / (f"sub-{participant}" if participant else "group") / f"{name}.log"


def report_state_file(output_dir: Path, participant: str) -> Path:
    """It holds a digest of all that the participant's report was drawn from."""
    return log_file(output_dir, participant, "report").with_name(".report")


def read_run_description(output_dir: Path, participant: str | None, name: str) -> dict[str, Any]:
    """``Command``, ``Settings`` and ``Versions``; empty if the logs were deleted."""
    path = run_description(output_dir, participant, name)
    return read_output_json(path) if path.exists() else {}
