"""The ledgers of finished work: one for each recording and the group. Only what they list is a result.

A step's files appear all together or not at all, so that a failure or a kill costs no earlier result.
The step writes into a hidden folder. Saving the ledger with those files as ``arriving`` is the moment at
which they count. Only then are they moved and the ``leaving`` ones deleted, by the next job if need be.
"""

import json
import os
import shutil
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

from bids_app.derivatives.fingerprints import digest_of
from bids_app.derivatives.migrations import Json, identifying_settings, upgraded_ledger
from bids_app.derivatives.names import Name, folder, joined, sidecar_name, sidecar_of
from bids_app.derivatives.write import remove_partials, rename, unwritable, write_json
from bids_app.errors import InputError
from bids_app.notices import Notice
from bids_app.paths import is_outside, with_relative_paths

PROVENANCE = Name("provenance", ".json")
QC = Name("qc", ".json")
GROUP_LEDGER = "group/provenance.json"
PREPARATION = "preparation"  # the step that writes the coregistration and the cleaning's diagnostics
ROSTER = "recordings"  # the group's step that writes recordings.tsv, and so describes its last run
_SUMMARY = ("files", "outdated")  # for the group ledger's readers; the records say the same
Status = Literal["done", "failed", "incomplete"]


@dataclass
class Basis:
    """What a result was made from: options, digests of files, and the revisions of the methods."""

    settings: dict[str, Any] = field(default_factory=dict)
    inputs: dict[str, str] = field(default_factory=dict)
    revisions: dict[str, int] = field(default_factory=dict)
    known_as: str | None = None  # its digest from before a migration made its paths relative

    def digest(self) -> str:
        return self.known_as or digest_of([identifying_settings(self.settings), self.inputs, self.revisions])

    def changed_input(self, inputs: Mapping[str, str]) -> str | None:
        """The first file that ``inputs`` has with another content, or that only one of the two has.

        A file outside the dataset is known by its name and content, so that either of them may move.
        """
        then, now = (
            {(Path(name).name if is_outside(name) else name, digest): name for name, digest in own.items()}
            for own in (self.inputs, inputs)
        )
        return min(((then | now)[key] for key in then.keys() ^ now.keys()), default=None)


@dataclass
class Preparation:
    """One cleaning and head model of the recording. Results of different commands may rest on several.

    In the group's ledger, it is one state of the tables that a design was read from.
    """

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
    methods: list[Any] | None = None  # its sentences of the methods text; earlier releases stored none
    whole: bool = True  # false once a later run has rewritten one of its files
    error: str | None = None
    stale: str | None = None  # why, as the participant level last found
    remake: str | None = None  # the command that made it; earlier releases did not always record one

    @property
    def was_asked_for(self) -> bool:
        """The preparation and the power map come with every run, and no group pools them."""
        return self.step != PREPARATION and self.analysis != "power"

    def digest(self) -> str:
        """Changes when its numbers may, but not when the same ones are made again."""
        return digest_of([self.step, self.basis.digest(), self.preparation])


@dataclass
class Ledger:
    """``status`` and ``error`` say how the last job on the recording ended. Earlier results still hold."""

    path: Path
    entities: dict[str, str]  # none for the group
    status: Status = "incomplete"
    error: str | None = None
    preparations: dict[str, Preparation] = field(default_factory=dict)
    records: list[Record] = field(default_factory=list)
    arriving: list[str] = field(default_factory=list)  # listed files that may still be in the staging folder
    leaving: list[str] = field(default_factory=list)  # files no longer listed that may still be in place
    stamps: dict[str, list[Any]] = field(default_factory=dict)
    unlisted: bool = False  # no job has found the participant in participants.tsv, so none was struck from it

    @classmethod
    def of(cls, output_dir: Path, entities: Mapping[str, str], datatype: str = "meg") -> "Ledger":
        """The recording's ledger, which is empty before its first job."""
        path = output_dir / folder(entities, datatype) / PROVENANCE.after(joined(entities))
        return cls.read(path) if os.path.lexists(path) else cls(path, dict(entities))

    @classmethod
    def of_group(cls, output_dir: Path) -> "Ledger":
        path = output_dir / GROUP_LEDGER
        return cls.read(path) if os.path.lexists(path) else cls(path, {})

    @classmethod
    def read(cls, path: Path, upgrade: Callable[[Json], Json] = lambda stored: stored) -> "Ledger":
        """One that cannot be understood must not pass for empty, which hides results."""
        try:
            content = upgraded_ledger(upgrade(json.loads(path.read_bytes())))
            content["records"] = [Record(**_typed(item)) for item in content["records"]]
            content["preparations"] = {
                key: Preparation(**_typed(item)) for key, item in content["preparations"].items()
            }
            return cls(path, **{key: value for key, value in content.items() if key not in _SUMMARY})
        except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
            remedy = "Restore it from a backup, or delete it to have its level make those results again."
            cause = f"this record of finished work cannot be read ({error})"
            raise InputError(path, cause, remedy) from error

    @property
    def name(self) -> str:
        return joined(self.entities)

    @property
    def datatype(self) -> str:
        return self.path.parent.name

    @property
    def output_dir(self) -> Path:
        return self.path.parents[1 + len({"sub", "ses"} & set(self.entities))]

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

    def missing_files(self, record: Record, seen: Container[str] = ()) -> list[str]:
        """The files in ``seen`` are known to be there."""
        names = (own for name in record.files for own in (name, sidecar_name(name)))
        return [
            name
            for name in names
            if name in self.arriving or not (name in seen or (self.path.parent / name).exists())
        ]

    def add(self, *records: Record) -> None:
        for record in records:
            self._take_over(record)
        used = {one.preparation for one in self.records}
        self.preparations = {key: value for key, value in self.preparations.items() if key in used}

    def _take_over(self, record: Record) -> None:
        """A finished run takes over the files that it rewrote. The others stay with their earlier records."""
        for old in self.finished:
            if set(old.files).intersection(record.files):
                old.files, old.whole = [name for name in old.files if name not in record.files], False

        def is_spent(old: Record) -> bool:
            if old.step != record.step or (record.error and not old.error):
                return not (old.files or old.whole)
            return not old.files

        self.records = [*(old for old in self.records if not is_spent(old)), record]

    def save(self) -> None:
        content = {key: value for key, value in asdict(self).items() if key != "path"}
        for item in (content, *content["records"], *content["preparations"].values()):
            _shorten_messages(item, self.output_dir)
        if not self.entities:
            content = dict(zip(_SUMMARY, (self.listing(), self.listing(stale=True)), strict=True)) | content
        write_json(self.path, content)

    def listing(self, stale: bool = False) -> list[str]:
        """The current files, or the stale ones, by their paths from the output folder."""
        records = [one for one in self.finished if one.step != ROSTER and bool(one.stale) == stale]
        own = [name for record in records for name in record.files]
        top = self.path.parent.relative_to(self.output_dir).as_posix()
        return [f"{top}/{name}" for name in sorted(set(own).difference(self.arriving))]

    def digest(self) -> str:
        """Changes when the results or their standing do, but not when the same ones are made again."""
        records = sorted(digest_of([one.digest(), one.files, one.error, one.stale]) for one in self.records)
        return digest_of([self.entities, self.status, self.error, records])


def _shorten_messages(item: dict[str, Any], output_dir: Path) -> None:
    item |= {key: with_relative_paths(item[key], output_dir) for key in ("error", "warnings") if key in item}


def _typed(item: dict[str, Any]) -> dict[str, Any]:
    return item | {"basis": Basis(**item["basis"]), "warnings": [Notice(*one) for one in item["warnings"]]}


def staging_folder(ledger: Ledger) -> Path:
    return ledger.path.with_name(f".staged-{ledger.name or 'group'}")


def commit(ledger: Ledger, *steps: tuple[Record, list[Path]], dropping: Iterable[str] = ()) -> None:
    """Make the files that each step has written in the staging folder the results of its record.

    ``dropping`` are earlier files to delete, which the caller has taken out of their records.
    """
    staged = staging_folder(ledger)
    for record, written in steps:
        record.files = list(dict.fromkeys(path.relative_to(staged).as_posix() for path in written))
    ledger.add(*(record for record, _ in steps))
    files = {file for _, written in steps for path in written for file in (path, sidecar_of(path))}
    ledger.arriving = sorted(file.relative_to(staged).as_posix() for file in files)
    ledger.leaving = sorted(
        {own for name in dropping for own in (name, sidecar_name(name))} - {*ledger.arriving}
    )
    ledger.save()
    settle(ledger)


def settle(ledger: Ledger) -> None:
    """Move in what has been committed, and discard what has not. Hold the ledger's lock."""
    staged = staging_folder(ledger)
    for name in (*ledger.leaving, *ledger.arriving):
        target = ledger.path.parent / name
        try:
            if name in ledger.leaving:
                target.unlink(missing_ok=True)
            elif (staged / name).exists():
                target.parent.mkdir(exist_ok=True)
                rename(staged / name, target)
        except OSError as error:
            raise unwritable(target, error) from error
    if ledger.arriving or ledger.leaving:
        ledger.arriving, ledger.leaving = [], []
        ledger.save()
    shutil.rmtree(staged, ignore_errors=True)
    remove_partials(ledger.path.parent, ledger.name)
