"""Proven global optima of nonconvex quadratically constrained quadratic programs."""

from .formats.files import read
from .interfaces.solve import solve
from .model.errors import FormatError, ModelError, OptionError
from .model.problem import Problem
from .model.quadratic import Constraint, Quadratic
from .model.result import Result, Status

__all__ = [
    "Constraint",
    "FormatError",
    "ModelError",
    "OptionError",
    "Problem",
    "Quadratic",
    "Result",
    "Status",
    "read",
    "solve",
]
