"""The names of the spectra's outputs, and of their features."""

from bids_app.derivatives.names import Name

MEASURE = "spectra"
FITTED = PEAK, EXPONENT, OFFSET = "peak_frequency", "aperiodic_exponent", "aperiodic_offset"
SHOWN_HZ = 45.0  # where figures end


def spectrum(atlas: str, desc: str | None = None, contrast: str | None = None) -> Name:
    """A recording's has a ``desc``, and a group's a ``contrast``."""
    return Name("spectrum", ".tsv", atlas=atlas, contrast=contrast, stat="psd", desc=desc)


def features(atlas: str, desc: str | None = None, contrast: str | None = None) -> Name:
    return Name("parcels", ".tsv", atlas=atlas, meas=MEASURE, contrast=contrast, desc=desc)


def spectrum_beside(table: Name) -> Name:
    return table.replace("spectrum", meas=None, stat="psd")


def sides_beside(table: Name) -> Name:
    return spectrum_beside(table).replace("sides")


def band_of(feature: str) -> str | None:
    """The band of ``alpha_power`` or ``alpha_relative``. The other features have none."""
    band, _, kind = feature.rpartition("_")
    return band if kind in ("power", "relative") else None
