"""The paper's method: its examples, the models it must take or refuse, and an exact audit of every step."""

import itertools
import math
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
import sympy
from scipy.optimize import LinearConstraint

import rdc_qcqp as rq
from rdc_qcqp import paper
from rdc_qcqp.model.options import Options
from rdc_qcqp.model.problem import unwrap
from rdc_qcqp.numerics.simplex import Simplex
from rdc_qcqp.paper import strategy
from rdc_qcqp.paper.linearisation import convexifying_shifts
from rdc_qcqp.search.context import Context
from rdc_qcqp.search.loop import Search
from rdc_qcqp.search.node import Division

exact = np.vectorize(Fraction, otypes=[object])


@pytest.mark.parametrize("number", range(1, 9))
def test_example_matches_table_1(number):
    example = paper.EXAMPLES[number]
    result, plain = rq.solve(example.problem, method="paper"), paper.solve(example.problem, contraction=False)
    for run in (result, plain):
        assert run.status == "optimal" and run.violation <= 1e-6
        assert abs(run.objective - example.optimum) <= 2e-5
        assert run.objective - 1e-6 <= run.bound <= example.optimum
    assert result.iterations <= 2 * example.published_iterations
    assert result.iterations < plain.iterations


@pytest.mark.parametrize("settings", [{"omega": 0.2}, {"omega": 0.8}, {"rho": 5}])
def test_rho_and_omega_change_the_path_but_not_the_answer(settings):
    example = paper.EXAMPLES[4]
    result = paper.solve(example.problem, **settings)
    assert result.status == "optimal" and abs(result.objective - example.optimum) <= 2e-5
    assert result.iterations != paper.solve(example.problem).iterations


@pytest.mark.parametrize(
    ("name", "value"),
    [("rho", 0), ("rho", -1), ("rho", math.nan), ("omega", 0), ("omega", 1), ("contraction", "no"), ("omgea", 0.5)],
)
def test_bad_settings_are_refused(name, value):
    with pytest.raises(rq.OptionError, match=name):
        paper.solve(paper.EXAMPLES[1].problem, **{name: value})


def test_maximum_on_a_circle_with_constants():
    circle = rq.Constraint(rq.Quadratic(np.eye(2), c=-1), 0, 0)
    result = paper.solve(rq.Problem(rq.Quadratic(d=[3, 4], c=2), [circle], (-2, 2), sense="max"))
    assert result.status == "optimal" and result.objective == pytest.approx(7, abs=2e-5) and result.bound >= 7


def test_a_wide_linear_range_is_no_numerical_limit():
    result = paper.solve(rq.Problem(rq.Quadratic(d=[1.0]), bounds=(1, 1e12)))
    assert result.status == "optimal" and result.objective == 1


def test_infeasible_by_the_linear_program_alone():
    rows = LinearConstraint([[1, -1], [-1, 1]], ub=[-0.1, -0.1])
    result = paper.solve(rq.Problem(rq.Quadratic(np.eye(2)), [rows], (0, 1)))
    assert result.status == "infeasible" and result.nodes == 1


def test_an_integer_range_without_a_whole_number_is_infeasible():
    assert paper.solve(rq.Problem(rq.Quadratic(d=[1]), bounds=(0.2, 0.8), integrality=[1])).status == "infeasible"


def test_infinite_ranges_and_huge_models_are_refused():
    with pytest.raises(rq.ModelError, match="'flow' ranges from 0 to inf"):
        paper.solve(rq.Problem(rq.Quadratic(np.eye(2)), bounds=(0, [1, np.inf]), names=["level", "flow"]))
    with pytest.raises(rq.ModelError, match="up to 500 variables"):
        rq.solve(rq.Problem(rq.Quadratic(d=np.ones(100_000)), bounds=(0, 1)), method="paper")


def test_a_gap_below_rounding_ends_in_numerical_limit():
    result = paper.solve(rq.Problem(rq.Quadratic(np.eye(2), [-0.6, -0.2], 1e13), bounds=(-1, 1)), node_limit=5000)
    assert result.status == "numerical_limit" and 1e13 - 1 < result.bound <= 1e13 - 0.1


def test_a_time_limit_keeps_a_valid_bound():
    rng = np.random.default_rng(0)
    problem = rq.Problem(rq.Quadratic(rng.normal(size=(30, 30))), bounds=(0, 1))
    result = paper.solve(problem, time_limit=0.2)
    assert result.status == "time_limit" and result.bound < min(map(problem.objective, rng.integers(0, 2, (200, 30))))


def test_the_search_survives_a_failing_lp_solver(monkeypatch):
    load = Simplex.load

    def refused(self, *arguments):
        load(self, *arguments)
        self._in_step = False

    monkeypatch.setattr(Simplex, "load", refused)
    result = paper.solve(paper.EXAMPLES[2].problem)
    assert result.status == "optimal" and result.objective == pytest.approx(61 / 9, abs=2e-5)


def random_problem(rng, integer=False, scale=1.0, shift=0.0):
    size = int(rng.integers(2, 4))
    lower = shift + scale * rng.integers(-3, 0, size)
    upper = lower + scale * rng.integers(2, 6, size)

    def function():
        return rq.Quadratic(rng.integers(-3, 4, (size, size)) / 3 ** (not integer), rng.integers(-3, 4, size), 2)

    rows = []
    for below, above in rng.permutation([(np.inf, 0), (0, np.inf), (0, 0), (1, 2)])[:2]:
        g = function()
        value = g(rng.integers(lower, upper + 1) if integer else rng.uniform(lower, upper))
        rows.append(rq.Constraint(g, value - below, value + above))
    integrality = np.full(size, True) if integer else (rng.random(size) < 0.3)
    return rq.Problem(function(), rows, (lower, upper), integrality, rng.choice(["min", "max"]))


@pytest.mark.parametrize("seed", range(30))
def test_integer_models_agree_with_enumeration(seed):
    problem = random_problem(np.random.default_rng(seed), integer=True)
    points = itertools.product(*(np.arange(low, high + 1) for low, high in zip(*problem.bounds, strict=True)))
    values = [problem.objective(x) for x in points if problem.violation(x) == 0]
    result = paper.solve(problem)
    assert result.status == ("optimal" if values else "infeasible")
    assert result.objective == (min if problem.sense == "min" else max)(values, default=None)


@pytest.mark.parametrize("seed", range(12))
def test_theta_convexifies_in_exact_arithmetic(seed):
    rng = np.random.default_rng(seed)
    factor = rng.normal(size=(4, 2)) * 10.0 ** rng.integers(-3, 9)
    Q = (factor * [1, rng.choice([1, -1])]) @ factor.T
    Q = (Q + Q.T) / 2
    shifted = exact(Q) + exact(np.eye(4)) * Fraction(convexifying_shifts(Q[None], 1e-300)[0])
    assert all(sympy.Matrix(shifted[:k, :k]).det() > 0 for k in range(1, 5))


class Auditor:
    """A journal that checks each claim in fractions, with the planes rebuilt from the paper's own formula."""

    def __init__(self, model):
        self.model, self.claims = model, set()
        self.boxes = {1: exact([model.lower, model.upper])}

    def combination(self, evidence):
        lower, upper = exact([evidence.lower, evidence.upper])
        middle, slope, constant = (lower + upper) / 2, 0, 0
        for function, *numbers in zip(
            evidence.function, evidence.sign, evidence.theta, evidence.multiplier, strict=True
        ):
            sign, theta, multiplier = exact(numbers)
            Q, d = (sign * exact(part) for part in self.model.functions.dense(function, self.model.size))
            limit = self.model.row_upper[function] if sign > 0 else -self.model.row_lower[function]
            intercept = (
                2 * theta * upper @ lower - theta * upper @ upper - middle @ Q @ middle - theta * middle @ middle
            )
            intercept += sign * Fraction(self.model.functions.constant[function])
            assert multiplier > 0
            slope = slope + multiplier * (d + Q @ (lower + upper) + theta * (upper - lower))
            constant += multiplier * (intercept - Fraction(limit if function else evidence.cutoff))
        return lambda box: constant + np.minimum(slope * box[0], slope * box[1]).sum()

    def record(self, node, evidence):
        before, after = self.boxes[node.label], exact([node.lower, node.upper])
        if isinstance(evidence, Division):
            self.boxes |= {part.label: exact([part.lower, part.upper]) for part in node.parts(evidence)}
            return
        self.boxes[node.label] = after
        self.claims.add(evidence.claim)
        assert (evidence.lower <= before[0]).all() and (before[1] <= evidence.upper).all()
        least = self.combination(evidence)
        if evidence.claim == "bound":
            assert (evidence.function[0], evidence.multiplier[0]) == (0, 1) and least(before) >= Fraction(node.bound)
        elif evidence.claim == "empty":
            assert least(before) > 0
        for end, j in zip(*np.nonzero(before != after), strict=True):
            if evidence.claim == "rounded":
                assert self.model.integer[j] and after[end, j] == (math.ceil, math.floor)[end](before[end, j])
            else:
                cut_off = before.copy()
                cut_off[1 - end, j] = after[end, j]
                assert evidence.claim == "contracted" and least(cut_off) > 0


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-6, 0), (1e8, 0), (1, 1e6)])
def test_every_step_holds_in_exact_arithmetic(scale, shift):
    claims = set()
    for seed in range(8):
        problem = random_problem(np.random.default_rng(seed), False, scale, shift)
        context = Context.start(unwrap(problem), Options(gap=0, abs_gap=0, feasibility_tol=1e-12))
        context.journal = Auditor(context.model)
        search = Search(context, strategy.PaperStrategy(context))
        search.run(lambda search=search: search.nodes >= 60)
        claims |= context.journal.claims
    assert claims >= {"bound", "contracted", "empty", "rounded"}


def test_paper_and_plot_load_on_first_use():
    script = "import sys, rdc_qcqp as rq; assert 'rdc_qcqp.paper' not in sys.modules; rq.paper.EXAMPLES[8]"
    subprocess.run([sys.executable, "-c", script], check=True)
