"""The sensor arrays that a scenario can name."""

from copy import deepcopy
from importlib.resources import files

import mne
import numpy as np
from mne.io.constants import FIFF

from bids_app.errors import UsageError

_KEPT = ("chs", "comps", "dig", "dev_head_t", "ctf_head_t", "dev_ctf_t", "kit_system_id")


def sensor_info(system: str | mne.Info, sfreq: float) -> mne.Info:
    """A system's MEG and reference sensors, without the filters, projectors or history of its recording."""
    info = _named(system) if isinstance(system, str) else system
    picked = mne.pick_info(info, mne.pick_types(info, meg=True, ref_meg=True, exclude=()))
    blank = mne.create_info(picked["ch_names"], sfreq, "mag")
    return mne.Info({**blank, **{key: deepcopy(picked.get(key)) for key in _KEPT}})


def with_channels(info: mne.Info, added: mne.Info) -> mne.Info:
    return mne.Info({**info, **{key: info[key] + added[key] for key in ("chs", "ch_names", "nchan")}})


def is_opm(channel: dict) -> bool:
    return 8000 <= int(channel["coil_type"]) & 0xFFFF < 9000


def _named(system: str) -> mne.Info:
    if system not in ("ctf", "ctf3", "neuromag"):
        raise UsageError(f"There is no system {system!r}. Give ctf, ctf3, neuromag or an mne.Info.")
    info = mne.channels.read_meg_canonical_info(system if system == "neuromag" else "ctf275", verbose="error")
    return _at_third_order(info) if system == "ctf3" else info


def _at_third_order(info: mne.Info) -> mne.Info:
    with files("bids_app.data").joinpath("sensors", "ctf275_references.npz").open("rb") as file:
        table = dict(np.load(file))
    names, rows, weights = table["names"].tolist(), table["channels"].tolist(), table["coefficients"]
    references = mne.create_info(names, info["sfreq"], "ref_meg")
    for channel, coil, location in zip(
        references["chs"], table["coil_types"], table["locations"], strict=True
    ):
        channel.update(coil_type=int(coil), loc=location.astype(float), coord_frame=FIFF.FIFFV_COORD_DEVICE)
    for channel in info["chs"]:
        channel["coil_type"] |= 3 << 16
    compensation = {
        "ctfkind": int.from_bytes(b"G3BR"),
        "kind": 3,
        "save_calibrated": False,
        "rowcals": np.ones(len(rows)),
        "colcals": np.ones(len(names)),
        "data": {
            "nrow": len(rows),
            "ncol": len(names),
            "row_names": rows,
            "col_names": names,
            "data": weights,
        },
    }
    return mne.Info({**with_channels(info, references), "comps": [compensation]})
