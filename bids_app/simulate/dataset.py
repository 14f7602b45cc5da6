"""Writing a scenario as a BIDS dataset, with its answer in ``code/truth.json``."""

import json
from itertools import product
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
from mne.io.constants import FIFF
from mne_bids import BIDSPath, make_dataset_description, write_anat, write_raw_bids

from bids_app import __version__
from bids_app.errors import OutputError
from bids_app.simulate.eeg.cap import REFERENCE
from bids_app.simulate.head import t1w_image
from bids_app.simulate.recording import Simulated, simulate_recording, stream
from bids_app.simulate.scenario import Scenario, find_scenario

_MANUFACTURERS = {
    FIFF.FIFFV_COIL_CTF_GRAD: "CTF",
    FIFF.FIFFV_COIL_KIT_GRAD: "KIT/Yokogawa",
    FIFF.FIFFV_COIL_MAGNES_MAG: "BTi/4D",
    FIFF.FIFFV_COIL_MAGNES_GRAD: "BTi/4D",
}
_README = """{description}

Made by bids_app.simulate {version} with seed {seed}. No person was recorded.
The answer is in code/truth.json.
The images derive from the MNI152 template, (C) 1993-2009 Louis Collins, McGill University.
"""


def write_dataset(
    out_dir: Path | str, scenario: Scenario | str = "network", participants: int | None = None, seed: int = 0
) -> dict[str, Any]:
    """Write into a new or empty folder, and return the contents of ``code/truth.json``."""
    scenario = find_scenario(scenario) if isinstance(scenario, str) else scenario
    root, count = Path(out_dir), scenario.participants if participants is None else participants
    _make_empty_folder(root)
    recordings: dict[str, Any] = {}
    with mne.use_log_level("error"):
        for participant in range(count):
            recordings |= _write_participant(root, scenario, participant, seed)
        make_dataset_description(
            path=root,
            name=f"Simulated {scenario.datatype.upper()}",
            authors=["bids_app.simulate"],
            overwrite=True,
        )
    _write_participants(root, scenario, count)
    readme = _README.format(description=scenario.description, version=__version__, seed=seed)
    (root / "README").write_text(readme, encoding="utf-8")
    (root / "code").mkdir()
    truth = {"Description": scenario.description, "Seed": seed, "Recordings": recordings}
    return _write_json(root / "code" / "truth.json", truth)


def _make_empty_folder(root: Path) -> None:
    try:
        root.mkdir(parents=True, exist_ok=True)
        occupied = any(root.iterdir())
    except OSError as error:
        raise OutputError(f"{root}: {error.strerror}. Give a folder that you can write to.") from error
    if occupied:
        raise OutputError(f"{root}: the folder is not empty. Remove it, or give a new one.")


def _label(participant: int) -> str:
    return f"{participant + 1:02}"


def _write_participant(root: Path, scenario: Scenario, participant: int, seed: int) -> dict[str, Any]:
    truths: dict[str, Any] = {}
    empty_rooms: dict[str | None, BIDSPath] = {}
    sessions: list[str | None] = [*scenario.sessions] or [None]
    for session, task, run in product(sessions, scenario.tasks, range(1, scenario.runs + 1)):
        simulated = simulate_recording(scenario, participant, session, task, run, seed)
        path = BIDSPath(subject=_label(participant), session=session, root=root)
        if scenario.t1w and scenario.is_digitised(participant) and not truths:
            _write_t1w(simulated, path)
        if scenario.empty_room and session not in empty_rooms:
            day = f"{simulated.sensors['meas_date']:%Y%m%d}"
            room = BIDSPath(subject="emptyroom", session=day, task="noise", root=root)
            empty_rooms[session] = _write_meg(simulated.empty_room(), room)
        path.update(task=task, run=f"{run:02}" if scenario.runs > 1 else None)
        if scenario.datatype == "eeg":
            written = _write_eeg(simulated.raw, path)
        else:
            written = _write_meg(simulated.raw, path, empty_rooms.get(session))
        truths[path.basename] = {"Path": written.fpath.relative_to(root).as_posix(), **_truth(simulated)}
    return truths


def _write_eeg(raw: mne.io.BaseRaw, path: BIDSPath) -> BIDSPath:
    path = path.copy().update(datatype="eeg")
    path = write_raw_bids(raw, path, allow_preload=True, format="BrainVision", overwrite=True)
    sidecar = path.copy().update(extension=".json").fpath
    content = json.loads(sidecar.read_text(encoding="utf-8"))
    _write_json(sidecar, content | {"EEGReference": REFERENCE, "Manufacturer": "n/a"})
    return path


def _write_meg(raw: mne.io.BaseRaw, path: BIDSPath, empty_room: BIDSPath | None = None) -> BIDSPath:
    coils = {int(channel["coil_type"]) & 0xFFFF for channel in raw.info["chs"]}
    # mne-bids fails on KIT sensors that were not read from a KIT file, so it sees another axial gradiometer.
    shown = raw.copy() if FIFF.FIFFV_COIL_KIT_GRAD in coils else raw
    for channel in shown.info["chs"]:
        if channel["coil_type"] == FIFF.FIFFV_COIL_KIT_GRAD:
            channel["coil_type"] = FIFF.FIFFV_COIL_CTF_GRAD
    path = path.copy().update(datatype="meg")
    path = write_raw_bids(
        shown, path, empty_room=empty_room, allow_preload=True, format="FIF", overwrite=True
    )
    if shown is not raw:
        raw.save(path.fpath, overwrite=True)

    # mne-bids takes every FIF file for an Elekta's, and sees head points only in a recording read from disk.
    sidecar = path.copy().update(split=None, extension=".json").fpath
    content = json.loads(sidecar.read_text(encoding="utf-8"))
    content["DigitizedHeadPoints"] = any(p["kind"] == FIFF.FIFFV_POINT_EXTRA for p in raw.info["dig"] or ())
    for coil in coils & _MANUFACTURERS.keys():
        content["Manufacturer"] = _MANUFACTURERS[coil]
    _write_json(sidecar, content)
    return path


def _write_t1w(simulated: Simulated, path: BIDSPath) -> None:
    rng = stream(simulated.seed, "t1w", simulated.spec.participant)
    image, voxels = t1w_image(simulated.head, simulated.scenario.t1w_mm, rng)
    landmarks = mne.channels.make_dig_montage(**voxels, coord_frame="mri_voxel")
    write_anat(image, path, landmarks=landmarks if simulated.scenario.landmarks else None)


def _truth(simulated: Simulated) -> dict[str, Any]:
    sources = simulated.activity.sources
    return {
        "Sources": [{"Name": s.name, "MNI": np.asarray(s.mni_mm), "RadiusMm": s.radius_mm} for s in sources],
        "HeadToT1w": simulated.head.head_to_t1w,
        "T1wToMNI": simulated.head.t1w_to_mni,
        **simulated.activity.truth,
    }


def _write_participants(root: Path, scenario: Scenario, count: int) -> None:
    columns = scenario.columns or (lambda _: {})
    rows = [{"participant_id": f"sub-{_label(index)}", **columns(index)} for index in range(count)]
    rows += [{"participant_id": "sub-emptyroom"}] if scenario.empty_room else []
    table = pd.DataFrame(rows, dtype=object)
    table.to_csv(root / "participants.tsv", sep="\t", index=False, na_rep="n/a", lineterminator="\n")
    described = {column: {"Description": f"The simulated {column}."} for column in table.columns[1:]}
    _write_json(root / "participants.json", described)


def _write_json(path: Path, content: dict[str, Any]) -> dict[str, Any]:
    text = json.dumps(content, indent=2, default=lambda value: value.tolist())
    path.write_text(text + "\n", encoding="utf-8")
    return json.loads(text)
