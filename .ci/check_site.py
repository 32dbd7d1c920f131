"""Open each page of the built site in Chromium, on a laptop's screen and a phone's, and list what is hard to read."""

import argparse
import os
import shutil
import sys
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Literal, NamedTuple

from build_site import OPTIONS_PAGE, options_in
from playwright.sync_api import Page, Route, ViewportSize, expect, sync_playwright

HERE = Path(__file__).resolve().parent
LAPTOP = ViewportSize(width=1280, height=720)
PHONE = ViewportSize(width=400, height=800)
IN_SIGHT = ("Start here", "Guides", "Reference")  # the sidebar's sections that need no scrolling
MEASURE = (HERE / "measure_page.js").read_text(encoding="utf-8")


class Finding(NamedTuple):
    """One thing that was measured. Its `fault` is empty if it is in order."""

    kind: str
    text: str
    fault: str


class QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, format: str, *args: object) -> None:
        pass


@contextmanager
def served(site: Path) -> Iterator[str]:
    """Serve a folder on a free port of this computer, and give its address."""
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(QuietHandler, directory=str(site))) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/"
        finally:
            server.shutdown()


def answer_offline(katex: Path, route: Route) -> None:
    """Answer a request to the web from a local copy of KaTeX, or refuse it."""
    file = katex / route.request.url.partition("/dist/")[2]
    if "/katex@" in route.request.url and file.is_file():
        route.fulfill(path=file, headers={"Access-Control-Allow-Origin": "*"})
    else:
        route.abort()


@contextmanager
def browser_tab(address: str, katex: Path | None) -> Iterator[Page]:
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (program := next(filter(None, map(shutil.which, names)), None)):
        sys.exit(f"The check needs one of these on the PATH: {', '.join(names)}")
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0  # Chromium's sandbox does not start as root
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=program, chromium_sandbox=not is_root, ignore_default_args=["--hide-scrollbars"]
        )
        tab = browser.new_page(base_url=address, viewport=LAPTOP)
        if katex:
            tab.route("https://**/*", partial(answer_offline, katex))
        yield tab


def measure(tab: Page, screen: Literal["laptop", "phone"]) -> list[Finding]:
    """On a laptop everything must fit. On a phone, a wide thing may scroll inside its own box."""
    tab.set_viewport_size(LAPTOP if screen == "laptop" else PHONE)
    return [Finding(**found) for found in tab.evaluate(MEASURE, screen == "phone")]


def sidebar_findings(tab: Page) -> Iterator[Finding]:
    """Whether the main sections, with all their pages, are in sight on the front page."""
    tab.set_viewport_size(LAPTOP)
    tab.goto("index.html")
    sections = tab.locator("#quarto-sidebar .sidebar-item-section").all()
    for name in IN_SIGHT:
        named = [section for section in sections if section.locator("a").first.text_content() == name]
        boxes = [link.bounding_box() for section in named for link in section.locator("a.sidebar-link").all()]
        seen = boxes and all(box and box["y"] + box["height"] <= LAPTOP["height"] for box in boxes)
        yield Finding("sidebar sections", name, "" if seen else "is not in sight")


def search_findings(tab: Page, site: Path) -> Iterator[Finding]:
    """Whether each option's name, typed into the search box, finds the options page first."""
    for name in options_in(site / OPTIONS_PAGE):
        tab.goto("index.html")
        tab.locator("#quarto-search input").fill(name)
        first = tab.locator(".smalldocs-search-results > *").first
        expect(first).to_be_visible(timeout=60_000)
        found = first.get_attribute("href") or "nothing"
        yield Finding("searches", name, "" if OPTIONS_PAGE in found else f"finds {found} first")


def findings(tab: Page, site: Path, pages: list[str], pictures: Path | None) -> Iterator[tuple[str, int, Finding]]:
    """Every measurement, with its page and the width of the screen."""
    for page in pages:
        tab.goto(page)
        for screen, width in (("laptop", LAPTOP["width"]), ("phone", PHONE["width"])):
            yield from ((page, width, found) for found in measure(tab, screen))
            if pictures:
                tab.screenshot(path=pictures / str(width) / f"{page}.png", full_page=True, animations="disabled")
    for found in (*sidebar_findings(tab), *search_findings(tab, site)):
        yield "index.html", LAPTOP["width"], found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", help="such as guides/options.html; by default, all")
    parser.add_argument("--site", type=Path, default=HERE.parent / "_site", help="the built site")
    parser.add_argument("--katex", type=Path, help="the `dist` folder of KaTeX, for a check without a network")
    parser.add_argument("--screenshots", type=Path, help="a folder in which to save a picture of each page")
    asked = parser.parse_args()
    pages = asked.pages or sorted(file.relative_to(asked.site).as_posix() for file in asked.site.rglob("*.html"))
    for page in ("index.html", *pages):
        if not (asked.site / page).is_file():
            parser.error(f"{asked.site / page} does not exist; `make docs` builds the site")

    measured: Counter[tuple[int, str]] = Counter()
    faulty: Counter[tuple[int, str]] = Counter()
    with served(asked.site) as address, browser_tab(address, asked.katex) as tab:
        for page, width, found in findings(tab, asked.site, pages, asked.screenshots):
            measured[width, found.kind] += 1
            if found.fault:
                faulty[width, found.kind] += 1
                print(f"{page} at {width}: {found.kind}: {found.text!r} {found.fault}")
    for width, kind in sorted(measured):
        print(f"{width:4} pixels: {faulty[width, kind]:4} of {measured[width, kind]:5} {kind} at fault")
    return 1 if faulty else 0


if __name__ == "__main__":
    sys.exit(main())
