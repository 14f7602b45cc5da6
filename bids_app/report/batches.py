"""Sorting results into batches that were made in one way, each of which gets its own methods text."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from bids_app.derivatives.ledger import PREPARATION, Record
from bids_app.derivatives.names import Name
from bids_app.derivatives.read import RecordingOutputs, Result

_INVERSE = ("inverse", "reg", "reg_method")
_FELL_BACK = "regularisation-raised"


@dataclass
class Batch:
    """Within one recording, all of a batch's results have the same cleaning, head model and inverse."""

    ways: dict[str, tuple] = field(default_factory=dict)  # by recording
    descriptions: dict[str, dict[str, Any]] = field(
        default_factory=dict
    )  # the same: settings, QC and FellBack
    results: list[Result] = field(default_factory=list)  # one of each name
    steps: list[str] = field(default_factory=list)

    def takes(self, ways: dict[str, tuple]) -> bool:
        inverses = [{way[1] for way in own.values()} for own in (self.ways, ways)]
        return inverses[0] == inverses[1] and all(
            self.ways.get(name, way) == way for name, way in ways.items()
        )


def batches_of(recordings: Sequence[RecordingOutputs]) -> list[Batch]:
    by_name: dict[Name, list[tuple[RecordingOutputs, Record, Result]]] = {}
    for outputs in recordings:
        for result in outputs.results:
            if (record := outputs.record_of(result)).step != PREPARATION:
                by_name.setdefault(result.name, []).append((outputs, record, result))
    batches: list[Batch] = []
    for members in by_name.values():
        ways = {outputs.name: _way(record) for outputs, record, _ in members}
        batch = next((one for one in batches if one.takes(ways)), None)
        if batch is None:
            batches.append(batch := Batch())
        for outputs, record, _ in members:
            if outputs.name not in batch.descriptions:
                described = outputs.ledger.settings_of(record) | outputs.qc_of(record)
                batch.descriptions[outputs.name] = described | {"FellBack": _fell_back(record)}
        batch.ways |= ways
        batch.results.append(members[0][2])
        batch.steps.append(members[0][1].step)
    return batches


def _way(record: Record) -> tuple:
    return record.preparation, tuple(map(record.basis.settings.get, _INVERSE)), _fell_back(record)


def _fell_back(record: Record) -> bool:
    return any(notice.code == _FELL_BACK for notice in record.warnings)
