"""Reading and checking the columns that ``--group-formula`` and ``--group-contrast`` name."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bids_app.dataset.participants import read_participants
from bids_app.derivatives.names import as_label
from bids_app.derivatives.read import RecordingOutputs
from bids_app.errors import InputError, MissingInputError, UsageError
from bids_app.group.covariates import recording_columns
from bids_app.group.design import Model
from bids_app.group.formula import Formula, parse_formula
from bids_app.settings import Settings


def read_model(settings: Settings, recordings: Sequence[RecordingOutputs]) -> Model | None:
    """The model that the options ask for, if any, over these recordings."""
    if settings.group_formula is None and settings.group_contrast is None:
        return None
    path, table = settings.bids_dir / "participants.tsv", read_participants(settings.bids_dir)
    options = settings.group_formula, settings.group_contrast
    try:
        formula, varying = parse_formula(*options, [str(name) for name in table]), pd.DataFrame()
    except UsageError:  # only then are the participants' folders read
        varying = recording_columns(settings.bids_dir, recordings)
        varying = varying.drop(columns=table.columns, errors="ignore")
        try:
            formula = parse_formula(*options, [*map(str, table), *varying])
        except UsageError as error:
            if path.exists():
                raise
            raise MissingInputError(f"{path}: no such file. {error}") from error
    if [as_label(column) for column in formula.tested] == ["mean"]:
        raise UsageError("A contrast named mean would overwrite the group mean. Rename that column.")
    own: dict[str, list[str]] = {}
    for outputs in recordings:
        own.setdefault(outputs.entities["sub"], []).append(outputs.name)
    table = table.loc[table.index.isin(list(own))]
    sources = (table, path), (varying, settings.bids_dir / "sub-*" / "*_sessions.tsv")
    model = Model(formula, *(_checked_columns(*source, formula) for source in sources)).over(own)
    model.require_levels()
    return model


def _checked_columns(table: pd.DataFrame, path: Path, formula: Formula) -> pd.DataFrame:
    table = table[[column for column in formula.columns if column in table]].copy()
    for column in table:
        if not pd.api.types.is_numeric_dtype(table[column]) and column not in formula.categorical:
            table[column] = _checked_text(table[column], path)
    return table


def _checked_text(values: pd.Series, path: Path) -> pd.Series:
    """One "89+" must not turn age into dozens of categories."""
    numbers = pd.to_numeric(values, errors="coerce")
    numbers = numbers.where(np.isfinite(numbers))
    words = values[values.notna() & numbers.isna()]
    if words.empty:
        return numbers
    if numbers.notna().any():
        raise InputError(
            path,
            f"column {values.name} holds numbers, but {words.iloc[0]!r} for "
            f"sub-{words.index[0].removeprefix('sub-')}",
            f"Replace it with a number or n/a, or write C({values.name}) if these are categories.",
        )
    return values
