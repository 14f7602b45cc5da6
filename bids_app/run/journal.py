"""What a task leaves behind of how it went: its warnings, its log file and its resolved settings."""

import logging
import platform
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from contextvars import ContextVar
from functools import cache
from importlib import metadata
from pathlib import Path

from bids_app import __version__
from bids_app.derivatives.atomic import unwritable, write_json
from bids_app.derivatives.recording import log_file, run_description
from bids_app.notices import UNCODED, Notice
from bids_app.run.console import handling
from bids_app.run.progress import Position
from bids_app.settings import Settings

logger = logging.getLogger(__name__)

_LIBRARIES = ("fooof", "mne", "mne-bids", "nibabel", "numpy", "pandas", "pybids", "scikit-learn", "scipy")
_UNDER_WAY: list[Position] = []  # when a stage ends, the one beside or around it is the current step again


# Stages that run side by side each keep their own warnings. `in_threads` hands this on to its threads.
_COLLECTED: ContextVar[tuple[list[Notice], ...]] = ContextVar("collected", default=())


def _collect(notice: Notice) -> None:
    for notices in _COLLECTED.get():
        if notice not in notices:
            notices.append(notice)


class _Collector(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno == logging.WARNING:
            _collect(Notice(getattr(record, "code", UNCODED), record.getMessage()))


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
def timed(stage: str, share: float = 0.0) -> Iterator[None]:
    """``share`` is roughly how much of the task's work lies before this stage, if that is known."""
    _UNDER_WAY.append(own := Position(stage, share))
    logger.debug(f"{stage} begins", extra={"position": own})
    start = time.perf_counter()
    try:
        yield
    finally:
        _UNDER_WAY.remove(own)
    resumed = {"position": next(iter(_UNDER_WAY[-1:]), None)}
    logger.debug(f"{stage} took {time.perf_counter() - start:.2f} s", extra=resumed)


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
