"""What the command prints: its log as it comes, and a summary of its warnings."""

import logging
import sys
import time
from contextlib import suppress
from itertools import groupby
from pathlib import Path

from bids_app.derivatives.description import check_format, read_description
from bids_app.errors import AppError
from bids_app.notices import AT_ONCE, Kind, Notice, by_kind, declared
from bids_app.run.logs import printable
from bids_app.settings import Settings


class Console(logging.Handler):
    """Prints the log as it comes, but holds the warnings back, to give each kind once at the end."""

    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self.setFormatter(logging.Formatter("%(asctime)s %(levelname)-7s %(message)s", "%H:%M:%S"))
        self.warnings: list[Notice] = []
        self.output_dir: Path | None = None  # unless the command writes nothing

    def follow(self, settings: Settings) -> None:
        self.setLevel(
            logging.DEBUG if settings.verbose else logging.WARNING if settings.quiet else logging.INFO
        )
        self.output_dir = None if settings.dry_run else settings.output_dir

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno == logging.WARNING:
            self.warnings.append(notice := Notice.of(record))
            if self._holds_back(notice.code):
                return
        if getattr(record, "last", False):
            self.summarise()
        self._print(record)

    def summarise(self) -> None:
        """Where no log can keep the warnings, none is left unsaid."""
        kinds, self.warnings = by_kind(self.warnings), []
        log = self._keep(kinds) if kinds else None
        kinds = [kind for kind in kinds if self._holds_back(kind.code)]
        for gravity, own in groupby(kinds, lambda kind: kind.gravity):
            self._say(f"{gravity}:")
            for kind in own:
                said = kind.sentences[:1] if log else kind.sentences
                self._say(f"- [{kind.code}] {kind.how_often} {' '.join(said)} {kind.remedy}".rstrip())
        if log and (total := sum(len(kind.sentences) for kind in kinds)) > len(kinds):
            self._say(f"All {total} warnings are at the end of {log}.")

    def _holds_back(self, code: str) -> bool:
        """--verbose shows the log as it is."""
        return self.level > logging.DEBUG and code not in declared()[AT_ONCE]

    def _keep(self, kinds: list[Kind]) -> Path | None:
        """Jobs may share the file, so each adds its part in one write."""
        if self.output_dir is None:
            return None
        path, now = self.output_dir / "logs" / "warnings.log", time.strftime("%Y-%m-%d %H:%M:%S")
        text = "".join(f"{now} [{kind.code}] {one}\n" for kind in kinds for one in kind.sentences)
        with suppress(OSError, AppError):
            check_format(self.output_dir)
            if read_description(self.output_dir):  # or the folder was refused, or never opened
                path.parent.mkdir(exist_ok=True)
                with path.open("ab") as file:
                    file.write(printable(f"{text}\n").encode(errors="backslashreplace"))
                return path
        return None

    def _say(self, text: str) -> None:
        self._print(logging.makeLogRecord({"msg": text, "levelname": "WARNING"}))

    def _print(self, record: logging.LogRecord) -> None:
        # The progress bar replaces sys.stderr while it is up.
        with suppress(OSError):  # a closed pipe, or a job's log on a full disk, must not end the work
            print(printable(self.format(record)), file=sys.stderr, flush=True)
