"""Models that fall into independent components, against the sum of the components' known optima."""

import numpy as np
import pytest
from long_runs import assert_proved, corners, spread
from scipy.linalg import block_diag

import rdc_qcqp as rq
from rdc_qcqp.engine.decomposition import ComponentIncumbent
from rdc_qcqp.model.problem import unwrap


def side_by_side(problems, constant=0.0, sense="min"):
    """The sum of the problems' minimised objectives, or its negative to maximise, with the variables shuffled."""
    models = [unwrap(problem).minimised() for problem in problems]
    ends = np.cumsum([0, *(model.size for model in models)])
    order = np.random.default_rng(0).permutation(ends[-1])

    def placed(k, row):
        Q, d = models[k].functions.dense(row, models[k].size)
        before, after = ends[k], ends[-1] - ends[k + 1]
        wide = block_diag(np.zeros((before, before)), Q, np.zeros((after, after)))
        return wide[np.ix_(order, order)], np.pad(d, (before, after))[order], models[k].functions.constant[row]

    rows = [
        rq.Constraint(rq.Quadratic(*placed(k, row)), model.row_lower[row], model.row_upper[row])
        for k, model in enumerate(models)
        for row in range(1, len(model.row_lower))
    ]
    Q, d, c = map(sum, zip(*(placed(k, 0) for k in range(len(models))), strict=True))
    sign = 1 if sense == "min" else -1
    lower, upper, integer = (
        np.concatenate([getattr(model, name) for model in models])[order] for name in ("lower", "upper", "integer")
    )
    return rq.Problem(rq.Quadratic(sign * Q, sign * d, sign * (c + constant)), rows, (lower, upper), integer, sense)


def is_split(problem, capsys, **options):
    result = rq.solve(problem, verbose=True, node_limit=options.pop("node_limit", 5000), **options)
    assert "gets its own tree" in (log := capsys.readouterr().err)
    return result, log


THREE_POINTS, THREE_POINTS_OPTIMUM = spread(3), -(8 - 4 * np.sqrt(3))
# Three whole squares add up to 29 only as 4 + 9 + 16, within this box.
SQUARES = rq.Problem(rq.Quadratic(d=[3, 2, 1]), [rq.Constraint(rq.Quadratic(np.eye(3)), 29, 29)], (0, 4), True)
SQUARES_OPTIMUM = 16
LINEAR = rq.Problem(rq.Quadratic(d=[1, 2]), [rq.Constraint(rq.Quadratic(d=[1, 1]), lower=3)], (0, 2))  # least at 4


def test_ten_copies_cost_about_ten_times_one(capsys):
    one = rq.solve(SQUARES)
    result, log = is_split(side_by_side([SQUARES] * 10), capsys)
    assert_proved(result, 10 * SQUARES_OPTIMUM)
    assert 10 < result.nodes <= 20 * one.nodes
    assert log.count("Boxes are bounded by") == 1 and "searched as a whole" not in log


def test_a_large_model_is_split_before_its_root(capsys):
    box, optimum = corners(10)
    result, log = is_split(side_by_side([box] * 10), capsys)
    assert_proved(result, 10 * optimum)
    assert "searched as a whole" not in log


@pytest.mark.parametrize("sense", ["min", "max"])
def test_components_of_different_kinds(sense, capsys):
    box, box_optimum = corners(5)
    whole = rq.Problem(rq.Quadratic(np.ones((3, 3)), [-3, -3, -3]), bounds=(-2, 2), integrality=True)  # least at -2
    result, _ = is_split(side_by_side([THREE_POINTS, box, LINEAR, whole], 7, sense), capsys)
    assert_proved(result, (1 if sense == "min" else -1) * (THREE_POINTS_OPTIMUM + box_optimum + 4 - 2 + 7))


def test_the_total_gap_closes_when_the_optima_nearly_cancel(capsys):
    result, log = is_split(side_by_side([THREE_POINTS] * 2, 0.01 - 2 * THREE_POINTS_OPTIMUM), capsys, gap=0.01)
    assert result.status == "optimal" and result.gap <= 0.01 and result.bound <= 0.01
    assert "searched as a whole" not in log


def test_an_infeasible_component_is_found_beside_a_hard_one(capsys):
    no_whole_point = rq.Problem(rq.Quadratic(), [rq.Constraint(rq.Quadratic(np.eye(3)), 7, 7)], (0, 3), True)
    result, _ = is_split(side_by_side([spread(8), no_whole_point]), capsys)
    assert result.status == "infeasible" and result.nodes < 200


def test_an_unbounded_component_needs_the_others_to_be_feasible(capsys):
    saddle = rq.Problem(rq.Quadratic([[1, 3], [0, 1]]))
    padding = rq.Problem(rq.Quadratic(d=np.ones(100)), [rq.Constraint(rq.Quadratic(d=np.ones(100)), lower=1)], (0, 1))
    for total, status in ((29, "unbounded"), (7, "infeasible")):
        squares = rq.Problem(rq.Quadratic(), [rq.Constraint(rq.Quadratic(np.eye(3)), total, total)], (0, 4), True)
        assert is_split(side_by_side([saddle, squares, padding]), capsys)[0].status == status


def test_limits_leave_a_valid_bound(capsys):
    bounds = []
    for limit in (1, 5, 20):
        result, _ = is_split(side_by_side([THREE_POINTS] * 2), capsys, node_limit=limit)
        assert (result.status, result.nodes) == ("node_limit", limit)
        bounds.append(result.bound)
    assert bounds[0] <= bounds[1] < bounds[2] <= 2 * THREE_POINTS_OPTIMUM
    stopped, _ = is_split(side_by_side([spread(8)] * 2), capsys, callback=lambda progress: progress.nodes >= 5)
    assert stopped.status == "interrupted" and stopped.bound <= -2 * (2 - np.sqrt(3))


def test_a_checkpoint_is_resumed_with_workers(tmp_path):
    problem, path = side_by_side([THREE_POINTS] * 3), tmp_path / "run.checkpoint"
    first = rq.solve(problem, checkpoint=path, node_limit=10)
    second = rq.solve(problem, checkpoint=path, node_limit=12)
    assert second.nodes == 12 and first.bound <= second.bound and second.objective <= first.objective
    assert_proved(rq.solve(problem, checkpoint=path, workers=2), 3 * THREE_POINTS_OPTIMUM)


def test_a_gap_that_the_components_leave_is_closed_by_the_whole_search(monkeypatch, capsys):
    allow = ComponentIncumbent.allow
    monkeypatch.setattr(ComponentIncumbent, "allow", lambda self, gap: allow(self, 10.0))
    box, optimum = corners(4)
    result, log = is_split(side_by_side([box, spread(2), THREE_POINTS]), capsys)
    assert_proved(result, optimum - 2 + THREE_POINTS_OPTIMUM)
    assert "searched as a whole" in log


def test_a_certified_run_keeps_the_model_whole(tmp_path, capsys):
    problem, path = side_by_side([SQUARES] * 2), tmp_path / "proof.json"
    assert rq.solve(problem, certificate=path, verbose=True).certified and rq.verify(problem, path, gap=1e-4)
    assert "gets its own tree" not in capsys.readouterr().err
