"""The package's imports point one way. Those inside a function or under `TYPE_CHECKING` count too."""

import ast
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


def named_in(source, package):
    """Every dotted name that an import in `source` could stand for."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{origin}.{alias.name}" for alias in node.names)


def import_graph(root, top):
    """For each module of the package `top`, those of its modules that it imports."""
    files = {".".join(file.relative_to(root).with_suffix("").parts): file for file in (root / top).rglob("*.py")}
    modules = {name.removesuffix(".__init__") for name in files}
    graph = {}
    for name, file in files.items():
        named = named_in(file.read_text(encoding="utf-8"), package=name.rpartition(".")[0])
        imported = {each if each in modules else each.rpartition(".")[0] for each in named}
        graph[name.removesuffix(".__init__")] = imported & modules
    return graph


def test_there_is_no_import_cycle():
    TopologicalSorter(import_graph(ROOT, "rdc_qcqp")).prepare()


def test_the_model_imports_nothing_else_of_the_package():
    graph = import_graph(ROOT, "rdc_qcqp")
    imported = set().union(*(graph[name] for name in graph if name.startswith("rdc_qcqp.model")))
    assert imported and all(name.startswith("rdc_qcqp.model.") for name in imported), imported


def test_a_hidden_cycle_is_seen(tmp_path):
    (tmp_path / "toy").mkdir()
    (tmp_path / "toy/a.py").write_text("if TYPE_CHECKING:\n    from toy.b import B")
    (tmp_path / "toy/b.py").write_text("def late():\n    from . import c")
    (tmp_path / "toy/c.py").write_text("import toy.a")
    with pytest.raises(CycleError):
        TopologicalSorter(import_graph(tmp_path, "toy")).prepare()
