"""A recording's ledger: each step's files and status, and what they were made from.

Only files listed here count as results. ``staging.py`` keeps the ledger true whenever the process dies.
"""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

from bids_app.derivatives.atomic import write_json
from bids_app.derivatives.fingerprints import digest_of
from bids_app.derivatives.migrations import identifying_settings, upgraded_ledger
from bids_app.derivatives.names import Name, folder, joined, sidecar_of
from bids_app.errors import InputError
from bids_app.notices import Notice

PROVENANCE = Name("provenance", ".json")
QC = Name("qc", ".json")
PREPARATION = "preparation"  # the step that writes the coregistration and the cleaning's diagnostics
Status = Literal["done", "failed", "incomplete"]


@dataclass
class Basis:
    """What a result was made from: options, digests of files, and the revisions of the methods."""

    settings: dict[str, Any] = field(default_factory=dict)
    inputs: dict[str, str] = field(default_factory=dict)
    revisions: dict[str, int] = field(default_factory=dict)

    def digest(self) -> str:
        return digest_of([identifying_settings(self.settings), self.inputs, self.revisions])

    def changed_input(self, inputs: Mapping[str, str]) -> str | None:
        """The first file that ``inputs`` has with another content, or that only one of the two has."""
        names = sorted({*self.inputs, *inputs})
        return next((name for name in names if self.inputs.get(name) != inputs.get(name)), None)


@dataclass
class Preparation:
    """One cleaning and head model of the recording. Results of different commands may rest on several."""

    basis: Basis = field(default_factory=Basis)
    lowpass_option: float | None = None  # --lowpass, before any band raised it to the basis's
    qc: dict[str, Any] = field(default_factory=dict)
    warnings: list[Notice] = field(default_factory=list)


@dataclass
class Record:
    """What one run of a step left. It has an ``error`` and no files if it failed."""

    step: str
    basis: Basis = field(default_factory=Basis)
    selection: dict[str, Any] = field(default_factory=dict)
    analysis: str = ""
    preparation: str = ""  # a key of the ledger's ``preparations``
    versions: dict[str, str] = field(default_factory=dict)
    files: list[str] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)
    qc: dict[str, Any] = field(default_factory=dict)
    whole: bool = True  # false once a later run has rewritten one of its files
    error: str | None = None
    stale: str | None = None  # why, as the participant level last found
    remake: str | None = None  # the command that makes a stale one again

    def digest(self) -> str:
        """Changes when its numbers may, but not when the same ones are made again."""
        return digest_of([self.step, self.basis.digest(), self.preparation])


@dataclass
class Ledger:
    """``status`` and ``error`` say how the last job on the recording ended. Earlier results still hold."""

    path: Path
    entities: dict[str, str]
    status: Status = "incomplete"
    error: str | None = None
    preparations: dict[str, Preparation] = field(default_factory=dict)
    records: list[Record] = field(default_factory=list)
    arriving: list[str] = field(default_factory=list)  # listed files that may still be in the staging folder
    stamps: dict[str, list[Any]] = field(default_factory=dict)

    @classmethod
    def of(cls, output_dir: Path, entities: Mapping[str, str], datatype: str = "meg") -> "Ledger":
        """The recording's ledger. One that is absent or damaged starts empty, so all is done again."""
        path = output_dir / folder(entities, datatype) / PROVENANCE.after(joined(entities))
        try:
            return cls.read(path)
        except InputError:
            return cls(path, dict(entities))

    @classmethod
    def read(cls, path: Path) -> "Ledger":
        try:
            content = upgraded_ledger(json.loads(path.read_bytes()))
            content["records"] = [Record(**_typed(item)) for item in content["records"]]
            content["preparations"] = {
                key: Preparation(**_typed(item)) for key, item in content["preparations"].items()
            }
            return cls(path, **content)
        except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
            remedy = "Run the participant level again for this recording."
            raise InputError(path, f"cannot be read ({error})", remedy) from error

    @property
    def name(self) -> str:
        return joined(self.entities)

    @property
    def datatype(self) -> str:
        return self.path.parent.name

    @property
    def qc_path(self) -> Path:
        return self.path.with_name(QC.after(self.name))

    @property
    def finished(self) -> list[Record]:
        return [record for record in self.records if record.error is None]

    @property
    def latest_preparation(self) -> str:
        """The key of the one that qc.json, the transforms and the diagnostics describe."""
        return next((record.preparation for record in self.finished[::-1] if record.step == PREPARATION), "")

    def preparation_of(self, record: Record) -> Preparation:
        return self.preparations.get(record.preparation) or Preparation()

    def settings_of(self, record: Record) -> dict[str, Any]:
        return self.preparation_of(record).basis.settings | record.basis.settings

    def revisions_of(self, record: Record) -> dict[str, int]:
        return self.preparation_of(record).basis.revisions | record.basis.revisions

    def missing_files(self, record: Record) -> list[str]:
        paths = (self.path.with_name(name) for name in record.files)
        files = (file for path in paths for file in (path, sidecar_of(path)))
        return [file.name for file in files if file.name in self.arriving or not file.exists()]

    def add(self, record: Record) -> None:
        """A finished run takes over the files that it rewrote. The others stay with their earlier records."""
        for old in self.finished:
            if set(old.files).intersection(record.files):
                old.files, old.whole = [name for name in old.files if name not in record.files], False

        def is_spent(old: Record) -> bool:
            if old.step != record.step or (record.error and not old.error):
                return not (old.files or old.whole)
            return not old.files

        self.records = [*(old for old in self.records if not is_spent(old)), record]
        used = {one.preparation for one in self.records}
        self.preparations = {key: value for key, value in self.preparations.items() if key in used}

    def save(self) -> None:
        write_json(self.path, {key: value for key, value in asdict(self).items() if key != "path"})

    def digest(self) -> str:
        """Changes when the results or their standing do, but not when the same ones are made again."""
        records = sorted(digest_of([one.digest(), one.files, one.error, one.stale]) for one in self.records)
        return digest_of([self.entities, self.status, self.error, records])


def _typed(item: dict[str, Any]) -> dict[str, Any]:
    return item | {"basis": Basis(**item["basis"]), "warnings": [Notice(*one) for one in item["warnings"]]}
