"""The entities of a result's name as columns, and selecting by them."""

from collections.abc import Collection, Iterable, Mapping, Sequence

import pandas as pd

from bids_app.api.command import require_known
from bids_app.api.tables import Labels
from bids_app.derivatives.group import ENTITY_COLUMNS
from bids_app.derivatives.names import GROUP_KEYS, WHOLE, owner_of
from bids_app.derivatives.read import RecordingOutputs, Result
from bids_app.errors import EmptySelectionError
from bids_app.registry import ANALYSES

_OF_NAME = {"atlas": "atlas", "label": "pair", "band": "band", "meas": "measure", "contrast": "contrast"}
_OF_RESULTS = (*_OF_NAME.values(), "leakage", "condition")
_WITHOUT_LEAKAGE = {label for analysis in ANALYSES.values() for label in analysis.without_leakage}
GROUP_LABELS = (*(ENTITY_COLUMNS[key] for key in GROUP_KEYS), *_OF_RESULTS)
RECORDING_LABELS = ("participant_id", "recording", *ENTITY_COLUMNS.values(), *_OF_RESULTS)


def recording_labels(outputs: RecordingOutputs) -> dict[str, str | None]:
    entities = {column: outputs.entities.get(key) for key, column in ENTITY_COLUMNS.items()}
    return {"participant_id": f"sub-{outputs.entities['sub']}", "recording": outputs.name, **entities}


def labels_of(result: Result) -> dict[str, str | None]:
    """``desc`` is the leakage correction and then any conditions, or only conditions."""
    entities, owner = result.name.entities, owner_of(result.path.name)
    labels: dict[str, str | None] = {name: entities[key] for key, name in _OF_NAME.items() if key in entities}
    if "desc" in entities:
        parts = [result.name.variant, *result.name.conditions]
        if _WITHOUT_LEAKAGE.isdisjoint([entities.get("meas"), entities.get("stat")]):
            labels["leakage"] = parts.pop(0)
        labels["condition"] = "+".join(parts) or WHOLE
    if not owner.startswith("sub-"):
        group = dict(pair.split("-", 1) for pair in owner.split("_") if pair)
        labels |= {ENTITY_COLUMNS[key]: group.get(key) for key in GROUP_KEYS}
    return labels


def label_columns(labels: Sequence[Labels], table: pd.DataFrame) -> pd.DataFrame:
    """A row for each file, in the usual order of columns, without those that the files' ``table`` has."""
    frame = pd.DataFrame(labels)
    return frame[[name for name in RECORDING_LABELS if name in frame and name not in table]]


class Filters:
    """The values that each column may have. A participant may be named with or without ``sub-``."""

    def __init__(self, wanted: Mapping[str, str | Iterable[str] | None], known: Collection[str]) -> None:
        require_known("This table", wanted, known)
        self._allowed: dict[str, set[str]] = {}
        for name, values in wanted.items():
            if values is not None:
                several = isinstance(values, Iterable) and not isinstance(values, str)
                self._allowed[name] = set(map(str, values if several else [values]))
        if people := self._allowed.get("participant_id"):
            self._allowed["participant_id"] = {f"sub-{label.removeprefix('sub-')}" for label in people}

    def admit(self, labels: Labels) -> bool:
        return all(labels.get(name) in values for name, values in self._allowed.items())

    def nothing_among(self, every: Sequence[Labels], what: str) -> str:
        """The message for a selection that is empty."""
        if not every:
            return (
                f"The folder has no valid {what}. Run that analysis, or see recordings() for who is left out."
            )
        asked = " and ".join(f"{name} {' or '.join(sorted(own))}" for name, own in self._allowed.items())
        present = {name: sorted({str(one[name]) for one in every if one.get(name)}) for name in self._allowed}
        choices = "; ".join(f"{name}: {', '.join(own[:20]) or 'none'}" for name, own in present.items())
        return f"No valid {what} have {asked}. There are these. {choices}."


def rows_in_band(table: pd.DataFrame, band: str | Iterable[str] | None) -> pd.DataFrame:
    """Tables such as the CCA's hold all bands, where other results have a file for each."""
    if band is None:
        return table
    if "band" not in table:
        raise EmptySelectionError("This table has no bands to select. Leave band out.")
    filters, bands = Filters({"band": band}, ("band",)), [{"band": name} for name in table["band"].unique()]
    if not (kept := [one["band"] for one in bands if filters.admit(one)]):
        raise EmptySelectionError(filters.nothing_among(bands, "rows"))
    return table[table["band"].isin(kept)].reset_index(drop=True)
