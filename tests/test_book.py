"""The pictures, the displays, the reference page, and the checks that guard the export and the site."""

import inspect
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pytest
from build_site import broken_links, index_options, pictures_without_alt_text, sidebar_faults
from glossary_links import Glossary
from matplotlib.figure import Figure
from nbformat.v4 import new_code_cell, new_notebook, new_output
from refresh_outputs import refresh

import rdc_qcqp as rq
from rdc_qcqp.interfaces.cli import main

ROOT = Path(__file__).resolve().parents[1]
AWKWARD = [r"$\input{x}$ 50% #1 & ~^", "<img src=x onerror=alert(1)>"]
CIRCLE = rq.Constraint(rq.Quadratic(np.eye(2)), 4, 4)


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.mark.parametrize("method", ["paper", "auto"])
@pytest.mark.parametrize("rows", [[], [CIRCLE], [rq.Constraint(rq.Quadratic(np.eye(2)), lower=99)]])
def test_the_pieces_of_a_finished_search_tile_the_box(ax, method, rows):
    problem = rq.Problem(rq.Quadratic([[1, 3], [0, -1]], [1, 0]), rows, (-2, 3), sense="max", names=AWKWARD)
    assert rq.plot.boxes(problem, method=method, ax=ax) is ax
    layers = [layer for layer in ax.collections if layer.get_label() in ("discarded", "contracted away")]
    area = sum(np.ptp(path.vertices, axis=0).prod() for layer in layers for path in layer.get_paths())
    assert area == pytest.approx(25)
    ax.figure.draw_without_rendering()  # fails if a name is read as a formula


def test_pictures_refuse_what_they_cannot_draw(tmp_path):
    with pytest.raises(rq.ModelError, match="'x1'"):
        rq.plot.boxes(rq.Problem(rq.Quadratic(np.eye(2)), bounds=(0, [1, None])))
    (tmp_path / "runs.csv").write_text("family,solver,seconds,proved,wrong\na,b,soon,True,False\n")
    with pytest.raises(rq.FormatError, match="runs.csv.*2"):
        rq.plot.benchmark(tmp_path / "runs.csv")
    with pytest.raises(rq.FormatError, match="absent.csv"):
        rq.plot.benchmark(tmp_path / "absent.csv")


def test_the_history_of_a_solve_without_a_point(ax):
    result = rq.solve(rq.Problem(rq.Quadratic(np.eye(2)), [CIRCLE], (0, 1)), method="paper")
    best, _ = rq.plot.history(result, ax=ax).lines
    assert result.status == "infeasible" and np.isnan(best.get_ydata()).all()


def test_the_curves_of_a_real_benchmark_file(ax, tmp_path):
    shutil.copy(ROOT / "nbs/guides/juice.lp", tmp_path)
    assert main(["bench", str(tmp_path), "--output", str(tmp_path / "runs.csv")]) == 0
    (curve,) = rq.plot.benchmark(tmp_path / "runs.csv", ax=ax).lines
    assert curve.get_label().endswith("1 of 1")


def test_names_stay_text_in_jupyter():
    problem = rq.Problem(rq.Quadratic(np.eye(2)), [CIRCLE], (0, 3), names=AWKWARD)
    latex, html = problem._repr_latex_(), rq.solve(problem, method="paper", node_limit=99, x0=[0, 2])._repr_html_()
    assert r"\input" not in latex and "<" not in latex and not re.search(r"(?<!\\)[$%#]", latex[2:-2])
    assert "<img" not in html and "<code>&lt;img src=x onerror=alert(1)&gt;</code>" in html


def test_the_reference_page_lists_every_option_and_flag(capsys):
    page = (ROOT / "nbs/guides/options.ipynb").read_text(encoding="utf-8")
    options = {*inspect.signature(rq.solve).parameters, *inspect.signature(rq.paper.solve).parameters}
    assert [name for name in options - {"problem", "unknown"} if f"| `{name}` |" not in page] == []
    for command in ("solve", "conflict", "verify", "convert", "bench"):
        with pytest.raises(SystemExit, match="0"):
            main([command, "--help"])
    flags = set(re.findall(r"--[a-z-]+", capsys.readouterr().out)) - {"--help"}
    assert flags and [flag for flag in flags if flag not in page] == []


def test_the_site_checks_find_broken_links_and_unlisted_notebooks(tmp_path):
    links = ["b.html#top", "/b.html", "#here", "b.html#gone", "c.html"]
    (tmp_path / "a.html").write_text('<p id="here">' + "".join(f'<a href="{link}">' for link in links))
    (tmp_path / "b.html").write_text('<h1 id="top"><img src="lost.png">')
    assert [fault.split()[-1] for fault in broken_links(tmp_path)] == ["b.html#gone", "c.html", "lost.png"]

    (tmp_path / "nbs").mkdir()
    (tmp_path / "nbs/new.ipynb").touch()
    (tmp_path / "_quarto.yml").write_text("website: {sidebar: {contents: [{section: S, contents: [old.ipynb]}]}}")
    unlisted, lost = sidebar_faults(tmp_path)
    assert "new.ipynb is missing" in unlisted and "old.ipynb, which does not exist" in lost


def test_the_build_finds_a_picture_without_alt_text(tmp_path):
    picture = new_output("display_data", {"image/png": ""})
    cells = [new_code_cell(source, outputs=[picture]) for source in ("#| fig-alt: A line.\ndraw()", "draw()")]
    nbformat.write(new_notebook(cells=[*cells, new_code_cell("1")]), tmp_path / "page.ipynb")
    (fault,) = pictures_without_alt_text(tmp_path)
    assert fault.startswith("page.ipynb: cell 2 ")


def test_each_option_gets_an_entry_in_the_search_index(tmp_path):
    (tmp_path / "guides").mkdir()
    row = "<tr><td><code>gap</code></td><td>1e-4</td><td>the gap to prove</td></tr>"
    (tmp_path / "guides/options.html").write_text(
        f'<section id="options"><table><tbody>{row}</tbody></table></section>'
    )
    (tmp_path / "search.json").write_text('[{"title": "A page"}]')
    index_options(tmp_path)
    option, page = json.loads((tmp_path / "search.json").read_text())
    assert (option["title"], option["text"], page["title"]) == ("gap", "the gap to prove", "A page")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Two boxes, and a box.", 'Two [boxes](g#box "A range."), and a box.'),
        ("An open\nbox", 'An [open\nbox](g#open-box-active-node "It waits.")'),
        ("Active nodes, an open box", '[Active nodes](g#open-box-active-node "It waits."), an open box'),
        ("A *box* is defined here, so this box has no link.", None),
        ("A [box](other.ipynb), and a box.", None),
        ('See "A box of tricks", *The Journal of\nBox Studies*.', None),
        ("## A box\n`box`, $box$, $$\nbox\n$$, [the box's page](box.ipynb), a sandbox\n```\nbox\n```", None),
    ],
)
def test_only_the_first_use_of_a_term_in_prose_is_linked(text, expected):
    glossary = Glossary("#### Box\n\nA [range](r.ipynb). More.\n\n#### Open box, active node\n\nIt *waits*.")
    assert glossary.linked(text, "g", set()) == (expected or text)


def test_refreshing_saves_new_outputs_and_leaves_a_failing_notebook_alone(tmp_path):
    page, stale = tmp_path / "page.ipynb", new_output("stream", text="stale\n")
    code = "import sys\nprint(1, flush=True)\nprint('\\rbar', file=sys.stderr, flush=True)\nprint(2)"
    nbformat.write(new_notebook(cells=[new_code_cell(code, outputs=[stale])]), page)
    assert refresh(page) == ""
    assert [output.text for output in nbformat.read(page, 4).cells[0].outputs] == ["1\n2\n"]

    nbformat.write(new_notebook(cells=[new_code_cell("1 / 0", outputs=[stale])]), page)
    before = page.read_bytes()
    assert "ZeroDivisionError" in refresh(page) and page.read_bytes() == before


def test_the_export_check_finds_an_edited_module_and_an_orphan(tmp_path):
    for name in (".ci/check_export.py", "pyproject.toml", "nbs/model/errors.ipynb", "rdc_qcqp/model/errors.py"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, tmp_path / name)
    command = [sys.executable, tmp_path / ".ci/check_export.py"]
    subprocess.run(command, check=True)
    for name in ("errors.py", "orphan.py"):
        with (tmp_path / "rdc_qcqp/model" / name).open("a") as module:
            module.write("edited = True\n")
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 1 and "errors.py is out of step" in done.stderr and "orphan.py has no" in done.stderr
