"""Frequency bands, by name or as ``NAME=LOW-HIGH``."""

import re
from dataclasses import dataclass
from typing import Annotated

from pydantic import AfterValidator, PlainSerializer, PlainValidator

NAMED_BANDS = {"delta": (1, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30), "gamma": (30, 45)}
_CUSTOM = re.compile(r"([A-Za-z0-9]+)=(\d+(?:\.\d+)?)-(\d+(?:\.\d+)?)")


@dataclass(frozen=True)
class Band:
    """A pass band, with its half-amplitude edges in Hz."""

    name: str
    fmin: float
    fmax: float

    def __str__(self) -> str:
        return f"{self.name}={self.fmin:g}-{self.fmax:g}"


def parse_band(value: object) -> Band:
    if isinstance(value, Band):
        return value
    text = str(value).strip()
    if text.lower() in NAMED_BANDS:
        low, high = NAMED_BANDS[text.lower()]
        return Band(text.lower(), float(low), float(high))
    match = _CUSTOM.fullmatch(text)
    if not match:
        raise ValueError(
            f"{text!r} is not a band; give one of {', '.join(NAMED_BANDS)}, or NAME=LOW-HIGH "
            "with a name of letters and digits, such as mu=9-11.5"
        )
    band = Band(match[1], float(match[2]), float(match[3]))
    if band.fmin < 0.5 or band.fmax - band.fmin < 0.5:
        raise ValueError(f"{text!r} must start at 0.5 Hz or above, and end at least 0.5 Hz higher")
    return band


def _with_unique_names(bands: tuple[Band, ...]) -> tuple[Band, ...]:
    distinct = tuple(dict.fromkeys(bands))
    if len({band.name for band in distinct}) < len(distinct):
        raise ValueError("two different bands have the same name; rename one")
    return distinct


BandOption = Annotated[Band, PlainValidator(parse_band), PlainSerializer(str)]
BandList = Annotated[tuple[BandOption, ...], AfterValidator(_with_unique_names)]
