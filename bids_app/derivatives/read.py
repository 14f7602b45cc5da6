"""Reading results back. Only what a ledger vouches for is listed."""

import csv
import json
import os
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bids_app.derivatives.ledger import PROVENANCE, Ledger, Record, Status
from bids_app.derivatives.migrations import upgraded_qc, upgraded_sidecar
from bids_app.derivatives.names import DATATYPES, RECORDING_KEYS, Name, owner_of, sidecar_of
from bids_app.derivatives.qc import preparation_qc, recording_qc
from bids_app.derivatives.write import as_written
from bids_app.errors import InputError

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

_REMEDY = "Delete it, and run the level that wrote it again."


def read_output_json(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError) as error:
        raise InputError(path, f"cannot be read ({error})", _REMEDY) from error


def sources_in(sidecar: dict[str, Any]) -> list[str]:
    """The names of the files that a result was made from."""
    return [uri.rpartition("/")[2] for uri in sidecar.get("Sources", ())]


@dataclass(frozen=True, slots=True)
class Result:
    path: Path
    name: Name

    @classmethod
    def at(cls, path: Path) -> "Result":
        return cls(path, Name.parse(path.name))

    def beside(self, name: Name) -> "Result":
        """Another result of the same recording."""
        return Result(self.path.with_name(name.after(owner_of(self.path.name))), name)

    def sidecar(self) -> dict[str, Any]:
        """For a JSON result, its content."""
        return upgraded_sidecar(read_output_json(sidecar_of(self.path)))

    @property
    def sources(self) -> list[str]:
        return sources_in(self.sidecar())

    @property
    def settings(self) -> dict[str, Any]:
        return dict(self.sidecar().get("Settings", {}))

    @property
    def settings_used(self) -> dict[str, Any]:
        """As ``settings``, with what a fallback put in an option's place."""
        sidecar = self.sidecar()
        return dict(sidecar.get("Settings", {}) | sidecar.get("SettingsUsed", {}))

    def table(self, text: Iterable[str] = ()) -> "pd.DataFrame":
        """Only ``n/a`` is missing. Columns named in ``text`` stay text even if they look like numbers."""
        import pandas as pd

        try:
            types = dict.fromkeys(("Node", "node_a", "node_b", "band", "name", *text), str)
            table = pd.read_csv(self.path, sep="\t", na_values=["n/a"], keep_default_na=False, dtype=types)
        except (OSError, ValueError) as error:
            raise InputError(self.path, f"cannot be read ({error})", _REMEDY) from error
        for column in (column for column, kind in table.dtypes.items() if kind.kind == "O"):
            if quoted := {
                cell: own for cell in table[column].dropna().unique() if (own := as_written(cell)) != cell
            }:
                table[column] = table[column].replace(quoted)
        return table.rename(columns=as_written)

    def numbers(self, columns: Sequence[str] = (), rows: int = -1) -> "np.ndarray":
        """(rows, columns), by default all. This is several times faster than `table`."""
        try:
            header, lines = self._lines()
            return _parsed(lines, [header.index(one) for one in columns] or range(len(header)), rows)
        except (OSError, ValueError) as error:
            raise InputError(self.path, f"cannot be read ({error})", _REMEDY) from error

    def relmat(self) -> tuple["np.ndarray", list[str]]:
        try:
            (_, *names), lines = self._lines()
            return _parsed(lines, range(1, len(names) + 1), len(names)), list(map(as_written, names))
        except (OSError, ValueError) as error:
            raise InputError(self.path, f"is no square matrix ({error})", _REMEDY) from error

    def _lines(self) -> tuple[list[str], list[str]]:
        """The header's cells, and the other lines."""
        with self.path.open(encoding="utf-8") as stream:
            header = next(csv.reader(stream, delimiter="\t"), [])
            if not (text := stream.read().rstrip("\n")):
                raise ValueError("it has no rows")
        return header, text.replace("\tn/a", "\tnan").split("\n")

    def image(self, in_pieces: bool = False) -> Any:
        """``in_pieces`` keeps the file open, so that each slice does not unpack it from its start."""
        import nibabel

        try:
            return nibabel.load(self.path, keep_file_open=True) if in_pieces else nibabel.load(self.path)
        except (OSError, EOFError, nibabel.filebasedimages.ImageFileError) as error:
            raise InputError(self.path, f"cannot be read ({error})", _REMEDY) from error


def _parsed(lines: list[str], columns: Sequence[int], rows: int) -> "np.ndarray":
    import numpy as np

    values = np.loadtxt(lines, delimiter="\t", usecols=columns, comments=None, quotechar='"')
    return values.reshape(rows, len(columns))


class RecordingOutputs:
    """What the participant level left for one recording.

    ``status`` and ``error`` are those of its last job. ``records`` are the steps whose results hold.
    """

    unreadable: InputError | None = None  # why its ledger cannot be read, if so

    def __init__(self, output_dir: Path, ledger: Ledger, records: list[Record] | None = None) -> None:
        self.output_dir = output_dir
        self.ledger = ledger
        self.entities, self.name, self.datatype = ledger.entities, ledger.name, ledger.datatype
        self.status: Status = ledger.status
        self.error = ledger.error
        if records is None:
            seen = _plain_files(ledger.path.parent)
            checked = [(one, ledger.missing_files(one, seen)) for one in ledger.finished if not one.stale]
            records = [record for record, missing in checked if not missing]
            if self.status == "done" and (lost := [name for _, missing in checked for name in missing]):
                self.status, self.error = "incomplete", f"{lost[0]} is missing."
        self.records = records

    def only(self, records: list[Record]) -> "RecordingOutputs":
        some = RecordingOutputs(self.output_dir, self.ledger, records)
        some.status, some.error, some.qc = self.status, self.error, self.qc
        return some

    @cached_property
    def qc(self) -> dict[str, Any]:
        """qc.json, which is written as a job ends. The ledger speaks for one that has not."""
        path = self.ledger.qc_path
        found = read_output_json(path) if path.exists() else {}
        if self.ledger.status == "incomplete" or not found:
            found |= recording_qc(self.ledger)
        found.setdefault("Warnings", [])
        return {**upgraded_qc(found), "Status": self.status, "Error": self.error}

    def qc_of(self, record: Record) -> dict[str, Any]:
        """The measures of the cleaning and the head model that this step's results rest on."""
        if record.preparation == self.ledger.latest_preparation:
            return self.qc
        return preparation_qc(self.ledger.preparation_of(record))

    def has(self, result: Result) -> bool:
        return result.path.name in self._record_of

    def record_of(self, result: Result) -> Record:
        return self._record_of[result.path.name]

    @cached_property
    def _record_of(self) -> dict[str, Record]:
        return {name: record for record in self.records for name in record.files}

    @cached_property
    def results(self) -> list[Result]:
        return [Result.at(self.ledger.path.with_name(name)) for name in sorted(self._record_of)]

    @property
    def has_results(self) -> bool:
        return any(record.was_asked_for for record in self.records)

    def find(self, suffix: str, **entities: str | None) -> list[Result]:
        return [result for result in self.results if result.name.matches(suffix, **entities)]


def _plain_files(folder: Path) -> set[str]:
    """One listing is far quicker than asking for each file. A link may be broken, and is left out."""
    try:
        with os.scandir(folder) as entries:
            return {entry.name for entry in entries if not entry.is_symlink()}
    except OSError:
        return set()


def find_outputs(
    output_dir: Path,
    participants: Iterable[str] = (),
    besides: Container[str] = (),
    datatype: str | None = None,
) -> list[RecordingOutputs]:
    """Every recording that a participant job has begun, in the order of their names."""
    folders = [output_dir / f"sub-{label}" for label in participants] or list(output_dir.glob("sub-*/"))
    kinds = [datatype] if datatype else DATATYPES
    patterns = [
        f"{session}{kind}/{PROVENANCE.after('sub-*')}" for session in ("", "ses-*/") for kind in kinds
    ]
    paths = [path for folder in folders for pattern in patterns for path in folder.glob(pattern)]
    paths = [path for path in paths if owner_of(path.name) not in besides]
    return [_outputs(output_dir, path) for path in sorted(paths, key=lambda p: p.name)]


def default_datatype(output_dir: Path) -> str:
    """``meg`` if there are any such results, else ``eeg``."""
    return "meg" if has_outputs(output_dir, "meg") else "eeg"


def has_outputs(output_dir: Path, datatype: str) -> bool:
    patterns = (f"sub-*/{session}{datatype}/{PROVENANCE.after('sub-*')}" for session in ("", "ses-*/"))
    return any(any(output_dir.glob(pattern)) for pattern in patterns)


def _outputs(output_dir: Path, path: Path) -> RecordingOutputs:
    """A ledger that cannot be read stops only what needs that recording."""
    try:
        return RecordingOutputs(output_dir, Ledger.read(path))
    except InputError as error:
        pairs = (part.partition("-") for part in path.name.split("_"))
        entities = {key: value for key, _, value in pairs if key in RECORDING_KEYS}
        outputs = RecordingOutputs(output_dir, Ledger(path, entities, "failed", str(error)))
        outputs.unreadable = error
        return outputs


def group_results(output_dir: Path, datatype: str | None = None) -> dict[str, list[Result]]:
    """The group level's current results, by ``<grp>``."""
    results: dict[str, list[Result]] = {}
    for name in Ledger.of_group(output_dir).listing():
        if datatype in (None, Path(name).parent.name) and (output_dir / name).exists():
            results.setdefault(owner_of(Path(name).name), []).append(Result.at(output_dir / name))
    return results
