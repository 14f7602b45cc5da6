"""A band's source power on the MNI grid."""

import numpy as np

from bids_app.analyses.step import Context, Step
from bids_app.derivatives.recording import power_map

_MEANINGS = {
    "lcmv": (
        "ratio",
        "The beamformer's source power over that of a uniform background of brain and sensor noise fitted "
        "to the same band (neural activity index). It shows where power stands out, not how much there is.",
    ),
    "mne": ("A^2 m^2", "The variance of the minimum-norm dipole moment."),
    "sloreta": ("arbitrary", "The variance of the standardised minimum-norm estimate."),
}


def run(step: Step, context: Context) -> None:
    band, model = step.arguments["band"], context.model
    if not model.supports(band):
        return
    units, meaning = _MEANINGS[context.settings.inverse]
    sidecar = {
        "Description": f"{meaning} NaN where the head model does not reach.",
        "Units": units,
        "FrequencyBand": [band.fmin, band.fmax],
    }
    image = model.grid.to_image(np.where(model.covered, model.power(band), np.nan))
    context.out.image(power_map(band.name, context.settings.within), image, sidecar)
