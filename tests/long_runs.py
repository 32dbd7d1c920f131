"""Models and helpers for the tests of limits, checkpoints and workers."""

import itertools
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil
import pytest

import rdc_qcqp as rq

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


def spread(count):
    """Place points in the unit square, to maximise their least squared distance. Fourteen take for ever."""
    rows, last = [], np.eye(2 * count + 1)[-1]
    for i, j in itertools.combinations(range(count), 2):
        steps = np.eye(2 * count + 1)[[2 * i, 2 * i + 1]] - np.eye(2 * count + 1)[[2 * j, 2 * j + 1]]
        rows.append(rq.Constraint(rq.Quadratic(steps.T @ steps, -last), lower=0))
    return rq.Problem(rq.Quadratic(d=last), rows, (0, 1 + last), sense="max")


def corners(size):
    """A model that is linear in each variable, and so is least at a corner; and that least value."""
    i, j = np.indices((size, size))
    problem = rq.Problem(rq.Quadratic(np.triu((7 * i + 3 * j * j) % 11 - 5, 1), np.arange(size) - 2), bounds=(-1, 1))
    return problem, min(problem.objective(x) for x in itertools.product((-1, 1), repeat=size))


def assert_proved(result, optimum):
    assert result.status == "optimal" and result.violation <= 1e-6
    assert result.objective == pytest.approx(optimum, rel=1e-4, abs=1e-5)
    assert result.bound == pytest.approx(optimum, rel=2e-4, abs=1e-5)


@contextmanager
def script(folder, body):
    """A running script with no main guard, in a process group of its own, as a terminal would start it."""
    (path := Path(folder, "script.py")).write_text(
        "import signal, sys\nsignal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"sys.path[:0] = {[str(Path(__file__).parent), str(Path(rq.__file__).parents[1])]!r}\n"
        f"from long_runs import corners, rq, spread\n{body}"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-u", path], cwd=folder, start_new_session=True, **pipes) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False
