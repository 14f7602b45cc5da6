"""Reading participants' matrices as vectors of edges."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bids_app.derivatives.read import Result
from bids_app.errors import AnalysisError


@dataclass
class EdgeReader:
    """Reads one kind of matrix as the vector of its distinct edges, each file once."""

    first: Result
    nodes: list[str]
    directed: bool
    _read: dict[Path, np.ndarray] = field(default_factory=dict)

    def __post_init__(self) -> None:
        off_diagonal = ~np.eye(len(self.nodes), dtype=bool)
        self.mask = off_diagonal if self.directed else np.triu(off_diagonal)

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

    def matrix(self, edges: np.ndarray) -> np.ndarray:
        matrix = np.full(self.mask.shape, np.nan)
        matrix[self.mask] = edges
        return matrix if self.directed else np.where(self.mask, matrix, matrix.T)
