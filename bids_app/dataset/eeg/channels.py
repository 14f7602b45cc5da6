"""channels.tsv and an EEG file together: each channel's row, type and status."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import mne
from mne.io.constants import FIFF

from bids_app.dataset.channels import channel_key, is_bad, read_channels
from bids_app.dataset.eeg.formats import EegFile
from bids_app.dataset.eeg.names import TEN_FIVE, is_ten_five, plain_name, role_of, standard_layout
from bids_app.dataset.text import Row
from bids_app.notices import some, warn

_KINDS = {
    "eeg": FIFF.FIFFV_EEG_CH,
    "eog": FIFF.FIFFV_EOG_CH,
    "ecg": FIFF.FIFFV_ECG_CH,
    "emg": FIFF.FIFFV_EMG_CH,
    "stim": FIFF.FIFFV_STIM_CH,
    "misc": FIFF.FIFFV_MISC_CH,
}


def match_names(names: Sequence[str], others: Sequence[str]) -> dict[str, str]:
    """For each name that has one, its counterpart: spelt the same, or else for the same electrode."""
    matches: dict[str, str] = {}
    for key in (str, channel_key, plain_name):
        taken = set(matches.values())
        free = {key(other): other for other in reversed(others) if other not in taken}
        for name in names:
            if name not in matches and key(name) in free:
                matches[name] = free.pop(key(name))
    return matches


def apply_rows(raw: mne.io.BaseRaw, path: Path | None, holds_meg: bool) -> list[Row]:
    """Mark the bad channels, and return each channel's row, which is empty if it has none."""
    rows = {str(row["name"]): row for row in read_channels(path)}
    if path is None:
        return [{} for _ in raw.ch_names]
    matches = match_names(raw.ch_names, list(rows))
    if not holds_meg:
        matches = _by_order(raw, list(rows), matches, path) or matches
        if unknown := [name for name in rows if name not in matches.values() and is_bad(rows[name], path)]:
            warn(
                "unknown-bad-channels",
                f"{path.name} marks channels as bad that the recording lacks: {some(unknown)}.",
            )
    bads = {*raw.info["bads"], *(name for name, row in matches.items() if is_bad(rows[row], path))}
    raw.info["bads"] = [name for name in raw.ch_names if name in bads]
    return [rows[matches[name]] if name in matches else {} for name in raw.ch_names]


def _by_order(raw: mne.io.BaseRaw, listed: list[str], matches: dict[str, str], path: Path) -> dict[str, str]:
    """Files often keep the amplifier's labels, such as A1 or EXG3, which the table replaces."""
    names = raw.ch_names
    if len(names) != len(listed):
        names = [name for name in names if role_of(name) != "stim"]
    if len(names) != len(listed) or all(name in matches for name in names):
        return {}
    pairs = dict(zip(names, listed, strict=True))
    in_place = all(pairs.get(name) == row for name, row in matches.items())
    if not in_place and len(matches) >= len(names) / 2:
        return {}
    differing = [name for name in names if matches.get(name) != pairs[name]]
    warn(
        "eeg-names-by-order",
        f"{path.name} names some channels otherwise than the data file, so they are matched by their order: "
        f"{some([f'{name} as {pairs[name]}' for name in differing])}.",
    )
    kept = set(filter(is_ten_five, names)) if standard_layout(names) == TEN_FIVE else set()
    renamed = {name: pairs[name] for name in differing if name not in kept}
    raw.rename_channels(renamed, verbose="error")
    return {renamed.get(name, name): row for name, row in pairs.items()}


def stated_types(file: EegFile, rows: Sequence[Row]) -> dict[str, str | None]:
    """The table's type, unless that is EEG or missing and the file knows better."""
    stated = {}
    for name, row, own, unit in zip(file.raw.ch_names, rows, file.types, file.units, strict=True):
        kind = row.get("type")
        if own not in (None, "eeg") and (kind is None or (kind.upper() == "EEG" and own != "misc")):
            kind = own
        elif kind is None and unit in ("S", "uS", "µS", "C", "°C", "N", "%", "g", "mg"):
            kind = "misc"
        stated[name] = kind
    return stated


def set_types(raw: mne.io.BaseRaw, types: Mapping[str, str]) -> None:
    """As ``set_channel_types``, which refuses any channel that a projector names."""
    for channel in raw.info["chs"]:
        kind = types[channel["ch_name"]]
        channel["kind"] = _KINDS[kind]
        channel["coil_type"] = FIFF.FIFFV_COIL_EEG if kind == "eeg" else FIFF.FIFFV_COIL_NONE
        if kind not in ("stim", "misc"):
            channel["unit"] = FIFF.FIFF_UNIT_V


def warn_of_guesses(
    stated: Mapping[str, str | None], types: Mapping[str, str], rows: Sequence[Row], path: Path | None
) -> None:
    changed = [
        f"{name} ({types[name]})"
        for name, kind in stated.items()
        if types[name] != "eeg" and (kind.upper() == "EEG" if kind else types[name] != "stim")
    ]
    untyped = sum(bool(row) and not row.get("type") for row in rows)
    sentences = [f"{path.name} gives no type for {untyped} channels."] if path and untyped else []
    if changed:
        sentences.append(f"By name and position, these are not scalp electrodes: {some(changed)}.")
    elif sentences:
        sentences.append("They are told apart by name and position.")
    if sentences:
        warn("eeg-channel-types", " ".join(sentences))
