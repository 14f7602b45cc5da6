"""Many result files as one long table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from bids_app.derivatives.read import Result

Labels = Mapping[str, str | None]


@dataclass(frozen=True)
class Matrices:
    """One connectome's statistics, by the column that each fills, and what its rows have in common."""

    labels: Labels
    statistics: Mapping[str, Result]
    directed: bool


def long_edges(connectomes: Sequence[Matrices], columns: Sequence[str]) -> tuple[pd.DataFrame, np.ndarray]:
    """A row for each edge, and how many each connectome has. A directed edge runs from node_a to node_b."""
    codes: dict[str, int] = {}
    ends, values = [], []
    for connectome in connectomes:
        read = {column: result.relmat() for column, result in connectome.statistics.items()}
        names = next(iter(read.values()))[1]
        a, b = _edges(len(names), connectome.directed)
        own = np.array([codes.setdefault(name, len(codes)) for name in names], np.int32)
        ends.append([own[a], own[b]])
        absent = np.full(len(a), np.nan)
        values.append([read[column][0][b, a] if column in read else absent for column in columns])
    node_a, node_b = np.hstack([np.zeros((2, 0), np.int32), *ends])
    table = pd.DataFrame(np.hstack([np.zeros((len(columns), 0)), *values]).T, columns=list(columns))
    for name, own in (("node_b", node_b), ("node_a", node_a)):
        table.insert(0, name, pd.Categorical.from_codes(own, pd.Index(codes)))
    return table, np.array([len(pair[0]) for pair in ends], int)


@cache
def _edges(count: int, directed: bool) -> tuple[np.ndarray, ...]:
    return np.nonzero(~np.eye(count, dtype=bool)) if directed else np.triu_indices(count, 1)


def stacked(results: Sequence[Result]) -> tuple[pd.DataFrame, np.ndarray]:
    """The files' rows, and how many each has."""
    tables = [result.table().rename(columns={"Node": "node"}) for result in results]
    filled = [table for table in tables if len(table)] or tables  # an empty one has no types
    return pd.concat(filled, ignore_index=True), np.array(list(map(len, tables)), int)


def labelled(table: pd.DataFrame, counts: np.ndarray, labels: pd.DataFrame) -> pd.DataFrame:
    """Row i of ``labels``, before each of the next ``counts[i]`` rows of ``table``.

    Text becomes categories, without which a large cohort's millions of rows would take gigabytes.
    """
    text = [name for name in labels if not pd.api.types.is_numeric_dtype(labels[name])]
    compact = labels.astype(dict.fromkeys(text, "category"))
    repeated = compact.take(np.repeat(np.arange(len(labels)), counts)).reset_index(drop=True)
    return pd.concat([repeated, table], axis=1)
