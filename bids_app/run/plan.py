"""The steps that the settings ask for. Imports stay light."""

import hashlib
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import bids_app
from bids_app.anatomy.inputs import anatomy_inputs, chosen_t1w, coregistration_inputs
from bids_app.dataset.recording import Recording
from bids_app.derivatives.fingerprints import Fingerprints
from bids_app.derivatives.names import folder, sidecar_of
from bids_app.derivatives.provenance import Basis, Record
from bids_app.derivatives.recording import ANATOMY_FILES
from bids_app.registry import ALWAYS, analysis_part
from bids_app.revisions import preparation_revisions, revisions_of
from bids_app.sensors.inputs import cleaning_inputs
from bids_app.settings import Settings
from bids_app.settings.anatomy import AnatomyOptions
from bids_app.settings.cleaning import CleaningOptions
from bids_app.step import Step

_GILES_PARCELS, _LOBES = 38, 14
_ELECTRODES_FOR_GILES = 56  # its 38 parcels need as many dimensions, after cleaning has taken some
_PACKAGE = Path(bids_app.__file__).parent
_SHAPE_NO_RESULT = ("figures", "report", "simulate")


@dataclass(frozen=True)
class PlannedStep:
    analysis: str
    step: Step

    @property
    def users_files(self) -> list[Path]:
        """Shipped files count as code: their paths differ between the image and an installation."""
        return [path for path in self.step.inputs if not path.is_relative_to(_PACKAGE)]

    def record(self, fingerprints: Fingerprints, read: bool = True) -> Record:
        revisions = revisions_of("source model") | {
            self.analysis: analysis_part(self.analysis, "plan").REVISION
        }
        basis = Basis(dict(self.step.settings), fingerprints.of(self.users_files, read), revisions)
        return Record(self.step.name, basis, dict(self.step.selection), self.analysis)


def analyses_of(settings: Settings) -> list[str]:
    return [ALWAYS, *dict.fromkeys(settings.analyses)]


def plan_steps(settings: Settings) -> list[PlannedStep]:
    shared = {**settings.values("inverse", "reg_method", "within"), "reg": settings.regularisation}
    # Results from different --within blocks have different file names, so they stand side by side.
    suffix = f" within {settings.within}" if settings.within else ""
    return [
        PlannedStep(analysis, replace(step, name=step.name + suffix, settings={**shared, **step.settings}))
        for analysis in analyses_of(settings)
        for step in analysis_part(analysis, "plan").steps(settings)
    ]


def atlases_of(steps: list[PlannedStep]) -> list[str]:
    return list(dict.fromkeys(planned.step.atlas for planned in steps if planned.step.atlas))


def settings_for(recording: Recording, settings: Settings) -> Settings:
    """The command's settings as they hold for one recording."""
    settings = settings.for_entities(recording.entities)
    if recording.datatype == "eeg" and not settings.given("atlas"):
        atlas = "Giles38" if recording.electrode_count >= _ELECTRODES_FOR_GILES else "Lobes14"
        return _with_default_atlas(settings, atlas)
    return settings


def within_rank(settings: Settings, rank: int | None) -> Settings:
    """EEG's default atlas gives way to the smaller one where cleaning has left too few dimensions for it."""
    too_low = rank is not None and _LOBES <= rank < _GILES_PARCELS
    if too_low and settings.atlas == ("Giles38",) and not settings.given("atlas"):
        return _with_default_atlas(settings, "Lobes14")
    return settings


def _with_default_atlas(settings: Settings, atlas: str) -> Settings:
    own = settings.model_copy(update={"atlas": (atlas,)})
    own.model_fields_set.discard("atlas")
    return own


def cleaning_settings(settings: Settings, datatype: str) -> dict[str, Any]:
    return {
        **settings.values_for(datatype, *CleaningOptions.model_fields, "montage", "random_seed"),
        **(settings.values("events_column") if settings.events_column else {}),
        "lowpass": settings.working_lowpass,
    }


def preparation_inputs(recording: Recording, settings: Settings) -> list[Path]:
    t1w = chosen_t1w(recording, settings)
    return [
        *recording.input_files(),
        *(anatomy_inputs(t1w, settings) if t1w else []),
        *coregistration_inputs(recording, settings),
        *cleaning_inputs(recording, settings),
    ]


def preparation_basis(
    recording: Recording, settings: Settings, fingerprints: Fingerprints, read: bool = True
) -> Basis:
    """What the cleaning and the head model are made from."""
    options = settings.values_for(recording.datatype, *AnatomyOptions.model_fields)
    options |= cleaning_settings(settings, recording.datatype)
    inputs = fingerprints.of(preparation_inputs(recording, settings), read)
    return Basis(options, inputs, preparation_revisions(recording.datatype))


def lacks_anatomy(recording: Recording, settings: Settings) -> bool:
    """A T1w's files are shared by its recordings, so they are in no ledger."""
    t1w = chosen_t1w(recording, settings)
    if t1w is None:
        return False
    paths = (
        settings.output_dir / folder(t1w.entities, "anat") / name.after(t1w.name) for name in ANATOMY_FILES
    )
    return not all(path.exists() and sidecar_of(path).exists() for path in paths)


@cache
def code_version(with_reports: bool = False) -> str:
    """With a digest of the source, for comparing workers and reports. No result depends on it."""
    digest = hashlib.sha256()
    for path in sorted(_PACKAGE.rglob("*.*")):
        parts = path.relative_to(_PACKAGE).parts
        stray = any(part.startswith(".") or part == "__pycache__" for part in parts)
        draws = parts[0] in _SHAPE_NO_RESULT or path.name.startswith("report")
        if path.is_file() and not stray and (with_reports or not draws):
            digest.update(path.read_bytes())
    return f"{bids_app.__version__}+{digest.hexdigest()[:12]}"
