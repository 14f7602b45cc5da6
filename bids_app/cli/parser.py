"""The command line, derived from the options' declarations."""

import argparse
import difflib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, NoReturn, Union, get_args, get_origin

from pydantic import ValidationError
from pydantic.fields import FieldInfo

from bids_app import __version__
from bids_app.errors import UnknownLevelError, UsageError
from bids_app.registry import RunSettings, option_groups
from bids_app.settings import Settings
from bids_app.settings.option import flag_of

LEVELS = {"participant": "participant", "subject": "participant", "group": "group", "dataset": "group"}
SUMMARY = "Leakage-corrected connectomes and windowed-CCA maps from raw MEG and EEG recordings in BIDS."


@dataclass(frozen=True)
class OptionForm:
    """How one option is written."""

    name: str
    flags: tuple[str, ...]
    description: str
    default: str | None
    kind: type  # of a single value
    choices: tuple[str, ...]
    metavar: str | tuple[str, ...] | None
    count: int | Literal["+"] | None  # values after the flag; None is one, and not a list
    repeatable: bool
    bare: float | None

    @classmethod
    def of(cls, name: str, field: FieldInfo) -> "OptionForm":
        extra: Any = field.json_schema_extra
        kind, counts = _bare(field.annotation), []
        while get_origin(kind) is tuple:
            parts = get_args(kind)
            counts.append("+" if parts[-1] is Ellipsis else len(parts))
            kind = _bare(parts[0])
        choices = get_args(kind) if get_origin(kind) is Literal else ()
        count: Any = counts[-1] if counts else None
        flags = (flag_of(name), *extra["aliases"])
        about = str(field.description), _shown(field.default)
        return cls(
            name,
            flags,
            *about,
            str if choices else kind,
            choices,
            extra["metavar"] or None,
            count,
            len(counts) > 1,
            extra["bare"],
        )

    @property
    def help(self) -> str:
        choices = f" Of {', '.join(self.choices)}." if self.choices and self.metavar else ""
        bare = f" Alone, it means {self.bare:g}." if self.bare else ""
        return self.description + choices + bare + (f" (default: {self.default})" if self.default else "")


def option_forms() -> dict[str, list[OptionForm]]:
    """Every option, under its heading."""
    return {
        heading: [OptionForm.of(name, RunSettings.model_fields[name]) for name in names]
        for heading, names in option_groups().items()
    }


def _bare(annotation: Any) -> Any:
    if get_origin(annotation) is Annotated:
        return _bare(get_args(annotation)[0])
    if get_origin(annotation) in (Union, UnionType):
        return _bare(next(part for part in get_args(annotation) if part is not NoneType))
    return annotation


def _shown(default: Any) -> str | None:
    if isinstance(default, tuple):
        return " ".join(str(getattr(item, "name", item)) for item in default) or None
    if default is None or default is False:
        return None
    return f"{default:g}" if isinstance(default, float) else str(default)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message[0].upper()}{message[1:]}. See bids_app --help.")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="bids_app",
        usage="bids_app BIDS_DIR OUTPUT_DIR {participant,group} [options]",
        description=SUMMARY,
        epilog="Every long option also works with underscores, and as a key of the --config-file.",
        allow_abbrev=False,
        argument_default=argparse.SUPPRESS,
    )
    parser.add_argument("bids_dir", metavar="BIDS_DIR", help="The raw dataset. Nothing is written there.")
    parser.add_argument("output_dir", metavar="OUTPUT_DIR", help="Where the derivatives go.")
    parser.add_argument("level", metavar="{participant,group}", help="Or subject and dataset.")
    parser.add_argument("--config-file", metavar="F", help="Options in TOML. The command line wins.")
    parser.add_argument("--bids-exec-spec", action="store_true", help="Print the Boutiques descriptor.")
    parser.add_argument("--version", action="version", version=f"bids_app {__version__}")
    for heading, forms in option_forms().items():
        group = parser.add_argument_group(heading)
        for form in forms:
            how: dict[str, Any] = {"action": "store_true"}
            if form.kind is not bool:
                action = "append" if form.repeatable else "extend" if form.count == "+" else "store"
                how = {
                    "action": action,
                    "nargs": form.count,
                    "metavar": form.metavar,
                    "choices": form.choices or None,
                }
            if form.bare:
                how |= {"nargs": "?", "const": form.bare}
            group.add_argument(*form.flags, dest=form.name, help=form.help.replace("%", "%%"), **how)
    return parser


def with_hyphens(argv: Iterable[str]) -> list[str]:
    """``--participant_label=a_b`` becomes ``--participant-label=a_b``."""
    parts = (word.partition("=") for word in argv)
    return [
        (flag.replace("_", "-") if flag.startswith("--") else flag) + sign + rest
        for flag, sign, rest in parts
    ]


def parse_arguments(argv: Sequence[str]) -> dict[str, Any]:
    """The options that were given, by name, as text."""
    parser = build_parser()
    namespace, unknown = parser.parse_known_args(with_hyphens(argv))
    if unknown:
        parser.error(
            f"unknown argument {unknown[0]}{suggestion(unknown[0].partition('=')[0], forms_by_flag())}"
        )
    given = vars(namespace)
    for name in ("bids_dir", "output_dir"):
        if not given[name]:  # an unset shell variable, which would stand for the current folder
            parser.error(f"{name.upper()} is empty")
    if given["level"] not in LEVELS:
        raise UnknownLevelError(f"{given['level']!r} is no level of this app. Give participant or group.")
    return {**given, "level": LEVELS[given["level"]]}


def resolve_settings(
    given: Mapping[str, Any], from_config: Mapping[str, Any], config: Path | None
) -> Settings:
    try:
        return RunSettings(**{**from_config, **given})
    except ValidationError as error:
        problem = error.errors()[0]
        cause = problem["msg"].removeprefix("Value error, ")
        if not problem["loc"]:
            raise UsageError(f"{cause}.") from error
        name = str(problem["loc"][0])
        value = "" if problem["type"] == "value_error" else f", but got {problem['input']!r}"
        raise UsageError(
            f"{'' if name in given else f'{config}: '}{flag_of(name)}: {cause}{value}."
        ) from error


def forms_by_flag() -> dict[str, OptionForm]:
    """Every option, under each of its long spellings."""
    forms = [form for group in option_forms().values() for form in group]
    return {flag: form for form in forms for flag in form.flags if flag.startswith("--")}


def suggestion(word: str, known: Iterable[str]) -> str:
    nearest = difflib.get_close_matches(word, list(known), n=1)
    return f"; the nearest is {nearest[0]}" if nearest else ""
