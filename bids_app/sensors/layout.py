"""Which channels a recording has, and where they sit."""

from collections.abc import Sequence

import mne
import numpy as np
from mne.io.constants import FIFF

# Signals are held in these units (100 fT, 100 fT/cm, 100 uV). Single precision cannot take powers of teslas.
_UNITS = {"mag": 1e-13, "ref_meg": 1e-13, "grad": 1e-11}
_VOLTAGE_UNIT = 1e-4
_NEIGHBOURS = 6
UNPLACED = "no position"
_SYSTEMS = {2: "MEGIN", 3: "MEGIN", 4: "BTi", 5: "CTF", 6: "KIT", 8: "OPM"}


def names_of(info: mne.Info, *kinds: str) -> list[str]:
    return [name for name, kind in zip(info.ch_names, info.get_channel_types(), strict=True) if kind in kinds]


def kinds_of(info: mne.Info, names: Sequence[str]) -> np.ndarray:
    kinds = dict(zip(info.ch_names, info.get_channel_types(), strict=True))
    return np.array([kinds[name] for name in names], str)


def units_of(info: mne.Info, names: Sequence[str]) -> np.ndarray:
    return np.array([_UNITS.get(kind, _VOLTAGE_UNIT) for kind in kinds_of(info, names)])


def subset(info: mne.Info, names: Sequence[str]) -> mne.Info:
    return mne.pick_info(info, [info.ch_names.index(name) for name in names], verbose="error")


def has_position(channel: dict) -> bool:
    """Whether a sensor has both a place and a direction."""
    location = channel["loc"]
    return bool(np.isfinite(location).all() and location[:3].any() and location[9:].any())


def system_of(info: mne.Info) -> str:
    """The make of the sensors, by their coil types. A sidecar's Manufacturer is too often wrong."""
    coils = [int(ch["coil_type"]) & 0xFFFF for ch in info["chs"] if ch["kind"] == FIFF.FIFFV_MEG_CH]
    commonest = int(np.bincount(coils).argmax())
    if commonest == FIFF.FIFFV_COIL_POINT_MAGNETOMETER:
        return "OPM"
    return _SYSTEMS.get(commonest // 1000, "other")


def head_positions(info: mne.Info, names: Sequence[str]) -> np.ndarray:
    """Sensor positions (c, 3) in metres, in the head frame where it is known."""
    positions = np.array([info["chs"][info.ch_names.index(name)]["loc"][:3] for name in names])
    transform = info["dev_head_t"]
    return positions if transform is None else mne.transforms.apply_trans(transform, positions)


def neighbours(info: mne.Info, names: Sequence[str]) -> np.ndarray:
    """Indices (c, k) of each channel's nearest others of the same kind."""
    positions, kinds = head_positions(info, names), kinds_of(info, names)
    distances = np.linalg.norm(positions[:, None] - positions, axis=2) + (kinds[:, None] != kinds)
    np.fill_diagonal(distances, np.inf)
    return np.argsort(distances, axis=1, kind="stable")[:, :_NEIGHBOURS]


def flat_map(info: mne.Info, names: Sequence[str]) -> np.ndarray:
    """Positions (c, 2) in the unit disc, seen from above with the nose up."""
    x, y, z = (head_positions(info, names) - [0, 0, 0.04]).T
    from_top, around = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    return (from_top / from_top.max())[:, None] * np.column_stack([np.cos(around), np.sin(around)])
