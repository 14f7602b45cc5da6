"""Figures of the parcels' coverage, and of the leakage between them."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from bids_app.derivatives.read import Result
from bids_app.figures.blocks import Block, Table, series
from bids_app.figures.brain import ASPECT, draw_nodes
from bids_app.figures.panels import Matrix, Panel, pack_readings
from bids_app.figures.parcels import Parcels
from bids_app.figures.sheet import DIVERGING, INK, RED, SEQUENTIAL, Sheet, scale
from bids_app.figures.wording import band_of, by_frequency


def coverage(title: str, output_dir: Path, atlas: str, voxels: Mapping[str, int]) -> Block:
    parcels = Parcels.of(output_dir, atlas)
    counts = np.array([voxels[name] for name in parcels.names])
    sheet, colours = Sheet(7 / ASPECT + 0.1), scale(SEQUENTIAL, 0, counts.max())
    axes = sheet.blank(0.05, 0.05, 7, 7 / ASPECT)
    draw_nodes(
        axes,
        parcels.mni[counts > 0],
        s=60,
        c=colours.to_rgba(counts[counts > 0]),
        edgecolors=INK,
        linewidths=0.4,
    )
    if not counts.all():
        draw_nodes(axes, parcels.mni[counts == 0], s=70, color=RED, marker="X")
    sheet.colourbar(7.4, 0.3, 1.9, colours, "Grid points")
    empty = [name for name, number in voxels.items() if not number]
    return Block(
        title,
        [sheet.picture()],
        "Each parcel's centre, coloured by its grid points inside the head model. A cross has none.",
        f"{np.count_nonzero(counts)} of {len(counts)} parcels are covered, "
        f"by {counts.min()} to {counts.max()} points." + (f" Not covered: {series(empty)}." if empty else ""),
        "Every parcel has several points.",
        "A parcel has none, and is n/a in every result. A finer --grid-mm may reach it.",
        [Table("Grid points of each parcel", ("Parcel", "Points"), list(voxels.items()), folded=True)],
    )


def zero_lag(title: str, output_dir: Path, results: list[Result]) -> Block:
    """The files hold the uncorrected correlations below the diagonal, and the corrected ones above it."""
    parcels, results = Parcels.of(output_dir, results[0].name.entities["atlas"]), by_frequency(results)
    colours, rank, panels, means = scale(DIVERGING, -1, 1), np.argsort(parcels.order), [], []
    for result in results:
        both = parcels.read(result)
        lower = np.tri(len(both), k=-1, dtype=bool)
        before, after = np.where(lower, both, both.T), np.where(lower, both.T, both)
        shown = np.where(rank[:, None] > rank, before, after)
        readings = pack_readings({"Before correction (r)": before, "After correction (r)": after})
        panels.append(Panel(band_of(result), Matrix.of(parcels, shown, colours, "Zero-lag r"), readings))
        sizes = [np.nanmean(np.abs(matrix[lower])) for matrix in (before, after)]
        means.append(f"{result.name.entities['band']} {sizes[0]:.3f} and {sizes[1]:.3f}")
    return Block(
        title,
        [],
        "Correlation between the parcels' signals: before correction below the diagonal, and after it above.",
        f"The mean |r| before and after: {'; '.join(means)}.",
        "The upper triangle is blank after the symmetric correction. "
        "Innovations keeps true zero-lag coupling.",
        "Strong values remain between neighbours, or values near 1 before correction show parcels that the "
        "sensors cannot tell apart.",
        panels=panels,
    )
