"""What the app says: on the console, in a log file, to a Python caller, and in a result's warnings."""

import hashlib
import logging
import platform
import re
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from contextvars import ContextVar
from functools import cache
from importlib import metadata
from itertools import groupby
from pathlib import Path

from bids_app import __version__
from bids_app.derivatives.description import check_format, log_file, read_description, run_description
from bids_app.derivatives.write import unwritable, write_json
from bids_app.errors import AppError
from bids_app.notices import AT_ONCE, UNCODED, Kind, Notice, by_kind, declared
from bids_app.settings import Settings

logger = logging.getLogger(__name__)
APP_LOGGER = logging.getLogger("bids_app")
LAST = {"last": True}  # the `extra` of a command's closing line, which follows the summary of its warnings
Line = tuple[int, str, str]  # a level, a message, and a warning's code

_LIBRARIES = ("fooof", "mne", "mne-bids", "nibabel", "numpy", "pandas", "pybids", "scipy")
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
# The lists that are being filled. `in_threads` hands them on to its threads.
_COLLECTED: ContextVar[tuple[list[Notice], ...]] = ContextVar("collected", default=())
_CALLER = 4  # this generator, contextlib, the public function, and then whoever called it


def printable(text: str) -> str:
    """Text from users' files must not steer the terminal."""
    return _CONTROL.sub("?", text)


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
            self.warnings.append(notice := _notice_of(record))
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


@contextmanager
def handling(handler: logging.Handler) -> Iterator[logging.Handler]:
    level = APP_LOGGER.level
    APP_LOGGER.setLevel(logging.DEBUG)
    APP_LOGGER.addHandler(handler)
    try:
        yield handler
    finally:
        APP_LOGGER.removeHandler(handler)
        APP_LOGGER.setLevel(level)
        handler.close()


def _notice_of(record: logging.LogRecord) -> Notice:
    return Notice(getattr(record, "code", UNCODED), record.getMessage())


def relay(task: str, line: Line) -> None:
    """Log here what a task logged in its own process."""
    level, text, code = line
    logger.log(level, f"{task}: {text}" if task else text, extra={"code": code})


def explain(error: BaseException) -> str:
    """One message for the user. The traceback goes to the log file, and to the console with -v."""
    logger.debug("Traceback of the error that follows:", exc_info=error)
    if isinstance(error, AppError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Ran out of memory. Give the job more, or lower --nprocs."
    return (
        f"Unexpected {type(error).__name__}: {str(error).rstrip('.')}. This may be a fault in bids_app: "
        "please report it with the traceback, which -v shows and the log file holds."
    )


class _Collector(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        notice = _notice_of(record)
        for notices in _COLLECTED.get():
            if record.levelno == logging.WARNING and notice not in notices:
                notices.append(notice)


class _LogFile(logging.FileHandler):
    # A full disk is reported once, by the write that needed it.
    def handleError(self, record: logging.LogRecord) -> None:
        pass

    def close(self) -> None:
        with suppress(OSError):
            super().close()


@contextmanager
def collected_warnings() -> Iterator[list[Notice]]:
    notices: list[Notice] = []
    outer = _COLLECTED.get()
    token = _COLLECTED.set((*outer, notices))
    try:
        # One handler serves all: logging can skip a handler while another thread removes one.
        with nullcontext() if outer else handling(_Collector()):
            yield notices
    finally:
        _COLLECTED.reset(token)


@contextmanager
def timed(stage: str) -> Iterator[None]:
    logger.debug(f"{stage} begins", extra={"step": stage})
    start = time.perf_counter()
    yield
    logger.debug(f"{stage} took {time.perf_counter() - start:.2f} s")


@contextmanager
def journal(settings: Settings, command: str, participant: str | None, name: str) -> Iterator[None]:
    """Log to the file of a recording, or of the group. Libraries' own warnings go there as details."""
    description = {"Command": command, "Settings": settings.model_dump(mode="json"), "Versions": versions()}
    write_json(run_description(settings.output_dir, participant, name), description)
    with handling(_file_handler(log_file(settings.output_dir, participant, name))), warnings.catch_warnings():
        warnings.showwarning = lambda message, category, *_, **__: logger.debug(
            f"{category.__name__}: {message}"
        )
        logger.debug(command)
        yield


def _file_handler(path: Path) -> logging.Handler:
    try:
        handler = _LogFile(path, encoding="utf-8", errors="backslashreplace")
    except OSError as error:
        raise unwritable(path, error) from error
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)-7s %(message)s"))
    return handler


@cache
def versions() -> dict[str, str]:
    own = {"bids_app": __version__, "python": platform.python_version()}
    return own | {name: metadata.version(name) for name in _LIBRARIES}


@cache
def code_version() -> str:
    """With a digest of the package, for comparing workers and reports. No result depends on it."""
    digest, package = hashlib.sha256(), Path(__file__).parents[1]
    for path in sorted(package.rglob("*.*")):
        is_stray = any(part.startswith((".", "__pycache__")) for part in path.relative_to(package).parts)
        if path.is_file() and not is_stray:
            digest.update(path.read_bytes())
    return f"{__version__}+{digest.hexdigest()[:12]}"


@contextmanager
def as_python_warnings() -> Iterator[list[Notice]]:
    """Each of the app's warnings becomes a ``RuntimeWarning`` as the block ends."""
    with collected_warnings() as notices:
        try:
            yield notices
        finally:
            for notice in notices:
                warnings.warn(notice.sentence, RuntimeWarning, stacklevel=_CALLER)
