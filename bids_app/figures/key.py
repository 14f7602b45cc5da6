"""The key at the foot of a figure for print."""

import textwrap
from collections.abc import Mapping

import numpy as np

from bids_app.derivatives.read import Result
from bids_app.figures.contrasts import Contrast
from bids_app.figures.sheet import GREY, INK, PAGE, Canvas, Sheet, text_width

Key = Mapping[str, str]  # words, and their symbol: one of these, or a colour
NOTE, DOT, FRAME, STRIPES = "note", "dot", "frame", "stripes"
_LETTER, _LINE, _SYMBOL, _GAP = 0.046, 0.125, 0.15, 0.17  # inches


def group_key(result: Result) -> Key:
    """How many people a group's result has, and which way round its effects are."""
    if "contrast" not in result.name.entities:
        return {}
    return {f"n = {len(result.sidecar()['Participants'])}": NOTE, Contrast.of(result).effect: NOTE}


def keyed_sheet(height: float, key: Key, width: float = PAGE) -> Sheet:
    """``height`` inches to draw in, and below them as many rows as the key takes."""
    placed: list[tuple[float, float, float, str, str]] = []
    left, top = 0.05, height + _LINE / 2
    for words, symbol in key.items():
        indent = _SYMBOL * (symbol != NOTE)
        for index, line in enumerate(textwrap.wrap(words, int((width - 0.1 - indent) / _LETTER))):
            length = indent + text_width(line, 6)
            if placed and (index or left + length > width - 0.05):
                left, top = 0.05, top + _LINE
            placed.append((left, top, indent, line, NOTE if index else symbol))
            left += length + _GAP
    sheet = Sheet.printed(top + 0.1 if placed else height, width)
    for left, top, indent, line, symbol in placed:
        _draw_symbol(sheet.inches(), np.array([[left + 0.05, top]]), symbol)
        sheet.text(left + indent, top, line, **sheet.small)
    return sheet


def draw_marks(canvas: Canvas, at: np.ndarray, symbol: str, cell: float) -> None:
    """A `DOT` or a `FRAME` on cells ``cell`` points wide. Black beside white shows on any colour."""
    line = min(0.09 * cell, 0.55)
    if symbol == DOT:
        canvas.dots(at, min(0.38 * cell, 2.7) ** 2, "white", edgecolors=INK, linewidths=0.7 * line)
    else:
        for inset, colour in ((2.6, "white"), (0.6, "black")):
            canvas.dots(at, (cell - inset * line) ** 2, "none", "s", edgecolors=colour, linewidths=line)


def _draw_symbol(canvas: Canvas, at: np.ndarray, symbol: str) -> None:
    if symbol in (DOT, FRAME):
        draw_marks(canvas, at, symbol, 6.5)
    elif symbol == STRIPES:
        rising = [[(-3, 1), (1, -3)], [(-1, 3), (3, -1)], [(-3, -1), (-1, -3)], [(1, 3), (3, 1)]]
        canvas.dots(at, 36, "none", "s", edgecolors=GREY, linewidths=0.3)
        canvas.lines(at + np.array(rising) * (1, -1) / 72, colors=GREY, linewidths=0.7)
    elif symbol != NOTE:
        canvas.dots(at, 40, symbol, "s")
