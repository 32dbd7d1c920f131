"""What we write, we read back exactly, and SCIP reads as the same model."""

import warnings

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import rdc_qcqp as rq
from rdc_qcqp.formats.lp_reader import CONSTANT
from rdc_qcqp.model.problem import unwrap

AWKWARD = "End st bin gen free inf NaN e1 E5 2nd .a x[1] x(a,b) é 流量 MARKER 'MARKER' RHS NAME QCMATRIX $a *a a#b"
NAMES = st.one_of(
    st.sampled_from(
        [*AWKWARD.split(), "", "a b", "a\nEnd", "a\\b", "a:b", "x" * 300, "c0", "c0__upper", "subject", CONSTANT]
    ),
    st.text(max_size=5),
    st.text("abxy_1(),.;!\"#$%&/?@`'{}|~", min_size=1, max_size=12),
)
ANY_FLOAT = st.floats(-1e19, 1e19, allow_subnormal=False).filter(lambda value: value == 0 or abs(value) > 1e-300)
MODERATE = st.integers(-500, 500).map(lambda tenths: tenths / 10)


@st.composite
def problems(draw, numbers):
    size = draw(st.integers(1, 4))

    def array(count):
        return np.array(draw(st.lists(st.just(0.0) | numbers, min_size=count, max_size=count)))

    def function(constant=0.0):
        return rq.Quadratic(array(size**2).reshape(size, size) * draw(st.booleans()), array(size), constant)

    def limits():
        low, high = sorted(array(2))
        return draw(st.sampled_from([(low, high), (low, low), (low, np.inf), (-np.inf, high), (-np.inf, np.inf)]))

    rows = [rq.Constraint(function(), *limits(), name=draw(st.none() | NAMES)) for _ in range(draw(st.integers(0, 3)))]
    return rq.Problem(
        function(draw(numbers)),
        rows,
        tuple(np.transpose([limits() for _ in range(size)])),
        draw(st.lists(st.booleans(), min_size=size, max_size=size)),
        draw(st.sampled_from(["min", "max"])),
        draw(st.lists(NAMES, min_size=size, max_size=size, unique=True)),
    )


def written(problem, path):
    with warnings.catch_warnings(record=True, action="always") as caught:
        rq.write(problem, path)
    return bool(caught)


@pytest.mark.parametrize("ending", [".lp", ".mps", ".qplib.gz"])
@settings(max_examples=80, derandomize=True, deadline=None, database=None)
@given(problem=problems(ANY_FLOAT))
def test_we_read_back_exactly(tmp_path_factory, ending, problem):
    path = tmp_path_factory.getbasetemp() / f"exact{ending}"
    warned = written(problem, path)
    with warnings.catch_warnings(action="error"):
        before, after = unwrap(problem), unwrap(rq.read(path))
    for ours, theirs in zip([*before.functions, *before[1:7]], [*after.functions, *after[1:7]], strict=True):
        assert np.array_equal(ours, theirs)
    assert warned == ((before.names, before.row_names) != (after.names, after.row_names))


def scip_rows(scip, point):
    """Each of SCIP's constraints as its limits and its value at `point`, which maps names to values."""
    for row in scip.getConss():
        if row.isLinear():
            value = sum(coef * point[name] for name, coef in scip.getValsLinear(row).items())
        else:
            products, squares, linear = scip.getTermsQuadratic(row)
            value = sum(coef * point[a.name] * point[b.name] for a, b, coef in products)
            value += sum(square * point[a.name] ** 2 + coef * point[a.name] for a, square, coef in squares)
            value += sum(coef * point[a.name] for a, coef in linear)
        yield row.name, scip.getLhs(row), value, scip.getRhs(row)


@pytest.mark.parametrize("ending", [".lp", ".mps"])
@settings(max_examples=60, phases=[Phase.generate], derandomize=True, deadline=None, database=None)
@given(problem=problems(MODERATE))
def test_scip_reads_the_same_model(tmp_path_factory, ending, problem):
    path = tmp_path_factory.getbasetemp() / f"peer{ending}"
    written(problem, path)
    model, named = unwrap(problem), unwrap(rq.read(path))
    scip = pytest.importorskip("pyscipopt").Model()
    scip.hideOutput()
    scip.readProblem(str(path))
    variables = {variable.name: variable for variable in scip.getVars()}
    assert scip.getObjectiveSense()[:3] == model.sense

    for name, lower, upper, integer in zip(named.names, model.lower, model.upper, model.integer, strict=True):
        variable = variables[name]
        assert (variable.vtype() != "CONTINUOUS") == integer
        ours, theirs = np.clip([lower, upper], -1e20, 1e20), [variable.getLbOriginal(), variable.getUbOriginal()]
        if integer:
            ours, theirs = ([np.ceil(low), np.floor(high)] for low, high in (ours, theirs))
        assert theirs == pytest.approx(ours)

    x = np.random.default_rng(0).normal(size=model.size)
    values = model.functions.values(x)
    point = dict.fromkeys(variables, 0.0) | {CONSTANT: 1.0} | dict(zip(named.names, x, strict=True))
    objective = scip.getObjoffset() + sum(variables[name].getObj() * point[name] for name in variables)
    limits = {name: [-1e20, 1e20] for name in named.row_names[1:]}
    for name, lower, value, upper in scip_rows(scip, point):
        if (name := name.removesuffix("__upper")) in limits:
            assert value == pytest.approx(values[named.row_names.index(name)])
            limits[name] = [max(limits[name][0], lower), min(limits[name][1], upper)]
        else:  # SCIP moves the objective's quadratic part to a row of its own
            objective += value
    assert objective == pytest.approx(values[0])
    assert np.allclose(np.reshape([*limits.values()], (-1, 2)).T, np.clip(model[1:3], -1e20, 1e20)[:, 1:])


@pytest.mark.parametrize("ending", [".lp", ".mps", ".qplib"])
def test_a_rows_constant_moves_to_its_limits(tmp_path, ending):
    row = rq.Constraint(rq.Quadratic([[1]], c=3), 4, 7)
    rq.write(rq.Problem(rq.Quadratic(d=[1]), [row]), tmp_path / f"model{ending}")
    again = rq.read(tmp_path / f"model{ending}")
    assert [again.violation([x]) for x in (0, 1, 2, 3)] == [1, 0, 0, 5]
