"""Small random models with whole coefficients, their disguises, and two oracles that share no code with the solver."""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

import rdc_qcqp as rq


@dataclass(frozen=True)
class Dense:
    """Function i is x'Q[i]x + d[i]'x + c[i]; function 0 is the objective."""

    Q: np.ndarray
    d: np.ndarray
    c: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    sign: int

    def problem(self):
        functions = [rq.Quadratic(*parts) for parts in zip(self.Q, self.d, self.c, strict=True)]
        rows = [rq.Constraint(*row) for row in zip(functions, self.row_lower, self.row_upper, strict=True)]
        sense = "min" if self.sign > 0 else "max"
        return rq.Problem(functions[0], rows[1:], (self.lower, self.upper), self.integer, sense)

    def values(self, points):
        return np.einsum("pi,fij,pj->pf", points, self.Q, points) + points @ self.d.T + self.c

    def exact_objective(self, x):
        Q, d, x = (np.vectorize(Fraction, otypes=[object])(part) for part in (self.Q[0], self.d[0], x))
        return float(x @ Q @ x + d @ x + Fraction(self.c[0]))

    def violations(self, points):
        values = self.values(points)
        rows, box = (self.row_lower - values, values - self.row_upper), (self.lower - points, points - self.upper)
        return np.hstack((*rows, *box, abs(points - points.round()) * self.integer)).max(axis=1)


def random_model(seed, missing_bounds=True):
    """Most rows pass through or near one grid point, so that equations can be met; a few are made to miss it."""
    rng = np.random.default_rng(seed)
    size, count = rng.integers(1, 5), rng.integers(1, 5)
    if seed % 12 == 11:  # large enough for the semidefinite bound
        size, missing_bounds = size // 2 + 6, False
    Q = np.triu(rng.integers(-4, 5, (count, size, size)) * (rng.random((count, size, size)) < 0.6)).astype(float)
    Q[rng.random(count) < 0.3] = 0
    for convex in np.flatnonzero(rng.random(count) < 0.15):
        Q[convex] = Q[convex] @ Q[convex].T
    d = rng.integers(-6, 7, (count, size)) * (rng.random((count, size)) < 0.8).astype(float)
    integer = rng.random(size) < rng.choice([0, 0, 0.5, 1])
    lower = rng.integers(-4, 3, size).astype(float)
    upper = lower + rng.choice([0, 1, 2, 4, 6], size, p=[0.05, 0.2, 0.25, 0.25, 0.25])
    anchor = rng.uniform(lower, upper)
    anchor = np.where(integer, anchor.round(), (2 * anchor).round() / 2)
    if missing_bounds and rng.random() < 0.35:
        lower[rng.random(size) < 0.4], upper[rng.random(size) < 0.4] = -np.inf, np.inf
    c = rng.integers(-3, 4, count).astype(float)
    at_anchor = Q @ anchor @ anchor + d @ anchor + c + (rng.random(count) < 0.15) * rng.integers(-20, 21, count)
    kind = rng.choice(["<=", ">=", "=", "range"], count, p=[0.35, 0.25, 0.25, 0.15])
    row_lower = np.where(kind == "<=", -np.inf, at_anchor - (kind != "=") * rng.integers(0, 4, count))
    row_upper = np.where(kind == ">=", np.inf, at_anchor + (kind != "=") * rng.integers(0, 4, count))
    row_lower[0], row_upper[0] = -np.inf, np.inf
    return Dense(Q, d, c, row_lower, row_upper, lower, upper, integer, int(rng.choice([-1, 1])))


def disguised(model, seed):
    """The same model in variables y = scale * (x + shift), permuted. Every step is exact in doubles.

    Returns it with the map from its points back to the model's.
    """
    rng, size = np.random.default_rng([seed, 1]), len(model.lower)
    boxed = np.isfinite(model.upper - model.lower).all()
    shift = rng.choice([0, 7, -300, 10**4, -(10**6)], size) * (boxed and rng.random() < 0.5)
    scale = np.where(model.integer | (rng.random() < 0.4), 1.0, 2.0 ** rng.integers(-20, 25, size))
    d = model.d - (model.Q + model.Q.transpose(0, 2, 1)) @ shift
    c = model.c - model.d @ shift + model.Q @ shift @ shift
    order = rng.permutation(size)
    changed = replace(
        model,
        Q=(model.Q / scale / scale[:, None])[:, order][:, :, order],
        d=(d / scale)[:, order],
        c=c,
        lower=(scale * (model.lower + shift))[order],
        upper=(scale * (model.upper + shift))[order],
        integer=model.integer[order],
    )
    return changed, lambda y: y[np.argsort(order)] / scale - shift


def feasible_grid(model):
    """The points of a grid that are exactly feasible. A grid of over 30,000 points is thinned."""
    spacing = np.where(model.integer, 1, 0.5 if len(model.lower) > 2 else 0.125)
    ranges = zip(np.maximum(model.lower, -6), np.minimum(model.upper, 8), spacing, strict=True)
    axes = [np.arange(low, high + step / 2, step) for low, high, step in ranges]
    shape = [len(axis) for axis in axes]
    places = np.unravel_index(np.arange(0, np.prod(shape), 1 + np.prod(shape) // 30_000), shape)
    points = np.column_stack([axis[place] for axis, place in zip(axes, places, strict=True)])
    return points[model.violations(points) <= 0]


def scip_point(model):
    """SCIP's best point, if it finds one, within a box that keeps its arithmetic sound."""
    import pyscipopt

    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.setParams({"numerics/feastol": 1e-8, "limits/gap": 1e-5, "limits/absgap": 1e-6, "limits/nodes": 300})
    ranges = zip(np.maximum(model.lower, -100), np.minimum(model.upper, 100), model.integer, strict=True)
    x = [scip.addVar(lb=low, ub=high, vtype="I" if whole else "C") for low, high, whole in ranges]
    goal = scip.addVar(lb=None)
    for i, (Q, d, c) in enumerate(zip(model.Q, model.d, model.c, strict=True)):
        function = pyscipopt.quicksum(Q[j, k] * x[j] * x[k] for j, k in zip(*Q.nonzero(), strict=True)) + c
        function += pyscipopt.quicksum(d[j] * x[j] for j in range(len(x)))
        if i == 0:
            scip.addCons(model.sign * function <= goal)
        if np.isfinite(model.row_lower[i]):
            scip.addCons(function >= model.row_lower[i])
        if np.isfinite(model.row_upper[i]):
            scip.addCons(function <= model.row_upper[i])
    scip.setObjective(goal)
    scip.optimize()
    return np.array([scip.getVal(variable) for variable in x]) if scip.getNSols() else None
