"""Parcels, leakage correction and connectivity measures."""

from typing import Literal

from bids_app.settings.option import Options, option

Leakage = Literal["symmetric", "innovations", "pairwise", "none"]
Measure = Literal["corr", "pcorr", "glasso", "coh", "imcoh", "plv", "wpli", "isocoh"]


class ConnectomeOptions(Options):
    """Connectomes"""

    atlas: tuple[str, ...] = option(
        ("Glasser52",),
        "Of Glasser52, Giles38, Schaefer100, DK68, or a 3D or 4D NIfTI in MNI space, "
        "with an optional TSV of names beside it.",
        "A",
        min_length=1,
    )
    parcel_method: Literal["pca", "mean", "peak"] = option("pca", "How a parcel's voxels become one signal.")
    leakage: tuple[Leakage, ...] = option(
        (), "Leakage corrections. By default symmetric; innovations for isocoh; none for phase measures.", "L"
    )
    measures: tuple[Measure, ...] = option(
        ("corr", "pcorr", "glasso"), "Connectivity measures.", "M", min_length=1
    )
    envelope_window: float | None = option(
        None, "Seconds per envelope sample. By default 1, and 0.5 for networks.", "S", ge=0.02, le=60
    )
    null: Literal["shift", "ar1"] = option("shift", "The null that scales each edge's z.")
    save_parcel_signals: bool = option(False, "Also write broadband parcel signals as FIF, with the events.")
    innovations_fit: Literal["band", "broadband"] = option(
        "band", "What --leakage innovations fits its autoregression to. isocoh always takes broadband."
    )
    ar_order: int | None = option(
        None, "The autoregression's order. By default the one up to 20 with the least AIC.", "N", ge=1, le=50
    )
    ar_lowpass: float = option(
        45.0,
        "The top of a broadband autoregression's range. It is raised to the band's.",
        "HZ",
        ge=10,
        le=1000,
    )
