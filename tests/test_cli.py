"""The commands `solve`, `convert` and `bench`."""

import csv
import dataclasses
import errno
import json
import math
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import rdc_qcqp as rq
from rdc_qcqp.benchmark import running as benchmark
from rdc_qcqp.formats.solution import write_solution
from rdc_qcqp.interfaces import cli

FIELD = "Maximize [ 2 x * y ] / 2\nSubject To\n fence: x + 2 y <= 8\nEnd\n"  # 8, at (4, 2)
IMPOSSIBLE = "Minimize x\nSubject To\n ring: [ x^2 ] <= -1\nEnd\n"
KEYS = ["status", "objective", "bound", "gap", "violation", "nodes", "iterations", "seconds", "values"]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("field.lp").write_text(FIELD)

    def run(line):
        return cli.main(line.split()), *capsys.readouterr()

    return run


def test_json_and_solution_files(run):
    code, out, _ = run("solve field.lp --json --gap 1e-7 --output field.json")
    shown = json.loads(out)
    assert code == 0 and list(shown) == KEYS and shown["status"] == "optimal"
    assert shown["objective"] == pytest.approx(8) and shown["values"] == pytest.approx({"x": 4, "y": 2}, abs=1e-2)
    assert json.loads(Path("field.json").read_text()) == {"format": "rdc-qcqp solution", "version": 1, **shown}

    assert "optimal" in run("solve field.lp --output field.SOL")[1]
    saved = dict(line.split() for line in Path("field.SOL").read_text().splitlines() if line[0] != "#")
    assert float(saved["x"]) * float(saved["y"]) == pytest.approx(8, rel=1e-4)


@pytest.mark.parametrize("name", ["solution_v1.json", "solution_v1.sol"])
def test_solution_formats_stay_as_they_are(tmp_path, name):
    values = {"x": 2.0, "y": 0.5}
    result = rq.Result(rq.Status.TIME_LIMIT, np.array([2, 0.5]), values, -6.0, -math.inf, 0.0, 9, 4, 0.25, ())
    write_solution(result, tmp_path / name)
    assert (tmp_path / name).read_text() == (Path(__file__).parent / "fixtures" / name).read_text()


def test_the_log_goes_to_standard_error_with_the_options_given(run):
    code, out, err = run("solve field.lp --json --verbose --seed 7 --feasibility-tol 1e-8")
    assert code == 0 and json.loads(out)["violation"] <= 1e-8
    assert "feasibility_tol=1e-08, seed=7" in err and "Result: status optimal" in err


def test_certified_is_shown_only_with_a_certificate_and_is_not_stored(run):
    assert "certified" not in run("solve field.lp")[1]
    assert "certified  yes" in run("solve field.lp --certificate proof")[1]
    shown = json.loads(run("solve field.lp --certificate proof --json --output field.json")[1])
    assert list(shown) == [*KEYS, "certified"] and shown["certified"] is True
    assert "certified" not in Path("field.json").read_text()


@pytest.mark.parametrize("name", ["best.json", "best.sol"])
def test_a_solution_starts_the_next_solve_and_may_be_replaced_by_it(run, name):
    first = json.loads(run(f"solve field.lp --json --output {name}")[1])
    second = json.loads(run(f"solve field.lp --json --start {name} --output {name} --node-limit 0")[1])
    assert second["nodes"] == 0 and second["values"] == first["values"]


@pytest.mark.parametrize(
    "name, text, cause",
    [
        ("start.json", "{", "not a solution file"),
        ("start.json", '{"values": null}', "holds no point"),
        ("start.json", '{"values": {"x": "4", "y": 2}}', "not numbers"),
        ("start.sol", "x nan\ny 2\n", "no finite value for the variable 'x'"),
        ("start.sol", "x 4\ny = 2\n", "line 2"),
        ("start.txt", "x 4\ny 2\n", "ending in .json, .sol"),
    ],
)
def test_a_bad_start_is_one_line(run, name, text, cause):
    Path(name).write_text(text)
    code, out, err = run(f"solve field.lp --start {name}")
    assert (code, out) == (2, "") and name in err and cause in err and err.count("\n") == 1


def test_what_is_absent_is_null(run):
    Path("no.lp").write_text(IMPOSSIBLE)
    code, out, _ = run("solve no.lp --json")
    assert code == 0 and [json.loads(out)[key] for key in KEYS[:5] + KEYS[-1:]] == ["infeasible"] + [None] * 5


@pytest.mark.parametrize(
    "line, cause",
    [
        ("solve absent.lp", "absent.lp: cannot read"),
        ("solve .", "Is a directory"),
        ("solve cut.lp", "cut.lp, line 3: expected"),
        ("solve field.lp --gap -1", "gap must be"),
        ("solve field.lp --time-limit nan", "time_limit must be"),
        ("solve absent.lp --output nowhere/out.json", "nowhere/out.json: cannot write"),
        ("solve field.lp --output field.txt", "ending in .json, .sol"),
        ("solve field.lp --output field.lp", "different files"),
        ("convert field.lp field.txt", "unknown format"),
        ("bench nowhere", "no such folder"),
        ("bench . --family absent", "no model of the family 'absent'"),
        ("bench . --output nowhere/out.csv", "cannot write"),
    ],
)
def test_bad_input_is_one_line(run, line, cause):
    Path("cut.lp").write_text(FIELD[:-10])
    code, out, err = run(line)
    assert (code, out) == (2, "") and cause in err and err.count("\n") == 1
    assert Path("field.lp").read_text() == FIELD


def test_a_full_disk_loses_neither_the_result_nor_the_old_file(run, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    Path("field.sol").write_text("earlier")
    monkeypatch.setattr("os.fsync", full)
    code, out, err = run("solve field.lp --json --output field.sol")
    assert code == 2 and json.loads(out)["status"] == "optimal" and "No space left" in err
    assert Path("field.sol").read_text() == "earlier" and len(list(Path().iterdir())) == 2


@pytest.mark.filterwarnings("default")
def test_convert_warns_in_one_line(run):
    Path("indexed.lp").write_text(FIELD.replace(" x ", " x[1] "))
    assert run("convert indexed.lp a.mps.gz") == run("convert a.mps.gz b.qplib") == (0, "", "")
    code, _, err = run("convert b.qplib c.lp")
    assert code == 0 and err.startswith("rdc-qcqp: warning: c.lp: ") and err.count("\n") == 1
    assert rq.read("c.lp").names == ("x(1)", "y") and rq.read("c.lp").objective([4, 2]) == 8


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_prints_the_best_point(tmp_path):
    hard = rq.Problem(rq.Quadratic(np.random.default_rng(0).normal(size=(40, 40))), bounds=(-1, 1))
    rq.write(hard, tmp_path / "hard.lp")
    script = """
import functools, signal, sys
from rdc_qcqp.interfaces import cli
signal.signal(signal.SIGINT, signal.default_int_handler)
def announce(now):
    if now.objective is not None:
        print("found", file=sys.stderr, flush=True)
cli.solve = functools.partial(cli.solve, callback=announce)
sys.exit(cli.main())
"""
    arguments = ["solve", tmp_path / "hard.lp", "--json", "--method", "paper", "--time-limit", "60"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script, *arguments], **pipes) as process:
        assert "found\n" in process.stderr
        process.send_signal(signal.SIGINT)
        out, err = process.communicate()
    shown = json.loads(out)
    assert process.returncode == 130 and shown["status"] == "interrupted" and "Traceback" not in err
    assert hard.objective(list(shown["values"].values())) == pytest.approx(shown["objective"])


@pytest.fixture
def models(run):
    for name, text in {"a/field": FIELD, "a/=no": IMPOSSIBLE, "b/field": FIELD.replace("8", "4")}.items():
        path = Path("models", f"{name}.lp")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    Path("models/reference.csv").write_text("family,name,best\na,field,8\nb,field,2\na,=no,\n")


def saved(*columns):
    with open("runs.csv", newline="") as file:
        return [" ".join(row[column] for column in columns) for row in csv.DictReader(file)]


def test_bench_beside_scip(run, models):
    pytest.importorskip("pyscipopt")
    code, out, _ = run("bench models --peer scip --output runs.csv")
    assert code == 0 and "ratio" in out
    assert [line.split()[:3] for line in out.splitlines()[1:]] == [["a", "2", "2"], ["b", "1", "1"], ["all", "3", "3"]]
    expected = ["a '=no infeasible True False ", "a field optimal True False 8.0", "b field optimal True False 2.0"]
    assert saved("family", "name", "status", "proved", "wrong", "best") == [row for row in expected for _ in "12"]
    assert saved("solver") == ["rdc_qcqp", "scip"] * 3


def test_bench_runs_the_chosen_families_and_passes_over_other_files(run, models):
    Path("models/c").mkdir()
    Path("models/c/broken.lp").write_text("Minimize")
    Path("models/b/notes.txt").write_text("not a model")
    assert run("bench models --family b --family a --family b --output runs.csv")[0] == 0
    assert saved("family", "near", "gap") == ["a  ", "a True 0.0", "b True 0.0"]


def test_bench_reports_near_and_mean_gap_of_unproved_models(run, models, monkeypatch):
    def solve(problem, **options):  # stops with the best point, and a bound 1 above it
        result = rq.solve(problem, **options)
        if problem.sense == "min":
            return result
        return dataclasses.replace(result, status=rq.Status.TIME_LIMIT, bound=result.objective + 1)

    monkeypatch.setattr(benchmark, "solve", solve)
    Path("models/reference.csv").write_text("family,name,best\na,field,8\nb,field,2.5\n")
    code, out, _ = run("bench models")
    figures = [" ".join(line.split()[-4:]) for line in out.splitlines()[1:]]
    assert code == 0 and figures == ["1 of 1 12.50%", "0 of 1 20.00%", "1 of 2 16.25%"]


def test_bench_fails_on_a_bound_that_cuts_off_the_reference(run, models):
    Path("models/reference.csv").write_text("name;best\r\nfield;2.1\r\n", encoding="utf-16")
    code, _, err = run("bench models/b")
    assert code == 1 and "WRONG" in err and "cuts off 2.1" in err


def test_bench_goes_on_after_a_crash(run, models):
    Path("models/a/field.lp").write_text("Minimize")
    assert run("bench models --output runs.csv")[0] == 1
    assert saved("status", "wrong", "near", "gap")[1:] == ["error True False 1.0", "optimal False True 0.0"]


def test_bench_keeps_its_rows_after_ctrl_c(run, models, monkeypatch):
    def solve(problem, **options):
        result = rq.solve(problem, **options)
        return dataclasses.replace(result, status=rq.Status.INTERRUPTED) if problem.sense == "max" else result

    monkeypatch.setattr(benchmark, "solve", solve)
    code, out, _ = run("bench models --output runs.csv")
    assert code == 130 and "proved" in out and saved("status") == ["infeasible"]
