"""Figures of the windowed CCA, after Figures 7 to 9 of Brookes 2014."""

from collections.abc import Callable

from bids_app.analyses.cca.methods import group_methods
from bids_app.analyses.cca.names import MEASURE, STRONGEST, leakage_of
from bids_app.analyses.cca.report_figure import COUPLING, OF_RECORDING, first_mode, mapped_course
from bids_app.analyses.cca.report_maps import clusters, mapped, spatial_modes, strongest_windows, window_maps
from bids_app.analyses.cca.report_spectrum import group_spectrum
from bids_app.derivatives.names import as_label
from bids_app.derivatives.read import Result
from bids_app.figures.blocks import Block, Section, Subject
from bids_app.figures.contrasts import Contrast, time_of
from bids_app.figures.findings import Tested
from bids_app.figures.maps import map_grid
from bids_app.figures.sheet import (
    BLUE,
    GREY,
    INK,
    RED,
    SERIES,
    Sheet,
)
from bids_app.figures.wording import ALPHA, PASSES, count, select, series, sibling

__all__ = ["FIGURES", "FINDINGS", "TITLE", "add_figures", "group_methods"]

TITLE = "Windowed CCA"
FIGURES = (COUPLING,)
FINDINGS = (
    Tested(
        "spectrum",
        "band",
        ("band",),
        lambda labels: (
            f"coupling of {labels['label']}" + " without leakage reduction" * (labels["meas"] != MEASURE)
        ),
        lambda name: "label" in name.entities,
        units=lambda result, feature: "excess r",
        place=lambda finding, row: f"at {row['fmin']:g}\N{EN DASH}{row['fmax']:g} Hz",
    ),
)
_UNTESTED = "there are too few windows for p_fwe, so none can carry a dot"
_BAD = "Stripes through all bands at once, which come from artefacts, or coupling everywhere, from leakage."


def add_figures(section: Section, subject: Subject) -> None:
    results = subject.results

    def add(title: str, make: Callable[..., Block], result: Result, *more: object, after: str = "") -> None:
        choice = {"Pair of regions": result.name.entities["label"]}
        section.add(f"{title}: {_about(result)}{after}", make, result, *more, choice=choice)

    for result in select(results, "timefreq"):
        add("Coupling over time and frequency", _time_frequency, result, subject)
    for result in sorted(
        select(results, "spectrum"), key=lambda one: one.name.entities.get("contrast") != "mean"
    ):
        if "contrast" in result.name.entities and "label" in result.name.entities:
            contrast, during = Contrast.of(result), time_of(result)
            after = ("" if contrast.is_mean else f", {contrast.words}") + (
                f", during {during}" if during else ""
            )
            if contrast.is_mean and result.table()["excess"].count():
                add("Coupling over time and frequency", _of_group, result, subject, after=after)
            add("Spectrum of coupling", group_spectrum, result, after=after)
    for result in select(results, "timecourse"):
        add("Coupling against its threshold", _time_course, result, results)
    for result in select(results, "statmap", stat="mode"):
        add("Spatial modes", spatial_modes, result, results)
    for result in select(results, "statmap", stat="cluster"):
        if "cca_bands" not in result.settings:  # the strongest band's would all but repeat it
            add("Clusters, mean weights and leakage", clusters, result, results)
    for result in select(results, "eventfreq"):
        add("Coupling around events", _time_frequency, result, subject)


def _about(result: Result) -> str:
    entities = result.name.entities
    words = [entities["label"], *([f"band {entities['band']}"] if "band" in entities else [])]
    within = result.settings.get("within")
    if within and "band" in entities and words[-1].endswith(tag := f"In{as_label(within)}"):
        words[-1:] = words[-1].removesuffix(tag), f"during {within}"
    words = [word.replace(f"band {STRONGEST}", "each recording's strongest band") for word in words]
    if result.settings.get("cca_signals") == "components":
        words.append("unmixed components")
    if leakage_of(result.name) == "none":
        words.append("no leakage reduction")
    if conditions := result.name.conditions:
        words.append(f"during {' within '.join(conditions)}")
    return ", ".join(words)


def _of_group(title: str, result: Result, subject: Subject) -> Block:
    here = f"n = {len(result.sidecar()['Participants'])}."
    good = "A range of bands that stands out at all times, with a compact focus in both regions."
    return Block(title, [subject.picture(COUPLING, result)], COUPLING.caption, here, good, _BAD)


def _time_frequency(title: str, result: Result, subject: Subject) -> Block:
    cells = first_mode(result.table()).astype(float)
    excess, p_map, p_band = (cells[column] for column in ("excess", "p_fwe_map", "p_fwe"))
    here = "There are too few windows for corrected p-values, so nothing is outlined, however strong."
    untested = result.sidecar().get("UntestedBands", {})
    if len(untested) == len(excess):
        here = "Nothing is outlined."
    elif p_band.notna().any(axis=None):
        here = (
            f"Of {count(int(excess.count().sum()), 'window')}, "
            f"{(p_map <= ALPHA).sum(axis=None)} are significant "
            f"over the whole map and {(p_band <= ALPHA).sum(axis=None)} within their band."
        )
    if excess.notna().any(axis=None):
        here += " The mean is greatest at {:g}\N{EN DASH}{:g} Hz.".format(*excess.mean(axis=1).idxmax())
    for reason in dict.fromkeys(untested.values()):
        bands = series(band for band in untested if untested[band] == reason)
        here += f" There is no test in {bands}: {reason}."
    if trials := result.sidecar().get("Trials"):
        here += f" Each window pools at most {count(trials, 'trial')}; with too few for a band, it is n/a."
    return Block(
        title,
        [subject.picture(COUPLING, result)],
        OF_RECORDING,
        here,
        "Episodes within a range of bands, such as beta between the motor cortices. "
        "An empty map is a valid result.",
        _BAD,
    )


def _time_course(title: str, result: Result, results: list[Result]) -> Block:
    table = result.table()
    table["centre"] = table["onset"] + table["duration"] / 2
    first, sheet = table[table["mode"] == 1], Sheet(2.9)
    axes = sheet.axes(0.85, 0.4, 10, 2.0)
    axes.plot(first["centre"], first["r"], color=BLUE, linewidth=1.8, label="mode 1", zorder=3)
    for number, rows in table[table["mode"].between(2, 3)].groupby("mode"):
        axes.plot(rows["centre"], rows["r"], color=SERIES[number], linewidth=0.8, label=f"mode {number}")
    axes.plot(first["centre"], first["null_mean"], ":", color=INK, linewidth=1, label="null mean, mode 1")
    if (threshold := first["threshold_bonferroni"]).count():
        axes.plot(first["centre"], threshold, "--", color=INK, lw=1, label="Bonferroni threshold, mode 1")
    passed = first[first["p_fwe"] <= ALPHA]
    axes.plot(
        passed["centre"],
        passed["r"],
        "o",
        color=RED,
        markersize=4,
        label=f"p_fwe {PASSES}" if first["p_fwe"].count() else None,
        zorder=4,
    )
    axes.set(
        xlabel="Centre of the window (s)", ylabel="Canonical correlation (r)", ylim=(0, None), xmargin=0.005
    )
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=6, borderaxespad=0.2)
    peaks, whole = strongest_windows(table), sibling(results, result, suffix="timefreq", band=None)
    # The map over time and frequency may have them already.
    maps = [] if whole and mapped_course(results, whole) == result else window_maps(results, result, peaks)
    for centre in peaks["centre"]:
        axes.axvline(centre, color=GREY, linewidth=0.8, zorder=0)
    why, caveat = (
        ("the band with the strongest significant coupling", "It was picked for its peak, which flatters r.")
        if "cca_bands" in result.settings
        else ("--cca-map-band", "Coupling in a narrower band can show in the map above and not here.")
    )
    tested = f"{len(passed)} of {count(first['r'].count(), 'window')} are significant"
    if reasons := result.sidecar().get("UntestedBands"):
        tested = f"the band has no test, because {series(reasons.values())}"
    elif not first["p_fwe"].count():
        tested = _UNTESTED
    return Block(
        title,
        [sheet.picture(), *([map_grid(maps)] if maps else [])],
        "The correlation at "
        f"{first['fmin'].iloc[0]:g}\N{EN DASH}{first['fmax'].iloc[0]:g} Hz ({why}) in each window, "
        f"with grey lines at the strongest separate windows. For those, {mapped(result)} are drawn "
        f"{'here' if maps else 'above'}, significant or not. {caveat}",
        f"r reaches {first['r'].max():.2f}; {tested}.",
        "Episodes rise well above the threshold and carry dots.",
        "The line only grazes the threshold, without dots: only the dots are significant.",
    )
