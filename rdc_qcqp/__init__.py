"""Proven global optima of nonconvex quadratically constrained quadratic programs."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING
from typing import Any as _Any

from .certificate.verify import verify
from .formats.files import read, write
from .interfaces.solve import solve
from .interfaces.sympy import from_sympy
from .model.errors import FormatError, ModelError, OptionError
from .model.problem import Problem
from .model.quadratic import Constraint, Quadratic
from .model.result import Result, Status

if _TYPE_CHECKING:
    from .analysis.conflict import conflict
    from .analysis.optima import optima

__all__ = [
    "Constraint",
    "FormatError",
    "ModelError",
    "OptionError",
    "Problem",
    "Quadratic",
    "Result",
    "Status",
    "conflict",
    "from_sympy",
    "optima",
    "read",
    "solve",
    "verify",
    "write",
]


def __getattr__(name: str) -> _Any:
    # These two load numba and matplotlib, so they wait until they are used.
    if name in ("paper", "plot"):
        return _import_module(f"{__name__}.{name}")
    if name in ("conflict", "optima"):  # and these load the whole solver
        return getattr(_import_module(f"{__name__}.analysis.{name}"), name)
    if name == "__version__":  # reading it takes longer than it is worth to every import
        return _import_module(f"{__name__}.runs.version").package_version()
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
