"""The pictures, the displays, the reference page, and the checks that guard the export and the site."""

import inspect
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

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
    checks = runpy.run_path(str(ROOT / ".ci/build_site.py"))
    links = ["b.html#top", "/b.html", "#here", "b.html#gone", "c.html"]
    (tmp_path / "a.html").write_text('<p id="here">' + "".join(f'<a href="{link}">' for link in links))
    (tmp_path / "b.html").write_text('<h1 id="top"><img src="lost.png">')
    assert [fault.split()[-1] for fault in checks["broken_links"](tmp_path)] == ["b.html#gone", "c.html", "lost.png"]

    (tmp_path / "nbs").mkdir()
    (tmp_path / "nbs/new.ipynb").touch()
    (tmp_path / "_quarto.yml").write_text("website: {sidebar: {contents: [{section: S, contents: [old.ipynb]}]}}")
    unlisted, lost = checks["sidebar_faults"](tmp_path)
    assert "new.ipynb is missing" in unlisted and "old.ipynb, which does not exist" in lost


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
