"""A figure that swaps left and right, or misplaces an outline, would look just as good."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd

import bids_app.report
from bids_app.analyses.cca.report_figure import draw_time_frequency, first_mode
from bids_app.anatomy.grid import source_grid
from bids_app.figures.brain import ASPECT, Edges, draw_brain, draw_nodes, shaded_map
from bids_app.figures.findings import mapped_effects
from bids_app.figures.key import DOT, FRAME, NOTE, keyed_sheet
from bids_app.figures.matrices import draw_circle, matrix_sheet
from bids_app.figures.parcels import Parcels
from bids_app.figures.sheet import COLUMN, DIVERGING, Sheet, scale

LEFT_FRONT_TOP = np.array([-38.0, 26, 40])
REDDISH = scale(DIVERGING, -1, 1.4)


def red_pixels(sheet):
    pixels = np.asarray(sheet.image()).astype(int)
    rows, columns = np.nonzero(pixels[..., 0] - pixels[..., 2] > 40)
    return np.column_stack([columns / pixels.shape[1], rows / pixels.shape[0]])


def test_a_left_frontal_source_is_drawn_left_and_in_front_as_a_map_and_as_a_node():
    grid, places = source_grid(8), []
    image = grid.to_image(np.linalg.norm(grid.mni_mm - LEFT_FRONT_TOP, axis=1) < 9)
    for draw in (
        lambda sheet: draw_brain(sheet, 0, 0, 6, shaded_map(image.get_fdata(), image.affine, REDDISH)),
        lambda sheet: draw_nodes(draw_brain(sheet, 0, 0, 6), LEFT_FRONT_TOP[None], 80, "red"),
    ):
        sheet = Sheet(6 / ASPECT, 6)
        draw(sheet)
        red = red_pixels(sheet)
        assert red[:, 0].max() < 0.5  # nothing right of the middle view's midline
        places.append([red[red[:, 0] < 1 / 3].mean(axis=0), red[red[:, 0] > 1 / 3].mean(axis=0)])
    side, top = places[0]
    assert side[0] < 1 / 6 and side[1] < 0.5 and top[1] < 0.5
    np.testing.assert_allclose(*places, atol=0.01)


def test_a_colour_bar_has_its_high_colours_beside_its_high_numbers():
    sheet = Sheet(2, 1)
    sheet.colourbar(0.3, 0.1, 1.8, scale(DIVERGING, -1, 1), "")
    heights = {text.get_text(): text.get_position()[1] for text in sheet.figure.texts}
    assert heights["1"] > 0.9 and red_pixels(sheet)[:, 1].max() < 0.5


def test_a_matrix_s_marks_and_a_circle_s_lines_are_at_their_parcels_names():
    table = pd.DataFrame({"name": list("abcd"), "hemisphere": ["right", "left"] * 2, "y": [0, 1, 2, 3]})
    parcels, matrix = Parcels(table.assign(lobe=None, x=0, z=0)), np.zeros((4, 4))
    matrix[3, 0] = 1  # row d, column a
    sheet = matrix_sheet("", parcels, parcels.divisions(), matrix, REDDISH, "", {DOT: matrix > 0}, {})
    (axes,) = sheet.figure.axes
    ((row, column),) = np.argwhere(axes.images[0].get_array() > 0)
    assert axes.get_yticklabels()[row].get_text() + axes.get_xticklabels()[column].get_text() == "da"
    x, y = axes.transData.transform((column, row))
    pixels = np.asarray(sheet.image())[::-1].astype(int)
    assert pixels[round(y), round(x)].min() > 240 > 150 > pixels[round(y), round(x) + 50, 2]

    sheet, pairs = Sheet.printed(2, 2), np.array([[1, 3]])
    edges = Edges.of(pairs, np.ones(1), REDDISH, np.zeros(1, bool), thin=False)
    draw_circle(sheet, (0, 0, 2), parcels, edges, pairs[:0])
    assert red_pixels(sheet)[:, 0].max() < 0.5
    assert {text.get_text() for text in sheet.figure.texts if text.get_position()[0] < 0} == {"b", "d"}


def test_marks_on_every_cell_leave_half_of_a_symmetric_matrix_bare():
    table = pd.DataFrame({"name": list("abcd"), "hemisphere": "left", "y": [3, 2, 1, 0]})
    parcels, every = Parcels(table.assign(lobe=None, x=0, z=0)), ~np.eye(4, dtype=bool)
    marks = {DOT: every, FRAME: every}
    sheet = matrix_sheet("", parcels, parcels.divisions(), 1.0 * every, REDDISH, "", marks, {})
    x, y = sheet.figure.axes[0].transData.transform(np.argwhere(every)[:, ::-1]).round().astype(int).T
    is_dotted = np.asarray(sheet.image())[::-1][y, x].min(axis=1) > 240
    assert is_dotted.tolist() == [row < column for row, column in np.argwhere(every)]


def test_a_vague_effect_of_few_people_is_not_mapped_unless_it_is_significant():
    cases = {  # n of 8, half of the interval, p_fwe
        **{f"ordinary{index}": (8, 1, 0.5) for index in range(4)},
        "lacks one": (7, 2, 0.5),
        "noisy in all": (8, 50, 0.5),
        "significant": (3, 1, 0.01),
        "vague": (4, 54, 0.9),
        "rare": (3, 1, 0.5),
    }
    rows = pd.DataFrame(cases, ["n", "ci_high", "p_fwe"]).T
    effects = mapped_effects(rows.assign(effect=0.0, ci_low=-rows["ci_high"]), 8)
    assert effects.index[effects.isna()].tolist() == ["vague", "rare"]


def test_a_long_key_stays_on_the_sheet_and_below_the_drawing():
    key = {"Effect: " + " minus ".join(["a condition with a long name"] * 3): NOTE, "one": DOT, "two": "red"}
    sheet = keyed_sheet(1, key, COLUMN)
    width, height = sheet.image().size
    boxes = [text.get_window_extent() for text in sheet.figure.texts]
    assert " ".join(text.get_text() for text in sheet.figure.texts) == " ".join(key)
    assert all(box.x1 < width and 0 < box.y0 < box.y1 < height - 300 for box in boxes)
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_parcels_go_by_hemisphere_then_lobe_then_from_the_front():
    table = pd.DataFrame(
        {
            "hemisphere": ["right", "left", "left", "left", None],
            "lobe": ["frontal", "occipital", "frontal", "frontal", None],
            "y": [50, -80, 10, 50, 0],
        }
    )
    assert Parcels(table.assign(x=0, z=0)).order.tolist() == [3, 2, 1, 4, 0]


def test_the_outline_surrounds_exactly_the_significant_windows():
    rows = [(f"b{low}", low, low + 10, onset) for low in (30, 10, 20) for onset in range(0, 20, 2)]
    table = pd.DataFrame(rows, columns=["band", "fmin", "fmax", "onset"])
    p = np.where((table["fmin"] == 30) & table["onset"].between(4, 8), 0.01, 0.5)
    table = table.assign(duration=40, mode=1, r=0.5, null_mean=0.2, p_fwe=p, p_fwe_map=p)
    axes = draw_time_frequency(Sheet(3), (1, 0.5, 5, 2), first_mode(table))
    corners = np.concatenate(axes.collections[-1].get_segments())
    assert {tuple(corner) for corner in corners} == {(23, 1.5), (29, 1.5), (23, 2.5), (29, 2.5)}


def test_every_citation_has_a_reference():
    folder = Path(bids_app.report.__file__).parent
    known = json.loads((folder / "references.json").read_text(encoding="utf-8"))
    modules = [*folder.glob("methods*.py"), folder / "analyses.py", folder.parent / "figures/wording.py"]
    modules += [
        path for path in folder.parent.glob("analyses/*/*.py") if "methods(results" in path.read_text()
    ]
    source = re.sub(r'"\s*\n\s*f?"', "", "\n".join(path.read_text(encoding="utf-8") for path in modules))
    cited = re.findall(r"[(;] ?([A-Z][^();\n]*, \d{4})\)", source)
    assert len(cited) > 20 and set(cited) <= set(known)
