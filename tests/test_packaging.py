"""The package as a user installs it: outside the checkout, and without the development tools."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
HYPERBOLA = "Minimize\n [ 2 x^2 + 2 y^2 ] / 2\nSubject To\n c: [ x * y ] >= 4\nBounds\n x <= 10\n y <= 10\nEnd\n"
USE_THE_LIBRARY = """
import importlib.util, pathlib, sys, sympy
import rdc_qcqp as rq

assert pathlib.Path(rq.__file__).is_relative_to(sys.prefix), rq.__file__
for tool in ("nbdev", "fastcore", "IPython", "pytest", "pyomo", "cvxpy", "distributed", "pyscipopt"):
    assert importlib.util.find_spec(tool) is None, tool
x = sympy.Symbol("x")
result = rq.solve(rq.from_sympy(x - x**2, bounds={x: (-1, 3)}), method="paper")
assert result.status == "optimal" and abs(result.objective + 6) < 1e-6
assert rq.plot.history(result).lines and len(rq.paper.EXAMPLES) == 8
import rdc_qcqp.engine.strategy  # the default method needs no tool either
"""


def run(*command, cwd, **environment):
    inherited = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "NUMBA_CACHE_DIR")}
    done = subprocess.run(command, cwd=cwd, env=inherited | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def install(home, *arguments):
    run(
        sys.executable,
        "-m",
        "pip",
        "--python",
        home / "env/bin/python",
        "install",
        "--no-compile",
        *arguments,
        cwd=home,
    )


def check_command(home, *wrapper, **environment):
    command = [home / "env/bin/rdc-qcqp", "solve", "hyperbola.lp", "--method", "paper", "--json"]
    answer = json.loads(run(*wrapper, *command, cwd=home, **environment))
    assert answer["status"] == "optimal" and answer["objective"] == pytest.approx(8, abs=1e-5)


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "build", "--wheel", "--outdir", folder, ROOT, cwd=folder)
    return next(folder.glob("*.whl"))


@pytest.fixture(scope="module")
def home(tmp_path_factory, wheel):
    """A folder with a model, and a new environment that holds the wheel and its dependencies."""
    folder = tmp_path_factory.mktemp("home")
    (folder / "hyperbola.lp").write_text(HYPERBOLA)
    run(sys.executable, "-m", "venv", "--without-pip", "env", cwd=folder)
    install(folder, wheel)
    return folder


def test_the_wheel_holds_every_module_and_no_notebook(wheel):
    names = {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name}
    modules = {file.relative_to(ROOT).as_posix() for file in (ROOT / "rdc_qcqp").rglob("*.py")}
    assert names == modules - {"rdc_qcqp/_modidx.py"} | {"rdc_qcqp/py.typed"}


def test_installed_from_the_wheel(home):
    check_command(home)
    run(home / "env/bin/python", "-c", USE_THE_LIBRARY, cwd=home)


def test_a_read_only_installation_with_no_folder_for_a_cache(home):
    # Permissions bind the superuser only once it has given up the right to override them.
    wrapper = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    if wrapper and (not shutil.which("setpriv") or subprocess.run([*wrapper, "true"]).returncode):
        pytest.skip("running as root, and setpriv cannot make permissions bind")
    package = next(home.glob("env/lib/*/site-packages/rdc_qcqp"))
    for cache in list(package.rglob("__pycache__")):
        shutil.rmtree(cache)
    run("chmod", "-R", "a-w", package, cwd=home)
    try:
        check_command(home, *wrapper, HOME=str(package), XDG_CACHE_HOME=str(package))
        assert not list(package.rglob("__pycache__")) and not list(package.rglob("*.nbi"))
    finally:
        run("chmod", "-R", "u+w", package, cwd=home)


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="the source is not a git checkout")
def test_installed_from_a_local_git_url(home):
    install(home, "--no-deps", "--force-reinstall", f"git+{ROOT.as_uri()}")
    origin = next(home.glob("env/lib/*/site-packages/rdc_qcqp-*.dist-info/direct_url.json"))
    assert json.loads(origin.read_text())["vcs_info"]["vcs"] == "git"
    check_command(home)
    run(home / "env/bin/python", "-c", "import rdc_qcqp as rq; rq.read('hyperbola.lp')", cwd=home)
