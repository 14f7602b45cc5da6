"""Group connectomes: the mean, Colclough's fixed-effects z, and random-effects tests of each edge."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bids_app.analyses.connectome import names
from bids_app.analyses.connectome.group_edges import EdgeReader, reading_of
from bids_app.analyses.connectome.group_networks import NetworkPairs
from bids_app.analyses.connectome.group_tables import (
    ABOUT_EDGES,
    ABOUT_GRAPH,
    ABOUT_LINKS,
    edges_table,
    graph_table,
    links_table,
    write_reliability,
)
from bids_app.analyses.connectome.group_tests import Tester, Tests
from bids_app.analyses.connectome.measures import CHECK, MEASURES
from bids_app.analyses.connectome.options import ConnectomeSettings
from bids_app.derivatives.group import connectome as matrix_name
from bids_app.derivatives.names import Name
from bids_app.group.cohort import Cohort
from bids_app.group.collection import Collection
from bids_app.group.comparisons import Comparison, Studies, compare
from bids_app.group.people import write_people
from bids_app.maths.stats.inference import ABOUT_COLUMNS, Inference, fdr
from bids_app.notices import listed

_WITH_MIPC = " It is no less than mipc's, and 1 where their signs differ."
_UNLIKE = 1.1
_INHERITED = (
    "RelationshipMeasure",
    "Weighted",
    "Directed",
    "Atlas",
    "ParcelMethod",
    "Band",
    "LeakageCorrection",
    "Condition",
    "Within",
)

# A statistic's label, its value at each edge, its units and its description.
Statistic = tuple[str, np.ndarray, str, str]


def run(settings: ConnectomeSettings, cohort: Cohort) -> None:
    measures = settings.measures if settings.given("measures") else tuple(MEASURES)
    values = cohort.select(
        "relmat", ("atlas", "bands", "within"), meas=measures, variant=settings.leakage, stat="value"
    )
    tester = Tester(settings.nbs_threshold)
    # Only one atlas, band and measure is in memory at a time. The others' means need mipc's tests.
    families: dict[Name, list[Collection]] = {}
    for collection in sorted(values, key=lambda one: names.measure_of(one.name) != CHECK):
        families.setdefault(collection.name.replace(desc=None), []).append(collection)
    studies: Studies = {}
    paired, writes = False, []
    for collections in families.values():
        edges = EdgeReader.like(collections[0].first)
        for comparison in compare(cohort, collections, studies):
            if comparison.is_mean or _is_like_for_like(comparison):
                writes.append(_tested(comparison, edges, tester))
            paired |= comparison.is_paired
        write_reliability(cohort, collections, edges)
        edges.forget()
    for write in writes:
        write()
    if not (values or cohort.refusals) and any(outputs.find("relmat") for outputs in cohort.recordings):
        cohort.warn_once(
            "connectome-group-skipped",
            "No group connectome is written: none of the participants' matches --atlas, --bands, --measures, "
            "--leakage and --within as given. Leave these out to take all.",
        )
    elif values and (pairing := cohort.pairing) and not paired:
        cohort.warn_once(
            "connectome-contrast-skipped",
            f"No connectome contrast {pairing.label} is written: {pairing.nobody_has('connectomes')}",
        )


def _is_like_for_like(comparison: Comparison) -> bool:
    """With a warning if not. Neither of these can be made alike without the signals."""
    if comparison.ratio_of(lambda about: np.ptp(about.get("AutoregressionRange", [0, 1]))) > _UNLIKE:
        lowest = min(about.get("AutoregressionRange", [np.inf])[-1] for about in comparison.sidecars.values())
        cause = "the band that the autoregression was fitted to"
        remedy = f"Run the participant level with --ar-lowpass {lowest:g}, on recordings with one high-pass."
    elif comparison.ratio_of(lambda about: about.get("EpochShare", 1)) > _UNLIKE:
        cause = "the length of the recordings' epochs"
        remedy = "Cut all recordings into epochs of one length."
    else:
        return True
    comparison.cohort.warn_once(
        "connectome-contrast-skipped",
        f"No contrast {comparison.title} of {comparison.name.entities['meas']} is written: {cause} differs "
        f"along it, which alone changes the edges. {remedy}",
    )
    return False


def _tested(comparison: Comparison, edges: EdgeReader, tester: Tester) -> Callable[[], None]:
    """The call that is returned writes the results, once p_study is known."""
    reading = reading_of(comparison, edges)
    sidecar = comparison.inherited(_INHERITED) | comparison.sidecar | reading.sidecar
    values, tests = comparison.values(reading.edges), tester(comparison, edges, reading)
    of_edges = {"ValidDiagonal": False, "UncoveredParcels": _uncovered(comparison, edges, values)}
    plain = comparison.estimate(values)
    if tests.edges and tests.has_p:
        _write_people(comparison, edges, values, replace(tests.edges.with_estimates_of(plain), study=None))
    return partial(_write, comparison, edges, plain, tests, sidecar, of_edges, tester)


def _write_people(comparison: Comparison, edges: EdgeReader, values: np.ndarray, test: Inference) -> None:
    """Of the links, or of an omnibus test's significant edges."""
    if test.is_omnibus:
        name, table = names.edges, edges_table(edges, test).query("p_fwe <= 0.05")
    else:
        name, table = names.links, links_table(comparison, edges, test := test.of_links())
    if table is not None:
        write_people(
            comparison, name(comparison.name, comparison.contrast), table[["node_a", "node_b"]], values, test
        )


def _write(
    comparison: Comparison,
    edges: EdgeReader,
    plain: Inference,
    tests: Tests,
    sidecar: dict[str, Any],
    of_edges: dict[str, Any],
    tester: Tester,
) -> None:
    cohort, name, contrast = comparison.cohort, comparison.name, comparison.contrast
    writer = cohort.writer(comparison)
    sources = sidecar.get("Sources", writer.sources)
    tested = {"Sources": [*sources, *cohort.uris(tests.mipc)], "TestedWithMipc": bool(tests.mipc)}
    graph = graph_table(comparison, edges.nodes, tests)
    writer.table(names.graph_measures(name, contrast), graph, sidecar | ABOUT_GRAPH | tested)
    if tests.networks and (pairs := NetworkPairs.of(name.entities["atlas"], edges)):
        table = pairs.labels.join((tests.networks if tests.has_p else tests.networks.without_p()).table())
        writer.table(names.networks(name, contrast), table, sidecar | pairs.about | tested)
    sidecar = sidecar | of_edges
    for stat, vector, units, description in _statistics(comparison, plain, tests):
        if (units == "p" and not tests.has_p) or (stat == "z" and not (tests.has_p or comparison.is_mean)):
            continue
        about: dict[str, Any] = {"Description": description, "Units": units, **sidecar}
        if units == "p":
            about |= tested | {"Description": description + (_WITH_MIPC if tests.mipc else "")}
        if tests.scores and stat in ("z", "pfdr"):
            about["Sources"] = cohort.uris([*tests.scores, *(tests.mipc if units == "p" else ())])
        if stat == "pnbs":
            about["Settings"] = {"nbs_threshold": tester.nbs_threshold}
        writer.relmat(matrix_name(name, contrast, stat), edges.matrix(vector), edges.nodes, about)
    if not tests.edges:
        return
    test = (tests.edges if tests.has_p else tests.edges.without_p()).with_estimates_of(plain)
    writer.table(names.edges(name, contrast), edges_table(edges, test), sidecar | ABOUT_EDGES | tested)
    if tests.has_p and not test.is_omnibus:  # a link has a sign
        links = links_table(comparison, edges, test.of_links())
        if links is not None:
            writer.table(names.links(name, contrast), links, sidecar | ABOUT_LINKS | tested)


def _statistics(comparison: Comparison, plain: Inference, tests: Tests) -> Iterator[Statistic]:
    what = "The mean over participants" if comparison.is_mean else "The contrast's estimate"
    what = "The largest difference between two levels" if comparison.is_omnibus else what
    yield "mean", plain.effect, "as the participants' values", f"{what}, after averaging each one's runs."
    if len(np.unique(plain.n)) > 1:
        yield "n", plain.n, "participants", "How many participants have each edge."
    if (z := tests.fixed_z) is not None:
        yield "z", z, "z", "Fixed effects: the sum of the participants' z over the root of their number."
    if (p := tests.fixed_p) is not None:
        yield "pfdr", fdr(p), "p", "Two-sided p of the fixed-effects z, FDR-adjusted over edges."
    if not (test := tests.edges):
        return
    tested = (
        "Fisher-transformed correlations" if names.measure_of(comparison.name).is_correlation else "values"
    )
    stat = "F" if test.is_omnibus else "t"
    words = f"Random effects: {stat} over the participants' {tested}, allowing unequal variances."
    yield stat, getattr(test, stat), stat, words
    over = "edges and pairs of levels" if len(comparison.joint.designs) > 1 and stat == "t" else "edges"
    yield "pfwe", test.p_fwe, "p", f"Two-sided p of {stat}, family-wise over {over} by the resampled maximum."
    yield "pstudy", test.p_study, "p", ABOUT_COLUMNS["p_study"]
    if comparison.is_mean:
        yield "pfdrRandom", test.p_fdr, "p", "Two-sided p of the random-effects t, FDR-adjusted over edges."
    elif not test.is_omnibus:
        words = "The family-wise p of the edge's component (network-based statistic), or 1."
        yield "pnbs", test.p_nbs, "p", words
    if z is None:
        yield "z", test.z, "z", f"Random effects: the normal score of {stat}, allowing for skew."
        yield "pfdr", test.p_fdr, "p", f"Two-sided p of {stat}, FDR-adjusted over {over}."


def _uncovered(comparison: Comparison, edges: EdgeReader, values: np.ndarray) -> dict[str, list[str]]:
    """For each parcel, the participants who have none of its edges."""
    uncovered: dict[str, list[str]] = {}
    values = values.reshape(len(comparison.sides), len(comparison.participants), -1).sum(axis=0)
    for row in np.flatnonzero(np.isnan(values).any(axis=1)):
        for parcel in np.flatnonzero(np.isnan(edges.matrix(values[row])).all(axis=1)):
            uncovered.setdefault(edges.nodes[parcel], []).append(f"sub-{comparison.participants[row]}")
    if uncovered:
        comparison.cohort.warn_once(
            "parcels-uncovered",
            f"Some parcels of {comparison.name.entities['atlas']} ({', '.join(sorted(uncovered)[:8])}"
            f"{', ...' if len(uncovered) > 8 else ''}) are not covered in "
            f"{listed(set().union(*uncovered.values()))}. Each edge uses the participants who have it.",
        )
    return dict(sorted(uncovered.items()))
