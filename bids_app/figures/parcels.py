"""An atlas's parcels in anatomical order, and matrices drawn in that order."""

from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba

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
    "cingulate": YELLOW,
}
_HEMISPHERES = ("left", "midline", "right")


@dataclass(frozen=True)
class Parcels:
    """``table`` is in the atlas's own order, as the matrices are."""

    table: pd.DataFrame

    @classmethod
    def of(cls, output_dir: Path, atlas: str) -> "Parcels":
        return cls(Result.at(parcel_table(output_dir, atlas)).table(text=["lobe", "hemisphere"]))

    @property
    def names(self) -> list[str]:
        return self.table["name"].tolist()

    @property
    def mni(self) -> np.ndarray:
        return self.table[["x", "y", "z"]].to_numpy(float)

    @property
    def order(self) -> np.ndarray:
        """By hemisphere, then lobe, then from front to back."""
        lobes = [(*LOBES, lobe).index(lobe) for lobe in self.table["lobe"].fillna("")]
        return np.lexsort((-self.mni[:, 1], np.array(lobes), self._sides))

    @property
    def _sides(self) -> np.ndarray:
        return np.array([_HEMISPHERES.index(side) for side in self.table["hemisphere"].fillna("midline")])

    def read(self, result: Result) -> np.ndarray:
        matrix, nodes = result.relmat()
        if nodes != self.names:
            raise ValueError(f"{result.path.name} has other parcels than the atlas's table")
        return matrix

    def draw_matrix(self, axes: Axes, matrix: np.ndarray, colours: ScalarMappable) -> None:
        """In `order`, with a strip that shows the lobes."""
        side, order, lobes = self._sides, self.order, self.table["lobe"].tolist()
        size, rim = len(order), max(2, round(len(order) / 26)) if set(lobes) & set(LOBES) else 0
        image = np.ones((size + rim, size + rim, 4))
        image[:size, rim:] = colours.to_rgba(matrix[np.ix_(order, order)])
        image[np.arange(size), rim + np.arange(size)] = 1
        if rim:
            strip = np.array([to_rgba(LOBES.get(lobes[parcel], GREY)) for parcel in order])
            image[:size, : rim - 1], image[size + 1 :, rim:] = strip[:, None], strip
        axes.imshow(
            image, extent=(-rim, size, size + rim, 0), interpolation="nearest" if size < 300 else "auto"
        )
        bounds = np.r_[0, np.flatnonzero(np.diff(side[order])) + 1, size]
        lines = [line for at in bounds for line in (((0, at), (size, at)), ((at, 0), (at, size)))]
        axes.add_collection(LineCollection(lines, colors=INK, linewidths=0.5, clip_on=False), autolim=False)
        for start, stop in pairwise(bounds):
            label = _HEMISPHERES[side[order[start]]]
            label = label if stop - start > size / 5 else label[0].upper()
            axes.text((start + stop) / 2, (size + rim) * 1.01, label, ha="center", va="top", fontsize=8)
            axes.text(
                -rim - size / 100, (start + stop) / 2, label, ha="right", va="center", rotation=90, fontsize=8
            )
