"""Connectomes as matrices and on a glass brain, for a recording or a group."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bids_app.derivatives.results import Result
from bids_app.maths.inference import fdr, two_sided_p
from bids_app.report.brain import ASPECT, draw_edges
from bids_app.report.page import Block, Section, Table, count
from bids_app.report.parcels import Parcels
from bids_app.report.sheet import Picture, Sheet, scale_for
from bids_app.report.wording import (
    ALPHA,
    MEASURES,
    band_of,
    by_frequency,
    capital,
    correction,
    grouped,
    select,
    sibling,
)

_DRAWN, _LISTED, _UNFOLDED = 40, 10, 3
_LAYOUT = "Parcels are ordered by hemisphere and lobe; grey is n/a."
_UNITS = {"corr": "r", "pcorr": "partial r", "glasso": "partial r"}


@dataclass(frozen=True)
class Network:
    """One band's matrix, and the edges that may be drawn on the brain."""

    band: str
    matrix: np.ndarray
    directed: bool
    significant: np.ndarray | None = None
    columns: Sequence[tuple[str, np.ndarray]] = ()

    @property
    def distinct(self) -> np.ndarray:
        others = ~np.eye(len(self.matrix), dtype=bool) & np.isfinite(self.matrix)
        return others if self.directed else np.triu(others)

    def strongest(self, most: int, only_significant: bool = True) -> np.ndarray:
        """(k, 2) rows and columns, the strongest first."""
        allowed = self.significant if only_significant and self.significant is not None else True
        pairs = np.argwhere(self.distinct & (self.matrix != 0) & allowed)
        return pairs[np.argsort(-np.abs(self.matrix[tuple(pairs.T)]), kind="stable")[:most]]


def add_connectomes(section: Section, output_dir: Path, results: list[Result]) -> None:
    """A recording's results have ``stat-value``, and a group's ``stat-mean`` and a contrast."""
    matrices = select(results, "relmat", stat="value") + select(results, "relmat", stat="mean")
    groups = grouped(matrices, "contrast", "atlas", "desc", "meas")
    shown: dict[str, int] = {}
    for key in sorted(groups, key=_place):
        contrast, atlas, desc, measure = key
        title = f"{capital(MEASURES[measure])}: {atlas}, {correction(desc)}"
        shown[contrast] = shown.get(contrast, 0) + 1
        make = _of_group if contrast else _of_recording
        title += f", contrast {contrast}" if contrast else ""
        section.add(title, make, output_dir, groups[key], results, shown[contrast] > _UNFOLDED)
    for result in select(results, "agreement"):
        section.add(f"Agreement between corrections: {_agreement_title(result)}", _agreement, result)


def _place(key: tuple[str, ...]) -> tuple:
    contrast, atlas, desc, measure = key
    return (
        contrast != "mean",
        contrast,
        atlas,
        desc.count("+"),
        not desc.startswith("sym"),
        desc,
        list(MEASURES).index(measure),
    )


def _of_recording(
    title: str, output_dir: Path, bands: list[Result], results: list[Result], folded: bool
) -> Block:
    parcels, measure = Parcels.of(output_dir, bands[0].name.entities["atlas"]), bands[0].name.entities["meas"]
    networks, findings = [], []
    for result in by_frequency(bands):
        scores = sibling(results, result, stat="z")
        columns = [("z", parcels.read(scores))] if scores else []
        network = Network(band_of(result), parcels.read(result), result.sidecar()["Directed"], None, columns)
        finding = f"{result.name.entities['band']}: the largest is {np.abs(network.matrix[network.distinct]).max():.2f}"
        for _, z in columns:
            finding += f", and {count(int(np.sum(fdr(two_sided_p(z[network.distinct])) <= ALPHA)), 'edge')} at 5% FDR"
        networks.append(network)
        findings.append(finding)
    return Block(
        title,
        [draw_networks(parcels, networks, _UNITS.get(measure, measure))],
        f"{_LAYOUT} The brain shows the {_DRAWN} strongest edges, significant or not.{_direction(networks)}",
        f"{capital('; '.join(findings))}.",
        "Blocks within lobes, and lines parallel to the diagonal that join matching regions of the hemispheres.",
        "A uniform sheet points to artefacts, and edges only between neighbours to leakage. "
        "Plain speckle is noise: the recording may be too short.",
        [_edge_table(parcels, networks, "Value")],
        folded,
    )


def _of_group(
    title: str, output_dir: Path, bands: list[Result], results: list[Result], folded: bool
) -> Block:
    parcels, measure = Parcels.of(output_dir, bands[0].name.entities["atlas"]), bands[0].name.entities["meas"]
    sidecar, is_mean = bands[0].sidecar(), is_group_mean(bands[0])
    networks, findings = [], []
    for result in by_frequency(bands):
        network = group_network(parcels, result, results)
        passed = {
            name: int(np.sum(p[network.distinct] <= ALPHA)) for name, p in network.columns if name[0] == "p"
        }
        finding = f"{result.name.entities['band']} (n = {len(result.sidecar()['Participants'])}): "
        if passed:
            finding += " and ".join(
                f"{count(number, 'edge')} with {name} \N{LESS-THAN OR EQUAL TO} 0.05"
                for name, number in passed.items()
            )
        else:
            finding += f"the largest is {np.abs(network.matrix[network.distinct]).max():.2f}, untested"
        networks.append(network)
        findings.append(finding)
    units = _UNITS.get(measure, measure)
    left_out = Table(
        "Left out of this result", ("Participant", "Why"), list(sidecar["ParticipantsLeftOut"].items()), True
    )
    return Block(
        title,
        [draw_networks(parcels, networks, f"mean {units}" if is_mean else f"effect on {units}", is_mean)],
        f"{sidecar['Contrast']} {_LAYOUT}{_direction(networks)}",
        f"{capital('; '.join(findings))}.",
        "Edges pass p_fwe, which speaks for the population, and form an anatomical pattern.",
        "Edges pass only the fixed-effects p_fdr, which speaks for these participants alone."
        if is_mean
        else "The whole matrix shifts one way, which differences in noise, power or movement also cause.",
        [
            _edge_table(parcels, networks, "Mean" if is_mean else "Effect"),
            *([left_out] if left_out.rows else []),
        ],
        folded,
    )


def is_group_mean(result: Result) -> bool:
    sidecar = result.sidecar()
    return not (sidecar.get("Paired") or sidecar.get("Formula"))


def group_network(parcels: Parcels, mean: Result, results: list[Result]) -> Network:
    names = {"t": "t", "z": "z", "pfdr": "p_fdr", "pfwe": "p_fwe"}
    found = {name: sibling(results, mean, stat=stat) for stat, name in names.items()}
    columns = {name: parcels.read(result) for name, result in found.items() if result}
    significant = columns["p_fwe"] <= ALPHA if "p_fwe" in columns else None
    return Network(
        band_of(mean), parcels.read(mean), mean.sidecar()["Directed"], significant, list(columns.items())
    )


def draw_networks(
    parcels: Parcels, networks: Sequence[Network], units: str, or_strongest: bool = True
) -> Picture:
    """With ``or_strongest``, a band without significant edges shows its strongest, and says so."""
    sheet = Sheet(3.1 * len(networks) + 0.25)
    for row, network in enumerate(networks):
        colours, top = scale_for([network.matrix[network.distinct]]), 0.3 + 3.1 * row
        parcels.draw_matrix(sheet.blank(0.25, top, 2.6, 2.6, network.band), network.matrix, colours)
        sheet.colourbar(3.15, top + 0.3, 1.9, colours, units)
        pairs = network.strongest(_DRAWN)
        if network.significant is None or (or_strongest and not len(pairs)):
            pairs = network.strongest(_DRAWN, only_significant=False)
            what = f"The {len(pairs)} strongest edges" if len(pairs) > 1 else count(len(pairs), "edge")
            what += "" if network.significant is None else "; none has p_fwe \N{LESS-THAN OR EQUAL TO} 0.05"
        else:
            total = int(np.sum(network.significant & network.distinct))
            what = f"{count(total, 'edge')} with p_fwe \N{LESS-THAN OR EQUAL TO} 0.05"
            what += f"; the {_DRAWN} strongest are drawn" if total > _DRAWN else ""
        sheet.text(7.45, top - 0.14, what, ha="center", color="#566270")
        draw_edges(
            sheet.blank(3.95, top, 7, 7 / ASPECT), parcels.mni, pairs, network.matrix[tuple(pairs.T)], colours
        )
    parcels.draw_legend(sheet)
    return sheet.picture()


def _direction(networks: Sequence[Network]) -> str:
    return " Rows receive, and columns send." if networks[0].directed else ""


def _edge_table(parcels: Parcels, networks: Sequence[Network], value: str) -> Table:
    ends = ("Receiver", "Sender") if networks[0].directed else ("Parcel", "Parcel")
    extra = list(dict.fromkeys(name for network in networks for name, _ in network.columns))
    rows = []
    for network in networks:
        columns, pairs = dict(network.columns), network.strongest(10 * _LISTED)
        if network.significant is None or not len(pairs):
            pairs = network.strongest(_LISTED, only_significant=False)
        for i, j in pairs:
            more = [float(columns[name][i, j]) if name in columns else None for name in extra]
            rows.append(
                [network.band, parcels.names[i], parcels.names[j], float(network.matrix[i, j]), *more]
            )
    return Table("The strongest edges by name", ("Band", *ends, value, *extra), rows, folded=True)


def _agreement_title(result: Result) -> str:
    entities = result.name.entities
    return ", ".join(
        [MEASURES[entities["meas"]], entities["atlas"], entities["band"], *entities["desc"].split("+")[1:]]
    )


def _agreement(title: str, result: Result) -> Block:
    table = Table.of("", result.table())
    shows = "r is the correlation between two corrections' edges, and dice the overlap of those that hold."
    return Block(title, shows=shows, tables=[table], folded=True)
