"""The connectomes' figures for print, and their findings."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bids_app.analyses.connectome.measures import MEASURES
from bids_app.analyses.connectome.names import measure_of
from bids_app.analyses.connectome.report_edges import LEAKAGE_ALONE, UNBOUNDED, Network
from bids_app.anatomy.networks import NETWORKS
from bids_app.derivatives.names import Name
from bids_app.derivatives.read import Result
from bids_app.figures import surface
from bids_app.figures.blocks import Subject
from bids_app.figures.brain import ASPECT, draw_brain, draw_edges
from bids_app.figures.contrasts import Contrast
from bids_app.figures.findings import PARCELS_CAPTION, PARCELS_KEY, Finding, Tested, draw_parcels, in_parcel
from bids_app.figures.gallery import Kind
from bids_app.figures.key import DOT, FRAME, NOTE, Key, group_key, keyed_sheet
from bids_app.figures.matrices import draw_circle, matrix_sheet
from bids_app.figures.parcels import Parcels
from bids_app.figures.sheet import COLUMN, Sheet, scale_for
from bids_app.figures.wording import ALPHA, PASSES, capital, sibling

_LINKS_HEIGHT, _BRAIN_WIDTH = 4.1, 3.15
_GRAPH_AXES = {
    "strength": "Strength (sum of {})",
    "clustering": "Clustering coefficient",
    "global_efficiency": "Global efficiency (weights: {})",
    "mean_connectivity": "Mean of all edges ({})",
}
_LINKS = (
    "The glass brain is seen from the left, above and the right; side views show what lies within a "
    "hemisphere. On the circle, each hemisphere is on its own side. Thicker lines are stronger."
)


def _is_connectome(name: Name) -> bool:
    return name.suffix == "relmat" and name.entities.get("stat") in ("value", "mean")


def _read(subject: Subject, result: Result) -> tuple[Parcels, Network]:
    parcels = Parcels.of(subject.output_dir, result.name.entities["atlas"])
    return parcels, Network.read(parcels, result, subject.results)


def _notes(result: Result) -> Key:
    return {UNBOUNDED: NOTE} if measure_of(result.name).is_invariant else {}


def _key(result: Result) -> Key:
    return {**group_key(result), **_notes(result)}


def _title(result: Result) -> str:
    entities, during = result.name.entities, " within ".join(result.name.conditions)
    words = capital(_what(entities)) + (f" during {during}" if during else "")
    return words + (f": {Contrast.of(result).title}" if "contrast" in entities else "")


def _what(labels: Mapping[str, str]) -> str:
    """The correction is named unless it is the measure's default."""
    measure, leakage = MEASURES[labels["meas"]], labels["desc"].partition("+")[0]
    words = f"{labels['band']} {measure.words}"
    words += "" if leakage == measure.leakage else f" ({'no' if leakage == 'none' else leakage} correction)"
    return f"{labels['feature'].replace('_', ' ')} of {words}" if labels.get("feature") else words


def _significant(network: Network) -> tuple[str, np.ndarray] | None:
    """The words for the strictest test that any edge passes, and its edges (P, P) in both triangles."""
    if not network.criteria:
        return None
    passing = network.passing(criterion := network.criterion or network.criteria[0])
    words = "Edge in a connected set" if criterion == "p_nbs" else "Single edge"
    return f"{words} with {criterion} {PASSES}", passing if network.directed else passing | passing.T


def _matrix(subject: Subject, result: Result, order: str | None = None) -> Sheet:
    (parcels, network), marks, key = _read(subject, result), {}, {}
    if network.has_links:
        links = np.zeros(network.matrix.shape, bool)
        links[tuple(network.found.T)] = True
        marks[FRAME] = links if network.directed else links | links.T
        key[f"Link with p_fwe {PASSES}: the peak of a cloud of edges"] = FRAME
    if network.criterion and (significant := _significant(network)):
        marks[DOT] = significant[1]
        key[significant[0] + ", in a separate test" * network.has_links] = DOT
    if not marks:
        key["No edge is significant." if network.criteria else "No edge was tested."] = NOTE
    title = _title(result) + (". Rows receive, and columns send" if network.directed else "")
    shown = network.matrix, network.colours, network.units
    return matrix_sheet(title, parcels, parcels.divisions(order), *shown, marks, {**key, **_key(result)})


def _links(subject: Subject, result: Result) -> Sheet:
    sheet = keyed_sheet(3.9, _key(result))
    sheet.heading(_title(result))
    _draw_links(sheet, subject, result, 1.3)
    return sheet


def _draw_links(
    sheet: Sheet, subject: Subject, result: Result, top: float, named: Sequence[str] = ()
) -> None:
    """The brain on the left, from ``top``, and the circle on the right."""
    parcels, network = _read(subject, result)
    edges, notes = network.drawn([parcels.names.index(one) for one in named])
    draw_edges(draw_brain(sheet, 0.05, top, _BRAIN_WIDTH), parcels.mni, edges)
    sheet.colourbar(_BRAIN_WIDTH + 0.25, top + 0.1, 0.9, network.colours, network.units)
    others = network.found if len(network.found) > len(edges.pairs) else network.found[:0]
    notes[0] += ". The others are grey on the circle." if len(others) else "."
    sheet.text(
        0.05, top + _BRAIN_WIDTH / ASPECT + 0.08, sheet.wrapped(" ".join(notes), 4.2), va="top", **sheet.small
    )
    draw_circle(sheet, (3.75, 0.3, 3.3), parcels, edges, others)
    sheet.legend(3.85, 3.68, parcels.divisions().colours, across=True)


def _seed(subject: Subject, result: Result, parcel: str = "") -> Sheet:
    parcels, network = _read(subject, result)
    if parcel not in parcels.names:
        raise ValueError(f"parcel must be one of {', '.join(parcels.names)}, not {parcel!r}.")
    seed, (test, passing) = parcels.names.index(parcel), _significant(network) or ("", None)
    values = np.where(np.arange(len(parcels.names)) == seed, np.nan, network.matrix[:, seed])
    colours = scale_for(values, network.is_signed)
    key = {"Seed": surface.seed_colour(colours), **surface.cortex_key(test)}
    sheet = keyed_sheet(0.5 + 2.7 * surface.HEIGHT, {**key, **_key(result)}, COLUMN)
    sheet.heading(f"{_title(result)}, {'from' if network.directed else 'with'} {parcel}")
    cortex, outlined = (
        surface.Cortex.of(subject.output_dir, parcels.atlas),
        None if passing is None else passing[:, seed],
    )
    cortex.draw(sheet, (0.03, 0.45, 2.7), values, colours, network.units, outlined, seed)
    return sheet


MATRIX = Kind(
    "matrix",
    _is_connectome,
    _matrix,
    "Parcels are ordered by Yeo's networks where the atlas has them, and else by hemisphere and lobe. "
    "Grey is n/a. Links and single edges have separate tests, and that of the links is the more sensitive.",
)
LINKS = Kind("links", _is_connectome, _links, _LINKS)
FIGURES = (MATRIX, LINKS, Kind("seed", _is_connectome, _seed, surface.VIEWS_IN_WORDS))


def _draw_finding(sheet: Sheet, finding: Finding, row: pd.Series) -> None:
    if result := sibling(finding.subject.results, finding.result, suffix="relmat", stat="mean"):
        sheet.title(0.05, 2.6, "b")
        sheet.title(3.85, 0.42, "c")
        _draw_links(sheet, finding.subject, result, 2.64, row[list(finding.tested.keys)].tolist())


def _between(finding: Finding, row: pd.Series) -> str:
    parcels = Parcels.of(finding.subject.output_dir, finding.result.name.entities["atlas"])
    a, b = (parcels.in_words(row[end]) for end in finding.tested.keys)
    return f"from {a} to {b}" if measure_of(finding.result.name).directed else f"between {a} and {b}"


def _between_networks(finding: Finding, row: pd.Series) -> str:
    a, b = (NETWORKS.get(row[end], row[end]) for end in finding.tested.keys)
    return f"within the {a} network" if a == b else f"between the {a} and the {b} network"


def _networks_label(finding: Finding, where: str) -> str:
    return capital(" - ".join(NETWORKS.get(end, end) for end in where.split(" - ")))


def _caution(finding: Finding) -> str:
    measure = measure_of(finding.result.name)
    if finding.contrast.is_mean:
        edges = finding.rows["edges"].sum()
        return "Most edges pass, so these are only peaks of a sheet." * bool(
            2 * edges > len(finding.tests) > 0
        )
    if measure.is_invariant:
        return "A difference in power, noise or rank can change the size of a coupling."
    caution = LEAKAGE_ALONE.replace("make an edge significant", "cause this")
    other = sibling(finding.subject.results, finding.result, meas="mipc")
    if not (other and measure.can_be_confirmed):
        return caution
    keys, theirs = list(finding.tested.keys), other.table(text=finding.tested.keys)
    theirs = theirs[(theirs["p_fwe"] <= ALPHA) & (theirs.get("feature", "") == finding.feature)]
    both = finding.passing.merge(theirs, on=keys)
    confirmed = (both["effect_x"] * both["effect_y"] > 0).sum()
    return f"{caution} mipc, which is free of leakage, confirms {confirmed} of {len(finding.passing)}."


def _units(result: Result, feature: str) -> str:
    return measure_of(result.name).units if feature in ("", "mean_connectivity") else ""


def _axis(finding: Finding) -> str:
    measure = measure_of(finding.result.name)
    if finding.feature:
        return _GRAPH_AXES[finding.feature].format(measure.units)
    return f"{capital(measure.words)} ({measure.units.removeprefix('partial ')})"


def _tested(suffix: str, noun: str, keys: tuple[str, ...], **own: Any) -> Tested:
    shared: dict[str, Any] = {
        "fits": lambda name: name.entities.get("meas") in MEASURES,
        "units": _units,
        "axis": _axis,
        "notes": _notes,
        "caution": _caution,
    }
    return Tested(suffix, noun, keys, _what, **shared | own)


_OF_EDGES = {
    "place": _between,
    "draw": _draw_finding,
    "height": _LINKS_HEIGHT,
    "caption": _LINKS,
    "key": lambda finding: {},
}
FINDINGS = (
    _tested(
        "links", "link", ("node_a", "node_b"), counts=lambda contrast: True, chosen_from="edges", **_OF_EDGES
    ),
    # A link has a sign, so an omnibus test has only edges.
    _tested("edges", "edge", ("node_a", "node_b"), counts=lambda contrast: contrast.is_omnibus, **_OF_EDGES),
    _tested(
        "networks",
        "network pair",
        ("network_a", "network_b"),
        place=_between_networks,
        label=_networks_label,
        height=2.8,
    ),
    _tested(
        "parcels",
        "parcel",
        ("Node",),
        place=in_parcel,
        draw=draw_parcels,
        width=5.3,
        caption=PARCELS_CAPTION,
        key=lambda finding: PARCELS_KEY,
    ),
)
