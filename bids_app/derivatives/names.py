"""The grammar of output names."""

import re
import unicodedata
from collections.abc import Mapping
from functools import cache
from pathlib import Path

from bids_app.errors import UsageError

TEMPLATE = "MNI152NLin6Asym"
DATATYPES = ("meg", "eeg")
WHOLE = "whole"  # the desc of a result for all the time, where a condition would otherwise stand
RECORDING_KEYS = ("sub", "ses", "task", "acq", "run", "proc")
GROUP_KEYS = ("ses", "task", "acq")
ENTITY_ORDER = ("from", "to", "mode", "space", "atlas", "label", "band", "meas", "contrast", "stat", "desc")
_OWNER = re.compile(rf"^(?:(?:{'|'.join(RECORDING_KEYS)})-[^_]+_)+")


class Name:
    """What follows the recording's or the group's own entities in a file name."""

    def __init__(self, suffix: str, extension: str, **entities: str | None) -> None:
        unknown = set(entities) - set(ENTITY_ORDER)
        if unknown:
            raise ValueError(f"Unknown entities {sorted(unknown)}; expected some of {ENTITY_ORDER}")
        self.suffix = suffix
        self.extension = extension if extension.startswith(".") else f".{extension}"
        self.entities = {key: value for key in ENTITY_ORDER if (value := entities.get(key)) is not None}
        for key, value in self.entities.items():
            if not re.fullmatch(r"[A-Za-z0-9+]+", value):
                raise ValueError(f"{key}-{value} is no BIDS label; pass it through as_label")
        self._text = self.after("")

    @staticmethod
    def parse(filename: str) -> "Name":
        return _parsed(_OWNER.sub("", filename))

    def replace(
        self, suffix: str | None = None, extension: str | None = None, **entities: str | None
    ) -> "Name":
        """The same name with some parts changed; an entity given as None is dropped."""
        return Name(suffix or self.suffix, extension or self.extension, **{**self.entities, **entities})

    @property
    def variant(self) -> str:
        """What ``desc`` starts with, such as the leakage correction: symmetric, of symmetric+work."""
        return split_desc(self.entities.get("desc", ""))[0]

    @property
    def conditions(self) -> list[str]:
        """The conditions or blocks that a result is limited to: work, of symmetric+work."""
        return split_desc(self.entities.get("desc", ""))[1]

    def without(self, condition: str) -> "Name":
        others = self.conditions
        others.remove(condition)
        return self.replace(desc="+".join([self.variant, *others]))

    def matches(self, suffix: str, **entities: str | None) -> bool:
        return self.suffix == suffix and all(self.entities.get(k) == v for k, v in entities.items())

    def after(self, prefix: str) -> str:
        return "_".join(filter(None, [prefix, joined(self.entities), self.suffix])) + self.extension

    def __str__(self) -> str:
        return self._text

    def __repr__(self) -> str:
        return f"Name({self})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Name) and str(self) == str(other)

    def __hash__(self) -> int:
        return hash(str(self))


@cache  # a cohort's files have few names between them, and nothing changes one
def _parsed(filename: str) -> Name:
    stem, dot, extension = filename.partition(".")
    *pairs, suffix = stem.split("_")
    entities = dict(pair.split("-", 1) for pair in pairs if pair.split("-")[0] in ENTITY_ORDER)
    return Name(suffix, dot + extension, **entities)


def joined(entities: Mapping[str, str]) -> str:
    return "_".join(f"{key}-{value}" for key, value in entities.items())


def owner_of(filename: str) -> str:
    """The entities of the recording, T1w or group with which a file's name starts."""
    pairs = filename.split("_")[:-1]
    return "_".join(pair for pair in pairs if pair.partition("-")[0] not in ENTITY_ORDER)


def folder(entities: Mapping[str, str], datatype: str) -> Path:
    """``sub-X/[ses-Y/]<datatype>``, relative to the output folder."""
    return Path(*(f"{key}-{entities[key]}" for key in ("sub", "ses") if key in entities), datatype)


def with_datatype(name: str, datatype: str) -> str:
    """A recording's name among logs and reports, where its MEG and its EEG would otherwise share one."""
    return name if datatype == "meg" else f"{name}_{datatype}"


def sidecar_of(path: Path) -> Path:
    return path.with_name(sidecar_name(path.name))


def sidecar_name(filename: str) -> str:
    return filename.partition(".")[0] + ".json"


def as_label(text: str) -> str:
    """A BIDS label from free text: ``visual_left`` becomes ``visualLeft``."""
    unaccented = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    ascii_only = "".join(c if c.isascii() else f"U{ord(c):x}" for c in unaccented)
    first, *rest = re.findall(r"[A-Za-z0-9]+", ascii_only) or [f"U{text.encode().hex()}"]
    return str(first) + "".join(word[0].upper() + word[1:] for word in rest)


def contrast_label(conditions: tuple[str, str] | None = None, within: str | None = None) -> str:
    """``mean`` or ``<A>Vs<B>``, with ``In<TYPE>`` under --within."""
    label = f"{as_label(conditions[0])}Vs{as_label(conditions[1])}" if conditions else "mean"
    return label + (f"In{as_label(within)}" if within else "")


def condition_descs(conditions: tuple[str, str] | None, within: str | None = None) -> dict[str | None, str]:
    """The ``desc`` of a result for all the time (None) and for each condition, with the --within blocks."""
    labels = {condition: as_label(condition) for condition in conditions or ()}
    descs = {None: WHOLE} | {
        condition: f"{label}Condition" if label.lower() == WHOLE else label
        for condition, label in labels.items()
    }
    if len(set(descs.values())) <= len(conditions or ()):
        same = " and ".join(map(repr, conditions or ()))
        raise UsageError(f"--conditions {same} would have the same name in files. Give two that differ.")
    return {condition: qualified(desc, within) for condition, desc in descs.items()}


def split_desc(desc: str) -> tuple[str, list[str]]:
    """The inverse of `qualified`."""
    variant, *conditions = desc.split("+")
    return variant, conditions


def qualified(desc: str, *conditions: str | None) -> str:
    """A ``desc`` for some conditions or blocks alone, as in ``symmetric+work``."""
    return "+".join([desc, *(as_label(condition) for condition in conditions if condition)])
