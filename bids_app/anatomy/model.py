"""What is known of a head, from its T1w or from the template."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bids_app.anatomy.surface import Surface


@dataclass(frozen=True, eq=False)
class Anatomy:
    """Surfaces and points are in the T1w's scanner RAS mm. A scaled template's frame is MNI times its scale.

    ``scalp_seen`` marks the scalp's vertices to which head points may be fitted. ``preview`` is the T1w in
    MNI space, as uint8. ``ras_to_surface_ras`` leads to the frame of FreeSurfer's surfaces.
    """

    kind: str  # "subject" or "template"
    t1w_to_mni: np.ndarray
    scalp: Surface
    scalp_seen: np.ndarray
    inner_skull: Surface
    ras_to_surface_ras: np.ndarray
    preview: np.ndarray
    preview_affine: np.ndarray
    qc: dict[str, Any]

    @property
    def mni_to_t1w(self) -> np.ndarray:
        return np.linalg.inv(self.t1w_to_mni)
