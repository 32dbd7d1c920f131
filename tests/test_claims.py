"""Small models on which a threshold once decided a claim, and their kin. Each has its right answer."""

import math
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint, linprog

import rdc_qcqp as rq

CLAIMS = Path(__file__).parent / "fixtures" / "claims"
OPTIMA = {
    "feasible_free_chain_1": 1e6,
    "feasible_free_chain_3": 1e3,
    "far_optimum_free_chain_1": -1000030,
    "far_optimum_free_chain_minimal": -100000030,
    "bounded_presolve_rounding_1": -4 / 49,
    "daily_variance_four_assets_0": 3.505615015e-06,
    "nonnegative_lsq_1": 2341 / 7,
    "wide_box_1": -3179.1142292,
    "box_lsq_1": 970.0585575045314,
}
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def proved(problem, tmp_path, **options):
    """The result without a certificate, once the run with one has been seen to prove the same."""
    result = rq.solve(problem, **{"node_limit": 500} | options)
    certified = rq.solve(problem, certificate=tmp_path / "proof.gz", **{"node_limit": 500} | options)
    assert result.status == certified.status == "optimal" and result.certified is None and certified.certified
    assert rq.verify(problem, tmp_path / "proof.gz", gap=1e-4, abs_gap=1e-6, feasibility_tol=1e-6)
    return result


@pytest.mark.parametrize("name", OPTIMA)
def test_the_optimum_is_found_and_certified(name, tmp_path):
    result = proved(rq.read(CLAIMS / f"{name}.lp"), tmp_path)
    assert result.objective == pytest.approx(OPTIMA[name], rel=1e-5)
    assert result.bound <= OPTIMA[name] + 1e-9 * abs(OPTIMA[name])


def test_a_point_within_tolerance_proves_no_ray():
    result = rq.solve(rq.read(CLAIMS / "bounded_rounded_point_1.lp"))
    assert result.status == "numerical_limit" and result.bound <= 4 / 3 and "'x1'" in result.message


def test_a_ray_may_start_where_no_double_is_feasible():
    root_two = rq.Constraint(rq.Quadratic([[1, 0], [0, 0]]), 2, 2)
    assert rq.solve(rq.Problem(rq.Quadratic([[0, -1], [0, 0]]), [root_two], (0, None))).status == "unbounded"


@pytest.mark.parametrize("hidden", [False, True])
@pytest.mark.parametrize("unit", [1, 1e-3, 1e-6, 1e-12, 1e-30])
def test_the_units_of_the_objective_do_not_change_the_answer(unit, hidden):
    Q = np.random.default_rng(3).integers(-9, 10, (5, 5))
    np.fill_diagonal(Q, 0)
    corners = 2 * (np.arange(32)[:, None] >> np.arange(5) & 1) - 1
    problem = rq.Problem(rq.Quadratic(unit * Q), bounds=(-1, 1))
    if hidden:
        row = rq.Constraint(rq.Quadratic(np.pad(unit * Q, (0, 1)), -np.eye(6)[5]), upper=0)
        problem = rq.Problem(rq.Quadratic(d=np.eye(6)[5]), [row], ([-1] * 5 + [None], [1] * 5 + [None]))
    result = rq.solve(problem)
    optimum = unit * ((corners @ Q) * corners).sum(axis=1).min()
    assert result.status == "optimal" and [result.objective, result.bound] == pytest.approx([optimum] * 2, 1e-4, 0)


def test_an_abs_gap_is_honoured_as_given():
    problem = rq.read(CLAIMS / "daily_variance_four_assets_0.lp")
    loose = rq.solve(problem, abs_gap=1e-6)
    assert loose.status == "optimal" and 1e-8 < loose.objective - loose.bound <= 1e-6


def test_a_violation_cannot_hide_in_the_rounding_of_a_large_row():
    problem = rq.Problem(rq.Quadratic(), [rq.Constraint(rq.Quadratic([[1]]), upper=2.0**60 + 2.0**31)])
    assert problem.violation([2.0**30 + 1]) == 1


def least_squares(A, b, **more):
    return rq.Problem(rq.Quadratic(A.T @ A, -2 * A.T @ b, b @ b), **more)


def test_least_squares_with_free_variables_takes_one_node(tmp_path):
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(80, 30)), rng.normal(size=80)
    result = proved(least_squares(A, b), tmp_path, node_limit=1)
    assert result.objective == pytest.approx(np.linalg.lstsq(A, b)[1][0])


def test_a_regression_on_dummies_that_sum_to_its_intercept(tmp_path):
    rng = np.random.default_rng(0)
    groups = [np.eye(size)[rng.integers(size, size=300)] for size in (12, 20, 25)]
    A, b = np.column_stack([np.ones(300), *groups]), rng.integers(0, 50, 300)
    result = proved(least_squares(A, b), tmp_path, node_limit=1)
    assert result.objective == pytest.approx(((A @ np.linalg.lstsq(A, b)[0] - b) ** 2).sum())


def test_a_laplacian_with_a_row_that_fixes_its_level(tmp_path):
    steps = sparse.diags_array([1.0, -1.0], offsets=[0, 1], shape=(49, 50))
    row = LinearConstraint(0.1 * np.ones((1, 50)), lb=3)
    objective = rq.Quadratic(steps.T @ steps, np.eye(50)[0])
    result = proved(rq.Problem(objective, row), tmp_path, node_limit=1)
    assert result.objective == pytest.approx(0.6 - sum((k / 50) ** 2 for k in range(50)) / 4)


def test_a_free_objective_variable_with_a_weight_that_has_no_inverse(tmp_path):
    row = rq.Constraint(rq.Quadratic(np.pad([[2, 1], [0, 3]], (0, 1)), [-4, 5, -0.3]), upper=0)
    result = proved(rq.Problem(rq.Quadratic(d=[0, 0, 1]), [row]), tmp_path, node_limit=1)
    assert result.bound <= Fraction(-118, 23) / Fraction(0.3) and result.objective == pytest.approx(-118 / 23 / 0.3)


def test_a_matrix_that_is_singular_but_for_rounding_is_bounded_by_a_box_and_by_nothing_else(tmp_path):
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(4, 6)), rng.normal(size=4)
    A[-1] = A[0]
    assert proved(least_squares(A, b, bounds=(-1e4, 1e4)), tmp_path).objective == pytest.approx((b[0] - b[-1]) ** 2 / 2)
    free = rq.solve(least_squares(A, b))
    assert free.status == "numerical_limit" and free.bound == -math.inf and "'x0'" in free.message


def test_free_integers_without_a_solution_end_by_themselves():
    parity = LinearConstraint([[2, -2]], 1, 1)
    result = rq.solve(rq.Problem(rq.Quadratic(d=[1, 0]), parity, (0, None), integrality=True, names=["k", "m"]))
    assert result.status == "numerical_limit" and "'k', 'm'" in result.message


def test_a_limit_without_a_bound_names_the_variables_that_need_one():
    parabola = rq.Constraint(rq.Quadratic([[1, 0], [0, 0]], [0, -1]), upper=0)
    result = rq.solve(rq.Problem(rq.Quadratic(d=[-1, 0]), [parabola], names=["x", "y"]), node_limit=3)
    assert result.status == "node_limit" and "'x'" in result.message and "'y'" not in result.message


def test_a_start_with_slack_in_its_objective_variable_hides_no_better_whole_value():
    """The start's value lies between two values of the substituted objective, and the lower one is the optimum."""
    Q = np.triu(np.random.default_rng(1).integers(-9, 10, (12, 12)))
    corners = np.arange(4096)[:, None] >> np.arange(12) & 1
    values = ((corners @ Q) * corners).sum(axis=1)
    row = rq.Constraint(rq.Quadratic(np.pad(Q, (0, 1)), -np.eye(13)[12]), upper=0)
    bounds, integer = ([0] * 12 + [None], [1] * 12 + [None]), [1] * 12 + [0]
    start = [*corners[values.argmin()], values.min() + 0.5]
    result = rq.solve(rq.Problem(rq.Quadratic(d=np.eye(13)[12]), [row], bounds, integer), x0=start)
    assert result.status == "optimal" and result.bound <= values.min() == result.objective


def test_a_conflict_is_named_in_the_users_own_numbers():
    area = rq.Constraint(rq.Quadratic([[0, 1], [0, 0]]), upper=1e12 - 1, name="area")
    result = rq.solve(rq.Problem(rq.Quadratic(), [area], (1e6, 1e6 + 1)))
    assert result.status == "infeasible" and "[1000000, 1000001]" in result.message


def test_a_slope_that_underflows_beside_a_huge_one_is_not_lost():
    result = rq.solve(rq.Problem(rq.Quadratic(d=[1e200, -1e-200]), bounds=(0, [1, None])))
    assert result.status != "optimal" and result.bound == -math.inf


def test_a_dense_lp_in_free_variables_takes_one_node():
    rng = np.random.default_rng(0)
    A, c = rng.normal(size=(300, 100)).round(2), rng.normal(size=100).round(2)
    result = rq.solve(rq.Problem(rq.Quadratic(d=c), LinearConstraint(A, ub=1)), node_limit=1)
    assert result.status == "optimal" and result.bound <= linprog(c, A, np.ones(300), bounds=(None, None)).fun


def test_a_flat_valley_with_a_slope_is_unbounded():
    A = np.array([[2, 1, 0, -2], [-1, -3, -3, 3]])
    assert rq.solve(rq.Problem(rq.Quadratic(A.T @ A, [0.3, 4, 6, -7]))).status == "unbounded"


@pytest.mark.parametrize("start", [None, [0.4, 0.6, 1.6e-7]])
def test_a_tiny_objective_behind_a_bounded_variable(start):
    rows = [
        rq.Constraint(rq.Quadratic(np.diag([0.3, 0.3, 0]), [0, 0, -1e6]), upper=0),
        LinearConstraint([[1, 1, 0]], 1, 1),
    ]
    result = rq.solve(rq.Problem(rq.Quadratic(d=[0, 0, 1]), rows, (0, None)), x0=start)
    assert result.status == "optimal" and [result.objective, result.bound] == pytest.approx([1.5e-7] * 2, 1e-4, 0)


def test_asking_for_a_certificate_does_not_change_a_verdict_within_tolerance(tmp_path):
    barely = rq.Constraint(rq.Quadratic([[1]]), lower=0.09)  # the square of the double 0.3 is a little less
    assert proved(rq.Problem(rq.Quadratic(d=[1]), [barely], (0.3, 0.3)), tmp_path).objective == 0.3


def test_columns_that_are_dependent_but_for_rounding_end_by_themselves():
    """The doubles have full rank, so a better fit than the sensible one exists, very far away."""
    A = np.array([[0.1, 0.2, 0.3], [0.7, 0.4, 1.1], [0.3, 0.6, 0.9], [1.2, -0.5, 0.7]])
    residuals = LinearConstraint(np.hstack([A, -np.eye(4)]), [1, 2, -1, 0.5], [1, 2, -1, 0.5])
    result = rq.solve(rq.Problem(rq.Quadratic(np.diag([0, 0, 0, 1, 1, 1, 1])), residuals))
    assert result.status == "numerical_limit" and "'x0', 'x1', 'x2'" in result.message
