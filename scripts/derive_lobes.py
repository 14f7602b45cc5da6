"""Derive Lobes14 and Lobes8 from the shipped Glasser52, by merging the parcels of each lobe and hemisphere.

python scripts/derive_lobes.py
"""

import nibabel as nib
import numpy as np
import pandas as pd
from derive_data import image_bytes
from nibabel.affines import apply_affine
from scipy import ndimage

from bids_app.data import ATLAS_DIR

# From the back of the head to the front, and then the two that lie deep.
LOBES = ("occipital", "parietal", "temporal", "sensorimotor", "frontal", "insular", "cingulate")
# Each parcel's name, with its lobes. So few dimensions cannot tell the deep ones from what lies over them.
ATLASES = {
    "Lobes14": {lobe.capitalize(): [lobe] for lobe in LOBES},
    "Lobes8": {
        "Occipital": ["occipital"],
        "Centroparietal": ["parietal", "sensorimotor"],
        "Temporal": ["temporal"],
        "Frontal": ["frontal"],
    },
}


def derive_lobes(atlas: str) -> None:
    image = nib.load(ATLAS_DIR / "Glasser52.nii.gz")
    parcels, weights = pd.read_csv(ATLAS_DIR / "Glasser52.tsv", sep="\t"), np.asarray(image.dataobj)
    maps, rows = [], []
    for hemisphere in ("left", "right"):
        for region, lobes in ATLASES[atlas].items():
            members = (parcels["hemisphere"] == hemisphere) & parcels["lobe"].isin(lobes)
            maps.append(weights[..., members.to_numpy()].max(axis=3))
            centre = apply_affine(image.affine, ndimage.center_of_mass(maps[-1]))
            name = f"{hemisphere[0].upper()}_{region}"
            rows.append((len(rows) + 1, name, hemisphere, lobes[0], *centre.round(1) + 0.0))
    (ATLAS_DIR / f"{atlas}.nii.gz").write_bytes(image_bytes(np.stack(maps, axis=3), image.affine))
    table = pd.DataFrame(rows, columns=parcels.columns)
    table.to_csv(ATLAS_DIR / f"{atlas}.tsv", sep="\t", index=False, lineterminator="\n")


if __name__ == "__main__":
    for shipped in ATLASES:
        derive_lobes(shipped)
