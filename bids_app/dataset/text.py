"""The one place where users' text files are decoded: plain text, JSON, TOML and tables."""

import csv
import io
import json
import math
import re
import tomllib
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bids_app.dataset.files import require_file
from bids_app.dataset.limits import COLUMNS, ROWS, TEXT_MB, Limit, require_within
from bids_app.errors import InputError
from bids_app.notices import warn

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

Row = dict[str, str | None]
_Line = tuple[int, tuple[str, ...]]  # its number and cells
Columns = dict[str, list[str | None]]

_PLAIN = {
    # A byte that is not UTF-8 is decoded as a surrogate. It is Western European: files get edited in both.
    **{
        0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore").replace("\xa0", " ")
        for byte in range(128, 256)
    },
    **dict.fromkeys((0xFEFF, 0x200B, 0x1A), ""),  # Byte-order mark, zero-width space, DOS's end of file.
    0xA0: " ",
    **{0xFEE0 + code: chr(code) for code in range(0x21, 0x7F)},  # Full-width letters and digits.
}
# Western words have accents here and there; other scripts have nothing else.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|(\x83[\x40-\x96]){2}")
_BLANK, _BLANK_BYTES = b" \t\r\n\0\xef\xbb\xbf\xff\xfe", 4096  # with the bytes of byte-order marks
_MISSING = {"", "n/a", "#n/a", "nan"}
_MISSING_NUMBERS = {"na", "n.a.", "null", "none", "-", "."}
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def read_text(path: Path) -> str:
    """UTF-8, UTF-16, UTF-32 or Western European text, with any line ending turned into a newline."""
    require_within(path, require_file(path) / 2**20, TEXT_MB)
    content = path.read_bytes()
    try:
        text = content.decode(json.detect_encoding(content), "surrogateescape").rstrip("\0")
    except UnicodeDecodeError:
        text = None
    if text is None or "\0" in text:
        raise InputError(path, "it is not a text file", "Save it as plain text in UTF-8.")
    if re.search("[\udc80-\udcff]", text) and _NOT_WESTERN.search(content):
        warn(
            "unknown-code-page",
            f"{path.name} is in an unknown code page, so its text may be garbled. Save it as UTF-8.",
        )
    return unicodedata.normalize("NFC", re.sub(r"\r+\n?", "\n", text.translate(_PLAIN)))


def read_optional_text(path: Path) -> str:
    """For files that are often blank, or hold a stand-in for nothing. A broken link is still an error."""
    if path.is_file() and path.stat().st_size <= _BLANK_BYTES and not path.read_bytes().strip(_BLANK):
        return ""
    text = read_text(path).strip()
    return "" if text.lower() in _MISSING else text


def read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(read_text(path), strict=False)
    except (ValueError, RecursionError) as error:
        raise InputError(path, f"it is not valid JSON ({error})", "Correct it in a text editor.") from error
    if not isinstance(content, dict):
        raise InputError(path, "it does not hold a JSON object", 'Write it as {"Key": value, ...}.')
    return {key.strip(): value for key, value in content.items()}


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return {} if path.is_file() and not path.stat().st_size else tomllib.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        remedy = "Correct it in a text editor. Text needs straight quotes, and decimals a point."
        raise InputError(path, f"it is not valid TOML ({error})", remedy) from error


def lookup(content: Mapping[str, Any], key: str) -> Any:
    """A sidecar's value, whatever the key's letter case. None if it is absent or n/a."""
    value = content.get(key)
    if value is None:
        value = next((value for name, value in content.items() if name.lower() == key.lower()), None)
    if isinstance(value, str):
        return None if value.strip().lower() in _MISSING else value.strip()
    return value


def stated_number(content: Mapping[str, Any], key: str) -> float | None:
    """A sidecar's positive number, also from text such as "50 Hz"."""
    match = re.fullmatch(r"(\d+(?:[.,]\d+)?) ?(?:hz|s)?", str(lookup(content, key)).lower())
    return (float(match[1].replace(",", ".")) or None) if match else None


def read_rows(
    path: Path, required: Sequence[str] = (), keep_case: bool = False
) -> tuple[list[str], list[Row]]:
    """A table's column names (Trial Type as trial_type) and rows of stripped cells, None where missing."""
    table = columns_in(read_text(path), path, required, keep_case)
    return list(table), [dict(zip(table, cells, strict=True)) for cells in zip(*table.values(), strict=True)]


def columns_in(
    text: str, path: Path, required: Sequence[str] = (), keep_case: bool = False, limit: Limit = ROWS
) -> Columns:
    """As ``read_rows``, by column, from the ``text`` of ``path``."""
    if text.count("\n") > limit.most:  # Spreadsheets can add a million empty rows.
        text = re.sub(r"\n[\s,;]*\n", "\n", text.rstrip(" \t\n,;"))
        require_within(path, text.count("\n"), limit)
    lines = _split_cells(text, path)
    if not lines:
        raise InputError(path, "the table is empty", "Give it a header and one row per item.")
    (_, header), *body = lines
    require_within(path, sum(map(bool, header)), COLUMNS)
    columns = {
        at: name if keep_case else re.sub(r"[ -]+", "_", name.lower())
        for at, name in enumerate(header)
        if name
    }
    names = list(columns.values())
    if len(set(names)) < len(names):
        twice = next(
            name for name, then in zip(sorted(names), sorted(names)[1:], strict=False) if name == then
        )
        raise InputError(path, f"two columns are named {twice!r}", "Rename or remove one.")
    for name in required:
        if name not in names:
            cause = f"it has no column {name!r}, only {', '.join(names)[:200]}"
            raise InputError(path, cause, "Name the columns in the first line, separated by tabs.")
    rows = []
    for line, cells in body:
        if any(cells[len(header) :]):
            cause = f"line {line} has {len(cells)} cells, and the header has {len(header)}"
            raise InputError(path, cause, "Separate the columns, and nothing else, by tabs.")
        if len(cells) == 1 < len(names) and len(re.split(r"[\s;,]+", cells[0])) >= len(names):
            raise InputError(path, f"line {line} is not separated as the header is", "Use tabs throughout.")
        if cells != header:  # Tables that were pasted together repeat it.
            rows.append(cells + ("",) * (len(header) - len(cells)))
    return {
        name: [None if cells[at].lower() in _MISSING else cells[at] for cells in rows]
        for at, name in columns.items()
    }


def _split_cells(text: str, path: Path) -> list[_Line]:
    """Line numbers and cells, without empty rows, comments, Excel's sep= line or a title."""
    filled = [
        line for line in text.split("\n", 200)[:200] if line.strip() and not line.startswith(("#", "sep="))
    ]
    separator = next((mark for line in filled[:2] for mark in "\t;,|" if mark in line.strip()), None)
    if separator != "\t" and sum("\t" in line.strip() for line in filled[:4]) > 1:
        separator = "\t"
    if separator is None:
        widths = {len(line.split()) for line in filled}
        if len(widths) == 1 and widths != {1}:
            text = re.sub(r"(?<=\S) +(?=\S)", "\t", text)
    try:
        lines = _parse(text, separator or "\t", csv.QUOTE_MINIMAL)
    except csv.Error:  # A quotation mark that is just a character.
        try:
            lines = _parse(text, separator or "\t", csv.QUOTE_NONE)
        except csv.Error as error:
            raise InputError(
                path, f"it is not a table ({error})", "Save it as tab-separated text."
            ) from error
    lines = [(n, cells) for n, cells in lines if any(cells) and not cells[0].startswith(("# ", "sep="))]
    while len(lines) > 1 and sum(map(bool, lines[0][1])) == 1 and separator and _is_title(lines):
        del lines[0]
    return lines


def _is_title(lines: list[_Line]) -> bool:
    return any(sum(map(bool, cells)) > 1 for _, cells in lines[1:4])


def _parse(text: str, separator: str, quoting: Any) -> list[_Line]:
    reader = csv.reader(
        io.StringIO(text), delimiter=separator, quoting=quoting, strict=True, skipinitialspace=True
    )
    lines = [(reader.line_num, tuple(map(str.strip, cells))) for cells in reader]
    if quoting == csv.QUOTE_NONE:
        return [(n, tuple(re.sub(r'^"(.*)"$', r"\1", cell) for cell in cells)) for n, cells in lines]
    return lines


def read_table(path: Path, required: Sequence[str] = (), keep_case: bool = False) -> "pd.DataFrame":
    """``read_rows`` as a data frame of strings and None."""
    import pandas as pd

    names, rows = read_rows(path, required, keep_case)
    return pd.DataFrame(rows, columns=names, dtype=object)


def numbers(table: "pd.DataFrame", column: str, path: Path) -> "np.ndarray":
    """A column as floats, with NaN where it is missing."""
    import numpy as np

    if column not in table:
        raise InputError(path, f"it has no column {column!r}", "Add that column.")
    return np.array(parse_numbers(list(table[column]), column, path), dtype=float)


def looks_numeric(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.replace("\u2212", "-")))


def is_missing_number(cell: str | None) -> bool:
    return not isinstance(cell, str) or cell.lower() in _MISSING_NUMBERS


def parse_numbers(cells: Sequence[str | None], column: str, path: Path) -> list[float]:
    """Decimal commas are read as such, unless they could also be separating thousands."""
    given = {
        at: str(cell).replace("\u2212", "-") for at, cell in enumerate(cells) if not is_missing_number(cell)
    }
    values = [math.nan] * len(cells)
    for at, cell in given.items():
        if not looks_numeric(cell) or not math.isfinite(value := float(cell.replace(",", "."))):
            cause = f"{cell[:40]!r} in row {at + 1} of column {column!r} is not a number"
            raise InputError(path, cause, "Write a plain number such as 1234.5, or n/a.")
        values[at] = value
    commas = [cell for cell in given.values() if "," in cell]
    mixed = any("." in cell for cell in given.values())
    if commas and (mixed or all(_MAYBE_THOUSANDS.fullmatch(cell) for cell in commas)):
        cause = f"the comma of {commas[0]!r} in column {column!r} could mark decimals or thousands"
        raise InputError(path, cause, "Write numbers with a decimal point and no comma.")
    return values
