"""The Boutiques descriptor that ``--bids-exec-spec`` prints (BEP027)."""

from pathlib import Path
from typing import Any

from bids_app import __version__, errors
from bids_app.cli.parser import SUMMARY, OptionForm, option_forms

_EXIT_CODES = {
    errors.AppError: "Some recordings failed; the rest were finished.",
    errors.NotBidsError: "The input is not a BIDS dataset.",
    errors.UnknownLevelError: "Unknown analysis level.",
    errors.EmptySelectionError: "The selection holds no recording.",
    errors.UsageError: "An option is wrong.",
    errors.MissingInputError: "An input is missing.",
    errors.OutputError: "The output cannot be written.",
}


def descriptor() -> dict[str, Any]:
    inputs = [
        _argument("InputDataset", "File", "The raw BIDS dataset. There is only one, so no order matters.")
        | {"list": True, "min-list-entries": 1, "max-list-entries": 1},
        _argument("OutputLocation", "String", "Where the derivatives go."),
        _argument("AnalysisLevel", "String", "The level.") | {"value-choices": ["subject", "dataset"]},
        _switch("Help", "--help", "Show how the app is used."),
        _switch("ToolVersion", "--version", "Show the version."),
        {
            **_argument("config_file", "File", "Options in TOML."),
            "command-line-flag": "--config-file",
            "optional": True,
        },
        *(_option(form) for forms in option_forms().values() for form in forms),
    ]
    return {
        "name": "bids_app",
        "description": SUMMARY,
        "tool-version": __version__,
        "schema-version": "0.5",
        "command-line": " ".join(["bids_app", *(item["value-key"] for item in inputs)]),
        "inputs": inputs,
        # The specification's text and its table name this key differently.
        "custom": dict.fromkeys(("BIDSApplicationVersion", "BIDSAppSpecVersion"), "2.0"),
        "output-files": [
            {"id": "Derivatives", "name": "BIDS derivatives", "path-template": "[OUTPUTLOCATION]"}
        ],
        "error-codes": [{"code": kind.exit_code, "description": text} for kind, text in _EXIT_CODES.items()],
        "tags": {"domain": ["neuroinformatics", "meg", "eeg"], "application-type": "bids"},
    }


def _switch(name: str, flag: str, description: str) -> dict[str, Any]:
    return _argument(name, "Flag", description) | {"command-line-flag": flag, "optional": True}


def _argument(name: str, kind: str, description: str) -> dict[str, Any]:
    return {
        "id": name,
        "name": name,
        "type": kind,
        "description": description,
        "value-key": f"[{name.upper()}]",
    }


def _option(form: OptionForm) -> dict[str, Any]:
    kinds = {
        bool: "Flag",
        int: "Number",
        float: "Number",
        Path: "String" if form.name == "work_dir" else "File",
    }
    item = _argument(form.name, kinds.get(form.kind, "String"), form.help)
    item |= {"command-line-flag": form.flags[0], "optional": True}
    if form.kind is int:
        item["integer"] = True
    if form.choices:
        item["value-choices"] = list(form.choices)
    if form.count:
        item["list"] = True
    if isinstance(form.count, int):
        item |= {"min-list-entries": form.count, "max-list-entries": form.count}
    if form.repeatable:
        item["description"] += " To give several, use the config file."
    return item
