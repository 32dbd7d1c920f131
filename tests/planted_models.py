"""Models that aim at unsound claims, each with an answer that is known in exact arithmetic.

An optimum is planted by building the objective from parts that cannot be negative at a feasible point, and that all
vanish at the planted one: squares, the slacks of rows, and distances to bounds.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
from scipy import sparse

import rdc_qcqp as rq


class Polynomial:
    """Exact coefficients, by sorted tuples of variables."""

    def __init__(self, terms):
        self.terms = {key: Fraction(coef) for key, coef in terms.items() if coef}

    @staticmethod
    def of(value):
        return value if isinstance(value, Polynomial) else Polynomial({(): value})

    def __add__(self, other):
        terms = defaultdict(Fraction, self.terms)
        for key, coef in Polynomial.of(other).terms.items():
            terms[key] += coef
        return Polynomial(terms)

    def __mul__(self, other):
        terms = defaultdict(Fraction)
        for left, a in self.terms.items():
            for right, b in Polynomial.of(other).terms.items():
                terms[tuple(sorted(left + right))] += a * b
        return Polynomial(terms)

    def __sub__(self, other):
        return self + Polynomial.of(other) * -1

    def __rsub__(self, other):
        return self * -1 + other

    __radd__, __rmul__ = __add__, __mul__

    def __call__(self, x):
        return sum((coef * math.prod(Fraction(x[j]) for j in key) for key, coef in self.terms.items()), Fraction(0))

    def quadratic(self, size):
        Q, d = sparse.dok_array((size, size)), np.zeros(size)
        for key, coef in self.terms.items():
            if len(key) == 2:
                Q[key] = float(coef)
            elif key:
                d[key] = float(coef)
        return rq.Quadratic(Q, d, float(self.terms.get((), 0)))


@dataclass
class Planted:
    """Minimise `objective`. `point` is optimal, unless `answer` says that the model is infeasible or unbounded."""

    rng: np.random.Generator
    objective: Polynomial = field(default_factory=lambda: Polynomial({}))
    rows: list = field(default_factory=list)  # each a function, its lower limit and its upper
    ranges: list = field(default_factory=list)
    integer: list = field(default_factory=list)
    point: list = field(default_factory=list)
    answer: str = "optimal"
    unit: Fraction = Fraction(1)  # by which the objective was scaled

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def whole(self, low, high):
        return int(self.rng.integers(low, high + 1))

    def variable(self, value, lower=-math.inf, upper=math.inf, integer=False):
        self.point.append(Fraction(value))
        self.ranges.append((float(lower), float(upper)))
        self.integer.append(integer)
        return Polynomial({(len(self.point) - 1,): 1})

    def form(self, variables):
        """A random linear function that is zero at the point."""
        function = sum(self.whole(-3, 3) * x for x in variables) + self.pick(*variables)
        return function - function(self.point)

    def active_row(self, function, weight):
        """Add a row that holds with equality at the point, and `weight` times its slack to the objective."""
        value, constant = function(self.point), function.terms.get((), 0)
        limit = value - constant
        self.rows.append((function - constant, self.pick(limit, -math.inf, -math.inf), limit))
        self.objective += weight * (value - function)

    def is_exact(self):
        numbers = [coef for function, *_ in [(self.objective,), *self.rows] for coef in function.terms.values()]
        return all(float(number) == number for number in numbers + [end for _, *ends in self.rows for end in ends])

    def violation(self, x):
        values = [(function(x), lower, upper) for function, lower, upper in self.rows]
        values += [(Fraction(value), *ends) for value, ends in zip(x, self.ranges, strict=True)]
        excesses = [abs(value - Fraction(np.clip(value, low, high))) for value, low, high in values]
        return max(
            excesses + [abs(value - round(value)) for value, whole in zip(x, self.integer, strict=True) if whole]
        )

    def problem(self, sign):
        size = len(self.point)
        rows = [rq.Constraint(function.quadratic(size), float(low), float(high)) for function, low, high in self.rows]
        bounds = tuple(zip(*self.ranges, strict=True))
        objective = (sign * self.objective).quadratic(size)
        return rq.Problem(objective, rows, bounds, self.integer, "min" if sign > 0 else "max")


def nonconvex(model, size, reach=4):
    """Variables in a box, a few nonconvex rows, squares, and concave terms that pin some variables to their ends."""
    variables = []
    for _ in range(size):
        at, at_end = model.whole(-3, 3), model.rng.random() < 0.4
        lower, upper = at if at_end else -reach, reach
        variables.append(x := model.variable(at, lower, upper, integer=model.rng.random() < 0.15))
        if at_end:
            model.objective += (x - at) * (model.pick(1, 4 - x) if reach == 4 else 1)
    for _ in range(model.whole(0, 2)):
        model.active_row(model.form(variables) * model.form(variables) + model.form(variables), model.whole(0, 2))
    for _ in range(model.whole(size - 1, size + 1)):
        model.objective += (root := model.form(variables)) * root
    model.objective += model.pick(0, 1, -7, 100)
    return variables


def free_chain(model):
    """A small variable is seen only as the difference of two free ones, which are defined by huge products."""
    far = 10 ** model.whole(2, 6)
    x, v = model.variable(far, 0, far * model.pick(1, 10, 100)), model.variable(model.pick(0, 5), 0, 5)
    weight, product = model.pick(1, 1, 2, 3, 1000), model.pick(x * x, x * x, x * v + x * x)
    y = model.variable(product(model.point) * weight, lower=model.pick(-math.inf, 0))
    model.rows.append((y - weight * product, 0, 0))
    if far <= 1000 and model.rng.random() < 0.5:
        longer = model.variable((y * x)(model.point))
        model.rows.append((longer - y * x, 0, 0))
        y = longer
    z = model.variable((y + v)(model.point))
    model.rows.append((z - y - v, 0, 0))
    if model.point[1] == 0:
        model.rows.append((x + (z - y), far, math.inf))
        model.objective = x + 2 * v
    else:
        spare = model.variable(0, lower=0)
        model.rows.append((x - spare, -math.inf, far))
        model.objective = 2 * spare - x - (z - y) - v * v


def singular_convex(model):
    """Fewer squares than variables, in the objective or in a row, on free, one-sided and widely boxed variables."""
    variables, size = [], model.whole(2, 7)
    kinds = model.pick(["free"], ["free", "at end", "inside"], ["at end", "inside"], ["boxed"])
    for _ in range(size):
        at, kind = model.whole(-5, 5), model.pick(*kinds)
        ranges = {"free": (), "at end": (at,), "inside": (at - 3,), "boxed": (-1e6, 1e6)}
        variables.append(x := model.variable(at, *ranges[kind]))
        if kind == "at end":
            model.objective += model.whole(0, 9) * (x - at)
    roots = [model.form(variables) for _ in range(model.whole(1, size - 1))]
    if model.rng.random() < 0.3:
        model.rows.append((sum((root - 1) * (root - 1) for root in roots), -math.inf, len(roots)))
        model.objective += sum(roots)  # each root r has r >= r² / 2 in sum
    else:
        model.objective += sum(root * root for root in roots)
    for _ in range(model.whole(0, 2)):
        model.active_row(3 * model.form(variables), Fraction(model.whole(0, 4), 3))
    model.objective += model.pick(0, 1, -7, 100)


def nearly_parallel(model):
    """Two rows that differ in a late digit meet far away, and only together do they bound the objective."""
    far, tilt = model.pick(1, 2**10, 2**20), Fraction(1, 2 ** model.whole(10, 40))
    x, y = model.variable(far), model.variable(far + model.whole(-2, 2))
    model.active_row(x - y, 1 / tilt)
    model.active_row(y - (1 - tilt) * x, 1 / tilt)
    small = nonconvex(model, model.whole(1, 2))
    if model.rng.random() < 0.5:
        model.objective += (root := x - y - (x - y)(model.point) + model.form(small)) * root


def big_m(model):
    """Fixed charges under a huge M. Each item is worth opening if its charge is below what it saves."""
    for _ in range(model.whole(1, 4)):
        target, charge, M = model.whole(1, 9), model.whole(1, 60), 10 ** model.whole(4, 12)
        is_open = charge < target**2
        x = model.variable(target * is_open, 0, model.pick(math.inf, M))
        z = model.variable(int(is_open), 0, 1, integer=True)
        model.rows.append((x - M * z, -math.inf, 0))
        model.objective += (x - target) * (x - target) + charge * z


def wide_box(model):
    nonconvex(model, model.whole(1, 3), reach=model.pick(1e6, 1e9, 1e9, 1e12))


def tiny_objective(model):
    model.pick(lambda: nonconvex(model, model.whole(1, 7)), lambda: singular_convex(model), lambda: big_m(model))()
    model.unit = Fraction(1, 2 ** model.whole(15, 60))
    model.objective *= model.unit


def inexact_weight(model):
    """The objective hides behind a variable whose weight has no exact inverse, and squares must cancel through it."""
    nonconvex(model, model.whole(1, 3))
    weight = Fraction(model.pick(3, 7, 49, 0.1, 0.7, 1e-3))
    runaway = model.variable(0, lower=0)
    cancelled = model.whole(0, 1) * runaway * runaway
    t = model.variable(model.objective(model.point) / weight)
    model.rows.append((model.objective + weight * cancelled - weight * t, model.pick(0, -math.inf), 0))
    model.objective = t - cancelled


def false_ray(model):
    """An endless variable's factor is nonnegative only by two rows, and is zero at a point that no double holds."""
    a, b = model.pick(3, 7, 11), model.whole(1, 9)
    x, u = model.variable(Fraction(b, a), 0, 10), model.variable(0, 0, 10)
    between, endless = model.variable(b, 0, 100), model.variable(0, lower=0)
    model.rows += [(a * x - between, 0, math.inf), (between + u, b, math.inf)]
    model.objective = x + model.whole(1, 3) * u + endless * (a * x + u - b)


def gentle_slope(model):
    """A flat valley or a pair of rows, tilted by a late digit: unbounded, however level it looks."""
    nonconvex(model, 1)
    x, y, tilt = model.variable(0), model.variable(0), Fraction(1, 2 ** model.whole(5, 45))
    if model.rng.random() < 0.5:
        model.objective += (x - y) * (x - y) + x - (1 + tilt) * y
    else:
        model.rows.append((3 * x - 3 * y, 0, math.inf))
        model.objective += x - (1 + tilt) * y
    model.answer = "unbounded"


def out_of_reach(model):
    """Any of the others, asked to beat its optimum by a clear margin."""
    model.pick(singular_convex, big_m, wide_box, free_chain)(model)
    optimum = model.objective(model.point)
    model.rows.append((model.objective, -math.inf, optimum - 1 - abs(optimum) // 8))
    model.answer = "infeasible"


FAMILIES = [
    free_chain,
    singular_convex,
    nearly_parallel,
    big_m,
    wide_box,
    tiny_objective,
    inexact_weight,
    false_ray,
    gentle_slope,
    out_of_reach,
]


def planted_model(seed):
    """The model of a seed; the families take turns. One with a number that no double holds is drawn again."""
    rng = np.random.default_rng(seed)
    while True:
        FAMILIES[seed % len(FAMILIES)](model := Planted(rng))
        if model.is_exact():
            assert model.answer == "infeasible" or model.violation(model.point) == 0
            return model
