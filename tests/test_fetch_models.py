"""The script that gets the benchmark's models, on made-up files in a local folder."""

import cmath
import math
from pathlib import Path

import fetch_models
import numpy as np
import pytest
from grid_models import grid_problem
from julia_models import julia_problem

import rdc_qcqp as rq
from rdc_qcqp.benchmark.running import Benchmark
from rdc_qcqp.model.problem import unwrap

BOX = "2\n1 -3\n4 5\n5 -6\n"
JULIA = """using JuMP
m = Model()  # a remark
x_Idx = Any[1, 2, 3]
@variable(m, x[x_Idx])
set_lower_bound(x[2], -1.0)
set_upper_bound(x[2], 2.0)
set_upper_bound(x[3], 4.0)
@NLconstraint(m, e1, -(2*x[2]*x[3]+(-0.5*x[3]*x[3])-x[2])+x[1]-2.5e-1*x[3] == 1.0)
@NLconstraint(m, e2, (-x[2]*x[3])+3*x[2] <= 0.5)
@constraint(m, e3, x[2]+x[3] >= -2.0)
@objective(m, Min, x[1])
"""
GRID = """mpc.baseMVA = 50.0;
mpc.bus = [
  1 3 0 0 0 0 1 1 0 10 1 1.2 0.8;
  7 1 20 5 2 3 1 1 0 10 1 1.1 0.9;  % with a shunt
];
mpc.gen = [
  7 0 0 9 -9 1 50 0 10 0;
  1 0 0 25 -25 1 50 1 100 5;
];
mpc.gencost = [
  2 0 0 3 1 1 1000;
  2 0 0 3 0.01 2 7;
];
mpc.branch = [
  1 7 1 1 0 9 0 0 0 0 0 -20 20;
  1 7 0.02 0.2 0.1 75 0 0 1.05 4 1 -20 25;
];
"""
NL = (
    "g3 1 1 0\n 1 0 1 0 0\n 0 1\n 0 0\n 0 1 0\n 0 0 0 1\n 0 0 0 0 0\n 0 1\n 0 0\n 0 0 0 0 0\n"
    "O0 0\no2\nv0\nv0\nb\n0 1 2\nk0\nG0 1\n0 0\n"
)
FILES = {
    ("boxqp", "spar002-100-1"): "basic/spar002-100-1.in",
    ("mixed", "tiny"): "tiny.nl",
    ("power", "case2_made_sad"): "sad/pglib_opf_case2_made__sad.m",
    ("qplib", "QPLIB_0000"): "QPLIB_0000.qplib",
    ("random", "q_2"): "qcqp3/q_2.jl",
}


@pytest.fixture
def server(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> Path:
    """A folder that stands for every source, with a model of each kind."""
    folder = tmp_path / "server"
    for file, text in zip(FILES.values(), (BOX, NL, GRID, "", JULIA), strict=True):
        (folder / file).parent.mkdir(parents=True, exist_ok=True)
        (folder / file).write_text(text)
    rq.write(fetch_models.box_problem(BOX), folder / "QPLIB_0000.qplib")
    lines = [f"{family},{name},{solver},1.5" for family, name in FILES for solver in ("one", "other")]
    (tmp_path / "benchmark.csv").write_text("\n".join(["family,name,solver,best", *lines]))
    monkeypatch.setattr(fetch_models, "BENCHMARK", tmp_path / "benchmark.csv")
    for source in ("MINLPLIB", "QPLIB", "BOXQP", "JULIA", "PGLIB"):
        monkeypatch.setattr(fetch_models, source, folder.as_uri())
    return folder


def test_the_folder_is_a_benchmark(server: Path, tmp_path: Path) -> None:
    assert fetch_models.main([str(tmp_path / "models")]) == 0
    benchmark = Benchmark(tmp_path / "models")
    assert [(instance.family, instance.name) for instance in benchmark.instances] == list(FILES)
    assert benchmark.reference == {name: {family: 1.5} for family, name in FILES}
    assert [len(rq.read(instance.path).names) for instance in benchmark.instances] == [2, 1, 11, 2, 2]


def test_only_missing_models_of_the_chosen_families_are_fetched(server: Path, tmp_path: Path) -> None:
    (kept := tmp_path / "models" / "mixed" / "tiny.nl").parent.mkdir(parents=True)
    kept.write_text("mine")
    assert fetch_models.main([str(tmp_path / "models"), "--family", "mixed", "boxqp"]) == 0
    assert kept.read_text() == "mine"
    assert {path.name for path in (tmp_path / "models").iterdir()} == {"boxqp", "mixed", "reference.csv"}


@pytest.mark.parametrize("content", [None, "", "<html>Try again later</html>"])
def test_failures_are_listed_and_leave_no_file(
    server: Path, tmp_path: Path, capsys: pytest.CaptureFixture[str], content: str | None
) -> None:
    for family, name in FILES:
        path = server / FILES[family, name]
        whole = path.read_bytes()
        path.unlink()
        if content is not None:
            path.write_text(content)
        assert fetch_models.main([str(tmp_path / family)]) == 1
        assert capsys.readouterr().err.startswith(f"{family}/{name}: {path.as_uri()}")
        assert {file.parent.name for file in (tmp_path / family).glob("*/*")} == {f for f, _ in FILES} - {family}
        path.write_bytes(whole)


def test_every_model_of_the_benchmark_has_an_address_of_its_own() -> None:
    models = fetch_models.best_values()
    assert len({fetch_models.source_of(*model).address for model in models}) == len(models) > 0


def test_box_model() -> None:
    problem = fetch_models.box_problem(BOX)
    assert (problem.sense, problem.objective([1, 0.5])) == ("max", 2 + 2.5 - 0.75 + 1 - 1.5)
    assert np.array_equal(problem.bounds, [[0, 0], [1, 1]])


def test_julia_model() -> None:
    problem = julia_problem(JULIA)
    assert problem.names == ("x2", "x3")
    assert np.array_equal(problem.bounds, [[-1.0, -math.inf], [2.0, 4.0]])
    assert problem.objective([2, 3]) == 12 - 4.5 - 2 + 0.75 + 1
    assert [problem.violation(x) for x in ([2, 3], [1, 0], [0, -3])] == [0, 2.5, 1]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("3*x[2]", "exp(x[2])"),
        ("3*x[2]", "x[2]*x[2]*x[2]"),
        ("3*x[2]", "3/x[2]"),
        ("3*x[2]", "(3*x[2]"),
        ("3*x[2]", "3)*(x[2]"),
        ("3*x[2]", "x[1]"),
        ("3*x[2]", "x[9]"),
        ("== 1.0", "<= 1.0"),
        ("Min", "Max"),
        ("set_upper_bound(x[3], 4.0)", "set_upper_bound(x[1], 4.0)"),
        ("set_upper_bound(x[3], 4.0)", "set_integer(x[3])"),
    ],
)
def test_other_julia_is_refused(old: str, new: str) -> None:
    with pytest.raises(ValueError):
        julia_problem(JULIA.replace(old, new))


def test_grid_model_follows_the_circuit() -> None:
    first, second = 1.02, cmath.rect(0.97, -0.1)
    inner = first / cmath.rect(1.05, math.radians(4))  # the voltage behind the transformer
    current = (inner - second) / (0.02 + 0.2j)
    sent, returned = inner * (current + 0.05j * inner).conjugate(), second * (0.05j * second - current).conjugate()
    values = {"e1": first, "f1": 0.0, "e7": second.real, "f7": second.imag, "Constant": 1.0}
    for label, power in (("a1", sent), ("b1", returned), ("g1", sent)):
        values |= {f"p{label}": power.real, f"q{label}": power.imag}
    problem = grid_problem(GRID)
    model, x = unwrap(problem), np.array([values[name] for name in problem.names])
    rows = dict(zip(model.row_names, model.functions.values(x), strict=True))
    assert problem.objective(x) == pytest.approx(0.01 * (50 * sent.real) ** 2 + 2 * 50 * sent.real + 7)
    assert [rows[name] for name in ("dpa1", "dqa1", "dpb1", "dqb1", "active1", "reactive1")] == pytest.approx([0] * 6)
    assert complex(rows["active7"], rows["reactive7"]) == pytest.approx(returned + (2 - 3j) / 50 * 0.97**2)
    assert rows["angle_low1"] > 0 > rows["angle_up1"]
    assert model.row_upper[model.row_names.index("active7")] == -0.4
