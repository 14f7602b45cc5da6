"""A small table of numbers, as coloured cells."""

import numpy as np
import pandas as pd

from bids_app.figures.sheet import INK, SEQUENTIAL, Picture, Sheet, scale, scale_for


def heat_map(
    values: pd.DataFrame, labels: tuple[str, str, str], marked: pd.DataFrame | None = None
) -> Picture:
    """``labels`` are those of the columns, the rows and the colours. Marked cells get a star."""
    height, width = np.clip(0.36 * len(values), 1.3, 6), np.clip(0.85 * values.shape[1], 3, 8)
    sheet, numbers = Sheet(height + 0.7), values.to_numpy(float)
    colours = scale_for(numbers) if np.any(numbers < 0) else scale(SEQUENTIAL, 0, np.nanmax(numbers))
    axes, rgba = sheet.axes(1.4, 0.1, width, height), colours.to_rgba(numbers)
    axes.imshow(rgba, origin="lower", aspect="auto", interpolation="nearest")
    for i, j in np.argwhere(np.isfinite(numbers)):
        text = f"{numbers[i, j]:.2f}{'*' if marked is not None and marked.iloc[i, j] else ''}"
        ink = INK if rgba[i, j, :3] @ (0.3, 0.6, 0.1) > 0.5 else "white"
        axes.text(j, i, text, ha="center", va="center", fontsize=8, color=ink)
    axes.set_xticks(range(values.shape[1]), list(values.columns))
    axes.set_yticks(range(len(values)), list(values.index))
    axes.set(xlabel=labels[0], ylabel=labels[1])
    sheet.colourbar(1.75 + width, 0.1, height, colours, labels[2])
    return sheet.picture()
