"""Time and node limits, Ctrl-C, the callback and the progress bar."""

import os
import signal
import time

import pytest
from long_runs import corners, posix_only, script, spread

import rdc_qcqp as rq
from rdc_qcqp.numerics.kernels import load_kernels

ENDLESS = spread(14)
GRID = 1 / 9  # fourteen points of a 4 by 4 grid are this far apart, squared


@pytest.mark.parametrize("options", [{}, {"method": "paper"}, {"workers": 2}])
def test_the_time_limit_is_kept_to_within_a_second(options):
    rq.solve(ENDLESS, options.get("method", "auto"), node_limit=0)
    load_kernels()  # compiling is no part of the limit
    start = time.perf_counter()
    result = rq.solve(ENDLESS, time_limit=0.5, **options)
    assert result.status == "time_limit" and result.bound >= GRID
    assert 0.5 <= result.seconds <= time.perf_counter() - start < 1.5


@pytest.mark.parametrize("limit", [0, 1, 2, 25])
def test_the_node_limit_is_exact(limit):
    problem, optimum = corners(7)
    result = rq.solve(problem, "paper", node_limit=limit)
    assert (result.status, result.nodes) == ("node_limit", limit) and result.bound <= optimum


def test_a_proof_on_the_last_node_is_optimal():
    problem, _ = corners(4)
    assert rq.solve(problem, "paper", node_limit=rq.solve(problem, "paper").nodes).status == "optimal"


def test_the_callback_sees_the_gap_close_and_can_stop_the_search():
    (problem, optimum), seen = corners(7), []
    result = rq.solve(problem, "paper", callback=lambda now: seen.append(now) or now.nodes >= 50)
    assert result.status == "interrupted" and result.nodes == seen[-1].nodes and result.x is not None
    for reports in (seen, result.history):
        bounds, values = [now.bound for now in reports], [now.objective for now in reports if now.objective is not None]
        assert bounds == sorted(bounds) and values == sorted(values, reverse=True)
        assert bounds[-1] <= optimum <= values[-1]


def test_a_slow_callback_does_not_starve_the_search():
    calls = []
    result = rq.solve(ENDLESS, "paper", node_limit=30, callback=lambda now: calls.append(time.sleep(0.11)))
    assert result.nodes == 30 and len(calls) < 15


def test_an_error_in_the_callback_reaches_the_caller_and_restores_ctrl_c():
    handler = signal.getsignal(signal.SIGINT)
    with pytest.raises(ZeroDivisionError):
        rq.solve(ENDLESS, "paper", callback=lambda now: 1 / 0)
    assert signal.getsignal(signal.SIGINT) is handler


@pytest.mark.parametrize("progress", [None, False, True])
def test_the_bar_shows_only_when_asked_or_in_a_terminal(capsys, progress):
    problem, optimum = corners(4)
    rq.solve(problem, "paper", node_limit=0)
    capsys.readouterr()
    rq.solve(problem, "paper", progress=progress)
    out, err = capsys.readouterr()
    assert out == "" and (f"best {optimum:g}, bound " in err and "gap 0.00%" in err if progress else err == "")


@posix_only
def test_ctrl_c_keeps_the_point_and_a_second_press_ends_the_loop(tmp_path):
    body = """
for run in range(3):
    first = [True]
    announce = lambda now: print("searching") if now.objective is not None and first and first.pop() else None
    result = rq.solve(spread(14), checkpoint=f"{run}.checkpoint", callback=announce, time_limit=100)
    print(result.status, result.objective, result.bound)
"""
    with script(tmp_path, body) as process:
        assert process.stdout.readline() == "searching\n"
        os.kill(process.pid, signal.SIGINT)
        status, objective, bound = process.stdout.readline().split()
        assert status == "interrupted" and float(bound) >= max(GRID, float(objective))
        while process.poll() is None:
            time.sleep(0.3)
            process.send_signal(signal.SIGINT)
        err = process.stderr.read()
    assert "Interrupted after" in err and "KeyboardInterrupt" in err and process.returncode != 0
    assert rq.solve(ENDLESS, checkpoint=tmp_path / "0.checkpoint", time_limit=0).objective == float(objective)
