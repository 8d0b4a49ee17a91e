"""The report in a browser: nothing is clipped without a visible way to reach it, and it prints as a memo."""

import base64
import re

import pytest
from report_panels import mixed_analysis

import matfactor_lit as mf

A4 = 687  # pixels between the margins

CLIPPED = """() => [...document.querySelectorAll("body *")].filter(e => e.checkVisibility()).flatMap(e => {
    const frame = e.closest(".table"), text = e.outerHTML.slice(0, 80);
    if (frame && getComputedStyle(frame).overflowX === "auto") {
        if (e !== frame) return [];
        const wide = e.scrollWidth > e.clientWidth + 1, tall = e.scrollHeight > e.clientHeight + 1;
        const sideways = e.querySelector(".more").getBoundingClientRect().height > 10;
        const downwards = /Scroll within/.test(e.previousElementSibling.innerText);
        if (wide !== sideways || (tall && !downwards)) return [text];
    }
    const box = e.getBoundingClientRect();
    return box.left < 0 || box.right > innerWidth + 1 ? [text] : [];
})"""
IMAGES = """() => [...document.images].filter(image => image.checkVisibility()).map(
    image => [image.currentSrc, image.getBoundingClientRect().width / image.naturalWidth])"""
BADLY_SET = """() => [...document.querySelectorAll("svg")].flatMap(svg => {
    const edge = svg.getBoundingClientRect(), texts = [...svg.querySelectorAll("text")];
    const boxes = texts.map(text => text.getBoundingClientRect());
    const across = (a, b) => Math.min(a.right, b.right) - Math.max(a.left, b.left);
    const down = (a, b) => Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top);
    return texts.filter((_, k) => {
        const a = boxes[k], cut = across(a, edge) < a.width - 1 || down(a, edge) < a.height - 2;
        return cut || boxes.slice(k + 1).some(b => across(a, b) > 2 && down(a, b) > 2);
    }).map(text => text.textContent);
})"""


@pytest.fixture(scope="module", params=["mixed", "macro", "clustered"])
def report(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    if request.param == "mixed":
        mixed_analysis().to_html(path, forecast=12)
    elif request.param == "macro":
        scenario = {("France", "Employment"): [28.0]}
        mf.analyze(mf.datasets.load_macro(), "auto").to_html(path, given=scenario)
    else:
        mf.analyze(mf.simulate.clustered_panel("I", (20, 20)).panel, scale=False).to_html(path, forecast=0)
    return path.as_uri()


@pytest.fixture(params=[(390, "screen"), (768, "screen"), (1280, "screen"), (A4, "print")], ids=str)
def page(request, browser, report):
    width, media = request.param
    page = browser.new_page(viewport={"width": width, "height": 900})
    page.emulate_media(media=media)
    page.goto(report)
    yield page
    page.close()


def test_nothing_is_clipped_without_a_visible_way_to_reach_it(page):
    for summary in page.locator("summary:visible").all():
        summary.click()
    assert page.locator("table:visible").count() + page.locator("img:visible").count() > 4
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert page.evaluate(CLIPPED) == []


def test_labels_are_legible_whole_and_apart(page):
    sources, scales = zip(*page.evaluate(IMAGES), strict=True)
    charts = [base64.b64decode(source.partition(",")[2]).decode() for source in sources]
    sizes = [float(re.search(r'font-size="([\d.]+)"', chart)[1]) for chart in charts]
    least = {390: 11.5, 768: 9.5, 1280: 11.5, A4: 9.3}[page.viewport_size["width"]]  # 9.3 pixels are 7 points
    assert min(size * scale for size, scale in zip(sizes, scales, strict=True)) >= least
    page.set_content("".join(f"<div>{chart}</div>" for chart in charts))
    assert page.evaluate(BADLY_SET) == []


def test_it_prints_as_a_memo_of_a_few_pages(browser, report):
    page = browser.new_page()
    page.goto(report)
    page.evaluate("document.querySelectorAll('details').forEach(fold => fold.open = true)")
    pages = len(re.findall(rb"/Type\s*/Page\b", page.pdf(format="A4")))
    page.emulate_media(media="print")
    printed = page.inner_text("body")
    page.close()
    assert 2 <= pages <= 6 and "Findings" in printed and "CSV files" in printed
    assert "Every series" not in printed and "Appendix" not in printed
