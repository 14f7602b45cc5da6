"""The time-frequency map of coupling above its spatial patterns, after Figures 7 to 9 of Brookes 2014."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from bids_app.analyses.cca.names import STRONGEST
from bids_app.analyses.cca.report_maps import mode_maps, strongest_windows, window_maps
from bids_app.derivatives.names import Name, owner_of
from bids_app.derivatives.read import Result
from bids_app.figures.blocks import Subject
from bids_app.figures.contrasts import Contrast
from bids_app.figures.gallery import Kind
from bids_app.figures.key import NOTE, keyed_sheet
from bids_app.figures.maps import VIEWS_IN_WORDS, Map, draw_panel
from bids_app.figures.sheet import BLUE, GREY, INK, Box, Sheet, scale_for
from bids_app.figures.wording import ALPHA, PASSES, select
from bids_app.settings.bands import parse_band

MOST_PEOPLE = 100
_EXCESS = "r minus its null mean"
_OUTLINES = (("p_fwe", "black", 0.6, ":"), ("p_fwe_map", "white", 2.0, "-"), ("p_fwe_map", "black", 0.9, "-"))


def first_mode(table: pd.DataFrame) -> pd.DataFrame:
    """Bands by the windows' centres, under ``excess``, ``p_fwe`` and ``p_fwe_map``."""
    first = table[table["mode"] == 1]
    first = first.assign(
        centre=first["onset"] + first["duration"] / 2, excess=first["r"] - first["null_mean"]
    )
    return first.pivot(
        index=["fmin", "fmax", "band"], columns="centre", values=["excess", "p_fwe", "p_fwe_map"]
    )


def draw_time_frequency(sheet: Sheet, box: Box, cells: pd.DataFrame) -> Axes:
    """``cells`` is as `first_mode` gives it, and may lack the p-values."""
    excess, (left, top, width, height) = cells["excess"], box
    times, rows = excess.columns.to_numpy(float), len(excess)
    step = float(np.diff(times).min()) if len(times) > 1 else 1.0
    edges = np.r_[times - step / 2, times[-1] + step / 2]
    colours, axes = scale_for(excess.to_numpy(float), signed=True), sheet.axes(*box)
    image, extent = (
        colours.to_rgba(excess.to_numpy(float), bytes=True),
        (edges[0], edges[-1], -0.5, rows - 0.5),
    )
    axes.imshow(image, origin="lower", extent=extent, aspect="auto", interpolation="nearest")
    for column, colour, thickness, dashes in _OUTLINES if "p_fwe" in cells else ():
        lines = LineCollection(_borders(cells[column].to_numpy(float) <= ALPHA, edges), colors=colour)
        lines.set(linewidth=thickness, linestyle=dashes, capstyle="projecting" if dashes == "-" else "butt")
        axes.add_collection(lines, autolim=False)
    ticks = range(0, rows, 1 + int(rows * 0.095 / height))
    axes.set_yticks(ticks, ["{:g}\N{EN DASH}{:g}".format(*excess.index[row]) for row in ticks], **sheet.small)
    axes.set(xlabel="Centre of the window (s)", ylabel="Band (Hz)")
    sheet.colourbar(left + width + 0.2, top + 0.1 * height, 0.8 * height, colours, _EXCESS)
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


def mapped_course(results: Sequence[Result], result: Result) -> Result | None:
    """The time course whose patterns go with a recording's map: the strongest band's, if it has one."""
    entities = {key: result.name.entities[key] for key in ("label", "desc")}
    courses = select(results, "timecourse", **entities) if result.name.suffix == "timefreq" else []
    return max(courses, key=lambda one: "cca_bands" in one.settings, default=None)


def _draw(subject: Subject, result: Result) -> Sheet:
    if "contrast" in result.name.entities:
        return _of_group(subject, result)
    cells, course = first_mode(result.table()), mapped_course(subject.results, result)
    windows = strongest_windows(course.table()) if course else pd.DataFrame()
    maps = window_maps(subject.results, course, windows) if course else []
    sheet, axes, side = _laid_out(
        result.name.suffix,
        cells,
        maps,
        f"Coupling of {result.name.entities['label']}: {owner_of(result.path.name)}",
    )
    side.plot(cells["excess"].mean(axis=1).to_numpy(float), range(len(cells)), "o-", color=BLUE, ms=2, lw=1)
    for letter, window in zip("cd", windows.itertuples() if maps else (), strict=False):
        top = len(cells) - 0.5
        axes.plot(
            window.centre, top, marker=7, color=INK, markersize=4, clip_on=False, scalex=False, scaley=False
        )
        axes.annotate(letter, (window.centre, top), (3, 2), textcoords="offset points", **sheet.small)
    return sheet


def _of_group(subject: Subject, result: Result) -> Sheet:
    """``result`` is the mean spectrum. People count once, in the windows that half of them have."""
    people: dict[str, list[pd.DataFrame]] = {}
    table, suffix = result.table(), "timefreq"
    for uri in result.sidecar()["Sources"]:
        run = Result.at(subject.output_dir / uri.removeprefix("bids::"))
        suffix = "eventfreq" if run.name.suffix == "eventspectrum" else "timefreq"
        if (person := owner_of(run.path.name).partition("_")[0]) in people or len(people) < MOST_PEOPLE:
            people.setdefault(person, []).append(
                first_mode(run.beside(run.name.replace(suffix)).table())["excess"]
            )
    first = table[table["mode"] == 1].set_index(["fmin", "fmax", "band"]).sort_index()
    # Recordings' windows may start a fraction of a step apart.
    step = min(
        (np.diff(run.columns).min() for own in people.values() for run in own if run.shape[1] > 1), default=1
    )
    each = [
        pd.concat(run.reindex(first.index).T for run in own)
        .astype(float)
        .groupby(lambda centre: np.floor(centre / step + 0.5))
        .mean()
        for own in people.values()
    ]
    windows = pd.concat(each).groupby(level=0)
    mean = windows.mean().where(2 * windows.count() >= len(each))[2 * windows.size() >= len(each)]
    mean = mean.reindex(np.arange(mean.index.min(), mean.index.max() + 1)).rename(lambda place: place * step)
    modes = select(
        subject.results,
        "statmap",
        stat="mode",
        **{key: result.name.entities[key] for key in ("label", "meas")},
    )
    modes = [
        one
        for one in modes
        if one.settings.get("within") == result.settings.get("within") and suffix == "timefreq"
    ]
    chosen = min(modes, key=lambda one: STRONGEST in one.name.entities["band"], default=None)
    title = f"Coupling of {result.name.entities['label']}: {Contrast.of(result).title}, n = {len(each)}"
    maps = mode_maps(chosen, f", {_band_of_modes(chosen)}")[:2] if chosen else []
    sheet, _, side = _laid_out(suffix, pd.concat({"excess": mean.T}, axis=1), maps, title)
    side.fill_betweenx(
        range(len(first)), first["excess_low"], first["excess_high"], color=BLUE, alpha=0.2, lw=0
    )
    side.plot(first["excess"].to_numpy(), range(len(first)), "o-", color=BLUE, ms=2, lw=1)
    return sheet


def _band_of_modes(modes: Result) -> str:
    name, stated = modes.name.entities["band"], modes.settings.get("cca_map_band")
    if STRONGEST in name:
        return "strongest bands"
    band = parse_band(stated) if stated else None
    return f"{band.fmin:g}\N{EN DASH}{band.fmax:g} Hz" if band and band.name == name else f"band {name}"


def _laid_out(suffix: str, cells: pd.DataFrame, maps: list[Map], title: str) -> tuple[Sheet, Axes, Axes]:
    """With the map's axes, and empty ones for its mean over time."""
    height = float(np.clip(0.1 * len(cells), 1.3, 2.2))
    key = {"Shaded in b: 95% interval": NOTE}
    if "p_fwe" in cells:
        tests = {
            "p_fwe_map": "Solid outline: p {} over the whole map",
            "p_fwe": "Dotted outline: p {} in its band",
        }
        key = {words.format(PASSES): NOTE for p, words in tests.items() if (cells[p] <= ALPHA).any(axis=None)}
    sheet = keyed_sheet(height + 0.75 + 1.3 * bool(maps), key)
    sheet.title(0.05, 0.1, f"a  {title}")
    axes = draw_time_frequency(sheet, (0.7, 0.33, 4.15, height), cells)
    if suffix == "eventfreq":
        axes.set_xlabel("Centre of the window, from the event (s)")
    sheet.title(5.7, 0.1, "b  Mean over time")
    side = sheet.axes(5.75, 0.33, 1.2, height)
    side.axvline(0, color=GREY, linewidth=0.6)
    side.set(xlabel=_EXCESS, ylim=(-0.5, len(cells) - 0.5), yticks=[])
    side.locator_params(axis="x", nbins=3)
    for letter, left, one in zip("cd", (0.05, 3.6), maps, strict=False):
        draw_panel(sheet, left, height + 0.72, 3.45, one, f"{letter}  ")
    return sheet, axes, side


def _fits(name: Name) -> bool:
    is_mean = name.entities.get("contrast", "").partition("For")[0].partition("In")[0] == "mean"
    return "label" in name.entities and (
        name.suffix in ("timefreq", "eventfreq") or (name.suffix == "spectrum" and is_mean)
    )


_SHOWS = (
    "The first canonical correlation between the two regions' envelopes over time and frequency, and its "
    "mean over time. Grey is n/a."
)
OF_RECORDING = (
    f"{_SHOWS} Solid outlines have p {PASSES} corrected over the whole map, and dotted ones within their "
    "band. Below are the spatial patterns of the strongest separate windows, significant or not. "
    f"{VIEWS_IN_WORDS}"
)
COUPLING = Kind(
    "cca",
    _fits,
    _draw,
    f"{_SHOWS} The map is the mean of at most {MOST_PEOPLE} participants by the time since their recordings "
    "began, and is not tested: episodes survive in it only if a task aligns them. The spectrum has its 95% "
    f"interval, and below are the main spatial modes. {VIEWS_IN_WORDS}",
)
