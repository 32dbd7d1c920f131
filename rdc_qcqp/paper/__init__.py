"""The range division and contraction algorithm of Xue, Jiao, Yin and Chen (2016), and their examples."""

from .algorithm import solve
from .examples import EXAMPLES, Example
from .linearisation import underestimator

__all__ = ["EXAMPLES", "Example", "solve", "underestimator"]
