"""The steps that the settings ask for, and whether a recording has them already. Imports stay light."""

import hashlib
from dataclasses import dataclass, replace
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import bids_app
from bids_app.analyses.step import Step
from bids_app.anatomy.inputs import anatomy_inputs, chosen_t1w, coregistration_inputs
from bids_app.dataset.recording import Recording
from bids_app.derivatives.fingerprints import Fingerprints
from bids_app.derivatives.provenance import Basis, Ledger, Record
from bids_app.errors import AppError
from bids_app.sensors.inputs import cleaning_inputs
from bids_app.settings import Settings
from bids_app.settings.anatomy import AnatomyOptions
from bids_app.settings.cleaning import CleaningOptions

PREPARATION = "preparation"
_SHAPE_NO_RESULT = ("report", "simulate")


@dataclass(frozen=True)
class PlannedStep:
    analysis: str
    step: Step

    def record(self, fingerprints: Fingerprints, read: bool = True) -> Record:
        basis = Basis(dict(self.step.settings), fingerprints.of(self.step.inputs, read))
        return Record(self.step.name, basis, dict(self.step.selection))


def analysis_part(analysis: str, part: str) -> ModuleType:
    """An analysis's ``plan``, ``participant`` or ``group`` module."""
    return import_module(f"bids_app.analyses.{analysis}.{part}")


def analyses_of(settings: Settings) -> list[str]:
    return ["power", *dict.fromkeys(settings.analyses)]


def plan_steps(settings: Settings) -> list[PlannedStep]:
    shared = {**settings.values("inverse", "reg_method", "within"), "reg": settings.regularisation}
    # Results from different --within blocks have different file names, so they stand side by side.
    suffix = f" within {settings.within}" if settings.within else ""
    return [
        PlannedStep(analysis, replace(step, name=step.name + suffix, settings={**shared, **step.settings}))
        for analysis in analyses_of(settings)
        for step in analysis_part(analysis, "plan").steps(settings)
    ]


def cleaning_settings(settings: Settings) -> dict[str, Any]:
    return {
        **settings.values(*CleaningOptions.model_fields, "random_seed"),
        "lowpass": settings.working_lowpass,
    }


def preparation_basis(
    recording: Recording, settings: Settings, fingerprints: Fingerprints, read: bool = True
) -> Basis:
    """What all of a recording's results rest on."""
    t1w = chosen_t1w(recording, settings)
    files = [
        *recording.input_files(),
        *(anatomy_inputs(t1w, settings) if t1w else []),
        *coregistration_inputs(recording, settings),
        *cleaning_inputs(recording, settings),
    ]
    options = {**settings.values(*AnatomyOptions.model_fields), **cleaning_settings(settings)}
    return Basis(options, fingerprints.of(files, read), code_version())


def is_finished(recording: Recording, settings: Settings, steps: list[PlannedStep]) -> bool:
    """Judged by sizes and dates alone. If those changed, the recording's own task compares contents."""
    ledger = Ledger.of(settings.output_dir, recording.entities)
    if settings.overwrite or ledger.status != "done" or not ledger.qc_path.exists():
        return False
    fingerprints = Fingerprints(recording.root, ledger.stamps)
    try:
        basis = preparation_basis(recording, settings, fingerprints, read=False)
    except AppError:
        return False  # its task will say what is wrong
    wanted = [Record(PREPARATION), *(step.record(fingerprints, read=False) for step in steps)]
    intact = not any(map(ledger.missing_files, ledger.records))
    return intact and not basis.change_from(ledger.basis) and not any(map(ledger.why_needed, wanted))


@cache
def code_version(with_reports: bool = False) -> str:
    """The version with a digest of the source, so that an edited checkout counts as another version."""
    package, digest = Path(bids_app.__file__).parent, hashlib.sha256()
    for path in sorted(package.rglob("*.*")):
        room = path.relative_to(package).parts[0]
        if (
            path.is_file()
            and "__pycache__" not in path.parts
            and (with_reports or room not in _SHAPE_NO_RESULT)
        ):
            digest.update(path.read_bytes())
    return f"{bids_app.__version__}+{digest.hexdigest()[:12]}"
