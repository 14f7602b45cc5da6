"""Figures of the windowed CCA, after Figures 7 to 9 of Brookes 2014."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke

from bids_app.derivatives.cca import leakage_of
from bids_app.derivatives.results import Result
from bids_app.report.brain import ASPECT, peak_mm
from bids_app.report.maps import VIEWS_IN_WORDS, Map, draw_panel, map_grid, volume_of
from bids_app.report.page import Block, Section, Table, count
from bids_app.report.sheet import (
    BLUE,
    DIVERGING,
    GREY,
    INK,
    ORANGE,
    RED,
    SERIES,
    Picture,
    Sheet,
    scale,
    scale_for,
)
from bids_app.report.wording import ALPHA, PASSES, select, sibling

_MODES_SHOWN = 3


def add_cca(section: Section, results: list[Result]) -> None:
    for result in select(results, "timefreq"):
        section.add(f"Coupling over time and frequency: {_about(result)}", _time_frequency, result)
    for result in select(results, "timecourse"):
        section.add(f"Coupling against its threshold: {_about(result)}", _time_course, result)
    for result in select(results, "statmap", stat="mode"):
        section.add(f"Spatial modes: {_about(result)}", _modes, result, results)
    for result in select(results, "statmap", stat="cluster"):
        section.add(f"Clusters, mean weights and leakage: {_about(result)}", _clusters, result, results)
    for result in select(results, "eventfreq"):
        section.add(f"Coupling around events: {_about(result)}", _time_frequency, result)
    for result in sorted(
        select(results, "spectrum"), key=lambda one: one.name.entities.get("contrast") != "mean"
    ):
        if "contrast" in result.name.entities and "label" in result.name.entities:
            contrast = f", contrast {result.name.entities['contrast']}".removesuffix(", contrast mean")
            title = (
                f"Spectrum of coupling: {_about(result)}{contrast.replace('contrast meanFor', 'condition ')}"
            )
            section.add(title, _group_spectrum, result)


def _about(result: Result) -> str:
    entities = result.name.entities
    words = [entities["label"], *([f"band {entities['band']}"] if "band" in entities else [])]
    if leakage_of(result.name) == "none":
        words.append("no leakage reduction")
    if conditions := entities.get("desc", "").split("+")[1:]:
        words.append(" within ".join(conditions))
    return ", ".join(words)


def _by_band(table: pd.DataFrame, column: str) -> pd.DataFrame:
    """The first mode, as bands by the windows' centres."""
    first = table[table["mode"] == 1]
    first = first.assign(
        centre=first["onset"] + first["duration"] / 2, excess=first["r"] - first["null_mean"]
    )
    return first.pivot(index=["fmin", "fmax", "band"], columns="centre", values=column)


def draw_time_frequency(
    sheet: Sheet, box: tuple[float, float, float, float], table: pd.DataFrame, title: str = ""
) -> Axes:
    excess, (left, top, width, height) = _by_band(table, "excess"), box
    times, rows = excess.columns.to_numpy(float), len(excess)
    step = float(np.diff(times).min()) if len(times) > 1 else float(table["duration"].iloc[0])
    edges = np.r_[times - step / 2, times[-1] + step / 2]
    limit = float(np.nan_to_num(excess.abs().max(axis=None), nan=1))
    colours, axes = scale(DIVERGING, -limit, limit), sheet.axes(*box, title)
    extent = edges[0], edges[-1], -0.5, rows - 0.5
    axes.imshow(
        colours.to_rgba(excess.to_numpy()),
        origin="lower",
        extent=extent,
        aspect="auto",
        interpolation="nearest",
    )
    for column, style in (
        ("p_fwe", {"linewidths": 0.8, "linestyles": ":"}),
        ("p_fwe_map", {"linewidths": 1.4}),
    ):
        borders = _borders(_by_band(table, column).to_numpy() <= ALPHA, edges)
        halo = [withStroke(linewidth=2.8, foreground="white")] if column == "p_fwe_map" else []
        axes.add_collection(
            LineCollection(borders, colors="black", path_effects=halo, **style), autolim=False
        )
    ticks = range(0, rows, 1 + int(rows * 0.14 / height))
    axes.set_yticks(ticks, ["{:g}\N{EN DASH}{:g}".format(*excess.index[row]) for row in ticks], fontsize=8)
    axes.set(xlabel="Centre of the window (s)", ylabel="Band (Hz)")
    sheet.colourbar(left + width + 0.3, top + 0.1 * height, 0.8 * height, colours, "r minus its null mean")
    return axes


def _borders(chosen: np.ndarray, edges: np.ndarray) -> list[list[tuple[float, float]]]:
    """The sides between chosen cells and the others. A run along a row is one line."""
    padded = np.pad(chosen, 1)
    lines = [
        [(edges[j], i - 0.5), (edges[j], i + 0.5)]
        for i, j in np.argwhere(padded[1:-1, 1:] != padded[1:-1, :-1])
    ]
    for i, row in enumerate(padded[1:] != padded[:-1]):
        lines += [
            [(edges[a], i - 0.5), (edges[b], i - 0.5)] for a, b in np.flatnonzero(np.diff(row)).reshape(-1, 2)
        ]
    return lines


def _time_frequency(title: str, result: Result) -> Block:
    table = result.table()
    excess, p_map, p_band = (_by_band(table, column) for column in ("excess", "p_fwe_map", "p_fwe"))
    height = float(np.clip(0.16 * len(excess), 1.6, 3.6))
    sheet = Sheet(height + 0.85)
    axes = draw_time_frequency(sheet, (0.85, 0.3, 6.9, height), table, "First canonical mode")
    if result.name.suffix == "eventfreq":
        axes.set_xlabel("Centre of the window, from the event (s)")
    side = sheet.axes(8.95, 0.3, 1.9, height, "Mean over time")
    side.axvline(0, color=GREY, linewidth=0.8)
    side.plot(excess.mean(axis=1).to_numpy(), range(len(excess)), "o-", color=BLUE, markersize=3)
    side.set(xlabel="r minus its null mean", ylim=(-0.5, len(excess) - 0.5), yticks=[])
    side.locator_params(axis="x", nbins=3)
    here = "There are too few windows for corrected p-values."
    if p_band.notna().any(axis=None):
        here = (
            f"Of {count(int(excess.count().sum()), 'window')}, {(p_map <= ALPHA).sum(axis=None)} are significant "
            f"over the whole map and {(p_band <= ALPHA).sum(axis=None)} within their band."
        )
    if excess.notna().any(axis=None):
        here += " The mean is greatest at {:g}\N{EN DASH}{:g} Hz.".format(*excess.mean(axis=1).idxmax())
    return Block(
        title,
        [sheet.picture()],
        "Canonical correlation between the two clusters' envelopes, and its spectrum. Solid outlines have "
        f"p {PASSES} corrected over the whole map, and dotted ones within their band. Grey is n/a.",
        here,
        "Episodes within a range of bands, such as beta between the motor cortices. An empty map is a valid result.",
        "Stripes through all bands at once, which come from artefacts, or coupling everywhere, from leakage.",
    )


def _time_course(title: str, result: Result) -> Block:
    table = result.table()
    table["centre"] = table["onset"] + table["duration"] / 2
    first, sheet = table[table["mode"] == 1], Sheet(2.9)
    axes = sheet.axes(0.85, 0.4, 10, 2.0)
    axes.plot(first["centre"], first["r"], color=BLUE, linewidth=1.8, label="mode 1", zorder=3)
    for number, rows in table[table["mode"].between(2, 3)].groupby("mode"):
        axes.plot(rows["centre"], rows["r"], color=SERIES[number], linewidth=0.8, label=f"mode {number}")
    axes.plot(first["centre"], first["null_mean"], ":", color=INK, linewidth=1, label="null mean, mode 1")
    axes.plot(
        first["centre"],
        first["threshold_bonferroni"],
        "--",
        color=INK,
        linewidth=1,
        label="Bonferroni threshold, mode 1",
    )
    passed = first[first["p_fwe"] <= ALPHA]
    axes.plot(
        passed["centre"],
        passed["r"],
        "o",
        color=RED,
        markersize=4,
        label=f"p_fwe {PASSES}",
        zorder=4,
    )
    axes.set(
        xlabel="Centre of the window (s)", ylabel="Canonical correlation (r)", ylim=(0, None), xmargin=0.005
    )
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=6, borderaxespad=0.2)
    tested = f"{len(passed)} of {count(first['r'].count(), 'window')} are significant"
    return Block(
        title,
        [sheet.picture()],
        f"The correlation at {first['fmin'].iloc[0]:g}\N{EN DASH}{first['fmax'].iloc[0]:g} Hz in each window.",
        f"r reaches {first['r'].max():.2f}; {tested if first['p_fwe'].count() else 'p_fwe is n/a'}.",
        "Episodes rise well above the threshold and carry dots.",
        "The line only grazes the threshold, without dots: that threshold alone is too lenient.",
    )


def _modes(title: str, result: Result, results: list[Result]) -> Block:
    (volumes, affine), shares = volume_of(result), result.sidecar()["ExplainedVariance"][:_MODES_SHOWN]
    maps = [
        Map(
            f"Mode {index + 1}: {share:.0%} of the variance",
            volumes[..., index],
            affine,
            "Weight (a.u.)",
            scale_for(volumes[..., index], signed=True),
        )
        for index, share in enumerate(shares)
    ]
    courses = [one for one in select(results, "modes") if one.settings == result.settings]
    return Block(
        title,
        [_with_courses(maps, courses[0].table()) if courses else map_grid(maps)],
        f"The main patterns of the voxels' weights over all windows. {VIEWS_IN_WORDS}",
        f"Mode 1 explains {shares[0]:.0%} and peaks at MNI {peak_mm(volumes[..., 0], affine)} mm.",
        "A few modes explain most of the variance, each with a compact focus in both clusters.",
        "Variance is spread evenly over speckled modes. Weights mean little in windows without coupling.",
    )


def _with_courses(maps: list[Map], table: pd.DataFrame) -> Picture:
    height = 4.75 / ASPECT + 0.5
    sheet = Sheet(height * len(maps) + 0.15)
    for index, one in enumerate(maps):
        draw_panel(sheet, 0.05, height * index, 5.6, one)
        axes = sheet.axes(6.5, height * index + 0.3, 4.35, height - 0.65)
        axes.plot(table["onset"] + table["duration"] / 2, table[f"mode_{index + 1}"], color=BLUE)
        axes.set(ylabel="Loading (a.u.)", xlabel="Centre of the window (s)" if index == len(maps) - 1 else "")
        axes.locator_params(axis="y", nbins=4)
    return sheet.picture()


def _clusters(title: str, result: Result, results: list[Result]) -> Block:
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
        here += f" Regressing out {about['ComponentsRemoved']} seed components left {about['TargetVarianceLeft']:.0%} of the target's variance."
    return Block(
        title,
        [map_grid(maps)],
        VIEWS_IN_WORDS,
        here,
        "Most of the target's variance is left, and the loss is greatest nearest the seed.",
        "Little is left, so that true coupling goes with the leakage. Choose smaller or more distant clusters.",
        folded=True,
    )


def _group_spectrum(title: str, result: Result) -> Block:
    table, about = result.table(), result.sidecar()
    first, sheet = table[table["mode"] == 1], Sheet(3.1)
    frequency = (first["fmin"] + first["fmax"]) / 2
    left, right = sheet.axes(1.0, 0.3, 4.4, 2.3), sheet.axes(6.35, 0.3, 4.5, 2.3)
    left.axhline(0, color=GREY, linewidth=0.8)
    if "excess" in table:
        left.fill_between(
            frequency, first["excess_low"], first["excess_high"], color=BLUE, alpha=0.2, linewidth=0
        )
        left.plot(frequency, first["excess"], "o-", color=BLUE, markersize=3)
        right.plot(
            frequency, 100 * first["share_significant"], "o-", color=ORANGE, markersize=3, clip_on=False
        )
        left.set(ylabel="r minus its null mean")
        right.set(ylabel="Significant windows (%)", ylim=(0, max(5, right.get_ylim()[1])))
        shows = "The first mode's mean over participants with its 95% interval, and the share of significant windows."
        best = first.loc[first["excess"].fillna(-np.inf).idxmax()]
        here = f"It is greatest at {best['fmin']:g}\N{EN DASH}{best['fmax']:g} Hz: {best['excess']:.3f} (n = {best['n']})."
    else:
        passed = first["p_fwe"] <= ALPHA
        for axes, column, label in ((left, "effect", "Effect on r minus its null mean"), (right, "t", "t")):
            axes.plot(frequency, first[column], "o-", color=BLUE, markersize=3)
            axes.plot(frequency[passed], first[column][passed], "*", color=RED, markersize=12)
            axes.set(ylabel=label)
        shows = f"{about['Contrast']} Stars have p_fwe {PASSES}."
        here = f"{passed.sum()} of {count(len(first), 'band')} are significant (n = {first['n'].max()})."
    for axes in (left, right):
        axes.set_xlabel("Centre of the band (Hz)")
    return Block(
        title,
        [sheet.picture()],
        shows,
        here,
        "A peak over neighbouring bands that stands clear of zero.",
        "The same offset in every band, or a rise towards high frequencies, which points to artefacts.",
        [Table.of("The spectrum's values", first.drop(columns=["band", "mode"]), folded=True)],
    )
