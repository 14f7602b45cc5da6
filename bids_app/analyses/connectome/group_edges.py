"""Reading the participants' connectomes as vectors of edges, in the form that a contrast compares."""

from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from bids_app.analyses.connectome.group_lengths import goes_with_length, shared_length
from bids_app.analyses.connectome.names import measure_of, stretch_columns
from bids_app.derivatives.read import Result
from bids_app.errors import AnalysisError
from bids_app.group.collection import Load
from bids_app.group.comparisons import Comparison
from bids_app.maths.connectivity.correlation import (
    LARGEST_STORED_R,
    correlation,
    fisher_z,
    partial_from_precision,
)
from bids_app.maths.connectivity.graph import NETWORK_MEASURES, NODE_MEASURES, edge_mask, graph_measures
from bids_app.maths.glasso import LassoPath
from bids_app.notices import listed

_TOLERANCE = 1e-6  # the tables have six digits


@dataclass
class EdgeReader:
    """Reads one kind of matrix as the vector of its distinct edges, each file once."""

    first: Result
    nodes: list[str]
    directed: bool
    _read: dict[Path, np.ndarray] = field(default_factory=dict)
    _graphs: dict[Path, np.ndarray] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.mask = edge_mask(len(self.nodes), self.directed)

    @classmethod
    def like(cls, first: Result) -> "EdgeReader":
        return cls(first, list(first.relmat()[1]), bool(first.sidecar().get("Directed")))

    def __call__(self, result: Result) -> np.ndarray:
        if result.path not in self._read:
            matrix, nodes = result.relmat()
            if list(nodes) != self.nodes:
                raise AnalysisError(
                    "These results cannot be combined, because --atlas differs: "
                    f"{result.path.name} has other "
                    f"parcels than {self.first.path.name}. Run the participant level again with one atlas."
                )
            self._read[result.path] = matrix[self.mask]
        return self._read[result.path]

    def graph(self, result: Result) -> np.ndarray:
        """(graph measures, parcels)."""
        if result.path not in self._graphs:
            self._graphs[result.path] = graph_measures(self.matrix(self(result)))
        return self._graphs[result.path]

    def forget(self) -> None:
        self._read.clear()
        self._graphs.clear()

    def matrix(self, edges: np.ndarray) -> np.ndarray:
        matrix = np.full(self.mask.shape, np.nan)
        matrix[self.mask] = edges
        return matrix if self.directed else np.where(self.mask, matrix, matrix.T)


@dataclass(frozen=True)
class Reading:
    """What a comparison takes from each run."""

    edges: Load
    tested: Load  # the edges, Fisher-transformed if they are correlations
    graph: Load  # (graph measures, parcels)
    sidecar: dict[str, Any]
    is_fair: bool = True  # not if the runs' lengths alone could give an effect


def reading_of(comparison: Comparison, edges: EdgeReader) -> Reading:
    measure = measure_of(comparison.name)
    sidecar: dict[str, Any] = {} if comparison.is_mean else {"StretchDuration": None}
    is_fair = comparison.is_mean or not goes_with_length(comparison)
    if not is_fair and (shared := shared_length(comparison)):
        return _of_stretches(comparison, edges, *shared)
    load: Load = edges
    if measure.lasso and not comparison.is_mean:
        load, sidecar["SharedPenalty"] = _at_shared_penalty(comparison, edges)
    return Reading(
        load,
        (lambda run: fisher_z(load(run), LARGEST_STORED_R)) if measure.is_correlation else load,
        edges.graph if load is edges else lambda run: graph_measures(edges.matrix(load(run))),
        sidecar,
        is_fair,
    )


def _of_stretches(
    comparison: Comparison, edges: EdgeReader, seconds: float, tables: dict[Result, Result]
) -> Reading:
    columns = stretch_columns(seconds)[: 1 + measure_of(comparison.name).is_correlation]
    count, nodes, split = int(edges.mask.sum()), len(edges.nodes), len(NODE_MEASURES)

    @cache
    def read(run: Result) -> np.ndarray:
        return tables[run].numbers(columns, count + split * nodes + len(NETWORK_MEASURES))

    def graph(run: Result) -> np.ndarray:
        own, found = read(run)[count:, 0], np.full((split + len(NETWORK_MEASURES), nodes), np.nan)
        found[:split], found[split:, 0] = own[: split * nodes].reshape(split, -1), own[split * nodes :]
        return found

    sources = comparison.cohort.uris([*comparison.results, *tables.values()])
    about = {"StretchDuration": seconds, "Sources": sources}
    return Reading(lambda run: read(run)[:count, 0], lambda run: read(run)[:count, -1], graph, about)


def _at_shared_penalty(comparison: Comparison, edges: EdgeReader) -> tuple[Load, float | None]:
    """A reader of edges at the median penalty, and that penalty; failing that, the stored edges and None.

    Each recording chose its own. Slower envelopes choose a higher one, which shrinks every edge.
    """
    penalties = {run: about.get("Penalty") for run, about in comparison.sidecars.items()}
    sources = {run: _source(comparison, run) for run in penalties}
    if lacking := {
        run.path.name.partition("_")[0] for run in sources if None in (penalties[run], sources[run])
    }:
        comparison.cohort.warn_once(
            "lasso-penalties-differ",
            "glasso is compared at each recording's own penalty, so it can differ for that reason alone: "
            f"{listed(lacking)} cannot be refitted at a shared one. Run the participant level with "
            "--measures corr glasso.",
        )
        return edges, None
    penalty = float(np.median(np.array([*penalties.values()], float)))

    @cache
    def refitted(result: Result) -> np.ndarray:
        matrix = _correlations(sources[result] or result)
        present = np.isfinite(matrix).sum(axis=1) > 1
        block = np.ix_(present, present)
        matrix[block] = partial_from_precision(LassoPath(matrix[block]).precision(penalty, _TOLERANCE))
        return np.asarray(matrix[edges.mask])

    return refitted, penalty


def _source(comparison: Comparison, result: Result) -> Result | None:
    """A result of the very same envelopes, from which their correlations follow."""
    outputs = comparison.cohort.recording_of(result)
    digest = outputs.record_of(result).digest()
    alike = {name for record in outputs.records if record.digest() == digest for name in record.files}
    names = [result.name.replace(meas=measure) for measure in ("corr", "pcorr")]
    names.append(result.name.replace("timeseries", meas=None, stat=None))
    return next((one for one in map(result.beside, names) if one.path.name in alike), None)


def _correlations(source: Result) -> np.ndarray:
    """(P, P), with NaN for parcels that are not covered."""
    if source.name.suffix == "timeseries":
        envelopes = source.table().dropna(how="all").to_numpy(float).T
        matrix, present = np.full((len(envelopes),) * 2, np.nan), np.isfinite(envelopes).all(axis=1)
        matrix[np.ix_(present, present)] = correlation(envelopes[present])
    else:
        matrix = source.relmat()[0]
    np.fill_diagonal(matrix, 1)
    if source.name.entities.get("meas") == "pcorr":
        present = np.isfinite(matrix).sum(axis=1) > 1
        block = np.ix_(present, present)
        covariance = np.linalg.inv(2 * np.eye(present.sum()) - matrix[block])
        matrix[block] = covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    return matrix
