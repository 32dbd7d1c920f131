"""Duals against finite differences, polished points, unbounded models, and starting points."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import sympy
from scipy import sparse
from scipy.optimize import LinearConstraint, linprog

import rdc_qcqp as rq
from rdc_qcqp.interfaces.cli import main

SEEDS = int(os.environ.get("ANALYSIS_SEEDS", "3"))
X, Y, Z = sympy.symbols("x y z")
STEP = 1e-5


def assert_rates(make_problem, limits):
    """Each dual lies between the two one-sided differences of the optimum."""
    result = rq.solve(make_problem(limits))
    assert len(result.duals) == len(limits)
    for dual, step in zip(result.duals.values(), STEP * np.eye(len(limits)), strict=True):
        ahead, behind = (rq.solve(make_problem(limits + move)).objective for move in (step, -step))
        low, high = sorted([(ahead - result.objective) / STEP, (result.objective - behind) / STEP])
        assert low - 1e-6 <= dual <= high + 1e-6
    return result.duals


@pytest.mark.parametrize("seed", range(SEEDS))
def test_duals_are_the_rates_of_change(seed):
    random = np.random.default_rng(seed)
    objective, *functions = (rq.Quadratic(random.normal(size=(3, 3)), random.normal(size=3)) for _ in range(4))
    inside = [random.uniform(-1, 1), random.uniform(-1, 1), 1]

    def make_problem(b):
        rows = [(None, b[0]), (b[1], None), (b[2], b[2])]
        constraints = [rq.Constraint(f, *limits) for f, limits in zip(functions, rows, strict=True)]
        return rq.Problem(objective, constraints, (-2, 2), [0, 0, seed % 2], sense=("min", "max")[seed % 4 // 2])

    assert_rates(make_problem, np.array([f(inside) for f in functions]) + [0.5, -0.5, 0])


@pytest.mark.parametrize(
    "objective, rows, limits",
    [
        (-(X**3) - Y, lambda b: [b[0] >= X, X + sympy.sqrt(Y) <= b[1]], [2, 3.5]),  # lifting takes a row for a bound
        (abs(X - 1) + 3 * abs(Y - 2), lambda b: [b[0] <= X + Y, b[1] >= X / Y], [5, 9]),  # at a kink
        (sympy.sqrt(X**2 + Y**2), lambda b: [b[0] <= X**3 * Y], [4]),
    ],
)
def test_duals_of_a_lifted_model(objective, rows, limits):
    box = {X: (0, 9), Y: (0.5, 9)}
    duals = assert_rates(lambda b: rq.from_sympy(objective, rows(b), bounds=box), np.array(limits, dtype=float))
    assert abs(duals["c0"]) > 0.1


def test_duals_of_indicator_rows_and_a_result_that_was_pickled(tmp_path):
    text = "Min 3 x + z\nst\n on: z = 1 -> 2 x >= 4\n off: z = 0 -> x >= 6\nBounds\n x <= 9\nBinary\n z\nEnd"
    (tmp_path / "m.lp").write_text(text)
    result = pickle.loads(pickle.dumps(rq.solve(rq.read(tmp_path / "m.lp"))))
    assert result.duals == pytest.approx({"on": 1.5, "off": 0})


def test_no_duals_without_a_stationary_point():
    bowl = rq.from_sympy(X**2 + Y**2, [X + Y >= 1])
    assert rq.solve(bowl, x0=[3, 4], node_limit=0).duals is None
    assert rq.solve(rq.from_sympy(X, [X**2 <= -1])).duals is None and rq.solve(rq.from_sympy(X, [X <= 1])).duals is None


def test_a_large_sparse_model_is_polished_and_priced():
    size = 3000  # the point nearest to the origin whose pairs add up to 1, 2, 3, ...
    sums = np.arange(1.0, size / 2 + 1)
    pairs = LinearConstraint(sparse.kron(sparse.eye_array(size // 2), [[1, 1]]), lb=sums)
    result = rq.solve(rq.Problem(rq.Quadratic(sparse.eye_array(size)), pairs, bounds=(0, size)))
    assert np.array_equal(result.x, np.repeat(sums / 2, 2)) and np.allclose(list(result.duals.values()), sums)


@pytest.mark.parametrize("seed", range(SEEDS))
def test_a_linear_program_ends_exactly_at_its_vertex(seed, tmp_path):
    random = np.random.default_rng(seed)
    A, vertex = random.integers(1, 6, size=(3, 3)) + 13 * np.eye(3), random.integers(0, 4, size=3)
    prices = random.integers(1, 5, size=3)
    problem = rq.Problem(rq.Quadratic(d=-prices @ A), LinearConstraint(A, ub=A @ vertex), bounds=(-9, None))
    result = rq.solve(problem, certificate=tmp_path / "proof")
    assert result.x.tolist() == vertex.tolist() and result.violation == 0 and not np.signbit(result.x).any()
    highs = linprog(-prices @ A, A, A @ vertex, bounds=(-9, None))
    assert np.allclose(list(result.duals.values()), highs.ineqlin.marginals)
    assert result.certified and rq.verify(problem, tmp_path / "proof", gap=1e-4, abs_gap=1e-6, feasibility_tol=1e-12)


def test_polishing_does_not_open_a_closed_gap():
    steep = rq.Problem(rq.Quadratic(d=[1e6, 0]), [rq.Constraint(rq.Quadratic(d=[1, 1]), lower=1)], (-1, 1))
    for result in (rq.solve(steep, x0=[-5e-7, 1], node_limit=limit) for limit in (0, None)):
        assert result.objective == -0.5 and result.bound <= result.objective == result.history[-1].objective


@pytest.mark.parametrize(
    "objective, rows, running",
    [
        (-X * Y + Z**2, [X >= 1, Y >= 2, Y <= 3, Z >= 3], "'x' goes to +inf."),
        (X + Z**2, [X + Y <= 40, X * Z <= -50, Y >= 30, Z <= 2, Z >= 1], "'x' goes to -inf"),
        (Z, [sympy.Eq(Z, -(X**2)), X >= 0, Y**2 <= 1], "'x' goes to +inf, 'z' goes to -inf."),
    ],
)
def test_an_unbounded_model_has_a_modest_point_and_names_what_runs_away(objective, rows, running, tmp_path):
    problem = rq.from_sympy(objective, rows)
    for _ in range(2):  # the second run reads the checkpoint
        result = rq.solve(problem, checkpoint=tmp_path / "run")
        assert result.status == "unbounded" and running in result.message and "'z' goes to +" not in result.message
        assert np.abs(result.x).max() <= 100 and problem.violation(result.x) <= 1e-6


CONE = "Min t\nst\n cone: [ u^2 - t^2 ] <= 0\n leg: u >= 0.0005\nEnd"


def test_a_start_must_hold_in_the_norm(tmp_path):
    (tmp_path / "cone.lp").write_text(CONE)
    problem, outside = rq.read(tmp_path / "cone.lp"), {"t": 0, "u": 0.0005}
    assert problem.violation([0, 0.0005]) < 1e-6
    assert rq.solve(problem, x0=outside).objective == pytest.approx(0.0005, abs=1e-6)


@pytest.mark.parametrize(
    "start, message",
    [
        ("t 1\nu 2", "is infeasible, and is used only as a hint: it violates the model by 3"),
        ("t 0\nu 0.0005", "outside a cone"),
        ("t 1\nu 1\nw 1", "names unknown variables, which are ignored: 'w'"),
        ("u 0.5", "has no value for 't'"),
        ("v 1\nw 1", "the start is ignored"),
    ],
)
def test_a_start_that_does_not_fit_gets_a_message(start, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("cone.lp").write_text(CONE)
    Path("start.sol").write_text(start)
    assert main(["solve", "cone.lp", "--start", "start.sol"]) == 0
    out, err = capsys.readouterr()
    assert "t = 0.0005\n" in out and "optimal" in out and "warning: start.sol: " in err and message in err


def test_the_package_runs_as_a_module_and_imports_no_analysis():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "rdc_qcqp", "--version"], capture_output=True, text=True
    )
    assert done.stdout == f"rdc-qcqp {rq.__version__}\n" and "rdc_qcqp.analysis" not in done.stderr
