"""The states in the reports: each one's map, spectrum and name, their time course, and the contrasts."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from matplotlib import colormaps

from bids_app.analyses.states import FEATURES, MEASURE
from bids_app.derivatives.read import Result
from bids_app.figures.blocks import Block, Section, Subject, Table
from bids_app.figures.contrasts import Contrast
from bids_app.figures.findings import Tested
from bids_app.figures.gallery import Kind
from bids_app.figures.key import group_key, keyed_sheet
from bids_app.figures.sheet import BLUE, GREY, INK, RED, Sheet, logarithmic, scale_for
from bids_app.figures.surface import Cortex
from bids_app.figures.wording import ALPHA, PASSES, capital, select, series, sibling

TITLE = "Brain states"
_ROW_HEIGHT, _COLUMN_WIDTH, _MAP_WIDTH = 1.4, 3.25, 1.65
_SHOWN_S = 8.0
_STATES = (
    "Each state's power on the cortex, as its share above or below the mean over all the time. Beside "
    "it is the spectrum of the four parcels that rise most, in the state (blue) and over all the time "
    "(grey). The names are model-labelled, from the canonical model's own maps."
)


def add_figures(section: Section, subject: Subject) -> None:
    for result in select(subject.results, "states", meas=MEASURE):
        about = result.sidecar()
        title = f"States: {result.name.entities['atlas']}"
        title += f", during {about['Condition']}" if about.get("Condition") else ""
        title += f", within {about['Within']}" if about.get("Within") else ""
        if about.get("Tested"):
            section.add(f"{title}, {Contrast.of(result).words}", _contrast, result)
            continue
        maps = sibling(subject.results, result, suffix="statemaps")
        section.add(title, _states, subject, result, maps)
        if events := sibling(subject.results, result, suffix="events"):
            section.add(f"{title}, time course", _time_course, events)
        if around := sibling(subject.results, result, suffix="eventstates"):
            section.add(f"{title}, around the events", _around, around)


def group_methods(results: Sequence[Result]) -> Iterator[str]:
    if any(one.sidecar()["Tested"] for one in select(results, "states", meas=MEASURE)):
        yield (
            "Each state's occupancy, lifetime, interval and switching rate were tested across participants, "
            "with the family-wise error controlled over each feature's states."
        )


def _labels(result: Result) -> list[str]:
    return [f"{state}. {capital(name)}" for state, name in enumerate(result.sidecar()["StateNames"], 1)]


def _states(title: str, subject: Subject, result: Result, maps: Result | None) -> Block:
    about, table = result.sidecar(), result.table()
    if "feature" in table:
        table = table.pivot(index="state", columns="feature", values="effect")[list(FEATURES)].reset_index()
        table.insert(1, "name", about["StateNames"])
        here = f"The mean of {len(about['Participants'])}."
    else:
        here = (
            f"The negative log likelihood is {about['NegativeLogLikelihood']:.1f} a sample, against "
            f"{about['TrainingMean']:.1f} (SD {about['TrainingSD']:.1f}) in the model's training sessions. "
            f"It is {about['GainOverNoise']:.2f} lower than for steady noise of the same spectra."
        )
    return Block(
        title,
        [subject.picture(STATES, result)] if maps else [],
        _STATES,
        here,
        "Maps that match their names, and lifetimes of about 0.05 to 0.1 s.",
        "One state that takes most of the time, or maps that peak at the rim of the brain.",
        [Table.of("Occupancy (share), lifetime and interval (s), and visits a second", table)],
        folded=bool(about.get("Condition")),
    )


def _draw_states(subject: Subject, result: Result) -> Sheet:
    maps, table = result.beside(result.name.replace("statemaps")), result.table()
    occupancy = (
        table.query("feature == 'occupancy'")["effect"] if "feature" in table else table["occupancy"]
    ).to_numpy()
    labels, cortex = _labels(maps), Cortex.of(subject.output_dir, maps.name.entities["atlas"])
    power = maps.table()["power"].to_numpy().reshape(len(labels), -1)
    spectra = maps.beside(maps.name.replace("statespectra")).table().to_numpy(float)
    spectra = spectra.reshape(len(labels), -1, spectra.shape[1])
    frequencies, density = spectra[0, :, 1], spectra[..., 2:]
    change = power / (occupancy @ np.nan_to_num(power)) - 1
    overall, colours = np.tensordot(occupancy, np.nan_to_num(density), 1), scale_for(change.clip(-1, 1), True)
    key = {**group_key(result), "Spectrum in the state (variance/Hz)": BLUE, "Over all the time": GREY}
    sheet = keyed_sheet(0.05 + _ROW_HEIGHT * ((len(labels) + 1) // 2), key)
    for state, label in enumerate(labels):
        left, top = 0.1 + _COLUMN_WIDTH * (state % 2), _ROW_HEIGHT * (state // 2)
        sheet.text(left, top + 0.1, f"{label}, {occupancy[state]:.0%} of the time", fontweight="bold")
        cortex.draw(sheet, (left, top + 0.2, _MAP_WIDTH), change[state], colours, None)
        axes, top_four = (
            sheet.axes(left + _MAP_WIDTH + 0.42, top + 0.3, 0.9, 0.8),
            np.argsort(-change[state])[:4],
        )
        axes.plot(frequencies, overall[:, top_four].mean(axis=1), color=GREY)
        axes.plot(frequencies, density[state][:, top_four].mean(axis=1), color=BLUE)
        logarithmic(axes)
        axes.set_xticks([10, 20, 40], ["10", "20", "40 Hz"])
        axes.tick_params(labelsize=6)
    sheet.colourbar(6.62, 0.3, 1.0, colours, "Change of power (share)")
    return sheet


STATES = Kind(
    "states",
    lambda name: (
        name.suffix == "states" and name.entities.get("contrast", "mean").partition("+")[0] == "mean"
    ),
    _draw_states,
    _STATES,
)
FIGURES = (STATES,)
FINDINGS = (
    Tested(
        "states",
        "state",
        ("state",),
        lambda labels: labels["feature"].replace("_", " "),
        place=lambda finding, row: (
            f"in state {_labels(finding.result)[int(row['state']) - 1].replace('.', ':', 1)}"
        ),
        label=lambda finding, where: _labels(finding.result)[int(where) - 1],
    ),
)


def _time_course(title: str, events: Result) -> Block:
    labels, table = _labels(events), events.table()
    start = table["onset"].iloc[len(table) // 2]
    shown = table[table["onset"].between(start, start + _SHOWN_S)]
    sheet = Sheet(0.7 + 0.2 * len(labels))
    axes = sheet.axes(1.8, 0.1, 9.0, 0.2 * len(labels))
    axes.barh(shown["state"], shown["duration"], left=shown["onset"], color=BLUE)
    axes.set_yticks(range(1, len(labels) + 1), labels)
    axes.set(xlim=(start, start + _SHOWN_S), ylim=(len(labels) + 0.6, 0.4), xlabel="Time (s)")
    shows = f"{_SHOWN_S:g} s from the middle of the recording. Bad time has no state."
    return Block(
        title,
        [sheet.picture()],
        shows,
        f"There are {len(table):,} visits in all.",
        "Brief visits to all states.",
        "One state for seconds on end.",
    )


def _around(title: str, result: Result) -> Block:
    table, sheet = result.table().set_index("time"), Sheet(2.9)
    axes = sheet.axes(0.7, 0.15, 8.0, 2.25)
    for state, (label, column) in enumerate(zip(_labels(result), table, strict=True)):
        style = "-" if state < 8 else "--"
        axes.plot(table[column], style, color=colormaps["Dark2"](state % 8), label=label)
    axes.axvline(0, color=INK, linewidth=0.7)
    axes.set(xlabel="Time from the onset (s)", ylabel="Occupancy")
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1.05), fontsize=7)
    shows = "Each state's occupancy around the condition's onsets. These curves are not tested."
    return Block(title, [sheet.picture()], shows, f"It spans {len(table)} bins.", folded=True)


def _contrast(title: str, result: Result) -> Block:
    about, table, labels = result.sidecar(), result.table(), _labels(result)
    sheet = Sheet(0.9 + 0.22 * len(labels))
    for column, (feature, rows) in enumerate(table.groupby("feature", sort=False)):
        heading = f"{capital(str(feature).replace('_', ' '))} ({FEATURES[str(feature)]})"
        axes = sheet.axes(1.8 + 2.3 * column, 0.4, 2.0, 0.22 * len(labels), heading)
        axes.barh(rows["state"], rows["effect"], color=np.where(rows["p_fwe"] <= ALPHA, RED, GREY))
        axes.axvline(0, color=INK, linewidth=0.7)
        axes.set_yticks(rows["state"], [""] * len(labels) if column else labels)
        axes.invert_yaxis()
        axes.locator_params("x", nbins=4)
    passing = table[table["p_fwe"] <= ALPHA]
    names = pd.Series(about["StateNames"], range(1, len(labels) + 1))[passing["state"]]
    found = (
        f"{one.replace('_', ' ')} of {name}" for one, name in zip(passing["feature"], names, strict=True)
    )
    return Block(
        title,
        [sheet.picture()],
        f"{about['Contrast']} Red bars have p_fwe {PASSES}, over one feature's states.",
        f"n = {len(about['Participants'])}. With p_fwe {PASSES}: {series(found)}.",
        "A change in a state that suits the question. There may be none.",
        "Occupancies add up to 1, so a fall in one state raises others.",
        [Table.of("All tests", table, True)],
    )
