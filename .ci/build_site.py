"""Build the site into _site, with Quarto if it is installed and with smalldocs if not, and check every link."""

import json
import posixpath
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from html.parser import HTMLParser
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

import yaml
from bs4 import BeautifulSoup
from execnb.shell import CaptureShell
from glossary_links import Glossary, uses_shared_symbols
from nbdev.serve import proc_nbs

ROOT = Path(__file__).resolve().parents[1]
GLOSSARY = "guides/glossary.ipynb"
OPTIONS_PAGE = "guides/options.html"
Cell = dict[str, Any]


def listed(entry: object) -> Iterator[str]:
    """Every page under an entry of the sidebar."""
    if isinstance(entry, str):
        yield entry
    elif isinstance(entry, dict):
        yield from listed([entry.get("href"), entry.get("contents")])
    elif isinstance(entry, list):
        for item in entry:
            yield from listed(item)


def sidebar_faults(project: Path) -> list[str]:
    """The notebooks that the sidebar lacks, and its entries that have no notebook."""
    settings = yaml.safe_load((project / "_quarto.yml").read_text(encoding="utf-8"))
    pages = set(listed(settings["website"]["sidebar"]))
    names = (file.relative_to(project / "nbs").as_posix() for file in (project / "nbs").rglob("*.ipynb"))
    notebooks = {name for name in names if ".ipynb_checkpoints" not in name}
    missing = [f"nbs/{name} is missing from the sidebar in _quarto.yml" for name in sorted(notebooks - pages)]
    return missing + [f"the sidebar lists {name}, which does not exist" for name in sorted(pages - notebooks)]


class Page(HTMLParser):
    """The links and the anchors of one page."""

    def __init__(self, file: Path) -> None:
        super().__init__()
        self.links: set[str] = set()
        self.anchors = {""}
        self.feed(file.read_text(encoding="utf-8"))

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self.links.update(value for name, value in attrs if value and name in ("href", "src"))
        self.anchors.update(value for name, value in attrs if value and name == "id")


def broken_links(site: Path) -> Iterator[str]:
    """Each link within the site that leads to no file, or to no anchor in its page."""
    pages = {file.resolve(): Page(file) for file in site.rglob("*.html")}
    for file, page in sorted(pages.items()):
        for link in sorted(page.links):
            url = urlsplit(link)
            if url.scheme or url.netloc:
                continue
            base = site if url.path.startswith("/") else file.parent
            target = (base / unquote(url.path).lstrip("/")).resolve() if url.path else file
            target = target / "index.html" if target.is_dir() else target
            exists = target.is_file() and target.is_relative_to(site.resolve())
            if not exists or (target in pages and unquote(url.fragment) not in pages[target].anchors):
                yield f"{file.relative_to(site.resolve())}: broken link {link}"


def cells_of(page: Path) -> list[Cell]:
    return json.loads(page.read_text(encoding="utf-8"))["cells"]


def pictures_without_alt_text(folder: Path) -> Iterator[str]:
    """Each cell that has a picture among its saved outputs, and does not say in words what that shows."""
    for page in sorted(page for page in folder.rglob("*.ipynb") if ".ipynb_checkpoints" not in page.parts):
        for number, cell in enumerate(cells_of(page), start=1):
            kinds = (kind for output in cell.get("outputs", []) for kind in output.get("data", {}))
            if any(kind.startswith("image/") for kind in kinds) and "#| fig-alt: " not in "".join(cell["source"]):
                yield f"{page.relative_to(folder)}: cell {number} draws a picture, and needs a line `#| fig-alt: ...`"


def link_to_glossary(prose: list[Cell], name: str, glossary: Glossary) -> None:
    """Link the terms in the Markdown cells of a page. The source's pages share symbols too, so those get a pointer."""
    address = posixpath.relpath(GLOSSARY, posixpath.dirname(name) or ".")
    known = glossary.not_meant_on(name)
    for cell in prose:
        cell["source"] = glossary.linked("".join(cell["source"]), address, known)
    if not name.startswith(("guides/", "index")) and any(uses_shared_symbols(cell["source"]) for cell in prose):
        pointer = f"::: {{.notation}}\nThe glossary lists [the usual symbols]({address}#symbols).\n:::\n\n"
        prose[0]["source"] = pointer + prose[0]["source"]


def prepare(page: Path, staged: Path, glossary: Glossary) -> None:
    """Turn a notebook's opening `# Title` and `> summary` into front matter, and link its terms to the glossary."""
    notebook = json.loads(page.read_text(encoding="utf-8"))
    first = notebook["cells"][0]
    if not (opening := re.match(r"# (.+)\n+> (.+)", source := "".join(first["source"]))):
        sys.exit(f"{page.name} must open with `# Title` and `> a summary in one line`")
    first["source"] = source[opening.end() :]
    if (name := page.relative_to(staged).as_posix()) != GLOSSARY:
        link_to_glossary([cell for cell in notebook["cells"] if cell["cell_type"] == "markdown"], name, glossary)
    header = yaml.safe_dump({"title": opening[1], "description": opening[2]})
    notebook["cells"].insert(0, {"cell_type": "raw", "id": "front", "metadata": {}, "source": f"---\n{header}---\n"})
    page.write_text(json.dumps(notebook), encoding="utf-8")


def options_in(page: Path) -> dict[str, str]:
    """The name and the meaning of each option, from the tables of the built options page."""
    rows = BeautifulSoup(page.read_text(encoding="utf-8"), "html.parser").select("#options tbody tr")
    if not rows:
        sys.exit(f"{page} has no table under the heading Options")
    return {row.select("td")[0].get_text(): row.select("td")[-1].get_text() for row in rows}


def index_options(site: Path) -> None:
    """Give each option an entry of its own in the search index. A title that matches outranks any page's text."""
    index, link = site / "search.json", f"{OPTIONS_PAGE}#options"
    entries = [
        {"objectID": f"{link}-{name}", "href": link, "title": name, "section": f"The option {name}", "text": meaning}
        for name, meaning in options_in(site / OPTIONS_PAGE).items()
    ]
    index.write_text(json.dumps(entries + json.loads(index.read_text(encoding="utf-8"))), encoding="utf-8")


def render() -> Path:
    """Stage the notebooks in _proc, as nbdev does, and render them from their saved outputs."""
    staged, site = proc_nbs(str(ROOT / "nbs"), n_workers=0, force=True), ROOT / "_site"
    shutil.copy(ROOT / "_quarto.yml", staged)
    signatures = staged / "guides/api.ipynb"  # the one page that is run, so that it cannot fall behind the code
    CaptureShell().execute(signatures, signatures, exc_stop=True)
    glossary = Glossary("\n\n".join("".join(cell["source"]) for cell in cells_of(staged / GLOSSARY)))
    for page in staged.rglob("*.ipynb"):
        prepare(page, staged, glossary)
    if quarto := shutil.which("quarto"):
        subprocess.run([quarto, "render", staged], check=True)
    elif subprocess.run([Path(sys.executable).with_name("smalldocs"), "render", staged, "--strict"]).returncode:
        sys.exit("The site has faults, listed above.")
    index_options(staged / "_site")
    shutil.rmtree(site, ignore_errors=True)
    return Path(shutil.move(staged / "_site", site))


if __name__ == "__main__":
    if faults := sidebar_faults(ROOT) or [*broken_links(render()), *pictures_without_alt_text(ROOT / "nbs")]:
        sys.exit("\n".join(faults))
    print("The site is built, and its links hold. `make serve` shows it; its search needs a server.")
