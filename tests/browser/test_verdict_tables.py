"""The papers' tables in a browser: no cross is out of reach, and the labels stay in view."""

import json
from pathlib import Path

import pytest

CHAPTERS = sorted((Path(__file__).parents[2] / "nbs").glob("0[2-5]_*/*tables.ipynb"))
LAPTOP, PHONE, PAPER = 655, 340, 640  # the width left to an output, in pixels
HIDDEN = "boxes => boxes.map(box => box.scrollWidth - box.clientWidth)"
AT_THE_FAR_CORNER = """boxes => boxes.map(box => {
    box.scrollTo(1e5, 1e5);
    const frame = box.getBoundingClientRect(), last = box.querySelector("tbody tr:last-child");
    const [head, label, cell] = [box.querySelector("thead th:last-child"), last.firstChild, last.lastChild]
        .map(element => element.getBoundingClientRect());
    return [head.top - frame.top, label.left - frame.left, Math.max(cell.right - frame.right, 0),
            Math.max(label.right - cell.left, 0)];
})"""


def opened(browser, chapter, width):
    cells = json.loads(chapter.read_text(encoding="utf-8"))["cells"]
    outputs = (
        "".join(out.get("data", {}).get("text/html", "")) for cell in cells for out in cell.get("outputs", [])
    )
    html = "".join(output for output in outputs if "class=verdicts" in output)
    page = browser.new_page(viewport={"width": width, "height": 720})
    page.set_content(f"<!doctype html><body style='margin:0;font-family:sans-serif'>{html}")
    assert page.locator(".verdicts > div").count() > 0
    return page


@pytest.mark.parametrize("chapter", CHAPTERS, ids=lambda path: path.parent.name[:3] + path.stem)
def test_tables_fit_a_laptop_and_a_sheet_and_scroll_under_their_labels_on_a_phone(browser, chapter):
    page = opened(browser, chapter, LAPTOP)
    boxes = page.locator(".verdicts > div")
    assert max(boxes.evaluate_all(HIDDEN)) <= 0
    page.set_viewport_size({"width": PHONE, "height": 720})
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE
    assert max(abs(gap) for gaps in boxes.evaluate_all(AT_THE_FAR_CORNER) for gap in gaps) <= 2
    page.set_viewport_size({"width": PAPER, "height": 720})
    page.emulate_media(media="print")
    assert max(boxes.evaluate_all(HIDDEN)) <= 0
    page.close()
