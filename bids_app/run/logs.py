"""What the app says: in a log file, to a Python caller, and in a result's warnings."""

import hashlib
import logging
import platform
import re
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from contextvars import ContextVar
from functools import cache
from importlib import metadata
from pathlib import Path

from bids_app import __version__
from bids_app.derivatives.description import log_file, run_description
from bids_app.derivatives.write import unwritable, write_json
from bids_app.errors import AppError
from bids_app.notices import Notice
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
        notice = Notice.of(record)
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
