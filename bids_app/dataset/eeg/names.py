"""What an EEG channel's name says: which electrode it is, or that it is none.

Discovery and reading both ask here, so that they agree on the scalp channels.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache

TEN_FIVE = "colin27_1005"

_ROWS = "FP|AFP|AF|AFF|F|FFC|FFT|FC|FT|FCC|FTT|C|CCP|TTP|CP|TP|CPP|TPP|P|PPO|PO|POO|O|OI|I"
_TEN_FIVE = re.compile(rf"({_ROWS})(Z|([1-9]|10)H?)|T([789]|10)H?")
_BIOSEMI = re.compile(r"[A-H]([1-9]|[12]\d|3[012])")
_GEODESIC = re.compile(r"E\d{1,3}")
_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8", "VREF": "CZ", "VERTEXREFERENCE": "CZ"}
_ROLES = {
    "eog": re.compile(r"EOG|^[HV]EO[LRU]?$|^(LO|IO|SO)[12Z]?$|^[LR]OC\b"),
    "ecg": re.compile(r"ECG|EKG"),
    "emg": re.compile(r"EMG|^CHIN"),
    "stim": re.compile(r"^(STATUS|TRIG|STI|MARKER|EVENT)"),
    "misc": re.compile(
        r"^(EXG|EX\d|GSR|EDA|RESP|PLET|TEMP|ERG|AUX|ACC|GYRO|PHOTIC|SPO2|PULSE|MISC|BIP|AUDIO|DC\d)"
        r"|^([XYZ]|M[12]|[LR]M|[LR]PA|NOSE|NZ)$|MAST|^[LR]MAS$|EAR"
    ),
}
_IN_A_STREAM = re.compile(rf"(.*?[A-Z].*?)[ _:./-]+((?:{_TEN_FIVE.pattern}|[A-Z]?\d{{1,3}})(?:-REF)?)")
_NO_STREAM = re.compile(rf"{_TEN_FIVE.pattern}|[A-Z]\d?|({_ROWS}|[A-H])\d+|[CE]Q|IMP(EDANCE)?|.?")
_EARLOBES = ("A1", "A2")
MIN_ELECTRODES = 16

_TYPES = {
    **dict.fromkeys(("EOG", "VEOG", "HEOG"), "eog"),
    **dict.fromkeys(("ECG", "EKG"), "ecg"),
    **dict.fromkeys(("TRIG", "STIM"), "stim"),
    "EMG": "emg",
}
_MAY_BE_SCALP = ("EEG", "REF", "")


@lru_cache(maxsize=4096)
def split_name(name: str) -> tuple[str, str]:
    """``EEG Fc5-Ref`` gives ("FC5", "REF"): the electrode under its present name, and any reference."""
    text = re.sub(r"^EEG[ _:-]*(?=.)|^1-(?=[A-H]\d)", "", _without_stream(name.strip().upper()))
    pair = re.fullmatch(r"([A-Z]*\d+H?|[A-Z]+Z)[. ]*[-:/] *([A-Z].*)", text)
    electrode, reference = (
        re.sub(r"[. ]|(?<!\d)0+(?=\d)", "", part) for part in (pair.groups() if pair else (text, ""))
    )
    return _OLD_NAMES.get(electrode, electrode), reference


def _without_stream(text: str) -> str:
    """``BRAINVISION RDA_FP1`` gives FP1. ``EMG_C3``, ``CQ_AF3`` and the pair ``FP1-F7`` stay."""
    if not (found := _IN_A_STREAM.fullmatch(text)):
        return text
    words = re.split(r"[ _:./-]+", found[1])
    is_other = any(
        _NO_STREAM.fullmatch(word) or any(p.search(word) for p in _ROLES.values()) for word in words
    )
    return text if is_other or (found[2].isdigit() and len(words) < 2) else found[2]


def plain_name(name: str) -> str:
    return split_name(name)[0]


@lru_cache(maxsize=4096)
def role_of(name: str, earlobes: bool = True) -> str | None:
    """MNE's type for a channel whose name shows that it is not on the scalp. BioSemi's A1 is no earlobe."""
    plain = plain_name(name)
    if earlobes and plain in _EARLOBES:
        return "misc"
    return next((role for role, pattern in _ROLES.items() if pattern.search(plain)), None)


def is_ten_five(name: str) -> bool:
    return bool(_TEN_FIVE.fullmatch(plain_name(name)))


def is_biosemi(names: Iterable[str]) -> bool:
    """Whether electrodes are numbered in banks, from A1 to A32, B1 and on."""
    return len({plain for plain in map(plain_name, names) if re.fullmatch(r"A\d+", plain)}) > 8


def standard_layout(names: Iterable[str]) -> str | None:
    """The MNE montage that most of these names belong to. None if there is none, or several."""
    plain = {plain_name(name) for name in names}
    if is_biosemi(plain):
        # With one or two banks, the cap is usually a 10-10 one, and may be any other.
        banks = Counter(name[0] for name in plain if _BIOSEMI.fullmatch(name))
        last = max((bank for bank, count in banks.items() if count > 16), default="")
        return {"D": "biosemi128", "E": "biosemi160", "H": "biosemi256"}.get(last)
    numbers = [int(name[1:]) for name in plain if _GEODESIC.fullmatch(name)]
    if len(numbers) > len(plain) / 2:
        nets = {33: "32", 65: "65_1.0", 129: "129", 257: "257"}
        # Those on the face and neck have the highest numbers, and are often left out.
        return next(
            (f"GSN-HydroCel-{n}" for top, n in nets.items() if 0.85 * top < max(numbers) <= top), None
        )
    return TEN_FIVE if sum(map(is_ten_five, plain)) > len(plain) / 2 else None


def fits_layout(name: str, layout: str | None) -> bool:
    """Whether the name is formed as that layout's are."""
    if layout is None or layout == TEN_FIVE:
        return is_ten_five(name)
    plain = plain_name(name)
    if layout.startswith("biosemi"):
        return bool(_BIOSEMI.fullmatch(plain))
    return plain == "CZ" or bool(_GEODESIC.fullmatch(plain))


def types_by_name(stated: Mapping[str, str | None]) -> dict[str, str]:
    """MNE's type for each channel. The name decides where the ``stated`` type is EEG or missing."""
    earlobes = not is_biosemi(stated)
    types = {}
    for name, kind in stated.items():
        if (kind or "").upper() in _MAY_BE_SCALP:
            types[name] = role_of(name, earlobes) or "eeg"
        else:
            types[name] = _TYPES.get(str(kind).upper(), "misc")
    return types


def scalp_channels(types: Mapping[str, str], placed: Collection[str] = ()) -> list[str]:
    """Those of type eeg that have a position or a standard name. Where few have either, all of them."""
    candidates = [name for name, kind in types.items() if kind == "eeg"]
    layout, positioned = standard_layout(candidates), set(map(plain_name, placed))
    known = [name for name in candidates if plain_name(name) in positioned or fits_layout(name, layout)]
    return known if len(known) > len(candidates) / 2 else candidates
