"""Participants' values, and estimates with their 95 % intervals."""

import re
from itertools import count, cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from scipy import special

from bids_app.figures.contrasts import Contrast
from bids_app.figures.sheet import BLUE, GREY, INK, SERIES, Box, Sheet
from bids_app.figures.wording import ALPHA
from bids_app.maths.stats.inference import mean_with_interval

_GOLDEN = (5**0.5 - 1) / 2
_MARKERS = "os^Dv"


def draw_people(sheet: Sheet, box: Box, people: pd.DataFrame, contrast: Contrast, label: str) -> Axes:
    """Joined in pairs, by group, or against the score. ``people`` is a ByPerson table's, with ``value``.

    Where a contrast is between people, two measurements of each become their difference.
    """
    axes, sides = sheet.axes(*box), contrast.repeated[-1] if people["side"].notna().any() else ()
    axes.set_ylabel(_folded(sheet, label))
    people = people.fillna({"group": ""})
    if sides:
        wide = people.pivot(index="participant_id", columns="side", values="value")[list(sides)].dropna()
        people = people.drop_duplicates("participant_id").set_index("participant_id").loc[wide.index]
        if not (contrast.columns and len(sides) == 2):
            _draw_pairs(axes, wide.iloc[:, ::-1] if len(sides) == 2 else wide, people["group"])
            return _with_legend(sheet, axes, people["group"])
        people = people.assign(value=wide[sides[0]] - wide[sides[1]])
        axes.set_ylabel(_folded(sheet, f"{label}, {' minus '.join(sides)}"))
    people = people.dropna(subset="value")
    if sides or contrast.repeated or contrast.is_mean:
        axes.axhline(0, color=GREY, linewidth=0.6, zorder=0)
    if people["score"].notna().any():
        _draw_slopes(axes, people)
        axes.set_xlabel(contrast.columns[0] if len(contrast.columns) == 1 else "Score")
        return _with_legend(sheet, axes, people["group"])
    groups = {str(name): own["value"].to_numpy() for name, own in people.groupby("group")}
    for place, (values, colour) in enumerate(zip(groups.values(), cycle(SERIES))):
        _draw_dots(axes, place + _spread(values), values, colour)
        _draw_mean(axes, place + 0.3, values)
    _name_places(axes, [f"{name}\nn = {len(values)}".strip() for name, values in groups.items()])
    axes.set_xlabel(" and ".join(contrast.columns))
    return axes


def _folded(sheet: Sheet, label: str) -> str:
    """In two lines at most, since a third would leave the page. Units stay together."""
    bound = re.sub(r" \(.{1,2}\)|\(.*\)", lambda units: units[0].replace(" ", "\N{NO-BREAK SPACE}"), label)
    folds = (sheet.wrapped(bound, inches) for inches in count(1.7, 0.1))
    return next(one for one in folds if one.count("\n") < 2).replace("\N{NO-BREAK SPACE}", " ")


def _draw_pairs(axes: Axes, wide: pd.DataFrame, groups: pd.Series) -> None:
    values, places = wide.to_numpy(), np.arange(wide.shape[1])
    x = places + 0.4 * _spread(values[:, 0])[:, None]
    lines = LineCollection(list(np.dstack([x, values])), colors=GREY, linewidths=0.5, zorder=1)
    axes.add_collection(lines)
    colours = np.array(SERIES)[groups.factorize(sort=True)[0] % len(SERIES)]
    for place in places:
        own = colours if groups.nunique() > 1 else SERIES[place % len(SERIES)]
        _draw_dots(axes, x[:, place], values[:, place], own)
        _draw_mean(axes, place + (0.25 if place else -0.25), values[:, place])
    _name_places(axes, list(wide.columns))
    axes.set_xlabel(f"n = {len(values)}")


def _draw_slopes(axes: Axes, people: pd.DataFrame) -> None:
    for (_, own), colour, marker in zip(people.groupby("group"), cycle(SERIES), cycle(_MARKERS)):
        x, y = own["score"].to_numpy(float), own["value"].to_numpy(float)
        _draw_dots(axes, x, y, colour, marker)
        if len(x) > 2 and np.ptp(x):
            line, along = np.polyfit(x, y, 1), np.linspace(x.min(), x.max(), 30)
            variance = np.sum((y - np.polyval(line, x)) ** 2) / (len(x) - 2)
            error = np.sqrt(variance / len(x) * (1 + (along - x.mean()) ** 2 / x.var()))
            fitted, margin = np.polyval(line, along), special.stdtrit(len(x) - 2, 1 - ALPHA / 2) * error
            draw_band(axes, along, fitted, fitted - margin, fitted + margin, colour)


def draw_band(
    axes: Axes, x: np.ndarray, mean: np.ndarray, low: np.ndarray, high: np.ndarray, colour: str
) -> None:
    axes.fill_between(x, low, high, color=colour, alpha=0.18, linewidth=0)
    axes.plot(x, mean, color=colour, linewidth=1)


def draw_effects(axes: Axes, rows: pd.DataFrame, label: str) -> None:
    """A line for each row of a contrast's table, named by its ``where``."""
    places = np.arange(len(rows))
    axes.axvline(0, color=GREY, linewidth=0.6)
    axes.hlines(places, rows["ci_low"], rows["ci_high"], color=BLUE, linewidth=0.9)
    filling = np.where(rows["p_fwe"] <= ALPHA, BLUE, "white").tolist()
    axes.scatter(rows["effect"], places, 14, filling, edgecolors=BLUE, linewidths=0.8, zorder=3)
    axes.set_yticks(places, rows["where"].tolist(), fontsize=6)
    axes.set(xlabel=label, ylim=(len(rows) - 0.5, -0.5))


def _spread(values: np.ndarray) -> np.ndarray:
    """Steps of the golden ratio keep neighbouring values apart."""
    return np.asarray(0.32 * ((0.5 + _GOLDEN * values.argsort().argsort()) % 1 - 0.5))


def _draw_dots(axes: Axes, x: np.ndarray, y: np.ndarray, colour: Any, marker: str = "o") -> None:
    size = 11 if len(x) < 100 else 3
    axes.scatter(x, y, size, c=colour, marker=marker, linewidths=0, alpha=0.85, zorder=2)


def _draw_mean(axes: Axes, place: float, values: np.ndarray) -> None:
    mean, low, high = mean_with_interval(values)
    axes.plot([place] * 3, [low, mean, high], "-D", color=INK, linewidth=1, markersize=3, markevery=[1])


def _name_places(axes: Axes, names: list[str]) -> None:
    is_crowded = len(names) * max(len(line) for name in names for line in name.splitlines()) > 24
    style: dict[str, Any] = {"rotation": 20, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
    labels = [name.splitlines()[0] if is_crowded else name for name in names]
    axes.set_xticks(range(len(names)), labels, **style)
    axes.set_xlim(-0.5, len(names) - 0.5)


def _with_legend(sheet: Sheet, axes: Axes, groups: pd.Series) -> Axes:
    if groups.nunique() > 1:
        left, top = axes.get_position().x0 * sheet.width, (1 - axes.get_position().y1) * sheet.height
        sheet.legend(left, top - 0.06, dict(zip(sorted(set(groups)), cycle(SERIES))), across=True)
    return axes
