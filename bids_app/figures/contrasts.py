"""A group result's contrast in words."""

import re
from dataclasses import dataclass

from bids_app.derivatives.names import as_label, contrast_label, owner_of
from bids_app.derivatives.read import Result
from bids_app.figures.wording import capital, series

_ENTITIES = {"ses": "session", "task": "task", "acq": "acquisition"}


@dataclass(frozen=True)
class Contrast:
    """A result is a difference of differences: a recording's conditions, then pairs, then people.

    ``repeated`` has the labels of those within a person, and ``columns`` what is tested between people.
    """

    group: str  # the session, task and acquisition, as in file names
    sentence: str
    repeated: tuple[tuple[str, ...], ...] = ()
    columns: tuple[str, ...] = ()
    levels: tuple[str, ...] = ()
    covariates: tuple[str, ...] = ()
    is_omnibus: bool = False
    is_opaque: bool = False  # an earlier release's, which left only the sentence

    @classmethod
    def of(cls, result: Result) -> "Contrast":
        about, label = result.sidecar(), result.name.entities["contrast"]
        paired, columns = tuple(about.get("PairedLabels", ())), tuple(about.get("TestedColumns", ()))
        own = tuple(about.get("Settings", {}).get("conditions") or ())
        has_own = own and label.startswith(contrast_label((own[0], own[1])))
        has_own = has_own and tuple(map(as_label, own)) != paired
        changes = (f"the change in {one}" for one in about.get("AdjustedForChangeIn", ()))
        return cls(
            owner_of(result.path.name),
            about["Contrast"],
            tuple(filter(None, (own if has_own else (), paired))),
            columns,
            tuple(about.get("Sides", {}).values()) if columns else (),
            (*about.get("Covariates", ()), *changes),
            bool(about.get("Omnibus")),
            bool(about.get("Paired") or about.get("Formula")) and "TestedColumns" not in about,
        )

    @property
    def is_mean(self) -> bool:
        return not (self.repeated or self.columns or self.is_opaque)

    @property
    def heading(self) -> str:
        return capital(self.words + self._adjusted) + (
            f" ({group_in_words(self.group)})" if self.group else ""
        )

    @property
    def title(self) -> str:
        """For a figure, which has less room."""
        return self.words + (f" ({group_in_words(self.group)})" if self.group else "")

    @property
    def words(self) -> str:
        """As in "patient against control" or "slope on age of post minus pre"."""
        if self.is_opaque or self.is_mean:
            return "group mean" if self.is_mean else self.sentence.removesuffix(".")
        if not self.columns:
            tested = self.repeated[-1]
            words = f"differences among {series(tested)}" if self.is_omnibus else " against ".join(tested)
        elif len(self.columns) > 1:
            words = f"interaction of {series(self.columns)}"
        elif self.is_omnibus:
            words = f"differences by {self.columns[0]}"
        else:
            words = " against ".join(self._levels) if self.levels else f"slope on {self.columns[0]}"
        return words + "".join(f", in {difference}" for difference in self._inner)

    @property
    def effect(self) -> str:
        """Which way round a difference is taken, for a figure's key."""
        if self.is_opaque or self.is_mean:
            return ""
        if self.is_omnibus:
            words = "the largest difference between two levels"
        elif len(self.columns) > 1:
            words = f"the interaction of {series(self.columns)}"
        elif self.columns and not self.levels:
            words = f"per unit of {self.columns[0]}"
        else:
            words = " minus ".join(self._levels if self.columns else self.repeated[-1])
        return f"Effect: {words}{self._adjusted}"

    def says(self, what: str, rising: bool) -> str:
        """A sentence's start, such as "alpha power was lower in arithmetic than in rest"."""
        what = "".join(f"{difference} of " for difference in self._inner) + what
        more, less = ("higher", "rose") if rising else ("lower", "fell")
        if self.is_opaque or self.is_mean:
            return f"{'the effect on ' * self.is_opaque}{what} was {'above' if rising else 'below'} zero"
        if len(self.columns) > 1:
            return f"{what} depended on the interaction of {series(self.columns)}"
        if self.is_omnibus:
            among = f"by {self.columns[0]}" if self.columns else f"among {series(self.repeated[-1])}"
            return f"{what} differed {among}"
        if self.columns and not self.levels:
            return f"{what} {less} with {self.columns[0]}"
        a, b = self._levels if self.columns else self.repeated[-1]
        return f"{what} was {more} in {a} than in {b}"

    @property
    def _adjusted(self) -> str:
        return f", adjusted for {series(self.covariates)}" if self.covariates else ""

    @property
    def _levels(self) -> list[str]:
        return [f"{self.columns[0]} {level}" for level in self.levels]

    @property
    def _inner(self) -> list[str]:
        """The differences that the test is of, the outermost first."""
        inner = self.repeated if self.columns else self.repeated[:-1]
        return [
            f"the difference {' minus '.join(one)}" if len(one) == 2 else f"the course over {series(one)}"
            for one in reversed(inner)
        ]


def group_in_words(group: str) -> str:
    """``ses-1_task-rest`` as "session 1, task rest"."""
    pairs = (pair.split("-", 1) for pair in group.split("_") if pair)
    return ", ".join(f"{_ENTITIES[key]} {label}" for key, label in pairs)


def time_of(result: Result) -> str:
    """The condition or blocks that a group's result is limited to, if any."""
    about, label = result.sidecar(), result.name.entities["contrast"]
    stated = [one for one in (about.get("Condition"), about.get("Within")) if one]
    in_label = re.findall(r"For([^+]+)", label) if result.name.suffix == "spectrum" else []
    within = [one for one in [about.get("Settings", {}).get("within")] if one]
    return " within ".join(dict.fromkeys(stated or [*result.name.conditions, *in_label] or within))
