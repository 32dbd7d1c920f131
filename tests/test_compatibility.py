"""Programs written against commit f49868a keep working, and the files that it wrote still open.

This file passes unchanged on that commit, and the fixtures that it names were written by it: never write them afresh.
Its other stored files are tested in test_checkpoint.py, test_certificate.py and test_cli.py.
"""

import gzip
import inspect
import json
import math
import shutil
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import sympy
from matplotlib.figure import Figure

import rdc_qcqp as rq
from rdc_qcqp.interfaces.cli import main

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")  # a proof that falls short warns, as does a restart
FIXTURES = Path(__file__).parent / "fixtures"

NAMES = {
    "rdc_qcqp": "Constraint FormatError ModelError OptionError Problem Quadratic Result Status "
    "from_sympy read solve verify write",
    "rdc_qcqp.paper": "EXAMPLES Example solve underestimator",
    "rdc_qcqp.plot": "benchmark boxes history underestimators",
}
# Each lambda has the parameters of the function beside it: their names, order, kinds and defaults. The default
# of abs_gap is left out, because it follows the size of the objective.
SIGNATURES = [
    (rq.Quadratic, lambda Q=None, d=None, c=0.0: None),
    (rq.Constraint, lambda function, lower=None, upper=None, name=None: None),
    (rq.Problem, lambda objective, constraints=(), bounds=None, integrality=None, sense="min", names=None: None),
    (rq.Problem.objective, lambda self, x: None),
    (rq.Problem.violation, lambda self, x: None),
    (
        rq.Result,
        lambda status, x, values, objective, bound, violation, nodes, iterations, seconds, history, message="": None,
    ),
    (rq.from_sympy, lambda objective, constraints=(), bounds=None, sense="min": None),
    (rq.read, lambda path: None),
    (rq.write, lambda problem, path: None),
    (rq.verify, lambda problem, certificate: None),
    (rq.solve, lambda problem, method="auto", *, gap=None, abs_gap, feasibility_tol=1e-6, seed=0: None),
    (rq.solve, lambda problem, *, time_limit=None, node_limit=None, x0=None, progress=None, callback=None: None),
    (rq.solve, lambda problem, *, workers=1, executor=None, checkpoint=None, certificate=None: None),
    (rq.paper.solve, lambda problem, *, rho=1e-6, omega=0.5, contraction=True, gap=0.0, abs_gap: None),
    (rq.paper.solve, lambda problem, *, feasibility_tol=1e-6, time_limit=None, node_limit=None: None),
    (rq.paper.solve, lambda problem, *, x0=None, progress=None, callback=None: None),
    (rq.paper.underestimator, lambda function, lower, upper, rho=1e-6: None),
    (rq.paper.Example, lambda problem, optimum, solution, published_optimum, published_iterations: None),
    (rq.plot.boxes, lambda problem, *, method="paper", contraction=True, node_limit=2000, ax=None: None),
    (rq.plot.underestimators, lambda function, lower, upper, *, steps=4, rho=1e-6, ax=None: None),
    (rq.plot.history, lambda result, *, ax=None: None),
    (rq.plot.benchmark, lambda path, *, family=None, ax=None: None),
]

AREA = rq.Quadratic([[0, 1], [0, 0]], [0, 0], 0.0)
FENCE = rq.Constraint(rq.Quadratic(None, [1, 2]), 1, 8, "fence")
FIELD = rq.Problem(AREA, [FENCE], (0, 8), [False, True], "max", ["x", "y"])  # 8, at (4, 2)


def near(value):
    return pytest.approx(value, rel=1e-4)


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_every_name_is_still_exported():
    for module in (rq, rq.paper, rq.plot):
        assert set(NAMES[module.__name__].split()) <= set(module.__all__) <= set(dir(module))


@pytest.mark.parametrize(("function", "released"), SIGNATURES, ids=[each.__qualname__ for each, _ in SIGNATURES])
def test_every_call_still_binds_as_it_did(function, released):
    today = inspect.signature(function).parameters
    before = inspect.signature(released).parameters
    for place, (name, old) in enumerate(before.items()):
        assert old.default in (old.empty, today[name].default)
        assert today[name].kind in (old.kind, old.POSITIONAL_OR_KEYWORD)
        assert old.kind == old.KEYWORD_ONLY or list(today)[place] == name
    for name in today.keys() - before.keys():
        assert today[name].default is not inspect.Parameter.empty or today[name].kind == inspect.Parameter.VAR_KEYWORD


def test_a_model_and_its_files():
    assert (FENCE.lower, FENCE.upper, FENCE.name, FENCE.function([4, 2])) == (1, 8, "fence", 8)
    x, y = sympy.symbols("x y")
    assert rq.from_sympy(x * y, [x + 2 * y <= 8], {x: (0, 8), y: (0, 8)}, "max").objective([4, 2]) == 8
    for name in ("field.lp", "field.mps", "field.qplib", "field.lp.gz"):
        rq.write(FIELD, name)
        problem = rq.read(name)
        assert (list(problem.names), problem.sense, list(problem.integrality)) == (["x", "y"], "max", [0, 1])
        assert np.array_equal(problem.bounds, FIELD.bounds)
        assert (problem.objective([4, 3]), problem.violation([4, 3])) == (12, 2)


def test_a_solve_with_every_option():
    reports = []
    limits = {"gap": 1e-5, "abs_gap": 1e-7, "feasibility_tol": 1e-7, "time_limit": 600, "node_limit": 1000}
    running = {"x0": {"x": 1, "y": 1}, "seed": 1, "progress": False, "callback": reports.append}
    files = {"checkpoint": "field.checkpoint", "certificate": "proof.json.gz"}
    with ThreadPoolExecutor(2) as executor:
        result = rq.solve(FIELD, "auto", workers=2, executor=executor, **limits, **running, **files)
    assert result.status is rq.Status.OPTIMAL and result.status == "optimal" and result.message == ""
    assert result.x == near([4, 2]) and result.values == near({"x": 4, "y": 2})
    assert (result.objective, result.bound) == near((8, 8)) and result.gap <= 1e-5 and result.violation <= 1e-7
    assert min(result.nodes, result.iterations, result.seconds) >= 0
    seconds, nodes, objective, bound = result.history[-1]
    assert (seconds, nodes, objective, bound) == (result.seconds, result.nodes, result.objective, result.bound)
    assert all(hasattr(reports[0], name) for name in ("seconds", "nodes", "objective", "bound", "gap"))
    assert "optimal" in result._repr_html_() and "maximise" in FIELD._repr_latex_()

    report = rq.verify(FIELD, "proof.json.gz")
    assert report and report.accepted and not report.infeasible and report.reason in str(report)
    assert report.sense == "max" and report.nodes >= 1 and report.violation <= 1e-7 and report.gap <= 1e-4
    assert (float(report.objective), float(report.bound)) == near((8, 8))


def test_statuses_and_errors():
    for status in ["optimal", "infeasible", "unbounded", "time_limit", "node_limit", "interrupted", "numerical_limit"]:
        assert rq.Status[status.upper()] == status
    assert all(issubclass(error, ValueError) for error in (rq.FormatError, rq.ModelError, rq.OptionError))
    with pytest.raises(rq.FormatError):
        rq.read("absent.lp")
    with pytest.raises(rq.ModelError):
        rq.Quadratic(d=[math.nan])
    with pytest.raises(rq.OptionError):
        rq.solve(FIELD, gap=-1)


def test_the_paper_and_the_plots():
    assert list(rq.paper.EXAMPLES) == [1, 2, 3, 4, 5, 6, 7, 8]
    example = rq.paper.EXAMPLES[2]
    assert isinstance(example, rq.paper.Example)
    result = rq.paper.solve(example.problem, rho=1e-5, omega=0.4, contraction=False, x0=example.solution)
    assert result.status == "optimal" and result.objective == near(example.optimum)
    assert rq.paper.underestimator(AREA, [0, 0], [1, 1], 1e-5)([0.5, 0.5]) <= 0.25

    axes = Figure().subplots(3)
    assert rq.plot.boxes(example.problem, method="paper", contraction=False, node_limit=3, ax=axes[0]) is axes[0]
    assert rq.plot.underestimators(rq.Quadratic([[-1]]), [0], [1], steps=2, rho=1e-5, ax=axes[1]) is axes[1]
    assert rq.plot.history(result, ax=axes[2]) is axes[2]


def test_the_pyomo_plug_in():
    pyo = pytest.importorskip("pyomo.environ")
    from rdc_qcqp.interfaces.pyomo import Solver

    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(-1, 3), initialize=0)
    model.cost = pyo.Objective(expr=model.x - model.x**2)
    with pyo.SolverFactory("rdc_qcqp", options={"gap": 1e-5}) as solver:
        assert isinstance(solver, Solver) and solver.available() and solver.warm_start_capable()
        solver.set_options("seed=1")
        limits = {"timelimit": 600, "options": {"node_limit": 99}, "options_string": "abs_gap=1e-7"}
        results = solver.solve(model, tee=False, load_solutions=True, warmstart=True, **limits)
    assert pyo.check_optimal_termination(results) and model.x.value == near(3)


def test_the_cvxpy_plug_in():
    cp = pytest.importorskip("cvxpy")
    import rdc_qcqp.interfaces.cvxpy  # noqa: F401

    x = cp.Variable()
    problem = cp.Problem(cp.Minimize(x - x**2), [x >= -1, x <= 3])
    assert problem.solve(method="rdc_qcqp", verbose=False, warm_start=True, gap=1e-5) == near(-6)
    assert isinstance(problem.solver_stats.extra_stats, rq.Result)


def test_the_commands_and_their_flags(capsys):
    rq.write(FIELD, "field.lp")
    limits = "--method auto --gap 1e-5 --abs-gap 1e-7 --time-limit 600 --node-limit 1000 --workers 1"
    files = "--output field.json --checkpoint field.checkpoint --certificate proof.json"
    assert main(f"solve field.lp --json {limits} {files}".split()) == 0
    shown = json.loads(capsys.readouterr().out)
    assert {"status", "objective", "bound", "gap", "violation", "nodes", "iterations", "seconds"} <= shown.keys()
    assert shown["values"] == json.loads(Path("field.json").read_text())["values"] == near({"x": 4, "y": 2})
    assert main(["verify", "field.lp", "proof.json"]) == 0
    assert main(["solve", "field.lp", "--scheduler", ""]) == 2  # the flag is known, and the address is refused
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])


def test_the_benchmark_and_its_plot():
    pytest.importorskip("pyscipopt")
    rq.write(FIELD, "field.lp")
    Path("models/fields").mkdir(parents=True)
    assert main(["convert", "field.lp", "models/fields/field.mps"]) == 0
    assert main(["bench", "models", "--peer", "scip", "--time-limit", "600", "--output", "runs.csv"]) == 0
    header = "family,name,solver,status,seconds,objective,bound,nodes,proved,wrong,best"
    assert Path("runs.csv").read_text().startswith(header)
    assert rq.plot.benchmark("runs.csv", family="fields", ax=Figure().subplots()).lines


@pytest.mark.parametrize("in_two_runs", [False, True])
def test_a_checkpoint_with_the_start_of_a_certificate_resumes_to_a_proof(in_two_runs):
    """Presolve would remove the objective variable and move the box, but the stored steps speak of the user's model."""
    problem = rq.read(FIXTURES / "far_box.lp")
    optimum = -34.5625
    files = {"checkpoint": shutil.copy(FIXTURES / "checkpoint_v1_certifying.gz", "."), "certificate": "proof.json"}
    if in_two_runs:
        assert 4 < rq.solve(problem, node_limit=6, **files).nodes <= 6  # it was saved after 4 nodes
    result = rq.solve(problem, **files)
    assert result.status == "optimal" and result.objective == near(optimum) and result.nodes > 4
    report = rq.verify(problem, "proof.json")
    assert report, report.reason
    assert report.bound <= optimum and report.gap <= 1.001e-4 and report.violation <= 1e-6


def test_a_checkpoint_with_the_start_of_a_certificate_resumes_without_one():
    checkpoint = shutil.copy(FIXTURES / "checkpoint_v1_certifying.gz", ".")
    with pytest.warns(RuntimeWarning, match="dropped"):
        result = rq.solve(rq.read(FIXTURES / "far_box.lp"), checkpoint=checkpoint)
    assert result.status == "optimal" and result.objective == near(-34.5625) and result.bound <= -34.5625


def test_a_certificate_with_semidefinite_steps_is_accepted():
    certificate = FIXTURES / "certificate_v1_semidefinite.json.gz"
    assert all(kind in gzip.decompress(certificate.read_bytes()) for kind in (b'"squares"', b'"triangles"'))
    report = rq.verify(rq.read(FIXTURES / "dense.lp"), certificate)
    assert report and (report.bound, report.objective) == (Fraction(-1899956092928161, 2**45), -54)
