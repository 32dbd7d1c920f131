"""Certificates from end to end: what the solver proves, the checker accepts."""

import gzip
import json
import math
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import rdc_qcqp as rq
from rdc_qcqp.certificate.checker import Facts
from rdc_qcqp.certificate.prover import versions
from rdc_qcqp.certificate.recorder import Recorder
from rdc_qcqp.certificate.writer import write_certificate
from rdc_qcqp.model.options import Options
from rdc_qcqp.model.problem import unwrap
from rdc_qcqp.paper.strategy import PaperStrategy
from rdc_qcqp.search.context import Context
from rdc_qcqp.search.loop import Search

# The writer warns if it proves less than the solver reported.
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
FIXTURES = Path(__file__).parent / "fixtures"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "proof.json.gz"


def certified(problem, path, **options):
    result = rq.solve(problem, certificate=path, **{"node_limit": 400} | options)
    report = rq.verify(problem, path)
    assert report, report.reason
    gap = 0 if result.x is None or math.isinf(result.bound) else abs(result.objective - result.bound)
    assert float(report.bound) == pytest.approx(result.bound, rel=1e-9, abs=1e-9 + 1e-3 * gap)
    if result.x is not None:
        assert float(report.violation) == pytest.approx(result.violation, abs=1e-7)
        assert float(report.objective) == pytest.approx(result.objective, rel=1e-9, abs=1e-7)
    return result, report


def kinds_in(path):
    nodes = json.loads(gzip.decompress(path.read_bytes()))["nodes"]
    reasons = [node.get("leaf") for node in nodes] + [reason for node in nodes for reason, _ in node["contractions"]]
    return {kind for reason in reasons if isinstance(reason, dict) for kind in reason}


@pytest.mark.parametrize("method", ["paper", "auto"])
@pytest.mark.parametrize("number", range(1, 9))
def test_the_papers_examples(number, method, path):
    example = rq.paper.EXAMPLES[number]
    result, report = certified(example.problem, path, method=method)
    assert result.status == "optimal"
    assert example.optimum - 2e-5 - 1e-4 * abs(example.optimum) < report.bound <= example.optimum + 1e-12


def dense(size, seed, rows=(), **more):
    random = np.random.default_rng(seed)
    objective = rq.Quadratic(random.integers(-50, 51, (size, size)), random.integers(-50, 51, size))
    return rq.Problem(objective, rows, **{"bounds": (0, 1)} | more)


@pytest.mark.parametrize(
    "problem",
    [
        dense(30, 0),
        dense(30, 1, sense="max", integrality=True),
        dense(25, 2, [rq.Constraint(rq.Quadratic(d=np.arange(1, 26)), 100, 100)]),
        dense(25, 3, [rq.Constraint(rq.Quadratic(d=np.arange(1, 26)), upper=60)]),
        dense(25, 4, bounds=(-np.arange(1, 26) / 7, np.arange(1, 26) / 3)),
    ],
    ids=["box", "binary", "equality", "inequality", "uneven"],
)
def test_the_semidefinite_bound(problem, path):
    assert certified(problem, path)[0].status == "optimal"
    assert {"squares", "triangles"} <= kinds_in(path)


def random_problem(seed):
    """Equalities, integers, either sense, uneven scales and boxes far from the origin; some are infeasible."""
    random = np.random.default_rng(seed)
    size = random.integers(1, 6)
    lower = random.integers(-4, 2, size)
    upper = lower + random.integers(0, 6, size)
    inside = random.integers(lower, upper + 1)
    scale = 10.0 ** random.integers(-4, 5, size) if seed % 4 == 1 else np.ones(size)
    offset = 10.0 ** random.integers(0, 4, size) * (seed % 4 == 2)

    def function(density):
        Q, d = random.normal(size=(size, size)) * (random.random((size, size)) < density), random.normal(size=size)
        Q, d = (np.round(3 * Q), np.round(3 * d)) if seed % 3 == 0 else (Q, d)
        value, Q, d = inside @ Q @ inside + d @ inside, Q / scale / scale[:, None], d / scale
        return rq.Quadratic(Q, d - (Q + Q.T) @ offset, offset @ Q @ offset - d @ offset), value

    rows = []
    for _ in range(random.integers(0, 4)):
        g, value = function(random.choice([0, 0.3, 0.8]))
        value += 20 * (random.random() < 0.1)
        rows.append(
            rq.Constraint(g, *[(value, value), (-np.inf, value + 0.5), (value - 0.5, np.inf)][random.integers(3)])
        )
    integer = (random.random(size) < 0.3) & (scale == 1)
    bounds = lower * scale + offset, upper * scale + offset
    return rq.Problem(function(0.6)[0], rows, bounds, integer, random.choice(["min", "max"]))


@pytest.mark.parametrize(("method", "count"), [("auto", 120), ("paper", 24)])
def test_random_models(method, count, path):
    results = [certified(random_problem(seed), path, method=method, node_limit=60)[0] for seed in range(count)]
    assert {"optimal", "infeasible"} <= {result.status for result in results}


@pytest.mark.parametrize("method", ["paper", "auto"])
@pytest.mark.parametrize("sense", ["min", "max"])
def test_infeasible_models(method, sense, path):
    rows = [rq.Constraint(rq.Quadratic(np.eye(2)), upper=1), rq.Constraint(rq.Quadratic([[0, 1], [0, 0]]), lower=0.6)]
    no_integer = {"bounds": (0.2, 0.8), "integrality": True}
    for parts in ({"constraints": rows, "bounds": (-3, 3)}, no_integer):
        _, report = certified(rq.Problem(rq.Quadratic(d=[1, 2]), sense=sense, **parts), path, method=method)
        assert report.infeasible and report.objective is None and "no feasible point" in str(report)


@pytest.mark.parametrize("limit", [{"node_limit": 1}, {"node_limit": 20}, {"time_limit": 0}])
def test_a_run_stopped_at_a_limit_proves_its_bound_so_far(limit, path):
    result, report = certified(rq.paper.EXAMPLES[8].problem, path, method="paper", **limit)
    assert result.status in limit and report.bound < -114 / 11 - 1e-3
    assert math.isfinite(report.bound) == ("node_limit" in limit)


def test_whole_valued_objectives_are_proved_exactly(path):
    knapsack = rq.Constraint(rq.Quadratic(d=[3, 4, 5, 6]), upper=13.5)
    objective = rq.Quadratic([[0, 2, 0, 0], [0, 0, 4, 0], [0, 0, 0, -2], [0, 0, 0, 0]], [2, 4, 6, 8], 0.25)
    problem = rq.Problem(objective, [knapsack], (0, 3), True, "max")
    best = max(problem.objective(x) for x in np.ndindex(4, 4, 4, 4) if problem.violation(x) == 0)
    _, report = certified(problem, path)
    assert report.bound == report.objective == best and report.gap == report.violation == 0


def chain(size):
    """Free variables tied to one bounded product by coefficients that no double inverts."""
    rows = [
        rq.Constraint(rq.Quadratic(d=0.3 * np.eye(size)[j] - 0.7 * np.eye(size)[j + 1]), lower=0.1)
        for j in range(size - 2)
    ]
    Q = np.zeros((size, size))
    Q[-1, -1] = -1
    rows.append(rq.Constraint(rq.Quadratic(Q, 0.9 * np.eye(size)[-2] + 0.1 * np.eye(size)[-1]), lower=0))
    rows.append(rq.Constraint(rq.Quadratic(d=0.1 * np.eye(size)[0] - 0.3 * np.eye(size)[1]), upper=1e3))
    return rq.Problem(
        rq.Quadratic(2 * Q, np.eye(size)[0]), rows, ([None] * (size - 1) + [-1], [None] * (size - 1) + [2])
    )


SQUARE = np.random.default_rng(0).normal(size=(12, 12))


@pytest.mark.parametrize(
    "problem",
    [
        chain(6),
        rq.Problem(rq.Quadratic(SQUARE @ SQUARE.T, SQUARE[0])),
        rq.Problem(rq.Quadratic(SQUARE @ SQUARE.T, SQUARE[0]), bounds=(0, None)),
        rq.Problem(rq.Quadratic([[1, -3], [-3, 9]], [2, -6])),
        rq.Problem(rq.Quadratic(SQUARE), [rq.Constraint(rq.Quadratic(np.eye(12)), 1, 1)]),
        rq.Problem(rq.Quadratic(np.eye(2)), [rq.Constraint(rq.Quadratic([[0, 1], [0, 0]]), lower=4)]),
    ],
    ids=["chain", "convex", "one-sided", "singular", "sphere", "hyperbola"],
)
def test_variables_without_bounds(problem, path):
    assert certified(problem, path)[0].status == "optimal"


@pytest.mark.parametrize("seed", range(4))
def test_tangents_to_an_ellipsoid_without_bounds(seed, path):
    random = np.random.default_rng(seed)
    factor = random.normal(size=(4, 6))
    ellipsoid = rq.Constraint(rq.Quadratic(factor @ factor.T, random.normal(size=4)), upper=20)
    problem = rq.Problem(rq.Quadratic(d=random.normal(size=4)), [ellipsoid], integrality=[1, 0, 0, 0])
    assert certified(problem, path)[0].status == "optimal"


def test_a_tangent_plane_keeps_a_variable_that_was_fixed_after_it_was_drawn():
    facts = Facts(unwrap(rq.Problem(rq.Quadratic([[1, 1], [1, 1]]), bounds=([0, 1], [1, 1]))))
    facts.suppose_below(0.0)
    _, estimate = next(versions(facts, {"rows": [(1, 5)], "convex": [[0.5, 0.5]]}))
    assert estimate.slope[0] / facts.one**4 == pytest.approx(2) and estimate.total / facts.one**5 == pytest.approx(1)


def test_extreme_numbers_in_the_model(path):
    problem = rq.Problem(rq.Quadratic([[-1, 1e-300], [0, 0]], [0, 1]), bounds=([5e-324, 0], [2, 1e300]))
    assert certified(problem, path)[1].bound == pytest.approx(-4, rel=1e-4)


def test_the_shared_cases(shared, path):
    for file in sorted(set((shared / "cases").glob("*.lp")) - {shared / "cases" / "unbounded.lp"}):
        assert certified(rq.read(file), path)[0].status in ("optimal", "infeasible")


def test_an_unbounded_model_gets_a_warning_and_no_file(path):
    with pytest.warns(RuntimeWarning, match="unbounded model has no bound"):
        assert rq.solve(rq.Problem(rq.Quadratic([[-1]])), certificate=path).status == "unbounded"
    assert not path.exists()


def test_a_proof_that_falls_short_is_still_valid_and_says_so(path):
    problem = rq.paper.EXAMPLES[8].problem
    model, result = unwrap(problem), rq.solve(problem, method="paper")
    context = Context.start(model, Options("paper", 0.0), recorder := Recorder())
    Search(context, PaperStrategy(context)).run(lambda: False)
    steps = json.loads(json.dumps(recorder.steps, allow_nan=False))
    assert write_certificate(path, model, steps, result, allowed_gap=1e-6)
    with pytest.warns(RuntimeWarning, match="proves the bound"):
        write_certificate(path, model, steps[: len(steps) // 4], result, allowed_gap=1e-6)
    assert -100 < rq.verify(problem, path).bound < result.bound - 1e-4


def test_a_proof_too_large_to_verify_is_not_written(path, monkeypatch):
    monkeypatch.setattr("rdc_qcqp.certificate.verify.MOST_LISTS", 10)
    with pytest.warns(RuntimeWarning, match="too large to verify"):
        rq.solve(rq.paper.EXAMPLES[1].problem, method="paper", certificate=path)
    assert not path.exists()


def test_a_stored_certificate_of_version_1_is_accepted():
    report = rq.verify(rq.read(FIXTURES / "certified.lp"), FIXTURES / "certificate_v1.json")
    assert report and (report.bound, report.objective, report.violation) == (Fraction(-7.001), -7, 0)


def test_verifying_loads_no_solver():
    script = "import sys, rdc_qcqp as rq; assert rq.verify(rq.read(sys.argv[1]), sys.argv[2]); print(*sys.modules)"
    command = [sys.executable, "-c", script, FIXTURES / "certified.lp", FIXTURES / "certificate_v1.json"]
    loaded = subprocess.run(command, check=True, capture_output=True, text=True).stdout.split()
    solvers = ("rdc_qcqp.search", "rdc_qcqp.engine", "rdc_qcqp.paper", "highspy", "numba", "scipy.optimize")
    assert not [name for name in loaded if name.startswith(solvers)]
