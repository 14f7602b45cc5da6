"""The inverse solution, and what to compute from it."""

from typing import Literal

from bids_app.settings.bands import BandList, parse_band
from bids_app.settings.option import Options, option

Analysis = Literal["connectome", "cca", "networks", "modulation", "timescale"]


class SourceOptions(Options):
    """Source reconstruction"""

    inverse: Literal["lcmv", "mne", "sloreta"] = option("lcmv", "The inverse solution, for every analysis.")
    reg: float | None = option(
        None,
        "Regularisation. By default 0.05 of the scaled covariance's mean eigenvalue; 4 under --reg-method "
        "least; 0.01 under truncate; 1/9 for mne and sloreta, as a share of the lead field's mean power.",
        "X",
        ge=0,
        le=1000,
    )
    reg_method: Literal["mean", "least", "truncate"] = option(
        "mean",
        "How the beamformer is regularised: add --reg times the covariance's mean or least eigenvalue, "
        "or drop the weakest principal components, which hold that share of the variance.",
    )


class AnalysisOptions(Options):
    """What to compute"""

    analyses: tuple[Analysis, ...] = option(("connectome", "cca"), "The analyses to run.", "A", min_length=1)
    bands: BandList = option(
        tuple(map(parse_band, ("theta", "alpha", "beta"))),
        "Of delta (1-4 Hz), theta (4-8), alpha (8-13), beta (13-30), gamma (30-45), or NAME=LOW-HIGH.",
        "B",
        min_length=1,
    )
    conditions: tuple[str, str] | None = option(
        None, "Two trial_type values; the contrast is A minus B. baseline is all unlabelled time.", ("A", "B")
    )
    within: str | None = option(None, "Keep only the time inside blocks of this trial_type.", "TYPE")
    permutations: int = option(5000, "Permutations for each test.", "N", ge=19, le=1_000_000)
