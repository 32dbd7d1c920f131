"""sympy, Pyomo and CVXPY, against the real packages."""

import subprocess
import sys

import numpy as np
import pytest
import sympy as sp

import rdc_qcqp as rq


def near(value):
    return pytest.approx(value, rel=2e-4, abs=1e-4)


def test_sympy_relations_and_integers():
    x, y, k = *sp.symbols("x y"), sp.Symbol("k", integer=True, nonnegative=True)
    rows = [x * y >= 4, sp.Eq(x, 2 * k + 1), (y <= 10) & (x <= 10), k >= 0, x <= sp.oo]
    result = rq.solve(rq.from_sympy(x**2 + y**2, rows))
    assert result.objective == near(9 + 16 / 9) and result.values["k"] == 1


def test_sympy_matrices_sums_and_order():
    v, a, i = sp.Matrix(sp.symbols("v10 v2")), sp.IndexedBase("a"), sp.Symbol("i", integer=True)
    M = sp.MatrixSymbol("M", 1, 2)
    goal = v.T * np.array([[0, 1], [1, 0]]) * v + sp.Matrix([sp.Sum(i * a[i] ** 2, (i, 1, 2)) + sp.Trace(M.T * M)])
    problem = rq.from_sympy(goal, [sp.Eq(M * v, sp.Matrix([1]))], bounds={tuple(v): (np.array([0, 1]), sp.oo)})
    assert problem.names == ("M[0, 0]", "M[0, 1]", "a[1]", "a[2]", "v2", "v10")
    assert problem.objective([1, 2, 3, 4, 5, 6]) == 60 + 9 + 32 + 5 and problem.violation([1, 2, 3, 4, 5, 6]) == 15
    assert problem.bounds[0][-2:].tolist() == [1, 0]


X, Y = sp.symbols("x y")


@pytest.mark.parametrize(
    "arguments, cause",
    [
        ((X**Y,), r"in the objective, x\*\*y is not supported"),
        ((X, [X >= 0, sp.exp(Y) <= 1]), r"in constraints\[1\], exp\(y\) is not supported"),
        ((X, [X < 1]), "only <=, >= and Eq"),
        ((X, [X != Y]), "plain True"),
        ((X, [X + Y]), "must be a relation"),
        ((sp.I * X,), "real number"),
        ((X * sp.nan, [X >= 0]), "NaN"),
        ((sp.Matrix([X, Y]),), "must be a scalar"),
        ((X, [], {X: (2, 1)}), "crossed bounds"),
        ((X, [], {"x": (0, 1)}), "key of bounds"),
        ((X, [], {X: (0, Y)}), "real number"),
    ],
)
def test_sympy_refusals(arguments, cause):
    with pytest.raises(rq.ModelError, match=cause):
        rq.from_sympy(*arguments)


@pytest.mark.parametrize("extra", ["pyomo", "cvxpy"])
def test_a_missing_extra_says_how_to_install_it(extra):
    script = f"import sys; sys.modules['{extra}'] = None; import rdc_qcqp.interfaces.{extra}"
    assert f"rdc-qcqp[{extra}]" in subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr


@pytest.fixture
def pyo():
    environ = pytest.importorskip("pyomo.environ")
    import rdc_qcqp.interfaces.pyomo  # noqa: F401

    return environ


@pytest.fixture
def field(pyo):
    model = pyo.ConcreteModel()
    model.length = pyo.Param(initialize=9, mutable=True)
    model.x, model.y = pyo.Var(bounds=(0, model.length)), pyo.Var(domain=pyo.NonNegativeIntegers)
    model.area = pyo.Objective(expr=model.x * model.y + 1, sense=pyo.maximize)
    model.part = pyo.Block()
    model.part.fence = pyo.Constraint(expr=(1, model.x + 2 * model.y, model.length))
    return model


def test_pyomo_follows_changes_to_the_model(pyo, field, capsys):
    solver = pyo.SolverFactory("rdc_qcqp")

    def best():
        results = solver.solve(field)
        pyo.assert_optimal_termination(results)
        assert results.problem.lower_bound == near(pyo.value(field.area)) == results.problem.upper_bound
        return pyo.value(field.area)

    assert solver.available() and best() == near(11) and field.y.value == 2 and not field.x.stale
    field.length = 12
    assert best() == near(19)
    field.y.fix(1)
    assert best() == near(11)
    field.part.deactivate()
    assert best() == near(13)
    field.x.fix(2)
    assert best() == near(3) and capsys.readouterr().out == ""


def test_pyomo_options_tee_and_loading(pyo, field, capsys):
    with pyo.SolverFactory("rdc_qcqp", options={"gap": 1e-6}) as solver:
        results = solver.solve(field, tee=True, load_solutions=False, keepfiles=False)
        assert field.x.value is None and "optimal" in capsys.readouterr().out
        field.solutions.load_from(results)
        assert (field.x.value, field.y.value) == (near(5), 2)

        field.x.value, field.y.value = 1, 1
        stopped = solver.solve(field, timelimit=0, warmstart=True)
        assert stopped.solver.termination_condition == "maxTimeLimit" and stopped.problem.lower_bound >= 2
        solver.options["node_limit"] = 0
        assert solver.solve(field).solver.termination_condition == "maxEvaluations"
        with pytest.raises(rq.OptionError, match="mipgap"):
            solver.solve(field, options={"mipgap": 0.1})


def test_pyomo_infeasible_and_unbounded(pyo, field):
    solver = pyo.SolverFactory("rdc_qcqp")
    field.y.fix(5)
    assert solver.solve(field).solver.termination_condition == "infeasible" and field.x.value is None
    field.x.fix(0)
    assert solver.solve(field).solver.termination_condition == "infeasible"
    field.x.fix(1)
    field.y.unfix()
    field.part.fence.deactivate()
    assert solver.solve(field).solver.termination_condition == "unbounded"


def test_pyomo_refusals(pyo, field):
    field.flag = pyo.BooleanVar()
    for component, cause in [
        (pyo.Constraint(expr=pyo.sin(field.x) <= 0), r"in extra, sin\(x\) is not supported"),
        (pyo.Constraint(expr=field.x**field.y <= 1), r"pow\(x, y\)"),
        (pyo.LogicalConstraint(expr=field.flag), "LogicalConstraint"),
        (pyo.Objective(expr=field.x), "both active"),
    ]:
        field.extra = component
        with pytest.raises(rq.ModelError, match=cause):
            pyo.SolverFactory("rdc_qcqp").solve(field)
        field.del_component("extra")
    field.y.fix()
    with pytest.raises(rq.ModelError, match="area cannot be evaluated"):
        pyo.SolverFactory("rdc_qcqp").solve(field)


@pytest.fixture
def cp():
    cvxpy = pytest.importorskip("cvxpy")
    import rdc_qcqp.interfaces.cvxpy  # noqa: F401

    return cvxpy


def test_cvxpy_expressions_have_cvxpys_own_values(cp):
    from scipy import sparse

    from rdc_qcqp.interfaces.cvxpy_terms import Walk

    normal = np.random.default_rng(0).normal
    s, x, M = (cp.Variable(shape, value=normal(size=shape)) for shape in [(), (3,), (3, 2)])
    point = np.concatenate([np.ravel(variable.value, "F") for variable in (s, x, M)])
    walk = Walk({s.id: np.arange(1), x.id: np.arange(1, 4), M.id: np.arange(4, 10)}, size=10)
    A, p = normal(size=(3, 3)), cp.Parameter(3, value=normal(size=3))
    for expression in [
        *(s * s, s * x, x @ x, x @ M, M.T @ x, M @ M.T, (x + 1) @ (A @ x - p), x @ A @ M, p @ x * s, x / p),
        *(cp.quad_form(x, A + A.T), cp.quad_form(M[:, :1], sparse.eye_array(3)), cp.quad_form(p, cp.diag(x))),
        *(cp.sum_squares(M - 1), cp.quad_over_lin(x, 4), (x - s) ** 2, x**1, cp.square(cp.abs(x))),
        *(cp.norm(M, "fro") ** 2, cp.norm(M, axis=0) ** 2, cp.sum(cp.square(M), axis=1), cp.mean(M) * s),
        *(cp.multiply(M, x[:, None]), cp.multiply(A[:, :2], M), cp.outer(x, x), cp.vdot(M, M), cp.kron(A, M)),
        *(M[[2, 0], [1, 0]], M[1:, ::-1], x[np.array([True, False, True])], M[2, 1], M + p[:2], cp.diff(x**2)),
        *(cp.reshape(M, (2, 3), order="C"), cp.vstack([x, p]), cp.bmat([[M, A]]), cp.upper_tri(M @ M.T)),
        *(sparse.csr_array(A) @ M, cp.convolve(p, x), cp.cumsum(M, axis=1), cp.trace(M.T @ M), cp.exp(p) @ x),
    ]:
        assert np.allclose(walk(expression).values(point), np.ravel(expression.value, "F")), str(expression)


def test_cvxpy_max_cut(cp):
    W = np.triu(np.random.default_rng(1).integers(0, 5, (6, 6)), 1)
    laplacian = np.diag((W + W.T).sum(0)) - W - W.T
    side = cp.Variable(6, boolean=True)
    problem = cp.Problem(cp.Maximize(cp.quad_form(side, laplacian)))
    best = max(np.array(cut) @ laplacian @ cut for cut in np.ndindex((2,) * 6))
    assert problem.solve(method="rdc_qcqp") == near(best) and problem.status == cp.OPTIMAL
    assert problem.value == near(side.value @ laplacian @ side.value) and set(side.value) == {0, 1}


def test_cvxpy_attributes(cp):
    upper = np.array([[1.5, 2.5, 3.5], [4.5, 5.5, 6.5]])
    M, S = cp.Variable((2, 3), integer=True, bounds=[0, upper]), cp.Variable((2, 2), symmetric=True, nonneg=True)
    t, D = cp.Variable(nonpos=True), cp.Variable((2, 2), diag=True)
    goal = cp.sum_squares(M) + S[0, 1] - S[1, 1] - (t - 1) ** 2 + cp.sum(D)
    problem = cp.Problem(cp.Maximize(goal), [S[1, 0] <= 2, S[0, 0] == 1, cp.diag(D) <= [1, 2], np.inf >= M])
    assert problem.solve(method="rdc_qcqp", gap=1e-8) == near(91 + 2 - 1 + 3) == problem.objective.value
    assert np.array_equal(M.value, upper - 0.5) and np.allclose(S.value, [[1, 2], [2, 0]], atol=1e-4)
    assert t.value == near(0) and np.allclose(D.value.toarray(), np.diag([1, 2]), atol=1e-4)


def test_cvxpy_statuses(cp):
    x = cp.Variable(nonneg=True)
    unbounded, infeasible = cp.Problem(cp.Maximize(x**2)), cp.Problem(cp.Maximize(x), [x**2 <= -1])
    assert unbounded.solve(method="rdc_qcqp") == np.inf and unbounded.status == cp.UNBOUNDED
    assert infeasible.solve(method="rdc_qcqp") == -np.inf and infeasible.status == cp.INFEASIBLE and x.value is None
    x.value, stopped = 1, cp.Problem(cp.Maximize(x**2), [x <= 3])
    with pytest.warns(UserWarning, match="Solution may be inaccurate.*node_limit"):
        assert stopped.solve(method="rdc_qcqp", node_limit=0, warm_start=True) >= 1 and stopped.status == cp.USER_LIMIT


def test_cvxpy_refusals(cp):
    x = cp.Variable(2, name="x")
    for goal, rows, cause in [
        (cp.sum(cp.exp(x)), [], r"in the objective, exp\(x\) is not supported"),
        (x[0], [x >= 0, cp.abs(cp.log(x)) <= 1], r"in constraints\[1\], log\(x\)"),
        (x[0], [cp.diag(x) >> 0], "PSD constraint"),
        (cp.trace(cp.Variable((2, 2), PSD=True)), [], "PSD"),
        (x[0] * cp.Parameter(name="price"), [], "price, which has no value"),
    ]:
        with pytest.raises(rq.ModelError, match=cause):
            cp.Problem(cp.Minimize(goal), rows).solve(method="rdc_qcqp")
