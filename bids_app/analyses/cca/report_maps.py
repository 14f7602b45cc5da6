"""Where in the clusters the coupling lies, after Figures 4 and 7 to 9 of Brookes 2014."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bids_app.derivatives.read import Result
from bids_app.figures.blocks import Block
from bids_app.figures.brain import peak_mm
from bids_app.figures.maps import VIEWS_IN_WORDS, Map, draw_panel, map_grid, volume_of
from bids_app.figures.sheet import (
    DIVERGING,
    SERIES,
    Picture,
    Sheet,
    scale,
    scale_for,
)
from bids_app.figures.wording import count, select, series, sibling

_MODES_SHOWN = 3


def mode_maps(result: Result, words: str = "") -> list[Map]:
    (volumes, affine), shares = volume_of(result), result.sidecar()["ExplainedVariance"][:_MODES_SHOWN]
    return [
        _weights(f"Mode {index + 1}{words}: {share:.0%} of the variance", volumes[..., index], affine)
        for index, share in enumerate(shares)
    ]


def _weights(title: str, values: np.ndarray, affine: np.ndarray) -> Map:
    return Map(title, values, affine, "Weight (a.u.)", scale_for(values, signed=True))


def spatial_modes(title: str, result: Result, results: list[Result]) -> Block:
    maps, shares = mode_maps(result), result.sidecar()["ExplainedVariance"]
    courses = [one for one in select(results, "modes") if one.settings == result.settings]
    return Block(
        title,
        [_with_courses(maps, courses[0].table()) if courses else map_grid(maps)],
        f"The main modes of {mapped(result)} over {_windows(result)}. {VIEWS_IN_WORDS}",
        f"Mode 1 explains {shares[0]:.0%} and peaks at MNI {peak_mm(maps[0].values, maps[0].affine)} mm.",
        "A few modes explain most of the variance, each with a compact focus in both clusters.",
        "Variance is spread evenly over speckled modes. Weights mean little in windows without coupling.",
    )


def mapped(result: Result) -> str:
    unmixed = result.settings.get("cca_signals") == "components"
    return "the paired components' patterns" if unmixed else "the voxels' weights"


def _windows(result: Result) -> str:
    about = result.sidecar()
    if "Bands" not in about:
        return "all windows"
    counted = Counter(band for own in about["Bands"].values() for band in own)
    bands = series(f"{band} ({count(n, 'recording')})" for band, n in counted.most_common())
    return (
        f"the significant windows of the {len(about['Bands'])} of {about['ParticipantsTested']} participants "
        f"who had any, in {bands}. "
        "This describes those windows, and is no test of the group"
    )


def _with_courses(maps: list[Map], table: pd.DataFrame) -> Picture:
    top, centres = 1.8 * (len(maps) > 1), (table["onset"] + table["duration"] / 2).to_numpy()
    sheet = Sheet(top + 1.8)
    axes = sheet.axes(6.4, top + 0.35, 4.45, 0.95, "Their time courses")
    for index, one in enumerate(maps):
        draw_panel(sheet, 0.05 + 5.5 * (index % 2), 1.8 * (index // 2), 5.1, one)
        axes.plot(centres, table[f"mode_{index + 1}"].to_numpy(), color=SERIES[index])
    axes.set(ylabel="Loading (a.u.)", xlabel="Centre of the window (s)")
    sheet.legend(
        8.4, top + 0.21, {f"mode {index + 1}": SERIES[index] for index in range(len(maps))}, across=True
    )
    return sheet.picture()


def strongest_windows(course: pd.DataFrame) -> pd.DataFrame:
    """The window furthest above its null mean, and the furthest of those that do not overlap it."""
    first = course.assign(centre=course["onset"] + course["duration"] / 2)[course["mode"] == 1]
    ranked = first.loc[(first["r"] - first["null_mean"]).dropna().sort_values(ascending=False).index]
    apart = ranked[(ranked["onset"] - ranked["onset"].head(1).sum()).abs() >= ranked["duration"]]
    return pd.concat([ranked.head(1), apart.head(1)]).sort_values("onset")


def window_maps(results: Sequence[Result], course: Result, windows: pd.DataFrame) -> list[Map]:
    """The weights in some rows of a time course."""
    found = (one for one in select(results, "statmap", stat="weight") if one.settings == course.settings)
    if not (weights := next(found, None)):
        return []
    image, onsets, maps = weights.image(), np.array(weights.sidecar()["Onsets"]), []
    for window in windows.itertuples():
        values = np.asarray(image.dataobj[..., int(np.abs(onsets - window.onset).argmin())], np.float32)
        title = f"{window.fmin:g}\N{EN DASH}{window.fmax:g} Hz at {window.centre:g} s: r = {window.r:.2f}"
        maps.append(_weights(title, values, image.affine))
    return maps


def clusters(title: str, result: Result, results: list[Result]) -> Block:
    sides, affine = volume_of(result)
    maps = [
        Map(
            "Seed (blue) and target (red)",
            np.select([sides == 1, sides == 2], [-1.0, 1.0]),
            affine,
            "",
            scale(DIVERGING, -1.3, 1.3),
        )
    ]
    here = f"The seed has {np.sum(sides == 1)} voxels and the target {np.sum(sides == 2)}."
    if mean := sibling(results, result, stat="mean"):
        maps.append(Map("Mean weight", *volume_of(mean), "Weight (a.u.)"))
    if leakage := sibling(results, result, stat="leakage"):
        maps.append(Map("Removed by leakage reduction", *volume_of(leakage), "Share of variance"))
        about = leakage.sidecar()
        here += (
            f" Regressing out {about['ComponentsRemoved']} seed components left "
            f"{about['TargetVarianceLeft']:.0%} of the target's variance."
        )
    return Block(
        title,
        [map_grid(maps)],
        VIEWS_IN_WORDS,
        here,
        "Most of the target's variance is left, and the loss is greatest nearest the seed.",
        "Little is left, so that true coupling goes with the leakage. "
        "Choose smaller or more distant clusters.",
    )
