"""How far the connectomes of several leakage corrections agree, and which edges hold under all."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from bids_app.analyses.connectome import names
from bids_app.analyses.connectome.estimates import Estimate
from bids_app.analyses.connectome.outputs import MEASURES, ConnectomeOutputs
from bids_app.maths.stats.inference import conjunction_of_scores, fdr, two_sided_p

FALSE_DISCOVERY_RATE = 0.05
STRONGEST_SHARE = 0.1


def write_agreement(
    outputs: ConnectomeOutputs, measure: str, estimates: dict[str, Estimate], mipc_z: np.ndarray | None
) -> None:
    """With ``mipc_z``, an edge is significant only if mipc agrees."""
    first, directed = next(iter(estimates.values())), measure == "isocoh"
    edges = ~np.eye(len(first.value), dtype=bool) if directed else np.tri(len(first.value), k=-1, dtype=bool)
    values = {leakage: estimate.value[edges] for leakage, estimate in estimates.items()}
    held = {leakage: _held(estimate, edges, mipc_z) for leakage, estimate in estimates.items()}
    criterion = f"among the strongest {STRONGEST_SHARE:.0%} of edges"
    if first.z is not None:
        criterion = f"significant at a false discovery rate of {FALSE_DISCOVERY_RATE:g}, with one sign"
        criterion += "" if mipc_z is None else ", together with mipc"
    shared: dict[str, Any] = {"Corrections": list(estimates), "Criterion": criterion}
    labels = *outputs.labels, measure, outputs.desc(names.ALL_CORRECTIONS)

    rows = [_compare(one, other, values, held) for one, other in combinations(estimates, 2)]
    description = f"Agreement between leakage corrections. {MEASURES[measure]}."
    outputs.writer.table(names.agreement(*labels), pd.DataFrame(rows), outputs.sidecar(description, **shared))

    consensus = np.zeros(edges.shape)
    votes = np.sum(list(held.values()), axis=0)
    consensus[edges] = np.where(np.abs(votes) == len(held), np.sign(votes), 0)
    description = (
        f"1 (-1 if negative) where an edge holds under every correction, else 0. {MEASURES[measure]}."
    )
    sidecar = outputs.sidecar(description, Directed=directed, Edges=np.count_nonzero(consensus), **shared)
    outputs.square(names.consensus(*labels), consensus if directed else consensus + consensus.T, sidecar)


def _held(estimate: Estimate, edges: np.ndarray, mipc_z: np.ndarray | None) -> np.ndarray:
    """The sign of each edge that meets the criterion, and 0 for the others."""
    if estimate.z is None:
        values = estimate.value[edges]
        return np.asarray(values > np.quantile(values, 1 - STRONGEST_SHARE), int)
    z = estimate.z[edges]
    p = two_sided_p(z) if mipc_z is None else conjunction_of_scores(z, mipc_z[edges])
    return np.where(fdr(p) <= FALSE_DISCOVERY_RATE, np.sign(z), 0).astype(int)


def _compare(one: str, other: str, values: dict[str, np.ndarray], held: dict[str, np.ndarray]) -> dict:
    varied = np.ptp(values[one]) > 0 and np.ptp(values[other]) > 0  # a lasso may leave no edge
    counts = np.count_nonzero(held[one]), np.count_nonzero(held[other])
    both = np.count_nonzero(held[one] * held[other] > 0)
    return {
        "first": one,
        "second": other,
        "r": np.corrcoef(values[one], values[other])[0, 1] if varied else np.nan,
        "edges_first": counts[0],
        "edges_second": counts[1],
        "edges_both": both,
        "dice": 2 * both / sum(counts) if sum(counts) else np.nan,
    }
