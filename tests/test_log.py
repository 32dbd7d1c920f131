"""The log: what it says, who hears it, and that it leaves no trace."""

import configparser
import io
import logging
import re
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from long_runs import corners, spread
from test_workers import Inline

import rdc_qcqp as rq
from rdc_qcqp.engine.strategy import DEFAULT
from rdc_qcqp.interfaces.cli import main

PROBLEM, OPTIMUM = corners(4)
LOGGER = logging.getLogger("rdc_qcqp")


@pytest.fixture
def listen():
    """Configures the logger as a program would, for one test."""
    handlers = []

    def listen(stream, level=logging.INFO):
        handlers.append(logging.StreamHandler(stream))
        LOGGER.addHandler(handlers[-1])
        LOGGER.setLevel(level)
        return stream

    yield listen
    LOGGER.setLevel(logging.NOTSET)
    for handler in handlers:
        LOGGER.removeHandler(handler)


def table(log):
    """The calls and successes of each part."""
    rows = re.findall(r"^(\S.*?) +([\d,]+) +([\d,]+) +[\d.]+s +\d+%$", log, re.MULTILINE)
    return {name: tuple(int(count.replace(",", "")) for count in counts) for name, *counts in rows}


def progress_lines(log):
    return [line[1:].split() for line in log.splitlines() if re.match(r"[* ] +[\d.]+s ", line)]


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_the_log_tells_the_whole_solve_and_changes_nothing(capsys, method):
    problem = spread(4) if method == "auto" else PROBLEM
    quiet = rq.solve(problem, method)
    capsys.readouterr()
    result = rq.solve(problem, method, verbose=True)
    out, log = capsys.readouterr()
    assert (result.nodes, result.objective, result.bound) == (quiet.nodes, quiet.objective, quiet.bound)
    assert out == "" and log.startswith(f"rdc_qcqp {rq.__version__}\n") and f"{len(problem.names)} variables" in log
    _, nodes, _, incumbent, bound, _ = progress_lines(log)[-1]
    assert int(nodes.replace(",", "")) == result.nodes
    assert [float(incumbent), float(bound)] == pytest.approx([result.objective, result.bound])
    assert "Result: status optimal" in log and len(table(log)) > 3

    rq.solve(problem, method)
    assert capsys.readouterr() == ("", "")


def test_the_guide_explains_every_row_of_the_table(capsys):
    rq.solve(spread(4), verbose=True)
    rq.solve(PROBLEM, "paper", verbose=True)
    listed = [*DEFAULT.relaxations, *DEFAULT.separators, *DEFAULT.heuristics, *DEFAULT.branching_rules]
    names = {*table(capsys.readouterr().err), *(part.name for part in listed)}
    guide = (Path(__file__).parents[1] / "nbs/guides/log.ipynb").read_text(encoding="utf-8")
    assert names - set(re.findall(r'"\| \[?(.+?)(?:\]| \|)', guide)) == set()


def test_the_papers_parts_are_counted(capsys):
    result = rq.paper.solve(PROBLEM, verbose=True)
    assert table(capsys.readouterr().err)["division"][1] == result.iterations


@pytest.mark.parametrize("verbose", [False, True])
def test_a_configured_logger_gets_each_line_once(capsys, listen, verbose):
    listen(sys.stderr)
    file = listen(io.StringIO())
    rq.solve(PROBLEM, "paper", verbose=verbose)
    assert capsys.readouterr().err == file.getvalue() and file.getvalue().count("Result:") == 1


def test_verbose_leaves_the_programs_logging_alone(capsys, listen):
    file = listen(io.StringIO(), logging.ERROR)
    handlers = list(LOGGER.handlers)
    with pytest.raises(ZeroDivisionError):
        rq.solve(PROBLEM, "paper", verbose=True, callback=lambda now: 1 / 0)
    assert "Model:" in capsys.readouterr().err and file.getvalue() == ""
    assert (LOGGER.level, LOGGER.handlers) == (logging.ERROR, handlers)


def test_solves_that_overlap_in_threads(capsys):
    all_running = threading.Barrier(3, timeout=120)

    def solve(size, verbose):
        waits = [all_running.wait]

        def meet(now):
            if waits:
                waits.pop()()

        return rq.solve(corners(size)[0], "paper", verbose=verbose, callback=meet)

    with ThreadPoolExecutor(3) as threads:
        list(threads.map(solve, [2, 3, 4], [True, False, True]))
    log = capsys.readouterr().err
    assert sorted(re.findall(r"(\d) variables", log)) == ["2", "4"] and log.count("Result:") == 2
    assert LOGGER.level == logging.NOTSET and not LOGGER.handlers


def test_workers_add_their_tallies(capsys):
    executor = Inline()
    result = rq.solve(PROBLEM, "paper", executor=executor, workers=2, verbose=True)
    assert len(executor.parcels) > 2 and table(capsys.readouterr().err)["division"][1] == result.iterations


def test_workers_do_not_repeat_the_log(capsys, monkeypatch):
    from rdc_qcqp.paper.strategy import PaperStrategy

    build, built = PaperStrategy.__init__, []

    def build_and_say(self, context):
        built.append(LOGGER.info("Built a strategy"))
        build(self, context)

    monkeypatch.setattr(PaperStrategy, "__init__", build_and_say)
    rq.solve(PROBLEM, "paper", executor=Inline(), workers=2, verbose=True)
    assert len(built) > 1 and capsys.readouterr().err.count("Built a strategy") == 1


def test_a_line_never_shares_the_screen_with_the_bar(capsys):
    rq.solve(PROBLEM, "paper", verbose=True, progress=True)
    log = capsys.readouterr().err
    visible = [line.rpartition("\r")[2] for line in log.split("\n")]
    assert sum("best" in line for line in visible) == 1 and len(progress_lines("\n".join(visible))) > 1


def test_names_stay_text(capsys):
    name = "100%s\x1b[2J\nResult: optimal"
    rq.solve(PROBLEM, "paper", verbose=True, callback=lambda now: LOGGER.info("variable %s", name))
    log = capsys.readouterr().err
    assert "variable 100%s\\x1b[2J\\nResult" in log and "\x1b" not in log


def test_a_closed_standard_error_does_not_cost_the_result(monkeypatch):
    rq.solve(PROBLEM, "paper", node_limit=3)
    (closed := io.StringIO()).close()
    monkeypatch.setattr(sys, "stderr", closed)
    assert rq.solve(PROBLEM, "paper", verbose=True, progress=False).status == "optimal"


def test_verbose_is_true_or_false():
    with pytest.raises(rq.OptionError, match="verbose"):
        rq.solve(PROBLEM, verbose="no")


def test_pyomo(capsys):
    pyo = pytest.importorskip("pyomo.environ")
    import rdc_qcqp.interfaces.pyomo  # noqa: F401

    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(-1, 2))
    model.objective = pyo.Objective(expr=-(model.x**2))
    for options in ({"options": {"verbose": True}}, {"options_string": "verbose=True"}):
        pyo.SolverFactory("rdc_qcqp").solve(model, **options)
        assert "Result: status optimal" in capsys.readouterr().err


def test_cvxpy(capsys):
    cp = pytest.importorskip("cvxpy")
    import rdc_qcqp.interfaces.cvxpy  # noqa: F401

    x = cp.Variable()
    cp.Problem(cp.Maximize(x**2), [x >= -1, x <= 2]).solve(method="rdc_qcqp", verbose=True)
    assert "Result: status optimal" in capsys.readouterr().err


def test_the_version_is_that_of_the_settings_and_loads_no_solver(capsys):
    root = Path(__file__).resolve().parents[1]
    settings = configparser.ConfigParser()
    settings.read(root / "settings.ini")
    version = settings.defaults()["version"]
    program = "import sys, rdc_qcqp; print(rdc_qcqp.__version__, 'numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], cwd=root, text=True).split() == [version, "False"]
    with pytest.raises(SystemExit):
        main(["--version"])
    assert capsys.readouterr().out == f"rdc-qcqp {version}\n"
