"""The group level's current results, as tidy tables."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path

import pandas as pd

from bids_app.analyses.connectome.measures import MEASURES
from bids_app.api.labels import GROUP_LABELS, Filters, label_columns, labels_of, rows_in_band
from bids_app.api.tables import Labels, Matrices, labelled, long_edges, stacked
from bids_app.derivatives.group import by_person
from bids_app.derivatives.ledger import Record
from bids_app.derivatives.names import WHOLE, Name
from bids_app.derivatives.read import RecordingOutputs, Result, find_outputs, group_results
from bids_app.derivatives.stale import ParticipantResults, group_ledger, stale_reasons
from bids_app.errors import EmptySelectionError
from bids_app.notices import warn
from bids_app.registry import ANALYSES
from bids_app.revisions import REVISIONS
from bids_app.step import Table

_FIRST_STATISTICS = ("mean", "t", "z", "pfwe", "pfdr", "pfdrRandom", "pnbs", "n")
# Several analyses may add to one kind.
GROUP_TABLES = (
    *(table for analysis in ANALYSES.values() for table in analysis.group_tables),
    Table("confounds", "confounds"),
)
GROUP_TABLES += tuple(Table("people", by_person(Name(one.suffix, ".tsv")).suffix) for one in GROUP_TABLES)


class GroupResults:
    """Those that the group's ledger lists now. Each is judged once, against the ``included`` recordings."""

    def __init__(
        self, output_dir: Path, bids_dir: Path, datatype: str, included: Sequence[RecordingOutputs]
    ) -> None:
        self.output_dir, self.bids_dir = output_dir, bids_dir
        self.listed = group_results(output_dir, datatype)
        self.results = [result for own in self.listed.values() for result in own]
        self._taken = {name for outputs in included for record in outputs.records for name in record.files}
        self._judged: dict[Result, bool] = {}

    def table(self, kind: str | None, wanted: Mapping[str, str | Iterable[str] | None]) -> pd.DataFrame:
        kind = kind or _default_kind(self.results, wanted.get("measure"))
        if not (tables := [table for table in GROUP_TABLES if table.kind == kind]):
            kinds = dict.fromkeys(table.kind for table in GROUP_TABLES)
            raise ValueError(f"kind must be one of {', '.join(kinds)}, not {kind!r}.")
        every = [one for one in self.results if any(table.holds(one.name) for table in tables)]
        wanted = dict(wanted)
        band = None if any("band" in one.name.entities for one in every) else wanted.pop("band", None)
        # Only the condition needs a sidecar, which names all the sources of a large cohort.
        filters, by_name = Filters(wanted, GROUP_LABELS), Filters(wanted | {"condition": None}, GROUP_LABELS)
        labels = {one: group_labels(one) for one in every if by_name.admit(labels_of(one))}
        if not (chosen := [one for one in labels if filters.admit(labels[one])]):
            raise EmptySelectionError(
                filters.nothing_among(list(map(group_labels, every)), f"group results ({kind})")
            )
        found = {one: labels[one] for one in self._current(chosen)}
        if kind == "connectomes":
            return _edges(found)
        table, counts = stacked(list(found))
        return rows_in_band(labelled(table, counts, label_columns(list(found.values()), table)), band)

    def by_group(self) -> dict[str, list[Result]]:
        """The current ones, with a warning if there are others."""
        if not self.listed:
            raise EmptySelectionError(
                f"{self.output_dir}: holds no group results. Run the group level first."
            )
        current = set(self._current(self.results))
        return {name: [one for one in own if one in current] for name, own in self.listed.items()}

    def _current(self, results: list[Result]) -> list[Result]:
        """Those that rest only on participants' results that are still valid."""
        for one in set(results) - self._judged.keys():
            self._judged[one] = one.path in self._valid and self._taken.issuperset(one.sources)
        current = [one for one in results if self._judged[one]]
        if len(current) < len(results):
            sentence = (
                f"{len(results) - len(current)} group files are left out, as the participants' results or "
                "their table have changed, or some have been left out since. Run the group level again."
            )
            if not current:
                raise EmptySelectionError(sentence)
            warn("stale-results", sentence)
        if any(self._valid[one.path].basis.revisions["group"] < REVISIONS["group"] for one in current):
            warn(
                "revisions-differ",
                "These group results come from an older method, which has since been corrected. "
                "Run the group level again.",
            )
        return current

    @cached_property
    def _valid(self) -> dict[Path, Record]:
        recordings = find_outputs(self.output_dir)
        ledger = group_ledger(self.output_dir, recordings)
        reasons = stale_reasons(ledger, self.bids_dir, pooled=ParticipantResults(recordings))
        return {
            ledger.path.parent / name: record
            for record, why in zip(ledger.finished, reasons, strict=True)
            for name in (() if why else record.files)
        }


def _default_kind(results: Sequence[Result], measure: str | Iterable[str] | None) -> str:
    """Connectomes, or for a measure that has none, the first table that its analysis declares."""
    names = [one.name for one in results if one.name.entities.get("meas") == measure]
    if measure is None or not names or measure in MEASURES:
        return "connectomes"
    return next((table.kind for table in GROUP_TABLES if any(map(table.holds, names))), "connectomes")


def group_labels(result: Result) -> dict[str, str | None]:
    """A group file's name may not tell a condition from a contrast, so its sources' names decide.

    Two conditions that are subtracted are in the contrast's label, and not in ``condition``.
    """
    labels = labels_of(result)
    if "contrast" not in labels or result.name.suffix == "confounds":
        return labels
    one_of_each = {name.partition("_desc-")[2]: name for name in result.sources}
    stated = [labels_of(Result.at(Path(name))).get("condition") for name in one_of_each.values()]
    if each := [one.split("+") for one in stated if one]:
        labels["condition"] = "+".join(part for part in each[0] if all(part in own for own in each)) or WHOLE
    return labels


def _edges(found: Mapping[Result, Labels]) -> pd.DataFrame:
    statistics: dict[tuple[tuple[str, str | None], ...], dict[str, Result]] = defaultdict(dict)
    for result, labels in found.items():
        statistics[tuple(labels.items())][result.name.entities["stat"]] = result
    connectomes = [
        Matrices(dict(key), own, MEASURES[str(dict(key)["measure"])].directed)
        for key, own in statistics.items()
    ]
    present = {stat for own in statistics.values() for stat in own}
    columns = [stat for stat in dict.fromkeys((*_FIRST_STATISTICS, *sorted(present))) if stat in present]
    table, counts = long_edges(connectomes, columns)
    return labelled(table, counts, label_columns([one.labels for one in connectomes], table))
