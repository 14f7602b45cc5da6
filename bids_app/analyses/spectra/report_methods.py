"""The spectra in the methods text."""

from collections.abc import Iterator, Sequence

from bids_app.analyses.spectra import names
from bids_app.derivatives.read import Result
from bids_app.figures.blocks import series
from bids_app.figures.wording import atlas_in_words, select


def methods(results: Sequence[Result]) -> Iterator[str]:
    sidecars = [one.sidecar() for one in select(results, "parcels", meas=names.MEASURE)]
    if not sidecars:
        return
    yield (
        "Spectra were estimated for the parcels of "
        f"{series(atlas_in_words(one['Atlas']) for one in sidecars)} "
        "by Welch's method (Welch, 1967), in half-overlapping Hann windows of "
        f"{series(format(one['WindowLength'], 'g') for one in sidecars)} s, without leakage correction."
    )
    yield from (one["SpatialFilter"] for one in sidecars)
    bands = (f"{name} ({_hertz(edges)})" for one in sidecars for name, edges in one["Bands"].items())
    yield (
        f"Power was integrated over {series(bands)}, and divided by that over "
        f"{series(_hertz(one['RelativeRange']) for one in sidecars)} to give relative power."
    )
    if fitted := [one for one in sidecars if one["FitRange"]]:
        yield (
            f"Over {series(_hertz(one['FitRange']) for one in fitted)}, a power law without a knee and "
            "up to four Gaussian peaks were fitted with fooof (Donoghue et al., 2020). "
            f"The alpha peak was the highest in {_hertz(fitted[0]['PeakRange'])} that rose above its flanks "
            "by four standard errors and 0.1 log10 units."
        )
    if conditions := [one["Condition"] for one in sidecars if one["Condition"]]:
        yield f"Spectra were also estimated separately for {series(conditions)}, through one shared filter."


def group_methods(results: Sequence[Result]) -> Iterator[str]:
    sidecars = (one.sidecar() for one in select(results, "parcels", meas=names.MEASURE))
    if tests := [one for one in sidecars if one["Tested"] and len(one["Participants"]) > 1]:
        yield (
            "Contrasts of the spectra's features were tested across participants by two-sided t-tests, with "
            "absolute and relative power as log10; a parcel's peak frequency used the participants who had a "
            "peak there. The family-wise error over each feature's parcels was controlled by the maximum "
            f"statistic of up to {min(one['Permutations'] for one in tests):,} permutations or sign flips "
            "(Winkler et al., 2014)."
        )


def _hertz(edges: Sequence[float]) -> str:
    return f"{edges[0]:g}\N{EN DASH}{edges[1]:g} Hz"
