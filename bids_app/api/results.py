"""An output folder's valid results, as tidy tables."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bids_app.analyses.connectome.measures import MEASURES
from bids_app.api.group_tables import GroupResults, group_labels
from bids_app.api.labels import (
    RECORDING_LABELS,
    Filters,
    label_columns,
    labels_of,
    recording_labels,
    rows_in_band,
)
from bids_app.api.tables import Labels, Matrices, labelled, long_edges, stacked
from bids_app.dataset.participants import read_participants
from bids_app.derivatives import group as names
from bids_app.derivatives.description import check_format
from bids_app.derivatives.ledger import GROUP_LEDGER
from bids_app.derivatives.names import Name
from bids_app.derivatives.read import (
    RecordingOutputs,
    Result,
    default_datatype,
    read_output_json,
)
from bids_app.errors import EmptySelectionError, MissingInputError
from bids_app.group.roster import RosterEntry, read_roster
from bids_app.notices import listed, warn
from bids_app.paths import raw_dataset
from bids_app.registry import ANALYSES, RunSettings
from bids_app.run.logs import as_python_warnings
from bids_app.settings import MAY_DIFFER_IN_A_GROUP
from bids_app.settings.option import flag_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bids_app.report.findings import Entry

_Folder = str | os.PathLike[str]
_Wanted = str | Iterable[str] | None
_TABLES = {table.kind: table for analysis in ANALYSES.values() for table in analysis.tables}


def load(
    output_dir: _Folder,
    bids_dir: _Folder | None = None,
    datatype: str | None = None,
    exclude: _Folder | None = None,
) -> "Results":
    """Open an output folder of any release. Nothing in it is changed.

    The tables hold what the group level would take: results that are finished, have passed QC and are not
    stale. A warning names whoever is left out, and ``recordings()`` says why.

    Parameters
    ----------
    output_dir
        The derivatives.
    bids_dir
        The raw dataset, for its ``participants.tsv`` and to recognise stale results. By default it is where
        the command last found it. Give it if one folder has moved alone, or the command ran in a container.
    datatype
        ``"meg"`` or ``"eeg"``. By default MEG, if there is any.
    exclude
        A table of recordings to leave out, as for ``--exclude``.

    Returns
    -------
    Results
        With ``connectomes()``, ``parcels()``, ``cca()``, ``recordings()``, ``group()``, ``findings()``
        and ``figure()``.

    Examples
    --------
    >>> results = bids_app.load("out")
    >>> edges = results.connectomes(band="alpha", measure="corr", leakage="symmetric", condition="whole")
    >>> edges.groupby(["group", "node_a", "node_b"])["value"].mean()
    """
    root = Path(output_dir).expanduser().absolute()
    if not (description := root / "dataset_description.json").is_file():
        raise MissingInputError(f"{description}: no such file. Give the folder that bids_app wrote into.")
    about = read_output_json(description)
    if about.get("DatasetType", "raw") == "raw":
        raise MissingInputError(f"{root}: this is a raw dataset. Give the folder that bids_app wrote into.")
    check_format(root)
    if bids_dir is None:
        return Results(root, raw_dataset(root), datatype, exclude)
    if not (dataset := Path(bids_dir).expanduser().absolute()).is_dir():
        raise MissingInputError(f"{dataset}: no such folder. Check bids_dir.")
    return Results(root, dataset, datatype, exclude)


class Results:
    """An output folder, as ``load`` gives it. It is read when a table is first asked for.

    Each table starts with the columns that say where a row is from: ``participant_id``, ``recording``,
    ``session``, ``task``, ``acquisition`` and ``run``, and the result's ``atlas``, ``band``, ``measure``,
    ``leakage``, ``condition`` and so on. The columns of ``participants.tsv`` follow at the end.
    Any of the first kind is also a keyword that selects rows, by one value or a list, in every method but
    ``recordings()``. What you do not select is all there, so select or group by it before you average.

    Examples
    --------
    >>> results = bids_app.load("out")
    >>> results.parcels(task=["eyesopen", "eyesclosed"], condition="whole")
    """

    def __init__(
        self, output_dir: Path, bids_dir: Path, datatype: str | None = None, exclude: _Folder | None = None
    ) -> None:
        self.output_dir, self.bids_dir = output_dir, bids_dir
        if datatype not in (None, "meg", "eeg"):
            raise ValueError(f"datatype must be 'meg' or 'eeg', not {datatype!r}.")
        if not isinstance(exclude, str | os.PathLike | None):
            raise TypeError("exclude is the path of a table of recordings, as for --exclude.")
        options = {"datatype": datatype, "exclude": exclude}
        self._settings = RunSettings(bids_dir=bids_dir, output_dir=output_dir, level="group", **options)
        self._last_group: tuple[bytes, GroupResults] | None = None

    def __repr__(self) -> str:
        return f"Results({str(self.output_dir)!r})"

    def __getattr__(self, kind: str) -> Callable[..., pd.DataFrame]:
        """Any other table that an analysis declares, such as ``modulation()``."""
        if kind not in _TABLES:
            raise AttributeError(f"Results has no {kind!r}.")
        return partial(self._table, kind)

    def connectomes(self, band: _Wanted = None, measure: _Wanted = None, **entities: _Wanted) -> pd.DataFrame:
        """A row for each recording and edge, with ``node_a``, ``node_b``, ``value`` and ``z``.

        Each pair of parcels stands once. ``isocoh`` has both directions, from ``node_a`` to ``node_b``.
        ``condition`` is ``whole`` for the whole recording.

        Examples
        --------
        >>> results.connectomes(band="alpha", measure="corr", leakage="symmetric")
        """
        with as_python_warnings():
            found = self._select("relmat", {"band": band, "measure": measure, **entities}, stat="value")
            connectomes = []
            for outputs, result, labels in found:
                statistics, z = {"value": result}, result.beside(result.name.replace(stat="z"))
                if z.path.name in outputs.record_of(result).files:
                    statistics["z"] = z
                connectomes.append(
                    Matrices(labels, statistics, MEASURES[result.name.entities["meas"]].directed)
                )
            return self._joined(*long_edges(connectomes, ("value", "z")), [one.labels for one in connectomes])

    def parcels(self, **entities: _Wanted) -> pd.DataFrame:
        """A row for each recording and parcel (``node``), with its spectral features as columns.

        Examples
        --------
        >>> results.parcels(condition="whole").groupby("node")["peak_frequency"].median()
        """
        return self._table("parcels", **entities)

    def cca(self, band: _Wanted = None, **entities: _Wanted) -> pd.DataFrame:
        """The windowed CCA: a row for each recording, ``pair`` of regions, band, window and mode.

        Examples
        --------
        >>> results.cca().query("mode == 1 and p_fwe <= 0.05")
        """
        return rows_in_band(self._table("cca", **entities), band)

    def recordings(self) -> pd.DataFrame:
        """A row for each recording, and each participant without one: its ``status`` and its QC measures.

        Only those whose ``status`` is ``included`` are in the other tables, and ``reason`` says why not.

        Examples
        --------
        >>> results.recordings().query("status != 'included'")[["recording", "reason"]]
        """
        with as_python_warnings():
            rows = [
                {"participant_id": f"sub-{entry.participant}", "status": entry.status, "reason": entry.reason}
                | (names.recording_row(entry.outputs) if entry.outputs else {})
                for entry in self._entries
            ]
            table = pd.DataFrame(
                rows, columns=[*names.RECORDING_COLUMNS, *names.signal_to_noise_columns(rows)]
            )
            return pd.concat([table, self._participants_of(table["participant_id"], table.columns)], axis=1)

    def group(self, kind: str | None = None, **entities: _Wanted) -> pd.DataFrame:
        """The group level's current results.

        Parameters
        ----------
        kind
            ``"connectomes"`` has a row for each edge, and a column for each statistic, such as ``mean``,
            ``t`` and ``pfwe``. ``"parcels"`` has the spectral features and the graph measures. Every other
            table of the group is a kind too, such as ``"links"``, ``"cca"``, ``"reliability"`` or
            ``"confounds"``; a wrong name lists them. The default is connectomes, unless ``measure`` is
            another analysis's, such as ``"spectra"``.
        **entities
            Such as ``contrast``, ``band``, ``measure`` and ``task``.

        Examples
        --------
        >>> results.group(contrast="group", band="alpha", measure="corr").query("pfwe <= 0.05")
        >>> results.group("links", measure="mipc")
        >>> results.group("parcels", measure="spectra")
        """
        with as_python_warnings():
            return self._group().table(kind, entities)

    def findings(self, **columns: _Wanted) -> pd.DataFrame:
        """A row for each significant result of a contrast, and for each link, the least ``p_study`` first.

        These are the columns of ``findings.tsv``. Those that name a result select rows.

        Examples
        --------
        >>> results.findings(analysis="spectra").query("p_study <= 0.05")
        """
        from bids_app.api.figures import FINDING_LABELS  # it loads Matplotlib
        from bids_app.report.findings import findings_table

        filters = Filters(columns, FINDING_LABELS)
        with as_python_warnings():
            table = findings_table(self._tests(), self._datatype)
        return table.loc[[filters.admit(row) for row in table.to_dict("records")]].reset_index(drop=True)

    def figure(self, kind: str | pd.Series = "finding", **entities: Any) -> "Figure":
        """One figure for print, as the report and ``group/figures`` have it.

        Parameters
        ----------
        kind
            A row of ``findings()``, or one of these.
            ``"finding"``: each participant's value in any tested row, chosen by the columns of
            ``findings()``; without ``where``, the clearest.
            ``"map"``: one spectral ``feature`` on the cortex. ``"maps"``: all of them.
            ``"spectra"``: each side's mean and interval.
            ``"matrix"``: a connectome with names, whose ``order`` is ``"network"`` or ``"lobe"``.
            ``"links"``: its links on a brain and a circle.
            ``"seed"``: one ``parcel``'s coupling with all others, on the cortex.
            ``"cca"``: the time-frequency map with its spatial patterns. ``"states"``: each state's map.
        **entities
            Enough to leave one result. With ``participant_id`` or ``recording``, it is a recording's.

        Examples
        --------
        >>> results.figure(results.findings().iloc[0]).savefig("figure1.svg")
        >>> results.figure("seed", parcel="L_Cuneus", contrast="mean", band="alpha", measure="mipc")
        >>> results.figure("cca", participant_id="01", task="rest")
        """
        from bids_app.api import figures
        from bids_app.figures.blocks import Subject
        from bids_app.figures.sheet import report_style

        with as_python_warnings():
            if isinstance(kind, pd.Series) or kind == "finding":
                finding, row = figures.finding_row(self._tests(), figures.chosen(kind, entities))
                with report_style():
                    return finding.figure(row).figure
            if kind not in figures.KINDS:
                raise ValueError(f"kind must be one of finding, {', '.join(figures.KINDS)}, not {kind!r}.")
            fits = figures.KINDS[kind].fits
            if entities.keys() & {"participant_id", "recording"}:
                found = [
                    (recording_labels(own) | labels_of(one), (Subject(self.output_dir, own.results), one))
                    for own in self._included
                    for one in own.results
                    if fits(one.name)
                ]
            else:
                found = [
                    (group_labels(one), (Subject(self.output_dir, own), one))
                    for own in self._group().by_group().values()
                    for one in own
                    if fits(one.name)
                ]
            return figures.figure_of(kind, found, entities)

    def people(self, finding: pd.Series | None = None, **columns: Any) -> pd.DataFrame:
        """Each participant's ``value`` in one tested row, with their ``side``, ``group`` and ``score``.

        The row is one of ``findings()``, or is chosen as for ``figure("finding")``.

        Examples
        --------
        >>> results.people(results.findings().iloc[0])
        """
        from bids_app.api import figures

        with as_python_warnings():
            own, row = figures.finding_row(self._tests(), figures.chosen(finding, columns))
        if (people := own.people(row)) is None:
            raise EmptySelectionError(
                f"The participants' values of {row['where']} were not kept: it is not among a large cohort's "
                "clearest, or the group level was an earlier release's. See parcels() and connectomes()."
            )
        return people

    def _group(self) -> GroupResults:
        """Read anew if the group level has run since, so that no table mixes two runs."""
        path = self.output_dir / GROUP_LEDGER
        ledger = path.read_bytes() if path.is_file() else b""
        if self._last_group is None or self._last_group[0] != ledger:
            self._last_group = (
                ledger,
                GroupResults(self.output_dir, self.bids_dir, self._datatype, self._included),
            )
        return self._last_group[1]

    def _tests(self) -> list["Entry"]:
        from bids_app.report.findings import gather

        return gather(self.output_dir, self._group().by_group())[0]

    @cached_property
    def _datatype(self) -> str:
        return str(self._settings.datatype or default_datatype(self.output_dir))

    @cached_property
    def _entries(self) -> list[RosterEntry]:
        if not self.bids_dir.is_dir():
            warn(
                "raw-data-absent",
                f"The raw dataset is not at {self.bids_dir}, so participants.tsv is not joined, and changed "
                "inputs go unnoticed. Give load() its bids_dir.",
            )
        entries = read_roster(self._settings, self._datatype)
        wanting = [one for one in entries if one.outputs and one.reason and one.status != "excluded"]
        if wanting:
            warn(
                "left-out-of-group",
                f"Some or all results of {listed(one.name for one in wanting)} are left out. "
                "recordings() says why.",
            )
        if self._settings.exclude is None:
            self._warn_of_exclusions(entries)
        return entries

    def _warn_of_exclusions(self, entries: Sequence[RosterEntry]) -> None:
        path = self.output_dir / names.FOLDER / str(names.recordings())
        if not path.is_file():
            return
        table = pd.read_csv(path, sep="\t", dtype=str)
        excluded = set(table["recording"][table["status"] == "excluded"])
        if back := [one.name for one in entries if one.status == "included" and one.name in excluded]:
            warn(
                "excluded-from-group",
                f"The last group run excluded {listed(back)}, which these tables include. "
                "To leave them out, give load() the same table as exclude.",
            )

    @cached_property
    def _included(self) -> list[RecordingOutputs]:
        return [entry.outputs for entry in self._entries if entry.outputs and entry.status == "included"]

    def _select(
        self, suffix: str, wanted: Mapping[str, _Wanted], **fixed: str
    ) -> list[tuple[RecordingOutputs, Result, Labels]]:
        filters = Filters(wanted, RECORDING_LABELS)
        every: list[tuple[RecordingOutputs, Result, Labels]] = []
        # Parsing every name of a large cohort would take longer than reading the files that are wanted.
        parts = [f"_{suffix}.tsv", *(f"_{key}-{label}_" for key, label in fixed.items())]
        for outputs in self._included:
            own = recording_labels(outputs)
            for name in sorted(name for record in outputs.records for name in record.files):
                if all(part in name for part in parts):
                    result = Result.at(outputs.ledger.path.with_name(name))
                    every.append((outputs, result, own | labels_of(result)))
        found = [item for item in every if filters.admit(item[2])]
        if not found:
            raise EmptySelectionError(filters.nothing_among([item[2] for item in every], f"{suffix} files"))
        self._warn_if_mixed((outputs, result) for outputs, result, _ in found)
        return found

    def _warn_if_mixed(self, found: Iterable[tuple[RecordingOutputs, Result]]) -> None:
        first: dict[Any, dict[str, Any]] = {}
        differing: set[str] = set()
        revisions: dict[tuple[Name, str], set[int]] = defaultdict(set)
        for outputs, result in found:
            record = outputs.record_of(result)
            for stage, revision in outputs.ledger.revisions_of(record).items():
                revisions[result.name, stage].add(revision)
            own = outputs.ledger.settings_of(record)
            differing.update(self._settings.differing(first.setdefault(result.name, own), own))
        if stages := sorted({stage for (_, stage), own in revisions.items() if len(own) > 1}):
            warn(
                "revisions-differ",
                f"These results were made with different revisions of {', '.join(stages)}, so they may not "
                "be comparable. The group level leaves out the older ones, and says how to make them again.",
            )
        if mixed := sorted(differing.difference(MAY_DIFFER_IN_A_GROUP)):
            warn(
                "settings-differ",
                f"These results were not all made with the same {', '.join(map(flag_of, mixed))}, so they "
                "may not be comparable. Each file's sidecar has its settings.",
            )

    def _table(self, kind: str, /, **wanted: _Wanted) -> pd.DataFrame:
        with as_python_warnings():
            found = self._select(_TABLES[kind].suffix, wanted, **_TABLES[kind].entities)
            return self._joined(*stacked([result for _, result, _ in found]), [item[2] for item in found])

    def _joined(self, table: pd.DataFrame, counts: np.ndarray, labels: Sequence[Labels]) -> pd.DataFrame:
        front = label_columns(labels, table)
        people = self._participants_of(front["participant_id"], [*front.columns, *table.columns])
        joined = labelled(table, counts, pd.concat([front, people], axis=1))
        return joined[[*front.columns, *table.columns, *people.columns]]

    def _participants_of(self, ids: pd.Series, taken: Iterable[str]) -> pd.DataFrame:
        """A row of participants.tsv for each id. A column whose name is ``taken`` gets a prefix."""
        table = read_participants(self.bids_dir).reindex(ids.str.removeprefix("sub-"))
        return table.rename(columns={name: f"participants_{name}" for name in taken}).reset_index(drop=True)
