"""The built site and JupyterLab in a browser: nothing is clipped without a visible way to reach it."""

import json
import re
import shlex
import socket
import subprocess
import sys
import time
from pathlib import Path
from urllib.error import URLError
from urllib.request import ProxyHandler, build_opener

import pytest

import matfactor_lit as mf

ROOT = Path(__file__).resolve().parents[2]
SITE = ROOT / "_book"
PAGES = [
    *(f"api/{name}" for name in ("index", "mf.HuberPCA", "mf.read_panel", "mf.Analysis")),
    "nbs/index",
    *(str(path.relative_to(ROOT).with_suffix("")) for path in sorted(ROOT.glob("nbs/0[1-6]*/[0-9]*.ipynb"))),
]

# What overflows the article, or a box inside it that has no shadow at its edge to say that it scrolls.
CLIPPED = """(mayScroll) => {
  const article = document.querySelector("article.bd-article");
  const lost = [article, ...article.querySelectorAll("*")].filter((box) => {
    if (!box.checkVisibility() || box.closest("mjx-container") || box.clientWidth < 2) return false;
    if (box.scrollWidth <= box.clientWidth + 2) return false;
    const style = getComputedStyle(box);
    if (style.overflowX === "visible") return box === article;
    const scrolls = ["auto", "scroll"].includes(style.overflowX);
    return !(mayScroll && scrolls && style.backgroundImage.includes("gradient"));
  });
  const sideways = document.documentElement.scrollWidth > innerWidth ? ["the page"] : [];
  return [...sideways, ...lost.map((box) => `${box.className}: ${box.innerText.slice(0, 40)}`)];
}"""


@pytest.fixture
def page(browser):
    """A page that loads local files and loopback alone."""
    with browser.new_context() as context:
        context.route(re.compile(r"^https?://(?!127\.0\.0\.1[:/])"), lambda route: route.abort())
        yield context.new_page()


def visit(page, name, width):
    page.set_viewport_size({"width": width, "height": 900})
    page.goto((SITE / f"{name}.html").as_uri())
    page.wait_for_selector("html[data-fitted]", state="attached", timeout=120_000)


def resize(page, width):
    page.set_viewport_size({"width": width, "height": 900})
    page.evaluate("fitFormulas()")


@pytest.mark.parametrize("name", PAGES)
def test_nothing_is_clipped_on_a_phone_a_laptop_or_paper(page, name):
    visit(page, name, 390)
    assert page.evaluate(CLIPPED, not name.startswith("api")) == []
    resize(page, 1280)
    assert page.evaluate(CLIPPED, not name.startswith("api")) == []
    alts = page.eval_on_selector_all("article img", "images => images.map(image => image.alt)")
    assert [alt for alt in alts if ".png" in alt or not alt] == []
    page.emulate_media(media="print")
    resize(page, 718)  # A4 within its margins
    assert page.evaluate(CLIPPED, False) == []


def test_a_built_page_names_the_real_arguments_attributes_and_methods(page):
    visit(page, "api/mf.HuberPCA", 1280)
    model = mf.HuberPCA((1, 1)).fit(mf.simulate.matrix_panel().panel)

    def names(kind):
        return page.locator(f"dl.class > dd > dl.{kind} > dt > code:first-child").all_inner_texts()

    assert set(names("parameters")) == set(model.get_params())
    assert {"weights_", "tau_", "row_loadings_", "column_loadings_"} <= set(names("attributes"))
    assert all(getattr(model, name) is not None for name in names("attributes"))
    assert {"fit", "forecast"} <= set(page.locator("dl.method .descname").all_inner_texts())
    page.locator("article").get_by_role("link", name="Huber").first.click()
    assert page.url.endswith("nbs/02_projection/03_huber.html")


@pytest.fixture
def lab(tmp_path, monkeypatch):
    """The address of the server that `make lab` starts, and a function that asks it for a file."""
    options = shlex.split(re.search(r"jupyter lab (.*)", (ROOT / "Makefile").read_text())[1])
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    for folder in "JUPYTER_RUNTIME_DIR", "JUPYTERLAB_WORKSPACES_DIR", "JUPYTER_CONFIG_DIR":
        monkeypatch.setenv(folder, str(tmp_path))
    options += ["--no-browser", "--allow-root", "--ip=127.0.0.1", f"--port={port}", "--LabApp.news_url=None"]
    options += ["--IdentityProvider.token=test", "--LabApp.extension_manager=readonly"]
    server = subprocess.Popen([sys.executable, "-m", "jupyterlab", *options], cwd=ROOT)

    def opens(path):
        try:
            url = f"http://127.0.0.1:{port}/api/contents/{path}?content=0&token=test"
            return json.load(build_opener(ProxyHandler({})).open(url))["path"] == path
        except URLError:
            return False

    for _ in range(240):
        if opens(""):
            break
        time.sleep(0.5)
    yield opens
    server.terminate()
    server.wait()


def test_every_link_from_a_notebook_opens_in_jupyterlab(lab):
    targets = {
        (path.parent / link).resolve().relative_to(ROOT).as_posix()
        for path in ROOT.glob("nbs/**/[0-9i]*.ipynb")
        for link in re.findall(r"\]\(((?:\.\./)+[^)#]+)", path.read_text(encoding="utf-8"))
    }
    assert any(target.startswith("docs/") for target in targets)
    assert [target for target in sorted(targets) if not lab(target)] == []
