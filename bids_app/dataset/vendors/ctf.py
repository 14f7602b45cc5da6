"""CTF .ds folders."""

import re
import struct
import tempfile
from pathlib import Path
from typing import Any

import mne
import numpy as np

from bids_app.dataset.channels import channel_key
from bids_app.dataset.files import files_of, require_file
from bids_app.dataset.recording import Recording
from bids_app.dataset.text import lookup, read_text
from bids_app.dataset.vendors.trials import mark_joins
from bids_app.errors import InputError

# Samples per trial, channels, rate, length, trials and pre-trigger samples, from byte 1288 of the .res4.
_HEADER = struct.Struct(">1288xih2xddh2xi")
_SIGNAL_HEADER_BYTES = 8


class _RawSpans(mne.io.BaseRaw):
    """Reads only the samples asked for. MNE's reader takes whole trials, and one trial can be a gigabyte."""

    def __init__(self, raw: mne.io.BaseRaw, signals: list[Path], per_trial: int) -> None:
        count, signals = raw.info["nchan"], signals[: len(raw.filenames)]
        held = [(signal.stat().st_size - _SIGNAL_HEADER_BYTES) // (4 * count) for signal in signals]
        # The last trial is padded if the acquisition was stopped early.
        lengths = np.diff(np.minimum(np.cumsum([0, *held]), raw.n_times))
        used = np.flatnonzero(lengths)
        super().__init__(
            raw.info,
            first_samps=[0] * len(used),
            last_samps=lengths[used] - 1,
            filenames=[signals[at] for at in used],
            raw_extras=[{"shape": (held[at] // per_trial, count, per_trial)} for at in used],
            orig_format="int",
            verbose="error",
        )
        self.set_annotations(raw.annotations, verbose="error")

    def _read_segment_file(
        self, data: np.ndarray, idx: Any, fi: int, start: int, stop: int, cals: Any, mult: Any
    ) -> None:
        """The method that MNE asks of a reader: fill ``data`` from channels ``idx`` of file ``fi``."""
        shape = self._raw_extras[fi]["shape"]
        stored = np.memmap(self.filenames[fi], ">i4", "r", _SIGNAL_HEADER_BYTES, shape)
        for trial in range(start // shape[2], (stop - 1) // shape[2] + 1):
            offset = trial * shape[2]
            first, last = max(start, offset), min(stop, offset + shape[2])
            counts = stored[trial, idx, first - offset : last - offset].astype(float)
            data[:, first - start : last - start] = (
                counts * cals.reshape(-1, 1) if mult is None else mult @ counts
            )


def read_ctf(recording: Recording) -> mne.io.BaseRaw:
    folder = recording.path
    files = _members(folder)
    signals = [file for kind, file in files.items() if kind.endswith("meg4")]
    signals.sort(key=lambda path: int("0" + path.suffix[1:].removesuffix("meg4").rstrip("_")))
    with files["res4"].open("rb") as file:
        samples, channels, _, _, trials, pretrigger = _HEADER.unpack(file.read(_HEADER.size))
    held = sum(require_file(signal) - _SIGNAL_HEADER_BYTES for signal in signals)
    if held < 4 * samples * channels * trials:
        cause = f"it is cut short, with {held / (4 * samples * channels):.1f} of {trials} trials"
        raise InputError(signals[-1], cause, "Copy or download the folder again, with every .meg4 file.")
    # MNE needs the files to be named as the folder is, which renaming to BIDS by hand leaves undone.
    with tempfile.TemporaryDirectory(suffix=".ds") as temporary:
        view = Path(temporary)
        for kind, target in files.items():
            (view / ("bad.segments" if kind == "segments" else f"{view.stem}.{kind}")).symlink_to(target)
        if "hc" not in files:
            (view / f"{view.stem}.hc").write_text(_standard_coils(recording), encoding="ascii")
        raw = _RawSpans(mne.io.read_raw_ctf(view, verbose="error"), signals, samples)
    raw.info["bads"] = _bad_channels(folder / "BadChannels", raw.ch_names)
    joins = np.arange(samples, raw.n_times, samples)
    mark_joins(raw, joins[_is_break(raw, joins, pretrigger, recording)])
    return raw


def _members(folder: Path) -> dict[str, Path]:
    """The files that are read, by extension."""
    if not folder.is_dir():
        require_file(folder)
        raise InputError(
            folder, "a CTF recording is a folder, and this is a file", "Unpack or copy it again."
        )
    members: dict[str, Path] = {}
    for file in sorted(files_of(folder), key=lambda file: file.stem != folder.stem):
        kind = file.suffix[1:]
        if re.fullmatch(r"res4|hc|(\d+_)?meg4", kind) and kind not in members:
            require_file(file)
            members[kind] = file
        elif kind in ("eeg", "segments") and _has_content(file):
            members.setdefault(kind, file)
    for kind in ("res4", "meg4"):
        if kind not in members:
            raise InputError(folder, f"it has no .{kind} file", "Copy or download the whole folder again.")
    return members


def _standard_coils(recording: Recording) -> str:
    """A .hc file for an empty room that has none: MNE needs one, though there was no head to locate."""
    if not recording.is_empty_room:
        cause = "it has no .hc file, which says where the head was among the sensors"
        raise InputError(recording.path, cause, "Copy or download the whole folder again.")
    dewar = ((5.65685, 5.65685, -27), (-5.65685, 5.65685, -27), (5.65685, -5.65685, -27))
    places = {"dewar": dewar, "head": ((8, 0, 0), (0, 8, 0), (0, -8, 0))}
    return "".join(
        f"measured {coil} coil position relative to {frame} (cm):\n\tx = {x}\n\ty = {y}\n\tz = {z}\n"
        for frame, points in places.items()
        for coil, (x, y, z) in zip(("nasion", "left ear", "right ear"), points, strict=True)
    )


def _has_content(file: Path) -> bool:
    """For files that are often empty. A broken link is an error, since it may hide bad channels or times."""
    if file.is_symlink() and not file.exists():
        require_file(file)
    return file.exists() and file.stat().st_size > 0


def _bad_channels(file: Path, names: list[str]) -> list[str]:
    listed = {channel_key(name) for name in read_text(file).split()} if _has_content(file) else set()
    return [name for name in names if channel_key(name) in listed]


def _is_break(raw: mne.io.BaseRaw, joins: np.ndarray, pretrigger: int, recording: Recording) -> np.ndarray:
    """Whether time jumps at each join. Continuous data is often stored as trials too; the clock tells."""
    clock = [name for name in raw.ch_names if name.startswith("SCLK01")]
    if clock and len(joins):
        ticks = raw.get_data(clock[:1], verbose="error")[0]
        if (step := np.median(np.diff(ticks))) > 0:
            return np.abs(ticks[joins] - ticks[joins - 1] - step) > 0.75 * step
    continuous = str(lookup(recording.sidecar, "RecordingType")).lower() == "continuous" and pretrigger == 0
    return np.full(len(joins), not continuous)
