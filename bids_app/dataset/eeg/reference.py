"""Whether the scalp channels share one reference. Any common one can be undone, and no other."""

import re
from collections.abc import Collection, Mapping, Sequence

from bids_app.dataset.eeg.formats import EegFile
from bids_app.dataset.eeg.names import plain_name, split_name
from bids_app.dataset.recording import Recording
from bids_app.dataset.text import Row, lookup
from bids_app.errors import InputError
from bids_app.notices import some

_BY_SIDE = re.compile(r"(?i)ipsi-?lateral|contra-?lateral|bipolar")
# Such a sentence is about other channels, a stimulus's side, or the time before the data got one reference.
_NOT_BY_SIDE = re.compile(
    r"(?i)e[ocmk]g|ocul|eye|blink|heart|muscle|aux|stimul|tms|lesion|average|linked|re-?ref|off-?line|cms"
)
_LAPLACIAN = re.compile(r"(?i)laplac|hjorth|\b(csd|scd)\b|current (source )?density")
_UNSTATED = re.compile(r"(?i)n/?a|none|unknown|-*")
_REMEDY = "Export it with one reference for all scalp channels. If only a few differ, mark those as bad."


def require_one_reference(
    file: EegFile, rows: Sequence[Row], scalp: Collection[str], recording: Recording
) -> None:
    """By the channels' names, the header, channels.tsv and the sidecar. ``rows`` run over the channels."""
    names, common = file.raw.ch_names, str(lookup(recording.sidecar, "EEGReference") or "")
    used = set(scalp) - set(file.raw.info["bads"])
    statements = {
        "their names": [split_name(name)[1] for name in names],
        "the header": file.references,
        "channels.tsv": [row.get("reference") or "" for row in rows],
    }
    for source, texts in statements.items():
        stated = {name: text for name, text in zip(names, texts, strict=False) if name in used}
        groups = _groups(stated, None if source == "their names" else common)
        if len(groups) > 1:
            both = "; ".join(f"{some(own)} against {stated[own[0]] or 'another'}" for own in groups[:2])
            cause = f"its channels have different references, by {source}: {both}"
            raise InputError(recording.path, cause, _REMEDY)
    for text in {common, *(row.get("reference") or "" for row in rows if row.get("name") in used)}:
        if _BY_SIDE.search(text) and not _NOT_BY_SIDE.search(text):
            cause = f"its channels have different references, since its sidecars call them {text!r}"
            raise InputError(recording.path, cause, "Export it with one reference, and state that one.")
        if _LAPLACIAN.search(text):
            cause = f"it holds a surface Laplacian and no potentials, since its reference is {text!r}"
            raise InputError(recording.path, cause, "Give the potentials, and state their reference.")


def _groups(stated: Mapping[str, str], common: str | None) -> list[list[str]]:
    """The channels of each reference. Many blanks stand for the ``common`` one, which may be another."""
    keys = {name: _electrodes(text) for name, text in stated.items()}
    groups: dict[frozenset[str], list[str]] = {}
    for name, key in keys.items():
        if key != {plain_name(name)}:
            groups.setdefault(key, []).append(name)
    blanks = groups.pop(frozenset(), [])
    is_other = common is not None and not all(key <= _electrodes(common) for key in groups)
    return [*groups.values(), *([blanks] if is_other and len(blanks) > len(stated) / 4 else [])]


def _electrodes(text: str) -> frozenset[str]:
    """``A1, a2`` and ``A2+A1`` are the same."""
    return frozenset(() if _UNSTATED.fullmatch(text) else map(plain_name, re.findall(r"[^\W_]+", text)))
