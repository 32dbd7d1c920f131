"""Download the benchmark's models from their public sources, into a folder for `rdc-qcqp bench`.

Files that are already there are kept, so a second run fetches only what is missing.
The published figures were measured on MINLPLib's models as MINLPLib.jl has them. This script gets MINLPLib's own
files, which can differ in form and in bounds.
"""

import argparse
import csv
import sys
import warnings
from collections.abc import Callable
from http.client import HTTPException
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple
from urllib.request import urlopen

import numpy as np
from grid_models import grid_problem
from julia_models import julia_problem

import rdc_qcqp as rq
from rdc_qcqp.formats.storage import write_atomically

BENCHMARK = Path(__file__).resolve().parents[1] / "nbs" / "guides" / "benchmark.csv"
TIMEOUT_SECONDS = 60

MINLPLIB = "https://www.minlplib.org/nl"
QPLIB = "https://qplib.zib.de/qplib"
BOXQP = "https://raw.githubusercontent.com/sburer/BoxQP_instances/master"
JULIA = "https://raw.githubusercontent.com/lanl-ansi/MINLPLib.jl/9d01ae3114d6e0c99bf270e82d79d880e1dfd92a/instances"
PGLIB = "https://raw.githubusercontent.com/power-grid-lib/pglib-opf/v23.07"


class Source(NamedTuple):
    """Where a model is, the ending that it is saved with, and how to convert it if the solver cannot read it."""

    address: str
    ending: str
    convert: Callable[[str], rq.Problem] | None = None


def box_problem(text: str) -> rq.Problem:
    """Maximise x'Qx / 2 + c'x on the unit box. The text holds the number of variables, then c, then Q."""
    numbers = np.array(text.split(), dtype=float)
    size = int(numbers[0])
    if len(numbers) != 1 + size + size**2:
        raise ValueError(f"expected {1 + size + size**2} numbers, but found {len(numbers)}")
    objective = rq.Quadratic(numbers[1 + size :].reshape(size, size) / 2, numbers[1 : 1 + size])
    return rq.Problem(objective, bounds=(0, 1), sense="max", names=[f"x{k + 1}" for k in range(size)])


def box_file(name: str) -> str:
    size = int(name.removeprefix("spar").partition("-")[0])
    return f"{'basic' if size <= 60 else 'extended' if size <= 100 else 'extended2'}/{name}.in"


def grid_file(name: str) -> str:
    case, _, variant = name.rpartition("_")
    return f"{variant}/pglib_opf_{case}__{variant}.m" if variant in ("api", "sad") else f"pglib_opf_{name}.m"


def source_of(family: str, name: str) -> Source:
    if family == "boxqp":
        return Source(f"{BOXQP}/{box_file(name)}", ".lp.gz", box_problem)
    if family == "random":
        return Source(f"{JULIA}/{'qcqp3' if name.startswith('q_') else 'qcqp'}/{name}.jl", ".lp.gz", julia_problem)
    if family == "power":
        return Source(f"{PGLIB}/{grid_file(name)}", ".lp.gz", grid_problem)
    if name.startswith("QPLIB_"):
        return Source(f"{QPLIB}/{name}.qplib", ".qplib")
    return Source(f"{MINLPLIB}/{name}.nl", ".nl")


def check_readable(data: bytes, file_name: str) -> None:
    """Raise a `FormatError` unless `data` is a model. A server may send a page of apology in its place."""
    with TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        (copy := Path(folder, file_name)).write_bytes(data)
        rq.read(copy)


def fetch(source: Source, path: Path) -> str:
    """Save one model at `path`, whole or not at all. Returns what went wrong, if anything."""
    try:
        with urlopen(source.address, timeout=TIMEOUT_SECONDS) as response:
            data = response.read()
        path.parent.mkdir(exist_ok=True)
        if source.convert:
            rq.write(source.convert(data.decode(errors="replace")), path)
        else:
            check_readable(data, path.name)
            write_atomically(path, data)
    except (OSError, HTTPException, ValueError, LookupError, ArithmeticError, rq.FormatError, rq.ModelError) as error:
        return f"{source.address}: {type(error).__name__}: {error}"
    return ""


def best_values() -> dict[tuple[str, str], str]:
    """The best known objective of each model, by family and name. It is empty where none is known."""
    with BENCHMARK.open(newline="", encoding="utf-8") as file:
        return {(row["family"], row["name"]): row["best"] for row in csv.DictReader(file)}


def write_reference(folder: Path, best: dict[tuple[str, str], str]) -> None:
    lines = ["family,name,best", *(f"{family},{name},{value}" for (family, name), value in best.items())]
    folder.mkdir(parents=True, exist_ok=True)
    write_atomically(folder / "reference.csv", ("\n".join(lines) + "\n").encode())


def main(arguments: list[str] | None = None) -> int:
    best = best_values()
    families = sorted({family for family, _ in best})
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where to put the models, in a folder for each family")
    parser.add_argument("--family", nargs="+", action="extend", choices=families, metavar="NAME", help="%(choices)s")
    asked = parser.parse_args(arguments)
    try:
        write_reference(asked.folder, best)
    except (OSError, rq.FormatError) as error:
        parser.error(str(error))

    wanted = [(family, name) for family, name in best if family in (asked.family or families)]
    failures = []
    for family, name in wanted:
        source = source_of(family, name)
        if not (path := asked.folder / family / f"{name}{source.ending}").is_file():
            fault = fetch(source, path)
            print(f"{path} failed" if fault else path, flush=True)
            if fault:
                failures.append(f"{family}/{name}: {fault}")
    for failure in failures:
        print(failure, file=sys.stderr)
    print(f"{len(wanted) - len(failures)} of {len(wanted)} models are in {asked.folder}.")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
