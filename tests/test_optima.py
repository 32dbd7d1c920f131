"""Lists of optima against enumeration and closed forms. `ANALYSIS_SEEDS=200` runs more random models."""

import itertools
import logging
import os
import signal

import numpy as np
import pytest
import sympy
from scipy.optimize import LinearConstraint

import rdc_qcqp as rq

SEEDS = int(os.environ.get("ANALYSIS_SEEDS", "3"))
X, Y = sympy.symbols("x y")


def places(found):
    return sorted(tuple(np.round(point.x, 7) + 0.0) for point in found.points)


def integer_model(seed):
    """A model with many ties, an idle variable or a mirror symmetry, and all its feasible points."""
    random, size = np.random.default_rng(seed), 4
    Q = random.integers(-1, 2, size=(size, size)) * (random.random((size, size)) < 0.4)
    d, row = random.integers(-1, 2, size=size) * (seed % 2), random.integers(-2, 3, size=size)
    disc = rq.Constraint(rq.Quadratic(np.diag(random.integers(-1, 2, size=size))), upper=1)
    rows = [LinearConstraint([row / 10], ub=0.3), disc][: seed % 3]
    problem = rq.Problem(rq.Quadratic(Q, d, 7), rows, (-1, 1), np.ones(size), sense=("min", "max")[seed % 4 // 2])
    return problem, [x for x in itertools.product((-1, 0, 1), repeat=size) if problem.violation(x) < 1e-9]


@pytest.mark.parametrize("seed", range(SEEDS))
def test_integer_points_within_a_margin_agree_with_enumeration(seed):
    problem, feasible = integer_model(seed)
    sign, within = (1 if problem.sense == "min" else -1), seed % 2
    values = sorted(sign * problem.objective(x) for x in feasible)
    found = rq.optima(problem, count=81, within=within)
    assert found.complete and places(found) == [
        x for x in feasible if sign * problem.objective(x) <= values[0] + within
    ]

    best = rq.optima(problem, count=6, within=np.inf)
    assert [sign * point.objective for point in best.points] == values[:6] and not best.complete


@pytest.mark.parametrize("seed", range(SEEDS))
def test_a_concave_objective_has_its_optima_at_the_best_corners(seed):
    random = np.random.default_rng(seed)
    Q = np.triu(random.integers(-1, 2, size=(4, 4)), 1) - np.eye(4)
    problem = rq.Problem(rq.Quadratic(Q), bounds=(-1, 1))
    corners = {x: problem.objective(x) for x in itertools.product((-1, 1), repeat=4)}
    found = rq.optima(problem, count=16)
    assert found.complete and places(found) == [x for x, value in corners.items() if value == min(corners.values())]


@pytest.mark.parametrize("seed", range(max(1, SEEDS // 4)))
def test_an_eigenvector_up_to_sign(seed):
    A = np.random.default_rng(seed).normal(size=(3, 3)) * 10.0 ** (seed % 5 - 2)
    problem = rq.Problem(rq.Quadratic(A), [rq.Constraint(rq.Quadratic(np.eye(3)), 1, 1)], sense="max")
    vector = np.linalg.eigh(A + A.T).eigenvectors[:, -1]
    found = rq.optima(problem)
    assert found.complete and np.allclose(places(found), sorted(map(tuple, (vector, -vector))), atol=1e-6)


def test_a_complete_graph_has_every_balanced_cut():
    cut = rq.Quadratic(-2 * np.triu(np.ones((6, 6)), 1), np.full(6, 5))
    found = rq.optima(rq.Problem(cut, bounds=(0, 1), integrality=True, sense="max"), count=20)
    assert found.complete and places(found) == [x for x in itertools.product((0, 1), repeat=6) if sum(x) == 3]


def test_a_near_tie_is_no_optimum_but_is_within_a_margin():
    tilted = rq.from_sympy(100 - X**2 + X / 10**6, bounds={X: (-1, 1)})
    assert places(rq.optima(tilted)) == [(-1,)]
    found = rq.optima(tilted, within=1e-5)
    assert found.complete and [point.values for point in found.points] == [{"x": -1}, {"x": 1}]


def test_a_first_point_that_is_beaten_within_the_gap_is_struck_off(monkeypatch):
    monkeypatch.setattr("rdc_qcqp.analysis.optima.OPTIONS", rq.model.options.Options(gap=1e-4))
    for seed in range(3):
        weights = np.random.default_rng(seed).integers(20, 40, size=7)
        row = LinearConstraint([weights], ub=100)
        problem = rq.Problem(rq.Quadratic(d=-weights, c=1e7), row, (0, 1), np.ones(7))
        feasible = [x for x in itertools.product((0, 1), repeat=7) if weights @ x <= 100]
        found = rq.optima(problem, count=50)
        assert found.complete and places(found) == [x for x in feasible if weights @ x == max(feasible @ weights)]


def test_a_variable_that_presolve_would_fix_makes_a_continuum():
    found = rq.optima(rq.from_sympy(X, [X + Y >= 0], bounds={X: (0, 5), Y: (0, 5)}), count=4, distance=0.5)
    assert len(found.points) == 4 and not found.complete and {point.objective for point in found.points} == {0}
    assert all(np.abs(a.x - b.x).max() > 0.5 for a, b in itertools.combinations(found.points, 2))


def test_a_complete_list_covers_the_whole_margin():
    found = rq.optima(rq.from_sympy(X**2 + Y**2), count=50, within=1, distance=0.6)
    samples = np.random.default_rng(0).uniform(-1, 1, size=(2000, 2))
    listed = np.array([point.x for point in found.points])
    assert found.complete and all(point.objective <= 1 for point in found.points)
    assert all(np.abs(listed - x).max(axis=1).min() <= 0.6 for x in samples if x @ x <= 1)


def test_distances_in_a_lifted_model_are_the_users():
    steep = rq.from_sympy(abs(X**2 - 2) + abs(1000 * Y - X**3), bounds={X: (-2, 2), Y: (-1, 1)})
    found = rq.optima(steep)
    assert found.complete and np.allclose(places(found), np.outer([-1, 1], [2**0.5, 8**0.5 / 1000]), atol=1e-6)


def test_a_rounded_bound_keeps_the_integer_that_it_means():
    problem = rq.Problem(rq.Quadratic(np.eye(2), [-3, -3]), bounds=(0, 0.3 / 0.1), integrality=True, sense="max")
    found = rq.optima(problem)
    assert found.complete and places(found) == [(0, 0), (0, 3), (3, 0), (3, 3)]


def test_models_without_an_optimum():
    infeasible, unbounded = rq.optima(rq.from_sympy(X, [X**2 <= -1])), rq.optima(rq.from_sympy(X * Y))
    assert infeasible.points == () and infeasible.complete
    assert unbounded.points == () and not unbounded.complete and "unbounded" in unbounded.message


@pytest.mark.usefixtures("ctrl_c_is_heard")
def test_a_stopped_analysis_keeps_its_points(caplog, monkeypatch):
    class PressAtSecondPoint(logging.Handler):
        def emit(self, record):
            if "2 points" in record.getMessage():
                signal.raise_signal(signal.SIGINT)

    corners = rq.Problem(rq.Quadratic(-np.eye(5)), bounds=(-1, 1))
    unstarted = rq.optima(corners, time_limit=0)
    assert not unstarted.complete and "No point was proved optimal. The time limit" in unstarted.message

    monkeypatch.setattr(logging.getLogger("rdc_qcqp"), "handlers", [PressAtSecondPoint()])
    monkeypatch.setattr("rdc_qcqp.runs.interrupt._last_press", -np.inf)
    with caplog.at_level(logging.INFO, "rdc_qcqp"), pytest.warns(RuntimeWarning, match="the points found so far"):
        found = rq.optima(corners, count=32)
    assert [point.objective for point in found.points] == [-5, -5] and not found.complete


@pytest.mark.parametrize("bad", [{"count": 0}, {"count": 2.5}, {"within": -1}, {"distance": 0}, {"time_limit": "1"}])
def test_bad_arguments_are_named(bad):
    with pytest.raises(rq.OptionError, match=next(iter(bad))):
        rq.optima(rq.from_sympy(X**2), **bad)
