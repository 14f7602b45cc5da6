"""The table of parcel names beside a user's atlas."""

from pathlib import Path

import pandas as pd

from bids_app.errors import InputError

_INDEX_COLUMNS = ("index", "id", "number", "value", "label_id", "roi_id", "roi label", "label", "roi")
_NAME_COLUMNS = ("name", "parcel", "region", "roi name", "roi_name", "label_name", "label", "roi", "names")
_LAYOUT = "Give it a header line with the columns `index` and `name`, and one row per parcel."


def read_names(path: Path, labels: list[int], stacked: bool) -> pd.DataFrame:
    """Columns ``index``, ``name`` and ``lobe``, in the order of the labels or, if ``stacked``, the volumes.

    A label that the table lists and the image lacks stays, as a parcel with no coverage.
    """
    from bids_app.dataset.text import read_table

    table = read_table(path).rename(columns=lambda column: str(column).lower())
    index_column = next((c for c in _INDEX_COLUMNS if c in table and _whole_numbers(table[c])), None)
    name_column = next((c for c in _NAME_COLUMNS if c in table and c != index_column), None)
    if name_column is None:
        raise InputError(path, f"it has no column of names, only {', '.join(map(repr, table))}", _LAYOUT)
    names = pd.DataFrame({"name": table[name_column], "lobe": table.get("lobe")})
    if index_column:
        names["index"] = [int(_number(text)) for text in table[index_column]]
        _refuse_repeats(path, names["index"])
        names = names.sort_values("index")
    if index_column and not stacked:
        names = _match_labels(path, names, labels)
    elif len(names) == len(labels):
        names["index"] = labels
    else:
        raise InputError(path, f"it has {len(names)} rows, but the atlas has {len(labels)} parcels", _LAYOUT)
    if names["name"].isna().any():
        raise InputError(path, f"parcel {names['index'][names['name'].isna()].iloc[0]} has no name", _LAYOUT)
    names["name"] = [" ".join(name.split()) for name in names["name"]]
    _refuse_repeats(path, names["name"])
    return names.reset_index(drop=True)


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


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _whole_numbers(column: pd.Series) -> bool:
    try:
        return all(_number(text).is_integer() for text in column)
    except (AttributeError, ValueError):
        return False
