"""No cut for integers loses a feasible point, in exact arithmetic; and searches that use them miss no grid point."""

import itertools
import os
from collections import Counter

import numpy as np
import pytest

import rdc_qcqp as rq
from rdc_qcqp.engine.linear import cycles, mir, rounds
from rdc_qcqp.engine.linear.hyperbolas import OnOffHyperbolas
from rdc_qcqp.engine.linear.lp import LiftedLP
from rdc_qcqp.engine.linear.selection import selected
from rdc_qcqp.engine.strategy import DEFAULT
from rdc_qcqp.model.options import Options
from rdc_qcqp.model.problem import unwrap
from rdc_qcqp.numerics.pivoting import solver
from rdc_qcqp.search.context import Context

SEEDS = int(os.environ.get("RDC_QCQP_CUT_SEEDS", 120))
BINARIES, GENERAL, CONTINUOUS = 7, 1, 2
SIZE = BINARIES + GENERAL + CONTINUOUS
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.fixture(autouse=True)
def as_on_a_large_model(monkeypatch):
    monkeypatch.setattr(rounds, "SMALL_LP", 0)
    monkeypatch.setattr(cycles.OddCycles, "suits", lambda model: True)
    monkeypatch.setattr(mir, "FEW_INTEGERS", 1)
    monkeypatch.setattr(solver, "HIGHS_FIRST", 0)


def random_model(seed):
    """A model with knapsacks, conflicts, switches and products, and a grid of points that holds all its integers."""
    rng = np.random.default_rng(seed)
    unit, offset = rng.choice([1, 0.1, 1 / 3, 1e3]), rng.choice([0, 0, -2, 1000])
    x, y = SIZE - 2, SIZE - 1
    values = [[0, 1]] * BINARIES + [offset + np.arange(4), np.arange(5) / 4, np.array([0, 1 / 3, 1, 3, 8]) - seed % 2]
    points = np.array(list(itertools.product(*values)), dtype=float)
    lower, upper = points.min(axis=0), points.max(axis=0)
    e, rows = np.eye(SIZE), []
    for _ in range(rng.integers(1, 4)):
        Q = rng.integers(-3, 4, (SIZE, SIZE)) * (rng.random((SIZE, SIZE)) < 0.03 * rng.integers(2))
        row = rq.Quadratic(unit * Q, unit * rng.integers(-5, 10, SIZE) * (rng.random(SIZE) < 0.7))
        at = sorted(row(point) for point in rng.choice(points, 4))  # so that points of the grid lie on the limits
        rows.append(rq.Constraint(row, *[(None, at[2]), (at[1], None), (at[0], at[3])][rng.integers(3)]))
    for i, j in rng.integers(BINARIES, size=(rng.integers(8), 2)):
        rows += [rq.Constraint(rq.Quadratic(d=e[i] + e[j]), upper=1)] if i != j else []
    off = rng.integers(2)
    rows.append(rq.Constraint(rq.Quadratic(d=unit * (e[x] + (2 * off - 1) * e[0])), upper=unit * off))
    if seed % 4 == 0:
        rows.append(rq.Constraint(rq.Quadratic(np.outer(e[x], e[y] + e[0]) - np.outer(e[y], e[0])), upper=0))
    if seed % 3 == 0:
        upper[y] = np.inf
    Q = np.zeros((SIZE, SIZE))
    Q[:BINARIES, :BINARIES] = rng.normal(size=(BINARIES, BINARIES)) * rng.integers(2)
    Q[x, x] = 3
    cost = rng.normal(size=SIZE) - 2 * e[x]
    cost[y] = abs(cost[y])
    return rq.Problem(rq.Quadratic(Q, cost), rows, (lower, upper), np.arange(SIZE) < x), points


def estimates(table, points):
    padded = np.column_stack((points, np.ones(len(points))))
    terms = table.coef * padded[:, table.first] * padded[:, table.second]
    membership = table.owners()[:, None] == np.arange(len(table.constant))
    return table.constant + terms @ membership, np.abs(table.constant) + np.abs(terms) @ membership


def holds_exactly(table, limits, points, sign=1):
    """Which points have `sign * (table - limits) <= 0`. Those that rounding leaves in doubt are evaluated exactly."""
    values, sizes = estimates(table, points)
    is_limited = np.isfinite(limits)
    excess = np.where(is_limited, sign * (values - limits), -np.inf)
    holds = (excess < -1e-12 * sizes).all(axis=1)
    for k in np.flatnonzero(~holds & (excess <= 1e-12 * sizes).all(axis=1)):
        holds[k] = (sign * table.values(points[k], np.where(is_limited, limits, 0))[is_limited] <= 0).all()
    return holds


def feasible(model, points):
    points = points[holds_exactly(model.functions, model.row_upper, points)]
    return points[holds_exactly(model.functions, model.row_lower, points, sign=-1)]


def test_every_cut_holds_at_every_feasible_point():
    successes = Counter()
    for seed in range(SEEDS):
        problem, grid = random_model(seed)
        model, rng = unwrap(problem), np.random.default_rng(seed)
        context = Context.start(model, Options())
        lp, points = LiftedLP(context, DEFAULT.separators), feasible(model, grid)
        lower, upper = model.lower.copy(), model.upper.copy()
        lower[rng.integers(BINARIES)] = rng.integers(2)  # a cut holds on the box in which it was found
        points = rng.permutation(points[(points >= lower).all(axis=1)])[:150]
        lp.load(lower, upper, lp.standing)
        for _ in range(4):
            if (z := lp.solve()[1].z) is None:
                break
            found = lp.separate(z, with_dear=True)
            for pool in (each.cuts.pool for each in found if each.cuts.pool.size):
                assert holds_exactly(pool.table, np.zeros(pool.size), points).all(), seed
            lp.add(selected(lp, found, z, most=10))
        successes.update({name: tally.successes for name, tally in context.statistics.items()})
    assert all(successes[kind.name] >= 3 for kind in DEFAULT.separators if not kind.gives_evidence), successes


def servers(seed):
    """Three switched hyperbolas (p - x)(q + y) >= k on one y, of which some exclude one another; and a grid."""
    rng = np.random.default_rng(seed)
    order, y_sign = rng.permutation(7), rng.choice([-1, 1])
    (y, *others), e = order, np.eye(7)
    loads, switches = others[:3], others[3:]
    rows = [rq.Constraint(rq.Quadratic(d=e[switches[: seed % 4]].sum(axis=0)), upper=1)]
    for x, b in zip(loads, switches, strict=True):
        p, q, k = rng.choice([1, 2]), rng.choice([1, 0.5]), rng.choice([0.25, 0.5])
        Q = y_sign * np.outer(e[x] - p * e[b], e[y]) + q * np.outer(e[x], e[b])
        rows.append(rq.Constraint(rq.Quadratic(Q, (k - p * q) * e[b]), upper=0))
    values = [y_sign * np.array([0, 0.5, 1, 3, 7.5])] + [[0, 0.25, 0.5, 0.75, 0.875]] * 3 + [[0, 1]] * 3
    points = np.array(list(itertools.product(*values)))[:, np.argsort(order)]
    cost = y_sign * e[y] + rng.random(3) @ e[switches] - rng.uniform(2, 9, 3) @ e[loads]
    flows = list(loads)
    box = points.min(axis=0), points.max(axis=0)
    if seed % 8 > 3:  # the first load is only bounded from below, by the sum of the others, which its switch holds too
        flows[0], box[1][loads[0]] = loads[1], np.inf
        rows.append(rq.Constraint(rq.Quadratic(d=3 * (e[loads[0]] - e[loads[1]] - e[loads[2]])), lower=0))
        rows.append(rq.Constraint(rq.Quadratic(d=e[loads[2]] - e[switches[0]]), upper=0))
    rows += [rq.Constraint(rq.Quadratic(d=e[x] - e[b]), upper=0) for x, b in zip(flows, switches, strict=True)]
    return unwrap(rq.Problem(rq.Quadratic(d=cost), rows, box, np.isin(np.arange(7), switches))), points


def test_the_cut_of_a_family_of_hyperbolas_holds_at_every_feasible_point():
    lengths = set()
    for seed in range(SEEDS // 3):
        model, grid = servers(seed)
        lp, points = LiftedLP(Context.start(model, Options()), [OnOffHyperbolas]), feasible(model, grid)
        lp.load(model.lower, model.upper, lp.standing)
        for _ in range(4):
            found = lp.separate(lp.solve()[1].z)
            for pool in (each.cuts.pool for each in found):
                assert holds_exactly(pool.table, np.zeros(pool.size), points).all(), seed
                lengths.update(np.diff(pool.table.start))
            lp.add([each.cuts for each in found])
    assert lengths >= {3, 4, 5, 7}  # one hyperbola, one with two flows, and families of two and three


@pytest.mark.parametrize("seed", range(SEEDS // 2))
def test_the_search_is_no_worse_than_the_grid(seed, monkeypatch):
    if seed % 5 > 2:  # the root's cuts come late
        monkeypatch.setattr(rounds, "SMALL_LP", np.inf)
        monkeypatch.setattr(rounds, "QUICK_SEARCH", 0)
    problem, grid = random_model(seed)
    points = feasible(unwrap(problem), grid)
    result = rq.solve(problem, node_limit=2000)
    assert result.status in ("optimal", "infeasible")
    if len(points):
        least = estimates(unwrap(problem).functions, points)[0][:, 0].min()
        assert result.status == "optimal" and result.bound <= least + 1e-12 * (1 + abs(least))


def test_a_certified_run_leaves_out_the_cuts_without_evidence(tmp_path, capsys):
    problem, _ = random_model(1)
    names = [kind.name for kind in DEFAULT.separators if not kind.gives_evidence]
    rq.solve(problem, verbose=True)
    log = capsys.readouterr().err
    assert any(name in log for name in names)
    result = rq.solve(problem, verbose=True, certificate=tmp_path / "proof.json.gz")
    log = capsys.readouterr().err
    assert result.certified and not any(name in log for name in names)
