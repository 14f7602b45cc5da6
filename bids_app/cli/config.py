"""The config file: the options in TOML, and its ``[recording."..."]`` tables."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bids_app.cli.parser import forms_by_flag, resolve_settings, suggestion
from bids_app.dataset.text import read_toml
from bids_app.derivatives.names import RECORDING_KEYS
from bids_app.errors import InputError, MissingInputError, UsageError
from bids_app.settings import MAY_DIFFER_IN_A_GROUP, Settings
from bids_app.settings.option import flag_of
from bids_app.settings.selection import RecordingTable

_EXAMPLE = '[recording."sub-03"] or [recording."sub-07_task-rest_run-2"]'


def with_config(given: Mapping[str, Any], path: Path) -> Settings:
    """The options that were ``given`` on the command line win."""
    if not path.exists():
        raise MissingInputError(f"{path}: no such file. Check the path given to --config-file.")
    try:
        content = read_toml(path)
    except InputError as error:
        raise UsageError(str(error)) from error
    tables = _recording_tables(content.pop("recording", {}), path)
    return resolve_settings({**given, "recording_tables": tables}, _options(content, path), path)


def _options(table: Mapping[str, Any], path: Path) -> dict[str, Any]:
    """A config file's options, by name. A single value may stand for a list of one."""
    forms = {flag[2:]: form for flag, form in forms_by_flag().items()}
    options: dict[str, Any] = {}
    for key, value in table.items():
        spelling = key.strip().lstrip("-").lower().replace("_", "-")
        if spelling not in forms:
            hint = (
                suggestion(spelling, forms)
                or '; keys are the long options, and the only tables are [recording."..."]'
            )
            raise UsageError(f"{path}: unknown key {key!r}{hint}.")
        form = forms[spelling]
        if form.name in options:
            raise UsageError(f"{path}: {form.flags[0]} is set twice. Keep one.")
        if form.count and not isinstance(value, list):
            value = [value]
        if form.repeatable and value and not isinstance(value[0], list):
            value = [value]
        if form.bare and isinstance(value, bool):
            options[form.name] = form.bare if value else None
        else:
            options[form.name] = value if form.kind is bool else _as_typed(value)
    return options


def _as_typed(value: Any) -> Any:
    return [_as_typed(item) for item in value] if isinstance(value, list) else str(value).strip()


def _recording_tables(tables: Any, path: Path) -> tuple[RecordingTable, ...]:
    if not (isinstance(tables, dict) and all(isinstance(table, dict) for table in tables.values())):
        raise UsageError(f"{path}: recording must hold tables that name recordings, such as {_EXAMPLE}.")
    return tuple(_table(name, table, path) for name, table in tables.items())


def _table(name: str, table: Mapping[str, Any], path: Path) -> RecordingTable:
    where = Path(f'{path}, [recording."{name}"]')
    pairs = [
        re.fullmatch(rf"({'|'.join(RECORDING_KEYS)})-([A-Za-z0-9+]+)", part)
        for part in name.strip().split("_")
    ]
    entities = {pair[1]: pair[2] for pair in pairs if pair}
    if len(entities) < len(pairs):
        raise UsageError(
            f"{where}: name the recordings by {', '.join(RECORDING_KEYS)}, each once, as in {_EXAMPLE}."
        )
    options = _options(table, where)
    if shared := [key for key in options if key not in MAY_DIFFER_IN_A_GROUP]:
        allowed = ", ".join(flag_of(key)[2:] for key in MAY_DIFFER_IN_A_GROUP)
        raise UsageError(
            f"{where}: {flag_of(shared[0])} must be the same for a whole group. Move it above the first "
            f"table. A recording's table may hold {allowed}."
        )
    checked = resolve_settings({"bids_dir": ".", "output_dir": "."}, options, where)
    return RecordingTable(name, entities, {key: getattr(checked, key) for key in options})
