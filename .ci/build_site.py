"""Build the site into _site, with Quarto if it is installed and with smalldocs if not, and check every link."""

import json
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit

import yaml
from execnb.shell import CaptureShell
from nbdev.serve import proc_nbs

ROOT = Path(__file__).resolve().parents[1]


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


def add_front_matter(page: Path) -> None:
    """Turn a notebook's opening `# Title` and `> summary` into front matter, and keep the prose that follows them."""
    notebook = json.loads(page.read_text(encoding="utf-8"))
    first = notebook["cells"][0]
    if not (opening := re.match(r"# (.+)\n+> (.+)", source := "".join(first["source"]))):
        sys.exit(f"{page.name} must open with `# Title` and `> a summary in one line`")
    first["source"] = source[opening.end() :]
    header = yaml.safe_dump({"title": opening[1], "description": opening[2]})
    notebook["cells"].insert(0, {"cell_type": "raw", "id": "front", "metadata": {}, "source": f"---\n{header}---\n"})
    page.write_text(json.dumps(notebook), encoding="utf-8")


def render() -> Path:
    """Stage the notebooks in _proc, as nbdev does, and render them from their saved outputs."""
    staged, site = proc_nbs(str(ROOT / "nbs"), n_workers=0, force=True), ROOT / "_site"
    shutil.copy(ROOT / "_quarto.yml", staged)
    signatures = staged / "guides/api.ipynb"  # the one page that is run, so that it cannot fall behind the code
    CaptureShell().execute(signatures, signatures, exc_stop=True)
    for page in staged.rglob("*.ipynb"):
        add_front_matter(page)
    if quarto := shutil.which("quarto"):
        subprocess.run([quarto, "render", staged], check=True)
    elif subprocess.run([Path(sys.executable).with_name("smalldocs"), "render", staged, "--strict"]).returncode:
        sys.exit("The site has faults, listed above.")
    shutil.rmtree(site, ignore_errors=True)
    return Path(shutil.move(staged / "_site", site))


if __name__ == "__main__":
    if faults := sidebar_faults(ROOT) or list(broken_links(render())):
        sys.exit("\n".join(faults))
    print("The site is built, and its links hold. Open _site/index.html.")
