"""The recordings that enter the group level: collecting their results, and writing the group's."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Protocol

import pandas as pd

from bids_app.anatomy.atlas_files import atlas_name
from bids_app.derivatives import group as names
from bids_app.derivatives.names import GROUP_KEYS, Name, as_label, contrast_label, joined, owner_of
from bids_app.derivatives.read import RecordingOutputs, Result, default_datatype
from bids_app.derivatives.write import Writer
from bids_app.errors import AnalysisError, EmptySelectionError, UsageError
from bids_app.group.collection import Collection, require_compatible
from bids_app.group.design import Model
from bids_app.group.families import Families, read_families
from bids_app.group.model_inputs import read_model
from bids_app.group.pairing import Pairing, find_pairing
from bids_app.group.roster import RosterEntry, read_roster, without_outdated
from bids_app.notices import listed, warn
from bids_app.paths import with_relative_paths
from bids_app.revisions import revisions_of
from bids_app.settings import REMEDIES, Settings
from bids_app.settings.option import flag_of

_LEFT_OUT = {
    "failed": "having failed processing or QC",
    "incomplete": "being unfinished",
    "stale": "inputs or methods that have changed since they were processed",
    "missing": "having no results",
}
_GROUP_OPTIONS = (
    "group_formula",
    "group_contrast",
    "group_paired",
    "group_family",
    "pool_sessions",
    "permutations",
    "random_seed",
)


class Pooled(Protocol):
    """A collection, a comparison, or any other set of collected results."""

    @property
    def group(self) -> dict[str, str]: ...

    @property
    def results(self) -> list[Result]: ...


@dataclass
class Cohort:
    """Each recording's status, and the design that the options ask for."""

    settings: Settings
    entries: list[RosterEntry]
    datatype: str = "meg"
    model: Model | None = None
    pairing: Pairing | None = None
    families: Families = field(default_factory=Families)
    staging: Path | None = None  # where to write, in place of group/
    written: list[Path] = field(default_factory=list)
    refusals: list[AnalysisError] = field(default_factory=list)  # of results that could not be pooled
    compared: list[Sequence[Collection]] = field(default_factory=list)  # what contrasts were made of
    _settings_of: dict[Path, dict] = field(default_factory=dict)
    _warned: set[str] = field(default_factory=set)

    @cached_property
    def recordings(self) -> list[RecordingOutputs]:
        return [entry.outputs for entry in self.entries if entry.outputs and entry.status == "included"]

    @property
    def folder(self) -> Path:
        return self.staging or self.settings.output_dir / names.FOLDER

    @property
    def options(self) -> dict[str, object]:
        """The group level's own, for sidecars."""
        return self.settings.values(*_GROUP_OPTIONS)

    def group_of(self, outputs: RecordingOutputs) -> dict[str, str]:
        keys = [key for key in GROUP_KEYS if key != "ses" or not self.settings.pool_sessions]
        return {key: outputs.entities[key] for key in keys if key in outputs.entities}

    @cached_property
    def gaps(self) -> dict[str, str]:
        """By recording, why it cannot enter its own group's contrast. A column may differ between groups."""
        groups: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
        for outputs in self.recordings:
            groups[joined(self.group_of(outputs))][outputs.entities["sub"]].append(outputs.name)
        found: dict[str, str] = {}
        for members in groups.values():
            model = self.model.over(members) if self.model else None
            for participant, own in members.items():
                if model and (why := model.why_unusable(participant)):
                    found |= dict.fromkeys(own, why)
        return found

    def recording_of(self, result: Result) -> RecordingOutputs:
        return self._by_name[owner_of(result.path.name)]

    @cached_property
    def _by_name(self) -> dict[str, RecordingOutputs]:
        return {outputs.name: outputs for outputs in self.recordings}

    def select(
        self,
        suffix: str,
        options: Sequence[str] = (),
        free: tuple[str, ...] = (),
        **labels: str | Sequence[str] | None,
    ) -> list[Collection]:
        """One collection per session, task, acquisition and name. One of mixed settings is refused.

        Those of the shared ``options`` that were given narrow the choice. ``labels`` has the allowed values
        of entities, or of the names' ``variant``; none allows any. The settings in ``free`` may differ.
        """
        is_wanted = cache(partial(_is_wanted, self.settings, options, labels))
        found: dict[tuple[str, str], Collection] = {}
        durations: dict[Path, float] = {}
        for outputs in self.recordings:
            group = self.group_of(outputs)
            for result in outputs.find(suffix):
                if is_wanted(result.name):
                    key = joined(group), str(result.name)
                    collection = found.setdefault(key, Collection(group, result.name, {}, durations, free))
                    collection.runs.setdefault(outputs.entities["sub"], []).append(result)
                    record = outputs.record_of(result)
                    durations[result.path] = outputs.qc_of(record).get("CleanDuration") or 1.0
        for key, collection in list(found.items()):
            try:
                self.require_compatible([collection])
            except AnalysisError as error:
                self.refusals.append(error)
                del found[key]
                continue
            self._settings_of |= {
                one.path: own for one, own in zip(collection.results, collection.settings, strict=True)
            }
        return [found[key] for key in sorted(found)]

    def require_compatible(self, sides: Sequence[Collection], ignoring: Iterable[str] = ()) -> None:
        for key in sorted(require_compatible(self.settings, sides, ignoring).intersection(REMEDIES)):
            self.warn_once(
                "remedies-differ",
                f"The pooled recordings were not all processed with the same {flag_of(key)}. "
                "Check that it does not go with the groups being compared.",
            )

    def lacking(self, group: Mapping[str, str], having: Iterable[str]) -> dict[str, str]:
        """Included participants of a group for whom a result is absent, with a warning."""
        expected = {outputs.entities["sub"] for outputs in self.recordings if self.group_of(outputs) == group}
        absent = sorted(expected - set(having))
        if absent:
            self.warn_once(
                "results-lacking",
                f"Some results for {joined(group)} were skipped or not asked for in {listed(absent)}. "
                "Each group sidecar lists who is in it.",
            )
        return dict.fromkeys(absent, "this result was skipped or not asked for")

    def writer(self, pooled: Pooled) -> Writer:
        """Writes under the group's entities, with the pooled results as sources."""
        results = pooled.results
        first, *others = (self._settings_of[result.path] for result in results)
        varying = {key for own in others if own != first for key in self.settings.differing(first, own)}
        shared = {key: value for key, value in first.items() if key not in varying}
        sources, settings = self.uris(results), shared | self.options
        folder = self.folder / self.datatype
        revisions = {"Revisions": revisions_of("group")}
        return Writer(folder, joined(pooled.group), sources, settings, self.written, revisions.copy)

    def uris(self, results: Iterable[Result]) -> list[str]:
        """For a sidecar's ``Sources``."""
        return [f"bids::{one.path.relative_to(self.settings.output_dir).as_posix()}" for one in results]

    def write_recordings_table(self) -> Path:
        writer = Writer(self.folder, "")
        writer.settings = self.options
        rows = [self._row(entry) for entry in self.entries]
        ratios = names.signal_to_noise_columns(rows)
        frame = pd.DataFrame(rows, columns=[*names.RECORDING_COLUMNS, *ratios])
        return writer.table(names.recordings(), frame, names.recordings_sidecar(ratios))

    def warn_once(self, code: str, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            warn(code, message)

    def _row(self, entry: RosterEntry) -> dict[str, object]:
        row: dict[str, object] = {"participant_id": f"sub-{entry.participant}", "status": entry.status}
        row["reason"] = (
            with_relative_paths(" ".join((entry.reason or "").split()), self.settings.output_dir) or None
        )
        if entry.outputs and entry.status == "included" and (why := self.gaps.get(entry.outputs.name)):
            row["reason"] = (
                f"In the mean, but left out of the group contrast: {why}. {row['reason'] or ''}".strip()
            )
        return row | (names.recording_row(entry.outputs) if entry.outputs else {})


def _is_wanted(
    settings: Settings, options: Sequence[str], labels: Mapping[str, str | Sequence[str] | None], name: Name
) -> bool:
    allowed = {key: [own] if isinstance(own, str) else own for key, own in labels.items()}
    given = [option for option in options if settings.given(option) and getattr(settings, option)]
    if "atlas" in given:
        allowed["atlas"] = [atlas_name(atlas) for atlas in settings.atlas]
    if "bands" in given:
        allowed["band"] = [band.name for band in settings.bands]
    own = name.entities | {"variant": name.variant}
    if any(values and own.get(key) not in values for key, values in allowed.items()):
        return False
    contrast = own.get("contrast", "")  # a recording's own, as in workVsrestInblock
    if "within" in given:
        blocks = as_label(settings.within or "")
        if blocks not in name.conditions and not contrast.endswith(f"In{blocks}"):
            return False
    return "conditions" not in given or f"{contrast}In".startswith(f"{contrast_label(settings.conditions)}In")


def gather_cohort(settings: Settings, found: Sequence[RecordingOutputs] = ()) -> Cohort:
    """Apply the selection, --exclude and QC to the output folder, and check the design."""
    if settings.shard:
        warn("option-ignored", "--shard is ignored at the group level, which needs everyone at once.")
    datatype = settings.datatype or default_datatype(settings.output_dir)
    entries = without_outdated(
        read_roster(settings, datatype, found), bool(settings.group_paired), settings.output_dir
    )
    cohort = Cohort(settings, entries, datatype)
    if not cohort.recordings:
        reasons = "".join(f" {entry.name}: {entry.reason}" for entry in cohort.entries[:3] if entry.outputs)
        raise EmptySelectionError(
            f"{settings.output_dir}: no finished {datatype.upper()} recording can enter the group.{reasons} "
            "Run the participant level into this folder first, or widen the selection."
        )
    for status, why in _LEFT_OUT.items():
        if left := [entry.name for entry in cohort.entries if entry.status == status]:
            warn(
                "left-out-of-group",
                f"Left out of the group for {why}: {listed(left)}. See group/recordings.tsv.",
            )
    if partly := [entry.name for entry in cohort.entries if entry.status == "included" and entry.reason]:
        warn(
            "partly-left-out-of-group",
            f"Some results of {listed(partly)} are stale, failed or unfinished, "
            f"and the others are taken. See group/recordings.tsv.",
        )
    cohort.model = read_model(settings, cohort.recordings)
    cohort.families = read_families(settings, {outputs.entities["sub"] for outputs in cohort.recordings})
    cohort.pairing = find_pairing(settings, cohort.recordings)
    if settings.pool_sessions and cohort.pairing and cohort.pairing.key == "ses":
        raise UsageError(
            "--pool-sessions combines the sessions that --group-paired compares. Give one of them."
        )
    _warn_of_private_sessions(cohort)
    _warn_of_split_atlases(cohort)
    if unusable := {outputs.entities["sub"] for outputs in cohort.recordings if outputs.name in cohort.gaps}:
        warn(
            "covariate-missing",
            f"Left out of the group contrast for gaps in the formula's columns: {listed(unusable)}.",
        )
    return cohort


def _warn_of_private_sessions(cohort: Cohort) -> None:
    """Sessions that are labelled by date put most participants in groups of their own."""
    members: dict[str, set[str]] = defaultdict(set)
    for outputs in cohort.recordings:
        if "ses" in cohort.group_of(outputs):
            members[outputs.entities["ses"]].add(outputs.entities["sub"])
    # Even the commonest label has at most half of the participants.
    if members and 2 * max(map(len, members.values())) <= len(set().union(*members.values())):
        warn(
            "sessions-not-shared",
            "No session label is shared by more than half of the participants "
            f"({', '.join(sorted(members)[:3])}{', ...' if len(members) > 3 else ''}), and each session is "
            "analysed as a group of its own. If the labels are dates or sites, give --pool-sessions.",
        )


def _warn_of_split_atlases(cohort: Cohort) -> None:
    """EEG's default atlas depends on the number of channels, which can differ within a study."""
    members: dict[str, set[str]] = defaultdict(set)
    for outputs in cohort.recordings:
        for record in outputs.records:
            if atlas := record.basis.settings.get("atlas"):
                members[str(atlas)].add(outputs.name)
    # No one atlas has all the recordings.
    if members and set().union(*members.values()) not in members.values():
        split = "; ".join(f"{atlas} in {listed(members[atlas], 3)}" for atlas in sorted(members))
        warn(
            "atlases-not-shared",
            f"No atlas is shared by all recordings ({split}), so each result covers only some of them. "
            "Run the participant level with one --atlas for all.",
        )
