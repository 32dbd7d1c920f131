"""Seeded random models mean the same here as in the programs that write or read their files.

Set RDC_QCQP_FILE_MODELS to try more models than the default.
"""

import math
import os
import warnings

import other_programs as others
import pytest

import rdc_qcqp as rq
from rdc_qcqp.model.problem import unwrap, wrap

SEEDS = range(int(os.environ.get("RDC_QCQP_FILE_MODELS", 60)))

# Each program's module, its function, and the highest degree that it takes in the objective and in a row.
WRITERS = {
    "pulp": (others.write_with_pulp, 1, 1),
    "pyomo": (others.write_with_pyomo, 2, 2),
    "highspy": (others.write_with_highs, 2, 1),
    "pyscipopt": (others.write_with_scip, 1, 2),
}
READERS = {"highspy": (others.read_with_highs, 2, 1), "pyscipopt": (others.read_with_scip, 2, 2)}

ODD_NAMES = ["ship-1", "ship-2", "Oslo-Rome", "a+b", "2nd", "p->q", "x[1,2]", "k", "w"]
LP_TRAPS = "End st bin gen free inf info nan nancy e1 E5 e 2nd .a ship-1 x[1] a/b a;b é max objective__constant"
MPS_TRAPS = "MARKER RHS BND RNG NAME ROWS BOUNDS RANGES ENDATA QMATRIX OBJSENSE $a *a a$ row0 objective Constant"
TRAPS = [*LP_TRAPS.split(), *MPS_TRAPS.split()]


def read_and_listen(path):
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = unwrap(rq.read(path))
    return others.from_model(model), [str(warning.message) for warning in caught]


@pytest.mark.parametrize("ending", [".lp", ".mps"])
@pytest.mark.parametrize("program", WRITERS)
def test_we_read_what_others_write(tmp_path, program, ending):
    pytest.importorskip(program)
    write, *degrees = WRITERS[program]
    for seed in SEEDS:
        path = str(tmp_path / f"seed{seed}{ending}")
        expected = write(others.random_model(seed, *degrees), path)
        found, said = read_and_listen(path)
        others.assert_same(found, expected)
        sense_is_a_comment = (program, ending, expected.sense) == ("pulp", ".mps", "max")
        assert len(said) == sense_is_a_comment, said


@pytest.mark.parametrize("ending", [".lp", ".mps"])
@pytest.mark.parametrize("program", WRITERS)
def test_we_read_the_odd_names_that_others_write(tmp_path, program, ending):
    pytest.importorskip(program)
    write, *degrees = WRITERS[program]
    for seed in SEEDS:
        path = str(tmp_path / f"seed{seed}{ending}")
        expected = write(others.random_model(seed, *degrees, ODD_NAMES), path)
        others.assert_same(read_and_listen(path)[0], expected)


@pytest.mark.parametrize("ending", [".lp", ".mps"])
@pytest.mark.parametrize("program", READERS)
def test_others_read_what_we_write(tmp_path, program, ending):
    pytest.importorskip(program)
    read, *degrees = READERS[program]
    for seed in SEEDS:
        plain = others.random_model(seed, *degrees, TRAPS if seed % 2 else others.NAMES)
        if seed % 3 == 0:
            plain.rows.extend(
                [others.Row(-2.0, {}, 3.0), others.Row(-math.inf, {(min(plain.variables),): 1.0}, math.inf)]
            )
        path = str(tmp_path / f"seed{seed}{ending}")
        with warnings.catch_warnings(action="ignore"):
            rq.write(wrap(others.to_model(plain)), path)
        ours, said = read_and_listen(path)
        expected = others.renamed(plain, dict(zip(plain.variables, ours.variables, strict=True)))
        others.assert_same(read(path), expected)
        others.assert_same(ours, expected)
        assert not said
