"""Spatial modes of the windowed CCA across participants."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import nibabel as nib
import numpy as np

from bids_app.analyses.cca.maps import SPATIAL_MODES
from bids_app.analyses.cca.names import STRONGEST, CcaNames, band_label, leakage_of
from bids_app.analyses.cca.options import PAPER_BANDS
from bids_app.derivatives.names import Name, joined
from bids_app.derivatives.read import Result
from bids_app.errors import AnalysisError
from bids_app.group.cohort import Cohort
from bids_app.group.collection import Collection
from bids_app.maths.cca.canonical import spatial_modes
from bids_app.maths.cca.surrogates import ALPHA
from bids_app.maths.signal.stretches import chunks
from bids_app.settings import Band
from bids_app.settings.bands import parse_band

BAND_OPTIONS = ("cca_map_band", "cca_bands")  # either may have brought a map about
_WINDOWS_AT_ONCE = 256


def write_band_modes(cohort: Cohort, weights: Collection) -> None:
    """Of all windows in the band of --cca-map-band."""
    # A band that was only ever mapped for being someone's strongest is a selection, not the group.
    if all("cca_bands" in settings for settings in weights.settings):
        return
    if len({_mapped_band(weights.name, settings) for settings in weights.settings}) > 1:
        try:
            cohort.require_compatible([replace(weights, free=())])
        except AnalysisError as error:
            cohort.refusals.append(error)
            return
    clean = {
        participant: own
        for participant, runs in weights.runs.items()
        if (own := [run for run in runs if not weights.sidecar(run).get("UntestedBands")])
    }
    if left_out := len(weights.results) - sum(map(len, clean.values())):
        cohort.warn_once(
            "cca-muscle",
            f"The CCA's spatial modes for {joined(weights.group) or 'the group'} leave out {left_out} of "
            f"{len(weights.results)} recordings, whose maps may be those of muscle.",
        )
    if not clean:
        return
    image, about = _modes(clean, lambda run: slice(None))
    description = "Spatial modes of the windows of all recordings that were tested, at unit norm."
    cohort.writer(weights).image(
        weights.name.replace(stat="mode"), image, {"Description": description, **about}
    )


def _mapped_band(name: Name, settings: Mapping[str, Any]) -> Band | None:
    """The band behind a map, whether --cca-map-band asked for it or it was the strongest of --cca-bands."""
    if "cca_map_band" in settings:
        return parse_band(settings["cca_map_band"])
    bands = map(parse_band, settings.get("cca_bands") or PAPER_BANDS)
    within = settings.get("within")
    return next((one for one in bands if name.entities["band"] == band_label(one.name, within)), None)


def write_strongest_modes(cohort: Cohort, tables: Collection) -> None:
    """Of the significant windows in each recording's strongest band. Those that have none are left out."""
    finished = {
        result.path for outputs in cohort.recordings for result in outputs.find("statmap", stat="weight")
    }
    runs: dict[str, list[Result]] = {}
    bands: dict[str, list[str]] = {}
    significant = {}
    for participant, results in tables.runs.items():
        for result in results:
            sidecar = tables.sidecar(result)
            band = sidecar.get("StrongestBand")
            label = str(sidecar.get("StrongestBandMaps", band))
            if band and (weights := result.beside(_statmap(result, label, "weight"))).path in finished:
                table = result.table()
                passed = table["onset"][(table["band"] == band) & (table["p_fwe_map"] <= ALPHA)].to_numpy()
                onsets = np.array(weights.sidecar()["Onsets"])
                significant[weights.path] = np.isclose(onsets[:, None], passed, rtol=0, atol=1e-5).any(axis=1)
                runs.setdefault(participant, []).append(weights)
                bands.setdefault(f"sub-{participant}", []).append(band)
    if runs:
        image, about = _modes(runs, lambda run: significant[run.path])
        description = (
            "Spatial modes of the significant windows in each recording's strongest band, at unit norm."
        )
        about = {"Description": description, **about, "Bands": bands, "ParticipantsTested": len(tables.runs)}
        cohort.writer(tables).image(_statmap(tables.first, STRONGEST, "mode"), image, about)


def _statmap(table: Result, band: str, stat: str) -> Name:
    names = CcaNames(table.name.entities["label"], leakage_of(table.name), table.settings.get("within"))
    return names.statmap(band, stat)


def _modes(
    weights: Mapping[str, Sequence[Result]], windows: Callable[[Result], np.ndarray | slice]
) -> tuple[nib.Nifti1Image, dict[str, Any]]:
    """Decompose the chosen ``windows`` of each run's weights, with each participant counting the same."""
    results = [run for runs in weights.values() for run in runs]
    first = results[0].image()
    inside = np.zeros(first.shape[:3], bool)
    for result in results:
        clusters = result.beside(result.name.replace(stat="cluster")).image()
        if clusters.shape != inside.shape:
            raise AnalysisError(
                f"{result.path}: its grid differs from the others'. Use one --grid-mm for everyone."
            )
        inside |= np.asarray(clusters.dataobj) > 0

    moments = np.zeros((inside.sum(), inside.sum()))
    for runs in weights.values():
        maps = np.hstack([_within(run, inside)[:, windows(run)] for run in runs]).T
        maps = maps[np.isfinite(maps).all(axis=1)].astype(float)
        moments += maps.T @ maps / len(maps)
    patterns, shares = spatial_modes(moments, SPATIAL_MODES)
    volumes = np.zeros((*inside.shape, len(patterns)), np.float32)
    volumes[inside] = patterns.T
    about = {
        "Units": "arbitrary",
        "ExplainedVariance": shares.round(6).tolist(),
        "Participants": [f"sub-{label}" for label in weights],
    }
    return nib.Nifti1Image(volumes, first.affine, first.header), about


def _within(weights: Result, inside: np.ndarray) -> np.ndarray:
    """(voxels inside, windows). A long recording's whole image would take gigabytes."""
    image = weights.image(in_pieces=True)
    parts = chunks(image.shape[3], _WINDOWS_AT_ONCE)
    return np.hstack([np.asarray(image.dataobj[..., part])[inside] for part in parts])
