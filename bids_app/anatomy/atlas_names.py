"""The table of parcel names beside a user's atlas."""

import re
from pathlib import Path

import pandas as pd

from bids_app.dataset.text import looks_numeric, numbers, read_table
from bids_app.errors import InputError

_INDEX_COLUMNS = ("index", "id", "number", "value", "label_id", "roi_id", "roi label")
_NAME_COLUMNS = ("name", "names", "parcel", "region", "roi name", "roi_name", "label_name")
_EITHER_COLUMNS = ("label", "roi")  # some tools put the number there, others the name
_SIDE_COLUMNS = ("hemisphere", "hemi", "side")
_BACKGROUND = re.compile(r"back|bg|unknown|unlabel|unassign|undefined|clear|none|null|wall|air$|\?|0$", re.I)
_LAYOUT = "Give it a header line with the columns `index` and `name`, and one row per parcel."


def read_names(path: Path, labels: list[int], stacked: bool) -> tuple[pd.DataFrame, list[str]]:
    """Columns ``index``, ``name`` and ``lobe``, in the order of the labels or, if ``stacked``, the volumes.

    A label that the table lists and the image lacks stays, as a parcel with no coverage. The list holds
    doubts about the table, as sentences.
    """
    table = _with_header(read_table(path, keep_case=True))
    numeric = [c for c in _EITHER_COLUMNS if c in table and all(looks_numeric(t or "") for t in table[c])]
    index_column = next((c for c in (*_INDEX_COLUMNS, *numeric) if c in table), None)
    name_column = next((c for c in _NAME_COLUMNS + _EITHER_COLUMNS if c in table and c != index_column), None)
    if name_column is None:
        raise InputError(path, f"it has no column of names, only {', '.join(map(repr, table))}", _LAYOUT)
    names = pd.DataFrame({"name": table[name_column], "lobe": table.get("lobe")})
    names["side"] = next((table[column] for column in _SIDE_COLUMNS if column in table), None)
    doubts = []
    if index_column:
        names["index"] = _whole_numbers(table, index_column, path)
        _refuse_repeats(path, names["index"])
        names = names.sort_values("index")
    if index_column and not stacked:
        doubts = _parcel_at_zero(path, names)
        names = _match_labels(path, names, labels)
    elif len(names) == len(labels):
        names["index"] = labels
    else:
        raise InputError(path, f"it has {len(names)} rows, but the atlas has {len(labels)} parcels", _LAYOUT)
    if names["name"].isna().any():
        raise InputError(path, f"parcel {names['index'][names['name'].isna()].iloc[0]} has no name", _LAYOUT)
    names["name"] = [" ".join(name.split()) for name in names["name"]]
    if names["name"].duplicated().any():  # both hemispheres often share one list of names
        names["name"] = [_with_side(*pair) for pair in zip(names["name"], names["side"], strict=True)]
    _refuse_repeats(path, names["name"])
    return names.drop(columns="side").reset_index(drop=True), doubts


def _with_side(name: str, side: object) -> str:
    letter = str(side)[:1].upper()
    return f"{letter}_{name}" if letter in ("L", "R") else name


def _parcel_at_zero(path: Path, names: pd.DataFrame) -> list[str]:
    """Tables that count from 0 are common, and would hand each parcel its neighbour's name."""
    return [
        f"{path.name} gives the index 0, which is the image's background, to {name!r}, so that parcel is "
        "left out. If the table counts from 0 and the image from 1, every name is off by one."
        for name in names["name"][names["index"] == 0].dropna()
        if not _BACKGROUND.search(name)
    ]


def _with_header(table: pd.DataFrame) -> pd.DataFrame:
    """Look-up tables often have no header, and start each line with the label and its name."""
    if table.shape[1] > 1 and looks_numeric(table.columns[0]):
        rows = [table.columns[:2].tolist(), *table.iloc[:, :2].to_numpy().tolist()]
        return pd.DataFrame(rows, columns=["index", "name"], dtype=object)
    table = table.rename(columns=str.lower)
    return table.loc[:, ~table.columns.duplicated()]


def _whole_numbers(table: pd.DataFrame, column: str, path: Path) -> list[int]:
    values = numbers(table, column, path)
    if not all(value.is_integer() and abs(value) < 2**53 for value in values):
        raise InputError(path, f"not every row has a whole number in the column {column!r}", _LAYOUT)
    return [int(value) for value in values]


def _match_labels(path: Path, names: pd.DataFrame, labels: list[int]) -> pd.DataFrame:
    unnamed = sorted(set(labels) - set(names["index"]))
    if unnamed:
        raise InputError(
            path,
            f"it has no row for {len(unnamed)} of the image's labels, such as {unnamed[0]}",
            "Its `index` column must hold the values in the image, where 0 is the background.",
        )
    return names[names["index"] > 0]


def _refuse_repeats(path: Path, column: pd.Series) -> None:
    repeated = column[column.duplicated()].tolist()
    if repeated:
        raise InputError(
            path, f"the {column.name} {repeated[0]!r} occurs more than once", "Give each parcel its own."
        )
