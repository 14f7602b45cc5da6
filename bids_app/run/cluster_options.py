"""``--cluster-option KEY=VALUE``, in the types that dask-jobqueue needs.

The key decides the type, not the look of the value: account=0123 and walltime=30 must stay text.
"""

import re
import tomllib
from collections.abc import Callable, Iterable
from typing import Any

from dask.utils import parse_bytes
from pydantic import PositiveInt, TypeAdapter

from bids_app.errors import UsageError
from bids_app.notices import warn

# The run's own: its traffic is TLS, its pool is synchronous, and --nprocs counts its jobs.
_FIXED = ("security", "protocol", "asynchronous", "n_workers")


def _list(text: str) -> list[str]:
    """A single entry needs no brackets."""
    return [str(entry) for entry in _toml(text)] if text.startswith("[") else [text]


def _table(text: str) -> dict[str, Any]:
    return TypeAdapter(dict[str, Any]).validate_python(_toml(text))


def _toml(text: str) -> Any:
    return tomllib.loads(f"value = {text}")["value"]


def _size(text: str) -> str:
    """A bare number would be bytes, so 4000 would ask for 4 kB."""
    if parse_bytes(text) < 2**20:
        raise ValueError(text)
    return text


_LISTS = ("job_script_prologue", "job_extra_directives", "job_directives_skip", "worker_extra_args")
_READERS: dict[str, tuple[Callable[[str], Any], str]] = {
    **dict.fromkeys(
        ("cores", "processes", "job_cpu", "ncpus", "port"),
        (TypeAdapter(PositiveInt).validate_python, "a whole number from 1"),
    ),
    **dict.fromkeys(("nanny", "use_stdin"), (TypeAdapter(bool).validate_python, "true or false")),
    **dict.fromkeys(_LISTS, (_list, 'one entry, or a list such as ["a", "b"]')),
    "memory": (_size, "a size with its unit, such as 4GB"),
    "mem": (lambda text: parse_bytes(_size(text)), "a size with its unit, such as 4GB"),
    "scheduler_options": (_table, "a table such as {port = 8786}"),
}


def cluster_options(pairs: Iterable[str]) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for pair in pairs:
        key, _, text = (part.strip() for part in pair.partition("="))
        key = key.replace("-", "_")
        if key in _FIXED:
            warn("cluster-option-ignored", f"--cluster-option {pair} is ignored: the app sets that itself.")
            continue
        read, expected = _READERS.get(key, (str, "text"))
        try:
            options[key] = options.get(key, []) + read(text) if key in _LISTS else read(text)
        except ValueError as error:
            raise UsageError(f"--cluster-option {pair}: {key} takes {expected}.") from error
    return options


def walltime_s(kind: str, text: str) -> int | None:
    """A job's time limit, as that kind of queue reads it. None if it is not a time."""
    match = re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", text)
    if not match:
        return None
    parts = [int(part) for part in match[2].split(":")]
    if match[1] or len(parts) == 3:
        units: tuple[int, ...] = (3600, 60, 1)
    elif len(parts) == 2:
        units = (3600, 60) if kind == "lsf" else (60, 1)
    else:
        units = (60,) if kind in ("slurm", "lsf") else (1,)
    return 86400 * int(match[1] or 0) + sum(part * unit for part, unit in zip(parts, units, strict=False))
