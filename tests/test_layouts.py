"""Models that keep points apart, which are shaved, against closed forms and enumeration."""

from itertools import combinations, pairwise, product

import numpy as np
import pytest
import sympy

import rdc_qcqp as rq

SEEDS = range(6)


def shaved(problem, capsys):
    result = rq.solve(problem, verbose=True, node_limit=20_000)
    assert "shaving" in capsys.readouterr().err and result.status == "optimal"
    return result


@pytest.mark.parametrize(("count", "distance"), [(3, 6**0.5 - 2**0.5), (4, 1), (5, 0.5**0.5), (6, 13**0.5 / 6)])
@pytest.mark.parametrize("corner", [0, -0.3, 100])
def test_points_in_a_square_keep_the_known_distance(count, distance, corner, capsys):
    xs, ys, least = sympy.symbols(f"x:{count}"), sympy.symbols(f"y:{count}"), sympy.Symbol("least")
    rows = [(xs[i] - xs[j]) ** 2 + (ys[i] - ys[j]) ** 2 >= least for i, j in combinations(range(count), 2)]
    rows += [left <= right for left, right in pairwise(xs)]
    bounds = dict.fromkeys(xs + ys, (corner, corner + 1)) | {least: (0, 2)}
    result = shaved(rq.from_sympy(-least, rows, bounds=bounds), capsys)
    assert result.objective == pytest.approx(-(distance**2), abs=2e-4) and result.bound <= 1e-9 - distance**2


@pytest.mark.parametrize("seed", SEEDS)
def test_points_on_a_line_agree_with_enumeration(seed, capsys):
    """With whole numbers for the bounds and the distances, a linear objective has an optimum at whole numbers."""
    random, xs = np.random.default_rng(seed), sympy.symbols("x:4")
    gaps = [(i, j, int(random.choice([-1, -1, 1])), int(random.integers(1, 4))) for i, j in combinations(range(4), 2)]
    costs = random.integers(-5, 6, size=4)
    rows = [(xs[i] + sign * xs[j]) ** 2 >= gap**2 for i, j, sign, gap in gaps]
    feasible = [x for x in product(range(-4, 6), repeat=4) if all(abs(x[i] + s * x[j]) >= gap for i, j, s, gap in gaps)]
    optimum = (np.array(feasible) @ costs).min()
    result = shaved(rq.from_sympy(costs @ xs, rows, bounds=dict.fromkeys(xs, (-4, 5))), capsys)
    assert result.objective == pytest.approx(optimum, abs=1e-2) and result.bound <= optimum + 1e-9
