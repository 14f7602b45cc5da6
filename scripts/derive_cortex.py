"""Write the figures' copy of fsaverage5, from nilearn's package. Importing nilearn takes two seconds."""

import numpy as np
from nilearn.datasets import load_fsaverage, load_fsaverage_data

from bids_app.data import TEMPLATE_DIR

SIDES = ("left", "right")

if __name__ == "__main__":
    meshes, sulci = load_fsaverage("fsaverage5"), load_fsaverage_data("fsaverage5", data_type="sulcal")
    np.savez_compressed(
        TEMPLATE_DIR / "cortex.npz",
        **{
            kind: np.float16([meshes[kind].parts[side].coordinates for side in SIDES])
            for kind in ("white_matter", "pial", "inflated")
        },
        faces=np.int16([meshes["inflated"].parts[side].faces for side in SIDES]),
        depth=np.float16([sulci.data.parts[side] for side in SIDES]),
    )
