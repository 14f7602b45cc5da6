import shutil

import pytest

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


def opened(browser, path, width=1366):
    """The page with everything unfolded, once it has proved quiet, offline and whole."""
    page, complaints, requests = browser.new_page(viewport={"width": width, "height": 800}), [], []
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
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
    assert sorted_by("Verdict")[:2] == [12, 1]
    page.get_by_role("link", name="sub-12_task-rest").click()
    assert page.get_by_text("The file is truncated.").is_visible()
