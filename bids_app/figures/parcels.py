"""An atlas's parcels, in the order of their lobes or networks."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd

from bids_app.anatomy.networks import NETWORKS, parcel_networks
from bids_app.derivatives.description import parcel_table
from bids_app.derivatives.read import Result
from bids_app.figures.sheet import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, SKY, YELLOW

LOBES = {
    "frontal": BLUE,
    "sensorimotor": ORANGE,
    "parietal": GREEN,
    "temporal": PURPLE,
    "occipital": SKY,
    "insular": RED,
    "cingulate": INK,
}
_HEMISPHERES = ("left", "midline", "right")
_NETWORKS = (PURPLE, BLUE, GREEN, SKY, YELLOW, ORANGE, RED)  # the nearest to Yeo's own


def runs(labels: Iterable[str]) -> list[tuple[int, int, str]]:
    """Where each run of one label starts and stops."""
    found = groupby(enumerate(labels), lambda item: item[1])
    return [(own[0][0], own[-1][0] + 1, label) for label, run in found if (own := list(run))]


@dataclass(frozen=True)
class Divisions:
    """Lobes or networks: the parcels' order, each one's colour in the atlas's order, and the legend."""

    order: np.ndarray
    of_parcels: list[str]
    colours: dict[str, str]

    @property
    def runs(self) -> list[tuple[int, int, str]]:
        """Where each colour starts and stops, in ``order``."""
        return runs(self.of_parcels[one] for one in self.order)


@dataclass(frozen=True)
class Parcels:
    """``table`` is in the atlas's own order, as the matrices are."""

    table: pd.DataFrame
    atlas: str = ""

    @classmethod
    def of(cls, output_dir: Path, atlas: str) -> "Parcels":
        return cls(Result.at(parcel_table(output_dir, atlas)).table(text=["lobe", "hemisphere"]), atlas)

    @cached_property
    def names(self) -> list[str]:
        return self.table["name"].tolist()

    @cached_property
    def mni(self) -> np.ndarray:
        return self.table[["x", "y", "z"]].to_numpy(float)

    @cached_property
    def order(self) -> np.ndarray:
        """By hemisphere, then lobe, then from front to back."""
        lobes = [(*LOBES, lobe).index(lobe) for lobe in self.table["lobe"].fillna("")]
        return np.lexsort((-self.mni[:, 1], np.array(lobes), self.sides))

    @cached_property
    def sides(self) -> np.ndarray:
        return np.array([_HEMISPHERES.index(side) for side in self.table["hemisphere"].fillna("midline")])

    def read(self, result: Result) -> np.ndarray:
        matrix, nodes = result.relmat()
        if nodes != self.names:
            raise ValueError(f"{result.path.name} has other parcels than the atlas's table")
        return matrix

    def divisions(self, by: str | None = None) -> Divisions:
        """``by`` network, or lobe. By default the first, if the atlas has networks."""
        networks = None if by == "lobe" else parcel_networks(self.atlas)
        if by not in (None, "lobe", "network") or (by == "network" and not networks):
            raise ValueError(f"The parcels of {self.atlas} cannot be ordered by {by!r}, but by 'lobe'.")
        labels, order, colours = self.table["lobe"].tolist(), self.order, LOBES
        if networks:
            labels, colours = (
                [NETWORKS[one] for one in networks],
                dict(zip(NETWORKS.values(), _NETWORKS, strict=True)),
            )
            order = np.lexsort(
                (-self.mni[:, 1], self.sides, np.array([list(NETWORKS).index(one) for one in networks]))
            )
        present = {label: colour for label, colour in colours.items() if label in labels}
        return Divisions(order, [colours.get(label, GREY) for label in labels], present)

    def in_words(self, name: str) -> str:
        """``L_Occipital`` as "the left occipital lobe". A parcel within a lobe keeps its name."""
        side, lobe = self.table.set_index("name").loc[name, ["hemisphere", "lobe"]]
        if name.lower() != f"{str(side)[0]}_{lobe}":
            return name
        return f"the {side} {lobe} {'lobe' if str(lobe).endswith('al') else 'cortex'}"
