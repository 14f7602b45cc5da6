"""The spectra of a recording or a group: by lobe, and their features on the cortical surface."""

import pandas as pd

from bids_app.analyses.spectra import names
from bids_app.analyses.spectra.methods import group_methods
from bids_app.analyses.spectra.report_figure import (
    Maps,
    all_maps,
    draw_finding,
    finding_key,
    label_of,
    one_map,
    side_spectra,
)
from bids_app.derivatives.names import Name
from bids_app.derivatives.read import Result
from bids_app.figures.blocks import Block, Section, Subject, Table
from bids_app.figures.contrasts import Contrast
from bids_app.figures.findings import PARCELS_CAPTION, TOO_FEW, Tested, in_parcel
from bids_app.figures.gallery import Kind
from bids_app.figures.parcels import Parcels
from bids_app.figures.surface import VIEWS_IN_WORDS, Cortex
from bids_app.figures.wording import ALPHA, PASSES, count, grouped, select, series, sibling

__all__ = ["FIGURES", "FINDINGS", "TITLE", "add_figures", "group_methods"]

TITLE = "Spectra"
_GOOD = "A smooth fall with frequency. In waking rest, an alpha peak that is highest at the back of the head."
_BAD = (
    "A flat or rising tail, with a low exponent in temporal or frontal parcels, is muscle; frontal power at "
    "the lowest frequencies is the eyes. Absolute power is always higher in deep parcels, whose filters "
    "amplify more: compare it between recordings, not between parcels."
)
_CONTRAST_BAD = (
    "A change at all high frequencies or at the rim of the brain, as muscle, eyes and movement make."
)
_MAPS = f"Above, the geometric mean of each lobe's parcels. Below, each feature. {VIEWS_IN_WORDS}"
_OF_GROUP = f"{TOO_FEW} Any p_fwe is corrected over one feature's parcels."
_SIDES = (
    "The geometric mean over each lobe's parcels and over participants, with its 95% interval, not adjusted "
    "for covariates. Overlapping intervals are no test, least of all of paired measurements."
)


def _is_features(name: Name) -> bool:
    return name.matches("parcels", meas=names.MEASURE)


MAPS = Kind("maps", _is_features, all_maps, f"{_MAPS} {_OF_GROUP}")
SIDES = Kind("spectra", lambda name: name.suffix == "sides", side_spectra, _SIDES)
FIGURES = (MAPS, SIDES, Kind("map", _is_features, one_map, PARCELS_CAPTION))
FINDINGS = (
    Tested(
        "parcels",
        "parcel",
        ("Node",),
        lambda labels: label_of(labels["feature"]),
        _is_features,
        band=names.band_of,
        place=in_parcel,
        draw=draw_finding,
        key=finding_key,
        caption=f"{PARCELS_CAPTION} The spectra are geometric means with 95% intervals; any band is shaded.",
    ),
)


def add_figures(section: Section, subject: Subject) -> None:
    for (atlas,), tables in grouped(select(subject.results, "parcels", meas=names.MEASURE), "atlas").items():
        pairs: dict[tuple, list[Result]] = {}
        for result in tables:
            about = result.sidecar()
            title = f"Spectra: {atlas}" + (f", within {about['Within']}" if about.get("Within") else "")
            if "contrast" in result.name.entities:
                title += f", during {about['Condition']}" if about.get("Condition") else ""
                title += f", {Contrast.of(result).words}" if about["Tested"] else ""
                section.add(title, _group, subject, result)
            elif about["Condition"]:
                pairs.setdefault((title, *result.settings["conditions"]), []).append(result)
            else:
                section.add(title, _recording, subject, result)
        for (title, *_), sides in pairs.items():
            words = " minus ".join(side.sidecar()["Condition"] for side in sides)
            section.add(f"{title}, {words}", _conditions if len(sides) == 2 else _recording, subject, *sides)


def _recording(title: str, subject: Subject, result: Result) -> Block:
    about = result.sidecar()
    here = f"{_levels(Maps.of(result).values)} {about['CleanDuration']:.0f} s went into it."
    shows = f"{_shows(subject, result)} {about['Comparability']}"
    return Block(title, [subject.picture(MAPS, result)], shows, here, _GOOD, _BAD)


def _conditions(title: str, subject: Subject, first: Result, second: Result) -> Block:
    seconds = (
        f"{one['Condition']} has {one['CleanDuration']:.0f} s" for one in (first.sidecar(), second.sidecar())
    )
    shows = " Both conditions went through one filter. Only the group level tests the difference."
    return Block(
        title,
        [all_maps(subject, first, second).picture()],
        _shows(subject, first) + shows,
        f"Of clean time, {series(seconds)}.",
        bad=_CONTRAST_BAD,
        folded=True,
    )


def _group(title: str, subject: Subject, result: Result) -> Block:
    about, table, shows = result.sidecar(), result.table(), _shows(subject, result)
    shows += f" {_OF_GROUP}"
    pictures, size = [subject.picture(MAPS, result)], f"n = {len(about['Participants'])}."
    if sides := sibling(subject.results, result, suffix="sides", meas=None, stat="psd"):
        pictures.append(subject.picture(SIDES, sides))
        shows += f" The second figure: {_SIDES[0].lower()}{_SIDES[1:]}"
    left_out = Table(
        "Left out of this result", ("Participant", "Why"), [*about["ParticipantsLeftOut"].items()], True
    )
    if not about["Tested"]:
        shows += " A level is not tested against zero."
        here = f"{size} {_levels(Maps.of(result).values)}"
        return Block(title, pictures, shows, here, _GOOD, _BAD, [left_out], bool(about.get("Condition")))
    passing = table[table["p_fwe"] <= ALPHA].sort_values("effect", key=abs, ascending=False)
    found = [f"{label_of(f)} in {count(n, 'parcel')}" for f, n in passing["feature"].value_counts().items()]
    return Block(
        title,
        pictures,
        f"{about['Contrast']} {shows} {about.get('Comparability', '')}",
        f"{size} With p_fwe {PASSES}: {series(found)}.",
        "Outlined parcels that form an anatomical pattern. There may be none.",
        _CONTRAST_BAD,
        [Table.of("Parcels that pass", passing.sort_values("feature", kind="stable"), True), left_out],
    )


def _shows(subject: Subject, result: Result) -> str:
    root, atlas = subject.output_dir, result.name.entities["atlas"]
    hidden = len(Parcels.of(root, atlas).names) - len(Cortex.of(root, atlas).shown)
    return _MAPS + (f" {count(hidden, 'parcel')} cannot be seen on this surface." if hidden else "")


def _levels(values: pd.DataFrame) -> str:
    peaks, exponents = values[names.PEAK].dropna(), values[names.EXPONENT].dropna()
    text = f"{len(peaks)} of {count(len(values), 'parcel')} have an alpha peak"
    text += f", at a median of {peaks.median():.1f} Hz." if len(peaks) else "."
    return text + (f" The median exponent is {exponents.median():.2f}." if len(exponents) else "")
