"""Through Pyomo, CVXPY and AMPL's protocol, we answer as HiGHS and Clarabel do."""

import io

import numpy as np
import pytest

import rdc_qcqp as rq
from rdc_qcqp.interfaces.ampl import answer


@pytest.fixture
def pyo():
    environ = pytest.importorskip("pyomo.environ")
    import rdc_qcqp.interfaces.pyomo  # noqa: F401

    return environ


@pytest.fixture
def cp():
    cvxpy = pytest.importorskip("cvxpy")
    import rdc_qcqp.interfaces.cvxpy  # noqa: F401

    return cvxpy


@pytest.fixture(params=[1, -1], ids=["min", "max"])
def diet(pyo, request):
    model = pyo.ConcreteModel()
    model.need = pyo.Param(initialize=4, mutable=True)
    x = model.x = pyo.Var(range(4), bounds=(0, 10))
    model.cost = pyo.Objective(expr=request.param * (3 * x[0] - x[1] + x[2] + 9 * x[3]), sense=request.param)
    model.least = pyo.Constraint(expr=x[0] + x[3] >= model.need)
    model.band = pyo.Constraint(expr=(-5, x[1] - x[0], 1))
    model.idle = pyo.Constraint(expr=x[0] + x[1] <= 50)
    model.part = pyo.Block()
    model.part.balance = pyo.Constraint(expr=x[1] + 2 == 4 * x[2])
    model.dual, model.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    return model


def prices(model):
    return pytest.approx({each.name: value for suffix in (model.dual, model.rc) for each, value in suffix.items()})


def test_pyomo_suffixes_agree_with_highs_in_both_interfaces(pyo, diet):
    from pyomo.contrib.solver.common.factory import SolverFactory

    SolverFactory("highs").solve(diet)
    theirs = prices(diet).expected
    assert len(theirs) == 8
    for solver in (pyo.SolverFactory("rdc_qcqp"), SolverFactory("rdc_qcqp")):
        diet.dual[diet.least] = diet.dual[diet.idle] = 77
        solver.solve(diet)
        assert prices(diet) == theirs

    diet.dual.clear()
    diet.solutions.load_from(pyo.SolverFactory("rdc_qcqp").solve(diet, load_solutions=False))
    assert prices(diet) == theirs


def test_the_sol_file_has_the_same_duals(pyo, diet, tmp_path):
    from pyomo.opt import ReaderFactory

    pyo.SolverFactory("highs").solve(diet)
    theirs = {row.name: value for row, value in diet.dual.items()}
    _, symbols = diet.write(str(tmp_path / "diet.nl"))
    answer(str(tmp_path / "diet"), [])
    results = ReaderFactory("sol")(str(tmp_path / "diet.sol"), suffixes=["dual"])
    results._smap_id = symbols
    diet.solutions.load_from(results)
    assert {row.name: value for row, value in diet.dual.items()} == pytest.approx(theirs)


def test_old_duals_do_not_outlive_a_solve_without_any(pyo, diet):
    solver = pyo.SolverFactory("rdc_qcqp")
    solver.solve(diet)
    diet.x.set_values({0: 6, 1: 2, 2: 1, 3: 1})
    with pytest.warns(RuntimeWarning, match="left empty"):
        solver.solve(diet, warmstart=True, node_limit=0)
    assert len(diet.dual) == 0
    solver.solve(diet)
    diet.need = 99
    assert (
        solver.solve(diet).solver.termination_condition == "infeasible" and len(diet.dual) == len(diet.solutions) == 0
    )


def test_pyomo_keywords_and_stored_results(pyo, diet, tmp_path, capsys):
    del diet.dual
    solver, log = pyo.SolverFactory("rdc_qcqp", executable=None), tmp_path / "solve.log"
    results = solver.solve(diet, tee=True, logfile=str(log), suffixes=["dual"], solnfile=None, timelimit=None)
    out, err = capsys.readouterr()
    assert out == log.read_text() and "Result: status optimal" in out and err == "" and results.solver.time > 0
    diet.solutions.store_to(results)
    stored = results.solution(0)
    assert stored.variable["x[0]"]["Value"] == 4 and abs(stored.constraint["least"]["Dual"]) == pytest.approx(2.25)
    with pytest.raises(rq.FormatError, match="cannot write the log"):
        solver.solve(diet, logfile=tmp_path / "absent" / "solve.log")
    assert pyo.check_optimal_termination(solver.solve(diet.part.model()))


def test_the_newer_pyomo_interface(pyo, diet):
    from pyomo.contrib.solver.common import util
    from pyomo.contrib.solver.common.factory import SolverFactory

    solver, log = SolverFactory("rdc_qcqp"), io.StringIO()
    results = solver.solve(diet, tee=log, rel_gap=1e-7, solver_options={"seed": 3}, load_solutions=False)
    assert "gap=1e-07" in log.getvalue() == results.solver_log and "seed=3" in results.solver_log
    assert solver.available() and diet.x[0].value is None and results.solution_loader.get_vars()[diet.x[0]] == 4
    diet.need = 99
    with pytest.raises(util.NoOptimalSolutionError):
        solver.solve(diet)
    with pytest.raises(util.NoFeasibleSolutionError):
        solver.solve(diet, raise_exception_on_nonoptimal_result=False)
    results = solver.solve(diet, raise_exception_on_nonoptimal_result=False, load_solutions=False)
    assert results.termination_condition.name == "provenInfeasible" and results.incumbent_objective is None


@pytest.mark.parametrize("weight", [1, 0])
@pytest.mark.parametrize("power", [1, 3])
def test_a_sweep_through_crossed_bounds(pyo, weight, power):
    model = pyo.ConcreteModel()
    model.floor, model.weight = pyo.Param(mutable=True, initialize=0), pyo.Param(mutable=True, initialize=weight)
    model.x, model.y = pyo.Var(bounds=(1, 2)), pyo.Var(bounds=(model.floor, 2))
    model.goal = pyo.Objective(expr=model.x**power + model.weight * model.y)
    endings = []
    for floor in (1, 3, 2):
        model.floor = floor
        endings.append(pyo.SolverFactory("rdc_qcqp").solve(model).solver.termination_condition)
    assert endings == ["optimal", "infeasible", "optimal"] and pyo.value(model.goal) == 1 + 2 * weight


@pytest.mark.parametrize("sense", [1, -1])
def test_cvxpy_duals_agree_with_clarabel(cp, sense):
    random = np.random.default_rng(0)
    M, t, v = cp.Variable((2, 3)), cp.Variable(3), cp.Variable(3)
    cost = cp.sum_squares(M - 3 * random.normal(size=(2, 3))) + cp.sum(t) + cp.sum_squares(v - [3, -4, 5]) + cp.norm1(v)
    rows = [
        M <= 1.5,
        M[0, 0] + v[0] == 1,
        cp.NonNeg(v + 1),
        cp.SOC(t, M + 0.1, axis=0),
        cp.norm(v[1:]) <= 2,
        t[0] >= -9,
    ]
    problem = cp.Problem(cp.Minimize(cost) if sense == 1 else cp.Maximize(-cost), rows)

    def duals():
        return [dual.value for row in rows for dual in row.dual_variables]

    problem.solve(solver="CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10)
    theirs = duals()
    problem.solve(method="rdc_qcqp")
    for ours, expected in zip(duals(), theirs, strict=True):
        assert np.shape(ours) == np.shape(expected) and np.allclose(ours, expected, atol=1e-3)


def test_cvxpy_keywords_and_a_limit_without_a_point(cp, capsys):
    x = cp.Variable(2, bounds=[0, 3])
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [x[0] * x[1] >= 4])
    standard = {"solver": None, "ignore_dpp": True, "canon_backend": "SCIPY", "solver_verbose": True}
    assert problem.solve(method="rdc_qcqp", **standard) == 4 and "Result:" in capsys.readouterr().err
    assert problem.constraints[0].dual_value == pytest.approx(0.5)
    with pytest.raises(cp.SolverError, match="node_limit without a feasible point"):
        problem.solve(method="rdc_qcqp", node_limit=0)
    assert problem.status not in cp.settings.SOLUTION_PRESENT and x.value is problem.constraints[0].dual_value is None
    with pytest.raises(rq.OptionError, match="solver must be None"):
        problem.solve(method="rdc_qcqp", solver="SCS")
