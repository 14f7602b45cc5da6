"""Findings: how an analysis's tables of tests become sentences and figures."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bids_app.derivatives import group as names
from bids_app.derivatives.names import Name
from bids_app.derivatives.read import Result
from bids_app.figures.blocks import Subject
from bids_app.figures.contrasts import Contrast, time_of
from bids_app.figures.estimates import draw_effects, draw_people
from bids_app.figures.key import NOTE, Key, keyed_sheet
from bids_app.figures.parcels import Parcels
from bids_app.figures.sheet import COLUMN, MINUS, PAGE, Sheet, scale_for
from bids_app.figures.surface import VIEWS_IN_WORDS, Cortex, cortex_key
from bids_app.figures.wording import ALPHA, PASSES, capital, count, sibling

POWER = 0.8
BESIDE = 2.25  # inches: where the room beside the participants' values starts
_NUMBERS = ("effect", "ci_low", "ci_high", "d", "n", "dof", "p_fwe", "p_study")
_PEOPLE = (
    "Each dot is a participant, not adjusted for covariates. Black marks and shaded bands are 95% intervals "
    "of a mean or a line. A result that is picked as the clearest of many overstates its effect."
)
_EFFECTS = f"Beside them are effects with their 95% intervals, filled where p_fwe {PASSES}."
_DIFFERENCES = f"Beside them is the largest difference between two levels, filled where p_fwe {PASSES}."
_WIDEST = 3  # times the median parcel's interval
TOO_FEW = (
    "Unless it is significant, a parcel is grey if fewer than half of the participants have it, or if some "
    f"lack it and its interval is over {_WIDEST} times as wide as the median parcel's."
)
PARCELS_CAPTION = f"Outlined parcels have p_fwe {PASSES}, and striped ones do not. {TOO_FEW} {VIEWS_IN_WORDS}"
PARCELS_KEY = cortex_key(f"p_fwe {PASSES}", "too few people")


def _stated_units(result: Result, feature: str) -> str:
    about = result.sidecar()
    return str(about.get("EffectUnits", {}).get(feature) or about.get("Units", ""))


def _draw_effects(sheet: Sheet, finding: "Finding", row: pd.Series) -> None:
    every = finding.rows.dropna(subset="effect")
    rows = every.loc[every.index.isin([row.name, *every.sort_values("p_fwe").index[:17]])]
    axes = sheet.axes(BESIDE + 1.75, 0.62, 2.95, finding.tested.height - 1.1)
    some = f"The clearest {len(rows)} of {count(len(every), finding.tested.noun)}"
    sheet.title(BESIDE + 0.3, 0.42, f"b  {some if len(rows) < len(every) else 'All effects'}")
    rows = rows.assign(where=[finding.tested.label(finding, where) for where in rows["where"]])
    draw_effects(axes, rows, finding.effect_label)


def _effects_key(finding: "Finding") -> Key:
    bars = "" if finding.contrast.is_omnibus else "Lines: 95% intervals"
    return {bars: NOTE, f"Filled in b: p_fwe {PASSES}": NOTE}


def mapped_effects(rows: pd.DataFrame, people: int) -> pd.Series:
    """One feature's effects, without those of `TOO_FEW`, whose chance extremes would set the colours."""
    width = rows.reindex(columns=["ci_low", "ci_high"]).diff(axis=1)["ci_high"]
    is_vague = (rows["n"] < people) & (width > _WIDEST * width.median())
    return rows["effect"].where((rows["p_fwe"] <= ALPHA) | ~(is_vague | (2 * rows["n"] < people)))


def draw_parcels(sheet: Sheet, finding: "Finding", row: pd.Series, width: float = 2.35) -> None:
    """For a table with a row for each parcel."""
    root, atlas = finding.subject.output_dir, finding.result.name.entities["atlas"]
    rows = finding.rows.set_index("where").reindex(Parcels.of(root, atlas).names)
    effect = mapped_effects(rows, len(finding.result.sidecar()["Participants"])).to_numpy()
    significant = rows["p_fwe"].to_numpy() <= ALPHA
    sheet.title(BESIDE + 0.05, 0.42, "b  All parcels")
    box, colours = (BESIDE + 0.05, 0.62, width), scale_for(effect, signed=True)
    Cortex.of(root, atlas).draw(sheet, box, effect, colours, finding.effect_label, significant)


def _axis(finding: "Finding") -> str:
    words = capital(finding.tested.what(finding.result.name.entities | {"feature": finding.feature}))
    has_units = 0 < len(finding.units) < 25 and finding.units != "dimensionless"
    return f"{words} ({finding.units})" if has_units else words


def _at(finding: "Finding", row: pd.Series) -> str:
    return f"in {finding.tested.noun} {row['where']}"


def in_parcel(finding: "Finding", row: pd.Series) -> str:
    parcels = Parcels.of(finding.subject.output_dir, finding.result.name.entities["atlas"])
    return f"in {parcels.in_words(row['where'])}"


@dataclass(frozen=True)
class Tested:
    """A kind of table with a contrast's columns. Each of its values of ``feature`` makes one sentence."""

    suffix: str
    noun: str  # what a row is
    keys: tuple[str, ...]  # the columns that name a row
    what: Callable[[Mapping[str, str]], str]  # was measured, from the name's entities and the ``feature``
    fits: Callable[[Name], bool] = lambda name: True
    units: Callable[[Result, str], str] = _stated_units  # of a feature's effect
    axis: Callable[["Finding"], str] = _axis  # the label of the participants' values
    band: Callable[[str], str | None] = lambda feature: None
    place: Callable[["Finding", pd.Series], str] = _at
    label: Callable[["Finding", str], str] = lambda finding, where: where  # of a row, in the figure
    caution: Callable[["Finding"], str] = lambda finding: ""
    counts: Callable[[Contrast], bool] = lambda contrast: not contrast.is_mean
    chosen_from: str = ""  # for a table of only what is significant, the suffix of the one with all tests
    has_peaks: bool = False  # whether each row is the best of more tests than the table tells
    # Fills the figure to the right of `BESIDE`, and below the participants' values.
    draw: Callable[[Sheet, "Finding", pd.Series], None] = _draw_effects
    height: float = 2.65
    width: float = PAGE
    caption: str = _EFFECTS
    key: Callable[["Finding"], Key] = _effects_key  # to what `draw` draws
    notes: Callable[[Result], Key] = lambda result: {}  # on what was measured

    def findings(self, subject: Subject, result: Result) -> Iterator["Finding"]:
        name = result.name
        if (name.suffix, name.extension) != (self.suffix, ".tsv") or "contrast" not in name.entities:
            return
        if not self.fits(name) or not self.counts(contrast := Contrast.of(result)):
            return
        table, tested = _read(result, self.keys), self
        if self.noun == "parcel" and not Cortex.is_known(subject.output_dir, name.entities["atlas"]):
            tested = replace(
                self, place=_at, draw=_draw_effects, width=PAGE, caption=_EFFECTS, key=_effects_key
            )
        for feature, rows in table.groupby("feature", sort=False) if "feature" in table else [("", table)]:
            yield Finding(tested, subject, result, contrast, str(feature), rows)


@dataclass(frozen=True, eq=False)
class Finding:
    """One feature of one table, which `passing` may show to have nothing."""

    tested: Tested
    subject: Subject
    result: Result
    contrast: Contrast
    feature: str
    rows: pd.DataFrame

    @cached_property
    def passing(self) -> pd.DataFrame:
        """The clearest first."""
        return self.ranked[self.ranked["p_fwe"] <= ALPHA]

    @cached_property
    def ranked(self) -> pd.DataFrame:
        size = -self.rows["d"].fillna(self.rows["effect"]).abs()
        return self.rows.iloc[np.lexsort((size, self.rows["p_fwe"], self.rows["p_study"]))]

    @cached_property
    def tests(self) -> pd.DataFrame:
        """All that were made and corrected together."""
        every = sibling(self.subject.results, self.result, suffix=self.tested.chosen_from or None)
        rows = _read(every, self.tested.keys) if every and self.tested.chosen_from else self.rows
        return rows.dropna(subset="p_fwe")

    @cached_property
    def what(self) -> str:
        during = f" during {time}" if (time := time_of(self.result)) else ""
        return self.tested.what(self.result.name.entities | {"feature": self.feature}) + during

    @cached_property
    def units(self) -> str:
        units = self.tested.units(self.result, self.feature)
        return units.replace("^2", "\N{SUPERSCRIPT TWO}").replace("log10 ratio", "log10 share")

    @property
    def short_units(self) -> str:
        """Of a difference. None, if they need a sentence."""
        units = "log10" if self.units.startswith("log10") else self.units
        return units if len(units) < 13 else ""

    @property
    def effect_label(self) -> str:
        if self.feature and not self.short_units:
            return f"{self._effect} ({self.feature.replace('_', ' ')})"
        return f"{self._effect} ({self.short_units})".removesuffix(" ()")

    @property
    def sentence(self) -> str:
        peak, noun, total = self.passing.iloc[0], self.tested.noun, len(self.passing)
        rising = bool(peak["effect"] > 0)
        alike = total if self._is_unsigned else int(((self.passing["effect"] > 0) == rising).sum())
        words = capital(self.contrast.says(self.what, rising))
        if self.is_alone:
            return f"{words}."
        words += (
            f" in {count(alike, noun)}"
            if self.tested.chosen_from
            else f" in {alike} of {count(len(self.tests), noun)}"
        )
        words += f", {'most clearly ' if alike > 1 else ''}{self.tested.place(self, peak)}"
        largest = self.passing.loc[(self.passing["effect"] * (1 if rising else -1)).idxmax()]
        if largest.name != peak.name and not self.tested.chosen_from:
            words += f" and most strongly {self.tested.place(self, largest)}"
        return words + (f"; the opposite held in {total - alike}." if alike < total else ".")

    def numbers(self, row: pd.Series) -> str:
        """Those that the table has: an omnibus test lacks some, and so does an earlier release's."""
        units = self.short_units
        words = f"{self._effect} {row['effect']:.3g} {units}".strip()
        if self.contrast.columns and not self.contrast.levels and not self._is_unsigned:
            words += f" per unit of {self.contrast.columns[0]}"
        if np.isfinite(row["ci_low"]):
            words += f" (95% interval {row['ci_low']:.3g} to {row['ci_high']:.3g})"
        words += f", a factor of {10 ** row['effect']:.3g}" if units == "log10" else ""
        forms = {"d": ".2f", "n": ".0f", "p_fwe": ".2g", "p_study": ".2g"}
        others = (f"{key} = {row[key]:{form}}" for key, form in forms.items() if np.isfinite(row[key]))
        return f"{words}; {', '.join(others)}.".replace(" -", f" {MINUS}")

    def detectable(self) -> tuple[float, float]:
        """The d that is found with `POWER` in one planned test, and after Bonferroni's correction."""
        tests = self.tests
        margin = (tests["ci_high"] - tests["ci_low"]) / 2 * tests["d"] / tests["effect"]
        if not (margin := margin[np.isfinite(margin)]).size:
            return np.nan, np.nan
        dof, levels = tests["dof"].median(), ALPHA / np.array([1, len(tests)])
        critical = special.stdtrit(dof, 1 - levels / 2)
        single, corrected = margin.median() / critical[0] * special.nctdtrinc(dof, 1 - POWER, critical)
        return float(single), np.nan if self.tested.has_peaks else float(corrected)

    def people(self, row: pd.Series) -> pd.DataFrame | None:
        """Each participant's ``value`` in this row, if the group level has kept them."""
        if not (
            kept := sibling(
                self.subject.results, self.result, suffix=names.by_person(self.result.name).suffix
            )
        ):
            return None
        table = kept.table(text=["side", "group"])
        column = names.person_column([*row[list(self.tested.keys)], *filter(None, [self.feature])])
        return table.loc[:, :"score"].assign(value=table[column]) if column in table else None

    @property
    def caption(self) -> str:
        beside = self.tested.caption
        beside = _DIFFERENCES if beside == _EFFECTS and self.contrast.is_omnibus else beside
        return _PEOPLE + ("" if self.is_alone else f" {beside}")

    def figure(self, row: pd.Series) -> Sheet:
        """Every participant's value in one row, beside the analysis's picture of all rows."""
        key = {} if self.is_alone else {self.contrast.effect: NOTE, **self.tested.key(self)}
        height, width = (2.58, COLUMN) if self.is_alone else (self.tested.height, self.tested.width)
        sheet = keyed_sheet(height, {**key, **self.tested.notes(self.result)}, width)
        sheet.heading(f"{capital(self.what)}: {self.contrast.title}")
        left, width = (0.8, 2.3) if self.is_alone else (0.72, BESIDE - 0.82)
        if (people := self.people(row)) is None:
            sheet.text(left, 1.3, "The participants' values\nwere not kept for this one.")
        else:
            box = left, 0.55 if self.is_alone else 0.62, width, 1.45
            draw_people(sheet, box, people, self.contrast, self.tested.axis(self))
        if not self.is_alone:
            place = self.tested.label(self, row["where"])
            place = f"{capital(self.tested.noun)} " * row["where"].isdigit() + place
            sheet.text(0.05, 0.42, sheet.wrapped(f"a  {place}", BESIDE - 0.2), fontweight="bold")
            self.tested.draw(sheet, self, row)
        return sheet

    def labels(self) -> dict[str, Any]:
        entities = self.result.name.entities
        return {
            "contrast": entities["contrast"],
            "atlas": entities.get("atlas"),
            "band": entities.get("band") or self.tested.band(self.feature),
            "measure": entities.get("meas"),
            "feature": self.feature or None,
        }

    @property
    def _effect(self) -> str:
        return "Largest difference" if self.contrast.is_omnibus else "Effect"

    @property
    def _is_unsigned(self) -> bool:
        return self.contrast.is_omnibus or len(self.contrast.columns) > 1

    @property
    def is_alone(self) -> bool:
        """Whether the one row stands for the whole brain."""
        return self.rows["where"].tolist() == ["all"]


def _read(result: Result, keys: tuple[str, ...]) -> pd.DataFrame:
    table = result.table(text=keys)
    table = table.reindex(columns=list(dict.fromkeys([*table, *_NUMBERS])))
    where = [" - ".join(map(str, own)) for own in table[list(keys)].itertuples(index=False)]
    return table.astype(dict.fromkeys(_NUMBERS, float)).assign(where=where)
