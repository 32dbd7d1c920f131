"""Kernels are compiled when that pays, give the same results until then, and survive whatever befalls their cache."""

import copy
import errno
import importlib
import itertools
import json
import os
import subprocess
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from long_runs import corners, spread
from numba.core import caching, config

import rdc_qcqp as rq
import rdc_qcqp.engine.strategy
from rdc_qcqp.numerics import kernels, stopwatch, tiering
from rdc_qcqp.numerics.interpretation import interpret, is_interpretable, reachable
from rdc_qcqp.numerics.kernel_cache import fingerprint
from rdc_qcqp.search.context import Clock

ROOT = Path(__file__).resolve().parents[1]
JUICE = ROOT / "nbs/guides/juice.lp"
FIXTURES = ROOT / "tests/fixtures"

# The kernel reaches the constant and the record only through other modules.
TOY = {
    "toy_constants": """
from typing import NamedTuple
FACTOR = 2.0
class Pair(NamedTuple):
    left: float
    right: float
""",
    "toy_inner": """
from rdc_qcqp.numerics.kernels import inner
from toy_constants import FACTOR
@inner
def scaled(x: float) -> float:
    return FACTOR * x
@inner
def rounding_error(x: float, y: float) -> float:
    return (x + y) - x - y
""",
    "toy_middle": """
from rdc_qcqp.numerics.kernels import inner
from toy_inner import scaled
@inner
def relayed(x: float) -> float:
    return scaled(x)
""",
    "toy_kernels": """
import math
from rdc_qcqp.numerics.kernels import kernel, vector_kernel
from toy_constants import Pair
from toy_inner import rounding_error
from toy_middle import relayed
@kernel
def scale_left(pair: Pair) -> float:
    return relayed(pair.left)
@kernel
def singular(x: float, top: float = 1.0) -> tuple[float, float, float, float]:
    zero = 0.0
    return top / x, 1 / zero, math.log2(x), math.sqrt(x - 1)
@kernel
def in_order(x: float, y: float) -> float:
    return rounding_error(x, y)
@vector_kernel
def reordered(x: float, y: float) -> float:
    return rounding_error(x, y)
""",
}


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """A function that imports the toy modules afresh, as a new process would. Their cache is a scratch folder."""
    for name, source in TOY.items():
        (tmp_path / f"{name}.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(kernels, "KERNELS", [])
    monkeypatch.setattr(stopwatch, "_uncounted", stopwatch._Account())
    for limit in ("HOT_SECONDS", "LIFETIME_SECONDS"):
        monkeypatch.setattr(tiering, limit, 1e9)  # so that a busy machine changes nothing

    def forget():
        kernels.KERNELS.clear()
        for name in TOY:
            sys.modules.pop(name, None)

    def start():
        forget()
        return importlib.import_module("toy_kernels")

    yield start
    forget()


def call(module):
    return module.scale_left(module.Pair(left=3.0, right=5.0))


def compiled(module):
    module.scale_left.compile(kernels.signature_of(module.scale_left.py_func))
    return module


def state(module):
    stats = module.scale_left.stats
    if stats.cache_hits:
        return "loaded"
    return "compiled" if stats.cache_misses else "interpreted"


def test_a_kernel_is_interpreted_until_it_is_hot(toy, monkeypatch):
    module = toy()
    assert (call(module), call(module), state(module)) == (6, 6, "interpreted")
    monkeypatch.setattr(tiering, "HOT_SECONDS", 1e-12)
    assert (call(module), state(module)) == (6, "compiled")
    assert not module.singular.signatures

    monkeypatch.setattr(kernels.Kernel, "_compile_for_args", lambda *_: pytest.fail("a compiled call took a detour"))
    assert call(module) == 6


def test_many_short_processes_end_with_a_cached_kernel(toy, monkeypatch):
    monkeypatch.setattr(tiering, "LIFETIME_SECONDS", 0.025)  # each process counts for at least 0.01 s
    states = []
    for _ in range(5):
        module = toy()
        assert call(module) == 6
        states.append(state(module))
    assert (states[0], states.count("compiled"), states[-1]) == ("interpreted", 1, "loaded")


def test_solving_a_small_model_again_compiles_only_once_the_rent_has_added_up(toy, monkeypatch):
    module = toy()
    monkeypatch.setattr(tiering, "perf_counter", itertools.count().__next__)  # each call takes a second
    monkeypatch.setattr(tiering, "HOT_SECONDS", 2.5)
    monkeypatch.setattr(tiering, "LIFETIME_SECONDS", 7.5)
    states = []
    for _ in range(5):
        kernels.prepare_kernels()
        assert call(module) == call(module) == 6
        states.append(state(module))
    assert states == ["interpreted"] * 4 + ["compiled"]


def test_threads_may_call_a_kernel_while_it_is_compiled(toy, monkeypatch):
    monkeypatch.setattr(tiering, "HOT_SECONDS", 1e-12)
    module = toy()
    with ThreadPoolExecutor(4) as threads:
        assert set(threads.map(call, [module] * 40)) == {6}
    assert len(module.scale_left.signatures) == 1


def test_neither_interpreting_nor_compiling_is_on_the_clock(toy, monkeypatch):
    module = toy()
    now = [0.0]

    def taking_an_hour(function):
        def slow(*arguments):
            now[0] += 3600
            return function(*arguments)

        return slow

    monkeypatch.setattr(stopwatch, "perf_counter", lambda: now[0])
    monkeypatch.setattr(tiering, "interpret", taking_an_hour(interpret))
    monkeypatch.setattr(kernels.Kernel, "compile", taking_an_hour(kernels.Kernel.compile))
    monkeypatch.setattr(kernels, "KERNELS", [module.scale_left])
    clock = Clock(1)
    call(module)
    kernels.prepare_kernels()
    assert state(module) == "compiled" and now[0] >= 7200 and clock.seconds() == 0


@pytest.mark.filterwarnings("error")
def test_an_interpreted_kernel_neither_raises_nor_warns(toy):
    module = toy()
    assert repr(module.singular(0.0)) == "(inf, inf, -inf, nan)" and not module.singular.signatures


def test_a_vector_kernel_does_not_reorder_the_sums_of_other_kernels(toy):
    module = toy()
    interpreted = module.in_order(1e16, 1.0)
    assert module.reordered(1e16, 1.0) == 0 and module.reordered.signatures
    module.in_order.compile(kernels.signature_of(module.in_order.py_func))
    assert module.in_order(1e16, 1.0) == interpreted == -1


@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        ("toy_constants", "2.0", "4.0", 12),
        ("toy_constants", "left: float\n    right", "right: float\n    left", 6),
        ("toy_inner", "FACTOR * x", "FACTOR + x", 5),
    ],
)
def test_a_change_in_another_module_is_noticed(toy, tmp_path, name, old, new, expected):
    assert call(compiled(toy())) == 6
    (tmp_path / f"{name}.py").write_text(TOY[name].replace(old, new))
    module = compiled(toy())
    assert (call(module), state(module)) == (expected, "compiled")
    assert state(compiled(toy())) == "loaded"


def flip_a_bit(data):
    middle = len(data) // 2
    return data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]


@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[: len(data) // 2], flip_a_bit])
@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_damaged_file_is_replaced(toy, tmp_path, pattern, damage):
    compiled(toy())
    (file,) = tmp_path.rglob(pattern)
    file.write_bytes(damage(file.read_bytes()))
    module = toy()
    assert call(module) == call(compiled(module)) == 6
    assert state(compiled(toy())) == "loaded"


def refuse(code):
    def failing(*_, **__):
        raise OSError(code, os.strerror(code))

    return failing


@pytest.mark.parametrize("step", ["_save_index", "_save_data"])
def test_a_full_disk_loses_only_the_cache(toy, tmp_path, monkeypatch, step):
    """If the index alone is written, it names the data of the source before the edit."""
    compiled(toy())
    (tmp_path / "toy_kernels.py").write_text(TOY["toy_kernels"].replace("pair.left", "pair.right"))
    with monkeypatch.context() as full:
        full.setattr(caching.IndexDataCacheFile, step, refuse(errno.ENOSPC))
        full.setattr(Path, "open", refuse(errno.ENOSPC))
        module = toy()
        assert call(module) == call(compiled(module)) == 10
    assert call(compiled(toy())) == 10


def test_a_read_only_disk_loses_only_the_cache(toy, tmp_path, monkeypatch):
    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse(errno.EROFS))
    module = toy()
    assert call(module) == call(compiled(module)) == 6 and not list(tmp_path.rglob("*.nb?"))


def answer_of_the_command(model, **environment):
    program = "from rdc_qcqp.numerics import tiering; tiering.compiling_pays = lambda *_: False\n"  # on any machine
    program += "from rdc_qcqp.interfaces.cli import script; script()"
    command = [sys.executable, "-c", program, "solve", model, "--json"]
    done = subprocess.run(command, cwd=ROOT, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0 and done.stderr == "", done.stderr
    return json.loads(done.stdout)


def test_a_small_model_compiles_nothing_and_gets_the_same_answer(tmp_path):
    cold = answer_of_the_command(JUICE, NUMBA_CACHE_DIR=str(tmp_path))
    assert not list(tmp_path.rglob("*.nb?"))
    kernels.load_kernels()
    warm = rq.solve(rq.read(JUICE))
    assert (cold["values"], cold["bound"], cold["nodes"]) == (warm.values, warm.bound, warm.nodes)


def test_a_dense_model_is_solved_with_the_compiler_switched_off(tmp_path):
    answer = answer_of_the_command(FIXTURES / "dense.lp", NUMBA_CACHE_DIR=str(tmp_path), NUMBA_DISABLE_JIT="1")
    assert answer["status"] == "optimal" and answer["objective"] == pytest.approx(-54)
    assert not list(tmp_path.iterdir())


def test_every_kernel_of_the_package_can_be_cached_and_all_but_vector_kernels_interpreted():
    for jitted in kernels.KERNELS:
        assert fingerprint(jitted)
        is_vector = any(each.targetoptions.get("fastmath") for each in reachable(jitted))
        assert is_interpretable(jitted) != is_vector, f"{jitted.__name__} would be compiled for the smallest model"


def test_importing_the_two_methods_brings_in_every_kernel():
    """`make test` and `rdc-qcqp bench` count on this, when they compile all kernels beforehand."""
    program = "import rdc_qcqp.engine.strategy, rdc_qcqp.paper, rdc_qcqp.numerics.kernels as k; print(len(k.KERNELS))"
    imported = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, check=True).stdout
    source = "".join(file.read_text(encoding="utf-8") for file in (ROOT / "rdc_qcqp").rglob("*.py"))
    assert int(imported) == source.count("\n@kernel\n") + source.count("\n@vector_kernel\n")


def bits(value):
    """Something that is equal for two values only if their types and their bits are. All NaNs count as one."""
    if isinstance(value, tuple):
        return type(value), [bits(item) for item in value]
    if isinstance(value, np.ndarray):
        return value.dtype, repr(value.tolist())
    return repr(value)


def compare_each_call(monkeypatch, most_calls):
    """Make the package's kernels check their first calls against the interpreter. Returns the counts of those."""
    checked = Counter()

    def checking(jitted):
        def call(*arguments):
            if checked[jitted] >= most_calls or not tiering.suits_the_interpreter(arguments):
                return jitted(*arguments)
            checked[jitted] += 1
            copies = copy.deepcopy(arguments)
            with monkeypatch.context() as originals:
                for module, name, original in places:
                    originals.setattr(module, name, original)
                interpreted = interpret(jitted, *copies)
            result = jitted(*arguments)
            assert bits((interpreted, copies)) == bits((result, arguments)), jitted.__name__
            return result

        return call

    kernels.load_kernels()
    modules = [module for name, module in sys.modules.items() if name.startswith("rdc_qcqp.")]
    named = [(module, name, value) for module in modules for name, value in vars(module).items()]
    places = [place for place in named if isinstance(place[2], kernels.Kernel) and is_interpretable(place[2])]
    for module, name, jitted in places:
        monkeypatch.setattr(module, name, checking(jitted))
    return checked


def test_interpreted_and_compiled_kernels_agree_bit_for_bit(monkeypatch):
    problems = [rq.read(JUICE), rq.read(FIXTURES / "far_box.lp"), rq.read(FIXTURES / "dense.lp"), corners(12)[0]]
    problems += [spread(4), *(example.problem for example in rq.paper.EXAMPLES.values())]
    checked = compare_each_call(monkeypatch, most_calls=10)
    seen = set()
    for problem in problems:
        rq.solve(problem, node_limit=10)
        seen |= checked.keys()
        checked.clear()
    assert len(seen) > len(kernels.KERNELS) / 2
