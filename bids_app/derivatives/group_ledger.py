"""The group level's ledger: which of its files are finished and still describe the participants' results."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

from bids_app.derivatives.atomic import write_json

_LEDGER = "group/provenance.json"


@dataclass
class GroupLedger:
    output_dir: Path
    state: str = ""  # a digest of the participant level that ``files`` were made from
    files: list[str] = field(default_factory=list)  # relative to the output folder
    outdated: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    error: str | None = None

    @classmethod
    def of(cls, output_dir: Path) -> "GroupLedger":
        try:
            return cls(output_dir, **json.loads((output_dir / _LEDGER).read_bytes()))
        except (OSError, ValueError, TypeError):
            return cls(output_dir)

    def save(self) -> None:
        write_json(self.output_dir / _LEDGER, {k: v for k, v in asdict(self).items() if k != "output_dir"})

    def begin(self, state: str) -> None:
        """Results of other contrasts stay current only while the participants' results are the same."""
        if state != self.state:
            self.outdated = sorted({*self.outdated, *self.files})
            self.files, self.state = [], state
        self.warnings, self.error = [], "The group level was interrupted."
        self.save()

    def finish(self, written: list[Path]) -> None:
        names = {path.relative_to(self.output_dir).as_posix() for path in written}
        self.files = sorted({*self.files, *names})
        self.outdated = [
            name for name in self.outdated if name not in names and (self.output_dir / name).exists()
        ]
        self.save()
