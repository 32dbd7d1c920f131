"""A model whose bounds or limits cross is infeasible at once, whatever else is asked for."""

import math

import pytest

import rdc_qcqp as rq
from rdc_qcqp.interfaces.cli import main

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

CASES = {
    "variable 'x' has crossed bounds": "Min x + y\nst\n c: [ x * y ] >= 1\nBounds\n 3 <= x <= 2\nEnd",
    "variable 'y' has crossed bounds": "Max x + y\nst\n c: x - y <= 1\nBounds\n 1.000000001 <= y <= 1\nEnd",
    "row 'c' has crossed limits": "Max x\nst\n b: x - y <= 1\n c: 5 <= x + [ x * y ] <= 4\nEnd",
}


@pytest.fixture(params=CASES)
def crossed(request, tmp_path):
    (tmp_path / "model.lp").write_text(CASES[request.param])
    return rq.read(tmp_path / "model.lp"), request.param


@pytest.mark.parametrize("method", ["auto", "paper"])
@pytest.mark.parametrize("options", [{}, {"workers": 2}, {"x0": [0, 1]}, {"time_limit": 0}, {"verbose": True}])
def test_infeasible_at_once(crossed, method, options):
    problem, message = crossed
    result = rq.solve(problem, method, **options)
    assert (result.status, result.nodes, result.x) == ("infeasible", 0, None) and result.message.startswith(message)
    assert result.bound == (math.inf if problem.sense == "min" else -math.inf)


def test_with_a_certificate_and_a_checkpoint(crossed, tmp_path):
    problem, message = crossed
    for _ in range(2):
        result = rq.solve(problem, certificate=tmp_path / "proof", checkpoint=tmp_path / "run")
        assert result.certified and result.message.startswith(message) and (tmp_path / "run").exists()
        assert rq.verify(problem, tmp_path / "proof").infeasible


def test_the_command(crossed, tmp_path, capsys):
    assert main(["solve", str(tmp_path / "model.lp")]) == 0
    assert crossed[1] in capsys.readouterr().out


def test_a_lower_bound_of_infinity(tmp_path):
    (tmp_path / "model.lp").write_text("Min x + [ 2 x * y ] / 2\nst\n c: x + y >= 1\nBounds\n x >= inf\n y = 0\nEnd")
    problem = rq.read(tmp_path / "model.lp")
    assert rq.solve(problem).status == "infeasible"
