"""Warnings for the user. Each has a code, so that programs need not read its sentence."""

import logging
import tomllib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import NamedTuple

logger = logging.getLogger(__name__)

UNCODED = "other"
AT_ONCE = "Running"
_IS_HEARD = ContextVar("is_heard", default=True)


class Notice(NamedTuple):
    code: str
    sentence: str

    @classmethod
    def of(cls, record: logging.LogRecord) -> "Notice":
        return cls(getattr(record, "code", UNCODED), record.getMessage())


class Kind(NamedTuple):
    """The warnings that share a code."""

    code: str
    gravity: str
    remedy: str
    sentences: list[str]

    @property
    def is_grave(self) -> bool:
        return self.gravity in list(declared())[:2]

    @property
    def how_often(self) -> str:
        return "Once:" if len(self.sentences) == 1 else f"{len(self.sentences)} times, such as:"


@cache
def declared() -> dict[str, dict[str, str]]:
    """notices.toml: for each gravity, the remedy of each code."""
    return tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))


def by_kind(notices: Iterable[Notice]) -> list[Kind]:
    """Each kind once, the gravest first. One that is not declared is taken to be grave."""
    said: dict[str, list[str]] = {}
    for code, sentence in dict.fromkeys(notices):
        said.setdefault(code, []).append(sentence)
    undeclared = dict.fromkeys(sorted(set(said).difference(*declared().values())), "")
    return [
        Kind(code, gravity, remedy, said.pop(code))
        for gravity, remedies in declared().items()
        for code, remedy in (remedies | undeclared).items()
        if code in said
    ]


def warn(code: str, sentence: str) -> None:
    """Reaches the console, the log file, qc.json and the report.

    A code is released like an output name, and has its gravity and its remedy in notices.toml.
    """
    if _IS_HEARD.get():
        logger.warning(sentence, extra={"code": code})


@contextmanager
def unheard() -> Iterator[None]:
    """For repeating on parts of the data what has already given its warnings for the whole."""
    token = _IS_HEARD.set(False)
    try:
        yield
    finally:
        _IS_HEARD.reset(token)


def some(names: Sequence[str], most: int = 10) -> str:
    """The first few, for a message that must stay short."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def listed(names: Iterable[str], most: int = 8) -> str:
    """As ``some``, for participants or recordings."""
    return some(sorted(name if name.startswith("sub-") else f"sub-{name}" for name in names), most)
