"""A conflict is infeasible and minimal by the word of another solver, or of enumeration."""

import itertools
import logging
import os
import signal
from pathlib import Path

import numpy as np
import pytest
import sympy
from scipy import sparse
from scipy.optimize import LinearConstraint, linprog

import rdc_qcqp as rq
from rdc_qcqp.analysis.inquiry import Inquiry
from rdc_qcqp.interfaces.cli import main

SEEDS = int(os.environ.get("ANALYSIS_SEEDS", "3"))
X, Y, Z = sympy.symbols("x y z")
SHORT = "Max x\nst\n fence: x + 2 y <= 8\n gate: x - z >= 0\n area: [ x * y ] >= 9\nBounds\n y <= 7\nEnd"


def assert_irreducible(found, is_feasible):
    members = {*found.rows, *found.bounds}
    assert found.minimal and not is_feasible(members)
    assert all(is_feasible(members - {member}) for member in members)
    assert rq.solve(found.problem).status == "infeasible"


@pytest.mark.parametrize("seed", range(SEEDS))
def test_a_linear_conflict_agrees_with_highs(seed):
    random = np.random.default_rng(seed)
    A, b = random.integers(-4, 5, size=(14, 4)), random.integers(-6, 6, size=14)

    def is_feasible(members):
        rows = [i for i in range(len(b)) if f"c{i}" in members]
        ends = [[end if (f"x{j}", side) in members else None for side, end in sides] for j in range(4)]
        return linprog(np.zeros(4), A[rows], b[rows], bounds=ends).status == 0

    sides = [("lower", -1), ("upper", 2)]
    found = rq.conflict(rq.Problem(rq.Quadratic(d=np.ones(4)), LinearConstraint(A, ub=b), bounds=(-1, 2)))
    if found is None:
        assert linprog(np.zeros(4), A, b, bounds=(-1, 2)).status == 0
    else:
        assert_irreducible(found, is_feasible)


@pytest.mark.parametrize("seed", range(SEEDS))
def test_a_nonconvex_integer_conflict_agrees_with_enumeration(seed):
    random = np.random.default_rng(seed)
    functions = [rq.Quadratic(random.integers(-2, 3, size=(3, 3)), random.integers(-3, 4, size=3)) for _ in range(7)]
    limits = random.integers(-4, 3, size=7)
    rows = [
        rq.Constraint(f, upper=limit, name=f"r{i}") for i, (f, limit) in enumerate(zip(functions, limits, strict=True))
    ]
    found = rq.conflict(rq.Problem(rq.Quadratic(), rows, bounds=(-2, 2), integrality=True), time_limit=20)
    grid = np.array(list(itertools.product(range(-12, 13), repeat=3)))
    holds = {}
    for i, (Q, d) in enumerate(rq.Problem(f)._model.functions.dense(0, 3) for f in functions):
        holds[f"r{i}"] = ((grid @ Q + d) * grid).sum(axis=1) <= limits[i]
    for j in range(3):
        holds[f"x{j}", "lower"], holds[f"x{j}", "upper"] = grid[:, j] >= -2, grid[:, j] <= 2
    assert (found is None) == np.all(list(holds.values()), axis=0).any()
    if found is not None:
        members = {*found.rows, *found.bounds}
        assert not np.all([holds[member] for member in members], axis=0).any()
        for dropped in (
            found.rows if found.minimal and len(found.bounds) == 6 else ()
        ):  # the grid then holds every point
            assert np.all([holds[member] for member in members - {dropped}], axis=0).any()


def test_five_rows_among_a_thousand_take_few_searches(monkeypatch):
    random, size = np.random.default_rng(0), 200
    inside = random.uniform(1, 9, size)

    def function(pair, slopes):
        Q = sparse.coo_array(([1.0], ([pair[0]], [pair[1]])), (size, size)) if pair else None
        return rq.Quadratic(Q, np.bincount(list(slopes), list(slopes.values()), size))

    rows = []
    for k in range(995):
        i, j, m = random.choice(size, 3, replace=False)
        f = function((i, j) if k % 4 == 0 else None, {i: random.normal(), m: random.normal()})
        rows.append(rq.Constraint(f, upper=f(inside) + 100))
    for k in range(5):
        step = function(None, {k: 1.0, (k + 1) % 5: -1.0})
        rows.insert(200 * k, rq.Constraint(step, lower=0.01, name=f"step {k}"))
    sizes, search = [], Inquiry.search

    def noting_sizes(self, context, *rest, **more):
        sizes.append(len(context.model.row_names))
        return search(self, context, *rest, **more)

    monkeypatch.setattr(Inquiry, "search", noting_sizes)
    found = rq.conflict(rq.Problem(rq.Quadratic(), rows, bounds=(0, 10)))
    assert found.rows == tuple(f"step {k}" for k in range(5)) and found.bounds == () and found.minimal
    assert sum(count > 100 for count in sizes) == 1 and len(found.problem.names) == 5


def test_a_lifted_conflict_has_the_users_names():
    box = {X: (0, 9), Y: (1, 9), Z: (0, 9)}
    found = rq.conflict(rq.from_sympy(Z, [X**3 / Y >= 9, Z + X >= 1, X <= 2], bounds=box))
    assert found.rows == ("c0", "c2") and found.bounds == (("y", "lower"),) and found.minimal
    assert found.problem.names == ("x", "y") and found.problem.violation([3, 1]) == 1

    found = rq.conflict(rq.from_sympy(sympy.sqrt(X) + Y, [X <= -1, Y >= 0]))
    assert found.rows == ("objective", "c0") and found.minimal


def test_logic_is_one_member_and_an_indicator_stays_binary(tmp_path):
    path = tmp_path / "logic.lp"
    path.write_text("Min x\nst\n a: x >= 1\n b: y >= 1\nBounds\n x <= 5\n y <= 5\nSOS\n one: S1:: x:1 y:2\nEnd")
    found = rq.conflict(rq.read(path))
    assert (found.rows, found.bounds, found.minimal) == (("a", "b", "one"), (), True)

    path.write_text("Min x\nst\n on: z = 1 -> x >= 7\n off: z = 0 -> x >= 6\nBounds\n x <= 5\nBinary\n z\nEnd")
    found = rq.conflict(rq.read(path))
    assert (found.rows, found.bounds, found.minimal) == (("on", "off"), (("x", "upper"),), True)


@pytest.mark.parametrize(
    "text, rows, bounds",
    [
        ("c: x + y >= 1\nBounds\n 3 <= z <= 2", (), (("z", "lower"), ("z", "upper"))),
        ("c: x + y >= 1\nBounds\n 0.2 <= y <= 0.8\nGeneral\n y", (), (("y", "lower"), ("y", "upper"))),
        ("b: x - y <= 1\n c: 5 <= x + y <= 4", ("c",), ()),
        ("b: x - y <= 1\n c: 0 x >= 1", ("c",), ()),
    ],
)
def test_the_smallest_conflicts(tmp_path, text, rows, bounds):
    (tmp_path / "m.lp").write_text(f"Min x + z\nst\n {text}\nEnd")
    found = rq.conflict(rq.read(tmp_path / "m.lp"))
    assert (found.rows, found.bounds, found.minimal) == (rows, bounds, True)


def test_what_solve_finds_feasible_has_no_conflict():
    for problem in (
        rq.from_sympy(X * Y, [X >= 0]),
        rq.from_sympy(X, [X + Y <= 1, X + Y >= 1 + 1e-7], bounds={X: (0, 1)}),
    ):
        assert rq.solve(problem).x is not None and rq.conflict(problem) is None


def test_minimal_is_not_claimed_without_a_point(monkeypatch):
    def blind_without_bounds(self, context, is_enough, **more):
        return search(self, context, is_enough if np.isfinite(context.model.lower).all() else lambda _: True, **more)

    search = Inquiry.search
    monkeypatch.setattr(Inquiry, "search", blind_without_bounds)
    found = rq.conflict(rq.from_sympy(X, [X + Y <= -1], bounds={X: (0, 1), Y: (0, 1)}))
    assert found.bounds == (("x", "lower"), ("y", "lower")) and not found.minimal and "bound of 'x'" in found.message


@pytest.fixture
def short(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("short.lp").write_text(SHORT)
    return rq.read("short.lp")


@pytest.mark.usefixtures("ctrl_c_is_heard")
def test_ctrl_c_leaves_a_proved_conflict(short, caplog, capsys, monkeypatch):
    class PressAtFirstConflict(logging.Handler):
        def emit(self, record):
            if "a conflict of" in record.getMessage():
                signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(logging.getLogger("rdc_qcqp"), "handlers", [PressAtFirstConflict()])
    monkeypatch.setattr("rdc_qcqp.runs.interrupt.is_second_press", lambda pause: False)
    monkeypatch.setattr("rdc_qcqp.runs.interrupt._last_press", -np.inf)
    with caplog.at_level(logging.INFO, "rdc_qcqp"):
        with pytest.warns(RuntimeWarning, match="smallest conflict proved so far"):
            found = rq.conflict(short)
        assert main(["conflict", "short.lp"]) == 130 and "minimal    no" in capsys.readouterr().out
    assert not found.minimal and "interrupted" in found.message and rq.solve(found.problem).status == "infeasible"


def test_a_terminal_shows_progress(short, capsys, monkeypatch):
    assert rq.conflict(short).minimal and capsys.readouterr() == ("", "")
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setattr("rdc_qcqp.runs.monitor.BAR_DELAY", 0.0)
    rq.conflict(short)
    assert "a conflict of 2 rows and 1 bound, 3 shown to be needed" in capsys.readouterr().err


def test_the_command(short, capsys):
    assert main(["conflict", "short.lp", "--output", "why.mps"]) == 0
    out = capsys.readouterr().out
    assert "row        fence\nrow        area\nbound " in out and "minimal    yes" in out and "gate" not in out
    saved = rq.read("why.mps")
    assert saved.names == ("x", "y") and rq.solve(saved).status == "infeasible"

    assert main(["conflict", "short.lp", "--time-limit", "0"]) == 0 and "unknown" in capsys.readouterr().out
    Path("fine.lp").write_text(SHORT.replace(">= 9", ">= 8"))
    assert main(["conflict", "fine.lp", "--output", "none.lp"]) == 0 and not Path("none.lp").exists()
    assert capsys.readouterr().out == "status     feasible\n"
    for bad in (["--output", "short.lp"], ["--output", "why.txt"], ["--time-limit", "-1"]):
        assert main(["conflict", "short.lp", *bad]) == 2
