"""Which of the steps that a command asks for a recording still needs, and why. Imports stay light."""

from dataclasses import dataclass, field, replace
from typing import Any

from bids_app.dataset.recording import Recording
from bids_app.derivatives.fingerprints import Fingerprints
from bids_app.derivatives.provenance import PREPARATION, Basis, Ledger, Record
from bids_app.errors import AppError
from bids_app.run.plan import PlannedStep, lacks_anatomy, plan_steps, preparation_basis, within_rank
from bids_app.run.stale import find_stale
from bids_app.settings import Band, Settings
from bids_app.settings.bands import parse_band
from bids_app.settings.option import flag_of, format_value


@dataclass(frozen=True)
class Need:
    """``planned`` is None for the preparation."""

    planned: PlannedStep | None
    reason: str
    beside: frozenset[str] = frozenset()  # the files of the step's other measures, which stay as they are
    options: dict[str, Any] = field(default_factory=dict)  # that hold for this step in the command's place

    @property
    def name(self) -> str:
        return self.planned.step.name if self.planned else PREPARATION


@dataclass(frozen=True)
class Request:
    """What one command asks of one recording. Without ``read``, inputs are judged by size and date alone."""

    recording: Recording
    settings: Settings
    ledger: Ledger
    fingerprints: Fingerprints
    preparation: Basis
    read: bool

    @classmethod
    def of(cls, recording: Recording, settings: Settings, ledger: Ledger, read: bool = True) -> "Request":
        fingerprints = Fingerprints(recording.root, ledger.stamps)
        basis = preparation_basis(recording, settings, fingerprints, read)
        if known := ledger.preparations.get(basis.digest()):
            settings = within_rank(settings, known.qc.get("Rank"))
        return cls(recording, settings, ledger, fingerprints, basis, read)

    def needs(self) -> list[Need]:
        found = [self._need(None, Record(PREPARATION))]
        found += map(self._need_of_step, plan_steps(self.settings))
        if not found[0] and lacks_anatomy(self.recording, self.settings):
            found[0] = Need(None, "a file of its T1w is missing")
        return [need for need in found if need]

    def changed_settings(self, old: Record, wanted: Record, exactly: bool = False) -> list[str]:
        """In words, each option that has another value now than when ``old`` was made.

        Without ``exactly`` these are reasons to make it again; with it, news once it has been.
        """
        before, now = self.ledger.settings_of(old), self.preparation.settings | wanted.basis.settings
        # A high band raises the working low-pass. That does not spoil what the other bands have.
        if not exactly and self.ledger.preparation_of(old).lowpass_option == self.settings.lowpass:
            before["lowpass"] = now["lowpass"]
        if exactly and _holds_bands(old) and set(before["bands"]) <= set(now.get("bands", ())):
            before["bands"] = now["bands"]  # the table has only grown
        if exactly and old.step != wanted.step:
            before, now = now | before, before | now  # a step has no say in options that it lacks
        return [
            f"{flag_of('bands' if key == 'band' else key)} "
            f"changed from {format_value(before.get(key))} to {format_value(now.get(key))}"
            for key in self.settings.differing(before, now)
        ]

    def _need_of_step(self, planned: PlannedStep) -> Need | None:
        """A table with all bands in one file keeps its earlier bands, if today's cleaning can give them."""
        same_step = [old for old in self.ledger.finished if old.step == planned.step.name]
        if self.settings.overwrite or not (same_step and _holds_bands(same_step[-1])):
            return self._need(planned, planned.record(self.fingerprints, self.read))
        earlier = map(parse_band, same_step[-1].basis.settings["bands"])
        bands = tuple({band.name: band for band in (*earlier, *self.settings.bands)}.values())
        if not self._need_with(planned, bands):
            return None
        return self._need_with(
            planned, tuple(one for one in bands if one.fmax <= self.settings.working_lowpass)
        )

    def _need_with(self, planned: PlannedStep, bands: tuple[Band, ...]) -> Need | None:
        steps = plan_steps(self.settings.model_copy(update={"bands": bands}))
        wider = next((one for one in steps if one.step.name == planned.step.name), planned)
        need = self._need(wider, wider.record(self.fingerprints, self.read))
        return need and replace(need, options={"bands": bands})

    def _need(self, planned: PlannedStep | None, wanted: Record) -> Need | None:
        if self.settings.overwrite:
            return Need(planned, "of --overwrite")
        need = Need(planned, "it has not been done")
        for old in self.ledger.finished:
            if old.step == wanted.step:
                if not (objection := self._objection(old, wanted)):
                    return None
                need = Need(planned, objection)
        if planned and "measures" in wanted.selection:
            return self._for_missing_measures(need, planned, wanted)
        return need

    def _for_missing_measures(self, need: Need, planned: PlannedStep, wanted: Record) -> Need | None:
        """Finished measures are not made again for a new one's sake, which may have another low-pass."""
        any_measure = replace(wanted, selection=wanted.selection | {"measures": []})
        same_step = (old for old in self.ledger.finished if old.step == wanted.step)
        sound = [old for old in same_step if not self._objection(old, any_measure)]

        def lacking(records: list[Record]) -> list[str]:
            made = {measure for old in records for measure in old.selection["measures"]}
            return [measure for measure in wanted.selection["measures"] if measure not in made]

        if not lacking(sound):
            return None
        # A record without files gives way to the next of its step, which must then speak for its measures.
        if not (kept := [old for old in sound if old.files]):
            return need
        measures = lacking(kept)
        step = replace(planned.step, selection=wanted.selection | {"measures": measures})
        files = frozenset(name for old in kept for name in old.files)
        return replace(
            need, planned=replace(planned, step=step), beside=files, options={"measures": tuple(measures)}
        )

    def _objection(self, old: Record, wanted: Record) -> str | None:
        """Why ``old`` will not do."""
        earlier = self.ledger.preparation_of(old).basis
        if changes := self.changed_settings(old, wanted):
            return changes[0]
        if name := earlier.changed_input(self.preparation.inputs) or old.basis.changed_input(
            wanted.basis.inputs
        ):
            return f"{name} changed"
        if missing := self.ledger.missing_files(old):
            return f"{missing[0]} is missing"
        unmet = [
            key for key, value in wanted.selection.items() if not _covers(key, old.selection.get(key), value)
        ]
        if unmet or not old.whole:
            return "other outputs were asked for"
        revisions = self.ledger.revisions_of(old)
        for stage, revision in (self.preparation.revisions | wanted.basis.revisions).items():
            if revisions.get(stage, 1) < revision:
                return f"{stage} is now at revision {revision}"
        return None


def _holds_bands(record: Record) -> bool:
    return isinstance(record.basis.settings.get("bands"), list)


def _covers(key: str, made: Any, wanted: Any) -> bool:
    """Measures are independent of each other. Corrections are compared, and conditions share the trials."""
    return set(wanted) <= set(made or ()) if key == "measures" else made == wanted


def is_finished(recording: Recording, settings: Settings, ledger: Ledger) -> bool:
    """Judged by sizes and dates alone. If those changed, the recording's own task compares contents."""
    if ledger.status != "done" or ledger.arriving or not ledger.qc_path.exists():
        return False
    try:
        request = Request.of(recording, settings, ledger, read=False)
    except AppError:
        return False  # its task will say what is wrong
    marked = [record.stale for record in ledger.finished]
    return not request.needs() and marked == find_stale(recording, settings, ledger, read=False)
