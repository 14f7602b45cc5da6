"""A band's source power on the MNI grid."""

import numpy as np

from bids_app.analyses.step import Context, Step
from bids_app.derivatives.recording import power_map
from bids_app.maths.beamformer import source_power

_UNITS = {
    "lcmv": ("arbitrary", "relative to sensor noise of unit variance (unit-noise-gain beamformer)"),
    "mne": ("A^2 m^2", "of the minimum-norm dipole moment"),
    "sloreta": ("arbitrary", "of the standardised minimum-norm estimate"),
}


def run(step: Step, context: Context) -> None:
    band, model = step.arguments["band"], context.model
    if not model.supports(band):
        return
    power = source_power(model.weights(band), model.covariance(band))
    units, kind = _UNITS[context.settings.inverse]
    sidecar = {
        "Description": f"Source variance in the band, {kind}. NaN where the head model does not reach.",
        "Units": units,
        "FrequencyBand": [band.fmin, band.fmax],
    }
    image = model.grid.to_image(np.where(model.covered, power, np.nan))
    context.out.image(power_map(band.name, context.settings.within), image, sidecar)
