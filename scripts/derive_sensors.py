"""Write the simulator's table of CTF reference sensors, from a recording in MNE-Python's source tree.

python scripts/derive_sensors.py mne/io/tests/data/test_ctf_comp_raw.fif
"""

import sys
from pathlib import Path

import mne
import numpy as np

TABLE = Path(__file__).parents[1] / "bids_app" / "data" / "sensors" / "ctf275_references.npz"

if __name__ == "__main__":
    info = mne.io.read_info(sys.argv[1], verbose="error")
    third_order = next(entry["data"] for entry in info["comps"] if entry["kind"] == 3)
    references = [info["chs"][info.ch_names.index(name)] for name in third_order["col_names"]]
    np.savez_compressed(
        TABLE,
        names=third_order["col_names"],
        coil_types=[int(channel["coil_type"]) for channel in references],
        locations=np.float32([channel["loc"] for channel in references]),
        channels=third_order["row_names"],
        coefficients=np.float32(third_order["data"]),
    )
