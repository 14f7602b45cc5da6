"""participants.tsv, for the group level."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

from bids_app.dataset.text import is_missing_number, looks_numeric, parse_numbers, read_rows
from bids_app.errors import InputError


def read_participants(bids_dir: Path) -> pd.DataFrame:
    """Indexed by label without ``sub-``. Columns of numbers are floats; the others hold strings and None.

    Column names keep their letter case. Without the file, the table is empty.
    """
    path = bids_dir / "participants.tsv"
    if not os.path.lexists(path):
        return pd.DataFrame(index=pd.Index([], name="participant_id", dtype=object))
    names, rows = read_rows(path, keep_case=True)
    key = next((name for name in names if name.lower().replace(" ", "_") == "participant_id"), None)
    if key is None:
        cause = f"it has no column 'participant_id', only {', '.join(names)[:200]}"
        raise InputError(path, cause, "Name the columns in the first line, separated by tabs.")
    rows = [row for row in rows if row[key]]
    folders = [folder.name[4:] for folder in bids_dir.glob("sub-*")]
    index = pd.Index(_labels([str(row[key]) for row in rows], folders), name="participant_id", dtype=object)
    if index.has_duplicates:
        raise InputError(path, f"sub-{index[index.duplicated()][0]} has two rows", "Keep one row each.")
    columns = {name: _column([row[name] for row in rows], name, path) for name in names if name != key}
    return pd.DataFrame({n: pd.Series(c, index, dtype=c.dtype) for n, c in columns.items()}, index=index)


def _labels(cells: list[str], folders: list[str]) -> list[str]:
    """Spreadsheets drop leading zeros and change case, so a label goes to the one folder that it can mean."""
    meant: dict[str, list[str]] = {}
    for folder in folders:
        meant.setdefault(folder.lower().lstrip("0"), []).append(folder)
    labels = [cell[4:] if cell.lower().startswith("sub-") else cell for cell in cells]
    taken = set(labels)
    options = [meant.get(label.lower().lstrip("0"), []) for label in labels]
    return [
        found[0] if len(found) == 1 and found[0] not in taken else label
        for label, found in zip(labels, options, strict=True)
    ]


def _column(cells: list[str | None], name: str, path: Path) -> np.ndarray:
    if all(is_missing_number(cell) or looks_numeric(str(cell)) for cell in cells):
        try:
            return np.array(parse_numbers(cells, name, path), dtype=float)
        except InputError:
            pass  # An unclear column stays text, and matters only to a formula that names it.
    # "Control" and "control" are one group: each takes the spelling that came first.
    spelling: dict[str, str] = {}
    levels = [
        None if cell in (None, "NA") else spelling.setdefault(str(cell).lower(), str(cell)) for cell in cells
    ]
    return np.array(levels, dtype=object)
