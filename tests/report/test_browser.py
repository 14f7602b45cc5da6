import re
import shutil
from itertools import product

import numpy as np
import pandas as pd
import pytest

from bids_app.figures.parcels import Parcels
from bids_app.report.participant import write_participant_report
from tests.group.fabricated import Study, relmat_name, symmetric
from tests.report.pages import HOSTILE

pytestmark = pytest.mark.system

_OFFLINE = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update"
)


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    executable = shutil.which("chromium") or shutil.which("chromium-browser")
    if not executable:
        pytest.skip("needs chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=executable, args=[*_OFFLINE.split(), "--disable-sync"]
        )


def opened(browser, path, width=1366, unfold=True):
    """The page with everything unfolded, once it has proved quiet, offline and whole."""
    page, complaints, requests = browser.new_page(viewport={"width": width, "height": 800}), [], []
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    if unfold:
        page.evaluate("document.querySelectorAll('details').forEach(details => details.open = true)")
    assert not complaints
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert page.evaluate("document.documentElement.scrollWidth <= window.innerWidth")
    return page


@pytest.mark.parametrize("name", ["group.html", "sub-01.html"])
def test_markup_in_users_text_is_shown_and_not_run(browser, cohort_output, name):
    assert (
        opened(browser, cohort_output / name).get_by_role("cell", name=HOSTILE, exact=True).first.is_visible()
    )


@pytest.mark.parametrize("width", [1366, 700])
def test_a_real_report_loads_and_fits_the_window(browser, sample_output, width):
    assert opened(browser, sample_output / "sub-01.html", width).locator("img").count() >= 10


def test_the_qc_table_sorts_by_number_and_by_verdict_and_links_to_participants(browser, cohort_output):
    page = opened(browser, cohort_output / "group.html")

    def sorted_by(heading):
        page.locator("#qc").get_by_role("button", name=heading).click()
        return [int(name[4:6]) for name in page.locator("#qc td.name").all_inner_texts()]

    assert sorted_by("Head points")[-1] == 5
    assert sorted_by("Clean (s)") == list(range(1, 13))  # 95 to 106, which as text would start at 100
    assert sorted_by("Clean (s)") == list(range(12, 0, -1))
    failed, *others = sorted_by("Verdict")
    assert (failed, set(others[:4])) == (12, {1, 2, 3, 4})
    page.get_by_role("link", name="sub-12_task-rest").click()
    assert page.get_by_text("The file is truncated.").first.is_visible()


@pytest.mark.parametrize("width", [1024, 1160, 1250])
def test_the_qc_table_is_whole_and_a_dot_names_its_recording(browser, cohort_output, width):
    page = opened(browser, cohort_output / "group.html", width)
    table = page.locator("#qc").bounding_box()
    assert table["x"] + table["width"] <= width
    assert page.locator("#qc").evaluate("one => one.parentNode.clientHeight >= one.clientHeight")
    plot = page.locator(".plot", has_text="Head points")
    assert plot.locator("[data-row]").count() == 12
    assert point(page, plot.locator("path[data-row]"), 0.5, 0.6) == ["sub-05_task-rest", "3.9"]


def test_the_group_s_page_opens_on_a_finding_and_the_others_unfold_to_their_figures(browser, cohort_output):
    page = opened(browser, cohort_output / "group.html", unfold=False)
    first, second = page.locator("details.finding").all()[:2]
    assert first.locator("summary b").bounding_box()["y"] < 500 and first.locator("img").is_visible()
    assert page.evaluate("document.documentElement.scrollHeight") < 5 * 800
    assert not second.locator("img").is_visible()
    second.locator("summary b").click()
    assert second.locator("img").is_visible()
    first.get_by_role("link", name="SVG").click()
    page.wait_for_url("**/*.svg")
    assert "mean" not in page.url and page.locator("text", has_text="Alpha envelope correlation").count() == 1


def tip(page):
    page.locator("#tip").wait_for()
    return page.locator("#tip div").all_inner_texts()


def point(page, element, across, down):
    """What the page says of the point at these shares of an element's width and height."""
    page.mouse.move(0, 0)
    page.locator("#tip").wait_for(state="hidden")
    element.scroll_into_view_if_needed()
    page.wait_for_timeout(100)  # scrolling hides the tip
    box = element.bounding_box()
    page.mouse.move(box["x"] + across * box["width"], box["y"] + down * box["height"])
    return tip(page)


@pytest.fixture(scope="module")
def six_runs(tmp_path_factory):
    """Only alpha's corr and mipc have a significant edge, between b and e."""
    study, rng, nodes = Study(tmp_path_factory.mktemp("six")), np.random.default_rng(0), list("abcdef")
    study.describe_atlas(nodes)
    for run in range(1, 7):
        matrices = {}
        for band, measure in (*product(("alpha", "beta"), ("corr", "mipc")), ("alpha", "pcorr")):
            value = symmetric(rng, 6, spread=0.01)
            value[[1, 4], [4, 1]] += 0.5 * (band == "alpha" and measure != "pcorr")
            name = {"band": band, "meas": measure}
            matrices |= {relmat_name(**name): value, relmat_name("z", **name): 10 * value}
        study.add(f"sub-01_task-rest_run-{run}", matrices, nodes=nodes)
    return write_participant_report(study.out, "01")


def test_a_page_opens_with_its_recordings_and_their_sections_folded(browser, six_runs):
    page = opened(browser, six_runs, unfold=False)
    assert page.locator("#recordings tbody tr").count() == 6
    assert page.locator("#recordings").bounding_box()["y"] < 200
    assert page.evaluate("document.documentElement.scrollHeight") < 6 * 800
    assert not page.locator(".panel:visible").count()
    page.locator("nav").get_by_role("link", name="Connectomes").nth(2).click()
    assert page.locator(".panel:visible").count() == 1


def test_choosers_show_one_figure_and_print_shows_all(browser, six_runs):
    page = opened(browser, six_runs)
    first = page.locator(".chooser").first

    def shown():
        return [first.locator(f"{tag}:visible").all_inner_texts() for tag in ("h4", "h5")]

    assert first.locator("button.significant").all_inner_texts() == [
        "mixing-invariant power correlation",
        "envelope correlation",
        "alpha",
    ]
    assert shown()[0][0].startswith("Mixing-invariant")
    first.get_by_role("button", name="beta").click()
    assert shown()[1] == ["beta"] and "No significant edge" in first.locator(".panel:visible").inner_text()
    assert not first.locator(".panel:visible [data-edge]").count()
    first.get_by_role("button", name="partial").click()  # which beta lacks
    assert shown()[0][0].startswith("Partial") and shown()[1] == ["alpha"]
    page.emulate_media(media="print")
    assert len(shown()[1]) == 5


def test_pointing_at_a_cell_or_an_edge_gives_the_tables_own_numbers(browser, six_runs):
    page, folder = opened(browser, six_runs), six_runs.parent
    page.locator(".chooser").first.get_by_role("button", name=re.compile("^envelope correlation")).click()
    (path,) = folder.rglob("*run-1_*band-alpha_meas-corr_stat-value*.tsv")
    table, panel = pd.read_csv(path, sep="\t", index_col=0), page.locator(".panel:visible").first
    order = Parcels.of(folder, relmat_name().entities["atlas"]).order
    for row, column in ((0, 5), (4, 1), (2, 3)):
        a, b = table.index[order[[row, column]]]
        said = point(page, panel.locator(".cells"), (column + 0.5) / 6, (row + 0.5) / 6)
        assert said[:2] == [f"{a} \N{EN DASH} {b}", f"Value (r): {table.loc[a, b]:.3g}"]
    (edge,) = panel.locator("[data-edge] path:last-child").all()
    place = edge.evaluate(
        "path => { path.scrollIntoView({block: 'center'}); "
        "const {x, y} = path.getPointAtLength(10).matrixTransform(path.getScreenCTM()); return [x, y] }"
    )
    page.wait_for_timeout(100)
    page.mouse.move(*place)
    page.locator("[data-edge].pointed").wait_for(state="attached")
    names, value, z, p = tip(page)
    assert (names, value) == ("b \N{EN DASH} e", f"Value (r): {table.loc['b', 'e']:.3g}")
    assert z.startswith("z: ") and float(p.removeprefix("p_fdr: ")) < 1e-4
