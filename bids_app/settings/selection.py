"""Which recordings to process, and which of them a table of the config file is for."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from pydantic import ValidationInfo, field_validator

from bids_app.settings.option import Options, option

LABEL_OPTIONS = {"sub": "participant_label", "ses": "session_label", "task": "task_label"}  # by entity
_PREFIXES = {name: f"{entity}-" for entity, name in LABEL_OPTIONS.items()}


class SelectionOptions(Options):
    """Selecting data"""

    datatype: Literal["meg", "eeg"] | None = option(
        None, "Which recordings to take. By default meg if the dataset has any, else eeg."
    )
    participant_label: tuple[str, ...] = option((), "Participants, with or without sub-.", "L")
    session_label: tuple[str, ...] = option((), "Sessions, with or without ses-.", "L", ("--session-id",))
    task_label: tuple[str, ...] = option((), "Tasks, with or without task-.", "L", ("--task-id", "-t"))
    proc_label: str | None = option(
        None, "Which copy of a run to take. By default the processed one; none takes the raw one.", "L"
    )
    bids_filter_file: Path | None = option(
        None, 'JSON with meg, eeg and t1w keys that filter by entity; null means absent, "*" any.', "F"
    )
    montage: str | None = option(
        None, "An MNE montage's name, or a file. It overrules the dataset's electrode positions.", "M"
    )
    shard: str | None = option(None, "Take the I-th of N shares of the participants, from 1.", "I/N")
    dry_run: bool = option(False, "Print a TSV of the recordings and their inputs, and write nothing.")
    skip_bids_validation: bool = option(
        False, "Do not check file names against BIDS.", aliases=("--skip-bids-validator",)
    )

    @property
    def share(self) -> slice:
        """The part of the participants that --shard takes."""
        index, count = map(int, (self.shard or "1/1").split("/"))
        return slice(index - 1, None, count)

    @field_validator(*_PREFIXES)
    @classmethod
    def _without_prefix(cls, labels: tuple[str, ...], info: ValidationInfo) -> tuple[str, ...]:
        return tuple(dict.fromkeys(label.removeprefix(_PREFIXES[str(info.field_name)]) for label in labels))

    @field_validator("montage")
    @classmethod
    def _file_is_absolute(cls, montage: str | None) -> str | None:
        """So that it is told from a name, and found by a worker in another folder."""
        if montage and (os.sep in montage or os.path.lexists(montage)):
            return os.path.normpath(Path(montage).absolute())
        return montage

    @field_validator("shard")
    @classmethod
    def _is_a_share(cls, shard: str | None) -> str | None:
        if shard is not None:
            index, _, count = shard.partition("/")
            if not (index.isdecimal() and count.isdecimal() and 1 <= int(index) <= int(count)):
                raise ValueError(f"expected I/N with I from 1 to N, such as 3/10, but got {shard!r}")
        return shard


@dataclass(frozen=True)
class RecordingTable:
    """As ``[recording."sub-03"]``: validated ``options`` for the recordings with all the ``entities``."""

    name: str
    entities: dict[str, str]
    options: dict[str, Any]

    def fits(self, entities: Mapping[str, str]) -> bool:
        return all(
            key in entities and _plain(key, entities[key]) == _plain(key, label)
            for key, label in self.entities.items()
        )


def _plain(key: str, label: str) -> str:
    """A run is a number, so run-2 is run-02."""
    return label.lstrip("0") if key == "run" else label
