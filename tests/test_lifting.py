"""Lifted models, against direct evaluation, grid searches and enumeration.

Set RDC_QCQP_TREES to a larger number to try more random expressions.
"""

import itertools
import math
import os
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sympy as sp
from expression_trees import nl_text, random_tree, spelled, value

import rdc_qcqp as rq
from rdc_qcqp.engine.structure.rows import CONE, NONCONVEX, structure_of
from rdc_qcqp.model.incidence import incidence
from rdc_qcqp.model.problem import origin_of, unwrap

TREES = int(os.environ.get("RDC_QCQP_TREES", "30"))
RANGES = [(-2.0, 3.0), (0.0, 2.0), (0.5, 4.0), (-3.0, -0.25), (-1.0, 1.0)]
x, y, z = sp.symbols("x y z", real=True)


@pytest.fixture
def from_trees(tmp_path):
    def from_trees(*arguments):
        (path := tmp_path / "trees.nl").write_text(nl_text(*arguments))
        return rq.read(path)

    return from_trees


def random_box(random):
    return [RANGES[k] for k in random.integers(len(RANGES), size=2)]


def test_every_point_extends_to_the_lifted_model(from_trees):
    for seed in range(5 * TREES):
        random = np.random.default_rng(seed)
        tree, box = random_tree(random, 4), random_box(random)
        points = random.uniform(*np.transpose(box), size=(10, 2))
        try:
            problem = from_trees(tree, [], box, seed % 2)
        except rq.FormatError:  # such as a ratio over x - x
            assert np.isnan(value(tree, points.T)).all(), seed
            continue
        for point, expected in zip(points, value(tree, points.T), strict=True):
            if np.isnan(expected):
                assert problem.violation(point) == math.inf, seed
                continue
            assert problem.objective(point) == pytest.approx(expected, rel=1e-9, abs=1e-9), seed
            lifted = point if origin_of(problem) is None else origin_of(problem).complete(point)[0]
            objective, violation = unwrap(problem).assess(lifted)
            rounding = 1e-11 * (1 + unwrap(problem).functions.sizes(lifted).max())
            assert violation <= rounding and abs(objective - expected) <= rounding + 1e-9 * abs(expected), seed


def test_solutions_agree_with_a_grid_search(from_trees):
    settled = 0
    for seed in range(TREES):
        random = np.random.default_rng(seed)
        goal, row, box = random_tree(random, 3), random_tree(random, 2), random_box(random)
        grid = np.reshape(np.meshgrid(*(np.linspace(*ends, 101) for ends in box)), (2, -1))
        sign, on_grid = (-1) ** seed, value(row, grid)
        middle = np.median(np.nan_to_num(on_grid))
        lower, upper = [(-np.inf, middle), (middle, np.inf), (middle - 0.1, middle + 0.1)][seed % 3]
        feasible = sign * value(goal, grid)[(lower + 1e-9 <= on_grid) & (on_grid <= upper - 1e-9)]
        best = np.nanmin(feasible, initial=np.inf)
        try:
            problem = from_trees(goal, [(row, lower, upper)], box, sign < 0)
        except rq.FormatError:
            assert best == np.inf, seed
            continue
        result = rq.solve(problem, node_limit=200)
        assert result.status != "unbounded" and sign * result.bound <= best + 1e-9 * (1 + abs(best)), seed
        if result.x is not None:
            assert lower - 1e-6 <= value(row, result.x) <= upper + 1e-6, seed
            assert result.objective == pytest.approx(value(goal, result.x), rel=1e-6, abs=1e-6), seed
        settled += result.status in ("optimal", "infeasible")
    assert settled >= 0.7 * TREES  # many of the others have a pole, and so no optimum


@pytest.mark.parametrize("library", ["sympy", "pyomo", "cvxpy"])
def test_each_library_gives_the_same_function(library):
    for seed in range(TREES):
        random = np.random.default_rng(seed)
        tree, point = random_tree(random, 3), random.uniform(0.2, 2, size=2)
        if np.isnan(expected := value(tree, point)):
            continue
        problem = {"sympy": by_sympy, "pyomo": by_pyomo, "cvxpy": by_cvxpy}[library](tree)
        named = [point[int("1" in name)] for name in problem.names]
        assert problem.objective(named) == pytest.approx(expected, rel=1e-9, abs=1e-9), seed


def by_sympy(tree):
    symbols = sp.symbols("v0 v1", real=True)
    return rq.from_sympy(spelled(tree, symbols, sp.Min, sp.Max), bounds=dict.fromkeys(symbols, (0, 2)))


def by_pyomo(tree):
    pyo = pytest.importorskip("pyomo.environ")
    from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

    from rdc_qcqp.interfaces.pyomo_model import translate

    model = pyo.ConcreteModel()
    model.v = pyo.Var([0, 1])
    model.goal = pyo.Objective(expr=spelled(tree, model.v, lambda *a: MinExpression(a), lambda *a: MaxExpression(a)))
    return translate(model)[0]


def by_cvxpy(tree):
    cp = pytest.importorskip("cvxpy")
    from rdc_qcqp.interfaces.cvxpy import _translate

    goal = spelled(tree, cp.Variable(2, name="v"), cp.minimum, cp.maximum, cp.abs)
    return _translate(cp.Problem(cp.Minimize(goal)))[0]


def test_example_5_as_printed():
    rows = [-6 * x + 8 * y <= 3, 3 * x - y <= 3]
    problem = rq.from_sympy(-x + x * y**0.5 - y, rows, {x: (1, 1.5), y: (1, 1.5)})
    for method in ("auto", "paper"):
        result = rq.solve(problem, method)
        assert result.status == "optimal" and result.values == pytest.approx({"x": 1.5, "y": 1.5}, abs=1e-4)
        assert result.objective == pytest.approx(rq.paper.EXAMPLES[5].optimum, abs=1e-5)


@pytest.mark.parametrize(
    "goal, rows",
    [
        (sp.sqrt((x - 0.1) ** 2 + 0.3 * (y + 0.7 * x) ** 2), []),
        (x + y, [sp.sqrt(3 * x**2 + 2 * x * y + y**2) <= 1]),
        (sp.sqrt(sp.Mul(0.3, 0.7 * x**2 + 0.1 * x * y + y**2, evaluate=False), evaluate=False) - 0.1 * x, []),
        (y**1.5 + y**3 - y**0.6, [y >= 0]),
        (x**2 / y + 1 / y**2, [y >= 1]),
        (sp.Max(sp.Abs(x), y**4) - sp.sqrt(y * z), [y >= 0, z >= 0]),
    ],
)
def test_convex_models_reach_the_engine_as_cones(goal, rows):
    model = unwrap(rq.from_sympy(goal, rows))
    structure = structure_of(model, incidence(model.functions, model.size))
    assert structure.number_of(CONE) and not structure.number_of(NONCONVEX) and not model.integer.any()


def test_a_zero_denominator_gives_no_false_claim():
    square = {x: (0, 1), y: (0, 1)}
    only_at_the_pole = rq.solve(rq.from_sympy(x, [x / y >= 2], {x: (-1, 0), y: (0, 1)}), node_limit=300)
    assert only_at_the_pole.x is None
    at_most_one = rq.solve(rq.from_sympy(x / y, [x <= y], square, "max"), node_limit=300)
    assert at_most_one.status != "unbounded" and at_most_one.bound >= 1 and at_most_one.values["y"] > 0
    assert rq.solve(rq.from_sympy(x / y, [], {y: (1, 2)})).status == "unbounded"


def test_no_coefficient_is_rounded():
    result = rq.solve(rq.from_sympy((x - 1e8 - 0.1) ** 4 + (0.1 * y - 0.3 * z) ** 2, [], {x: (1e8 - 5, 1e8 + 5)}))
    assert result.status == "optimal" and result.bound <= 0 <= result.objective <= 1e-6


@pytest.fixture
def quartic():
    return rq.from_sympy(x**4 - 3 * x**2 * y + sp.Abs(y - 1) / (1 + x**2), [x + y <= 2], {x: (-2, 2), y: (-1, 3)})


def test_a_result_speaks_of_the_users_variables(quartic):
    result = rq.solve(pickle.loads(pickle.dumps(quartic)), x0={"x": 0, "y": 1}, node_limit=0)
    assert result.values == {"x": 0, "y": 1} and result.objective == 0 and result.x.shape == (2,)
    assert quartic.names == ("x", "y") and np.shape(quartic.bounds) == (2, 2) and quartic.integrality.shape == (2,)


def test_certificates_checkpoints_workers_and_files(quartic, tmp_path):
    proof, saved, copy = (tmp_path / name for name in ("proof.gz", "saved.gz", "copy.lp"))
    result = rq.solve(quartic, certificate=proof)
    report = rq.verify(quartic, proof, gap=1e-4, feasibility_tol=1e-6)
    assert result.certified and report and report.lifted and "lifted" in str(report)

    rq.solve(quartic, "paper", checkpoint=saved, node_limit=3)
    with ThreadPoolExecutor(1) as executor:
        resumed = rq.solve(quartic, "paper", checkpoint=saved, executor=executor, node_limit=200)
    assert resumed.bound <= result.objective and resumed.objective == quartic.objective(resumed.x)

    with pytest.warns(UserWarning, match="holds the lifted model"):
        rq.write(quartic, copy)
    assert rq.solve(rq.read(copy)).objective == pytest.approx(result.objective, rel=1e-4)


def test_a_long_sum_is_lifted(tmp_path):
    count = 100_000  # as one chain of binary sums, far deeper than Python's stack
    terms = "".join(f"o0\no5\nv{j % 1000}\nn3\n" if j % 100 == 0 else f"o1\nv{j % 1000}\n" for j in range(count))
    (path := tmp_path / "long.nl").write_text(nl_text(0.0, [], [(0, 1)] * 1000).replace("n0.0", terms + "n0"))
    problem, point, expected = rq.read(path), np.arange(1000) / 1024, 0.0
    for j in reversed(range(count)):
        expected = point[j % 1000] ** 3 + expected if j % 100 == 0 else point[j % 1000] - expected
    assert problem.objective(point) == expected
    assert unwrap(problem).assess(origin_of(problem).complete(point)[0]) == (expected, 0)


@pytest.mark.parametrize(
    "goal, cause",
    [(x ** (10**9), "limit of 1000"), ((x**600 + y) ** 2, "degree 1200"), (x**sp.pi, "no simple fraction")],
)
def test_limits_are_stated(goal, cause):
    with pytest.raises(rq.ModelError, match=f"in the objective, .*{cause}"):
        rq.from_sympy(goal)


LP = """Maximize
 obj: 3 a + 2 b + 4 c - d - 5 on
Subject To
 cap: a + b + c <= 12
 need: d - b >= -6.5
 open: on = 0 -> c <= 1
Bounds
 a <= 6
 b <= 7
 2 <= d <= 9
Binaries
 on
Semi-Continuous
 d
SOS
 curve: S2:: c:3 a:1 b:2
End
"""
MPS = """NAME logic
OBJSENSE
 MAX
ROWS
 N obj
 L cap
 G need
 L open
COLUMNS
 a obj 3 cap 1
 b obj 2 cap 1
 b need -1
 c obj 4 cap 1
 c open 1
 d obj -1 need 1
 on obj -5
RHS
 rhs cap 12 need -6.5
 rhs open 1
BOUNDS
 UP bnd a 6
 UP bnd b 7
 LO bnd d 2
 SC bnd d 9
 BV bnd on
SOS
 S2 curve
  c 3
  a 1
  b 2
INDICATORS
 IF open on 0
ENDATA
"""


@pytest.mark.parametrize("name, text", [("logic.lp", LP), ("logic.mps", MPS)])
def test_logic_in_files(tmp_path, name, text):
    (path := tmp_path / name).write_text(text)
    problem = rq.read(path)
    assert problem.names == ("a", "b", "c", "d", "on")
    for a, b, c, d, on in itertools.product([0, 1], [0, 7], [0, 1, 3], [0, 1, 2], [0, 1]):
        is_feasible = d - b >= -6.5 and (on or c <= 1) and d != 1 and not (a and c)
        assert (problem.violation([a, b, c, d, on]) == 0) == is_feasible
    result = rq.solve(problem)
    assert result.status == "optimal" and result.x == pytest.approx([0, 0, 12, 0, 1], abs=1e-3)


def test_logic_in_pyomo():
    pyo = pytest.importorskip("pyomo.environ")
    from pyomo.gdp import Disjunction
    from pyomo.mpec import Complementarity, complements

    import rdc_qcqp.interfaces.pyomo  # noqa: F401

    m = pyo.ConcreteModel()
    m.v, m.t, m.f = pyo.Var(range(6)), pyo.Var(bounds=(0, 3)), pyo.Var()
    m.one = pyo.SOSConstraint(var=m.v, index=[0, 1], sos=1)
    m.contact = Complementarity(expr=complements(m.v[2] >= 1, m.v[3] <= 3))
    m.choice = Disjunction(expr=[[m.v[4] <= -1], [m.v[4] ** 3 >= 8, m.v[5] == 2]])
    breaks = {"pw_pts": [0, 1, 2, 3], "f_rule": [4, 1, 5, 2]}
    m.curve = pyo.Piecewise(m.f, m.t, pw_constr_type="EQ", pw_repn="SOS2", **breaks)
    targets = [2, 3, 4, 1, 1.5, 1]
    m.goal = pyo.Objective(expr=sum((m.v[j] - targets[j]) ** 2 for j in m.v) + m.f + m.t)
    results = pyo.SolverFactory("rdc_qcqp").solve(m, gap=1e-7)
    assert pyo.check_optimal_termination(results) and m.choice.disjuncts[1].indicator_var.value
    assert [*m.v.extract_values().values(), m.t.value] == pytest.approx([0, 3, 4, 3, 2, 2, 1], abs=1e-2)


def test_cvxpy_convex_models_keep_their_meaning():
    cp = pytest.importorskip("cvxpy")
    import rdc_qcqp.interfaces.cvxpy  # noqa: F401

    v, A = cp.Variable(3), np.random.default_rng(0).normal(size=(5, 3))
    for goal, rows in [
        (cp.norm(A @ v - 1) + 0.3 * cp.norm1(v), [cp.norm(v, "inf") <= 0.4]),
        (cp.sum(v**3) + cp.inv_pos(v[0] + 2), [v >= -5]),
        (cp.quad_over_lin(v[:2] - 1, v[2]) - cp.geo_mean(v[:2]), [cp.SOC(cp.Constant(2), v)]),
    ]:
        problem = cp.Problem(cp.Minimize(goal), rows)
        expected = problem.solve(solver="CLARABEL")
        assert problem.solve(method="rdc_qcqp") == pytest.approx(expected, rel=2e-4) and problem.status == "optimal"
    cubic = cp.Problem(cp.Minimize(v[0] ** 3 - v[0] ** 2), [cp.norm(v) == 2])
    assert cubic.solve(method="rdc_qcqp") == pytest.approx(-12, rel=2e-4)
