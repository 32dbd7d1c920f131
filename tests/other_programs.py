"""Random models, and the code that passes them to and from PuLP, Pyomo, HiGHS and SCIP."""

import math
import random
from typing import NamedTuple

import highspy
import numpy as np

from rdc_qcqp.model.polynomials import LINEAR, collect
from rdc_qcqp.model.problem import Model

# A function maps each of its monomials, a tuple of up to two names, to a coefficient.
Function = dict[tuple[str, ...], float]


class Variable(NamedTuple):
    lower: float
    upper: float
    integer: bool


class Row(NamedTuple):
    lower: float
    function: Function
    upper: float


class Plain(NamedTuple):
    """A model in plain Python, which owes nothing to any reader."""

    sense: str
    objective: Function
    rows: list[Row]
    variables: dict[str, Variable]


NAMES = ["x", "y1", "flow_a_b", "e1", "E", "x(1,2)", "a.b", "z#3", "a_rather_long_name_for_a_variable", "RHS1", "Cost"]


def random_number(dice: random.Random) -> float:
    magnitude = dice.choice([1, 1, dice.randint(2, 99), dice.randint(1, 9999) / 100, 2.5e-5, 1.25e7])
    return float(dice.choice([-1, 1]) * magnitude)


def random_range(dice: random.Random) -> tuple[float, float]:
    low = dice.randint(-9, 9) / dice.choice([1, 1, 4])
    high = low + dice.randint(1, 9)
    return dice.choice([(low, high), (low, low), (low, math.inf), (-math.inf, high)])


def random_variable(dice: random.Random) -> Variable:
    lower, upper = dice.choice([random_range(dice), random_range(dice), (0, math.inf), (-math.inf, math.inf)])
    general = Variable(float(np.floor(lower)), float(np.ceil(upper)), True)
    binary = Variable(*dice.choice([(0, 1), (0, 1), (0, 0), (1, 1)]), True)
    return dice.choice([Variable(lower, upper, False), Variable(lower, upper, False), general, binary])


def random_model(seed: int, objective_degree: int, row_degree: int, names: list[str] = NAMES) -> Plain:
    dice = random.Random(seed)
    names = dice.sample(names, dice.randint(1, 7))

    def function(degree: int) -> Function:
        linear = [(name,) for name in dice.sample(names, dice.randint(1, len(names)))]
        products = [tuple(sorted(dice.choices(names, k=2))) for _ in range(dice.randint(0, 4) if degree == 2 else 0)]
        monomials = products if products and dice.random() < 0.3 else linear + products
        return {monomial: random_number(dice) for monomial in monomials}

    objective = function(objective_degree) | {(): dice.choice([0.0, random_number(dice)])}
    ranges = [random_range(dice) for _ in range(dice.randint(0, 5))]
    rows = [Row(lower, function(row_degree), upper) for lower, upper in ranges]
    return Plain(dice.choice(["min", "max"]), objective, rows, {name: random_variable(dice) for name in names})


def functions_of(plain: Plain) -> list[Function]:
    return [plain.objective, *(row.function for row in plain.rows)]


def evaluate(function: Function, point: dict):
    return sum(coef * math.prod(point[name] for name in monomial) for monomial, coef in function.items())


def finite(value: float) -> float | None:
    return value if abs(value) < 1e20 else None


def slacks(plain: Plain, point: dict[str, float]) -> list[float]:
    """The slack of each finite limit. It is the same however a program names, orders, negates or splits the rows."""
    found = []
    for lower, function, upper in plain.rows:
        value = evaluate(function, point)
        found += [slack for slack in (value - lower, upper - value) if abs(slack) < 1e19]
    # A row that only fixes a program's own variable has no slack at all.
    return sorted(slack for slack in found if slack != 0)


def assert_same(found: Plain, expected: Plain) -> None:
    """Compare two models by their bounds, and by their functions at random points."""
    assert found.sense == expected.sense
    used = {name for function in functions_of(expected) for monomial in function for name in monomial}
    for name, variable in expected.variables.items():
        if name in used or name in found.variables:
            lower, upper, integer = found.variables[name]
            assert (finite(lower), finite(upper)) == (finite(variable.lower), finite(variable.upper)), name
            assert integer == variable.integer or lower == upper, name
    dice = random.Random(0)
    for _ in range(3):
        # A variable that a program adds carries a constant, so it is 1.
        point = dict.fromkeys(found.variables, 1.0) | {name: dice.uniform(1, 2) for name in expected.variables}
        values = [[evaluate(model.objective, point), *slacks(model, point)] for model in (found, expected)]
        np.testing.assert_allclose(*values, rtol=1e-10, atol=1e-7)


def from_model(model: Model) -> Plain:
    table = model.functions
    functions: list[Function] = [{(): constant} for constant in table.constant]
    for row, i, j, coef in zip(table.owners(), table.first, table.second, table.coef, strict=True):
        functions[row][(model.names[i],) if j == LINEAR else (model.names[i], model.names[j])] = coef
    rows = list(map(Row, model.row_lower, functions, model.row_upper))
    variables = map(Variable, model.lower, model.upper, model.integer)
    return Plain(model.sense, functions[0], rows[1:], dict(zip(model.names, variables, strict=True)))


def to_model(plain: Plain) -> Model:
    names, functions = tuple(plain.variables), functions_of(plain)
    terms = [
        (row, names.index(monomial[0]), names.index(monomial[1]) if monomial[1:] else LINEAR, coef)
        for row, function in enumerate(functions)
        for monomial, coef in function.items()
        if monomial
    ]
    lower, upper, integer = np.array(list(plain.variables.values()), dtype=float).T
    return Model(
        collect(*np.reshape(terms, (-1, 4)).T, [function.get((), 0.0) for function in functions]),
        np.array([-math.inf, *(row.lower for row in plain.rows)]),
        np.array([math.inf, *(row.upper for row in plain.rows)]),
        lower,
        upper,
        integer == 1,
        plain.sense,
        names,
        ("objective", *(f"row{k}" for k in range(len(plain.rows)))),
    )


def renamed(plain: Plain, new: dict[str, str]) -> Plain:
    def rename(function: Function) -> Function:
        return {tuple(new[name] for name in monomial): coef for monomial, coef in function.items()}

    rows = [row._replace(function=rename(row.function)) for row in plain.rows]
    variables = {new[name]: variable for name, variable in plain.variables.items() if name in new}
    return Plain(plain.sense, rename(plain.objective), rows, variables)


# Each writer saves a model and returns what the file should hold, under the program's own names.


def write_with_pulp(plain: Plain, path: str) -> Plain:
    import pulp

    problem = pulp.LpProblem("random", pulp.LpMinimize if plain.sense == "min" else pulp.LpMaximize)
    x = {
        name: problem.add_variable(name, finite(lower), finite(upper), "Integer" if integer else "Continuous")
        for name, (lower, upper, integer) in plain.variables.items()
    }
    objective = plain.objective | {(): 0.0}  # PuLP leaves the constant out of its files
    problem += evaluate(objective, x)
    for lower, function, upper in plain.rows:
        if lower == upper:
            problem += evaluate(function, x) == upper
            continue
        if lower > -math.inf:
            problem += evaluate(function, x) >= lower
        if upper < math.inf:
            problem += evaluate(function, x) <= upper
    (problem.writeLP if path.endswith(".lp") else problem.writeMPS)(path)
    return renamed(plain._replace(objective=objective), {name: variable.name for name, variable in x.items()})


def write_with_pyomo(plain: Plain, path: str) -> Plain:
    import pyomo.environ as pyo

    model, x = pyo.ConcreteModel(), {}
    for name, (lower, upper, integer) in plain.variables.items():
        domain = pyo.Reals if not integer else pyo.Binary if 0 <= lower <= upper <= 1 else pyo.Integers
        x[name] = pyo.Var(bounds=(finite(lower), finite(upper)), domain=domain)
        model.add_component(name, x[name])
    sense = pyo.minimize if plain.sense == "min" else pyo.maximize
    model.objective = pyo.Objective(expr=evaluate(plain.objective, x), sense=sense)
    model.rows = pyo.ConstraintList()
    for lower, function, upper in plain.rows:
        body = evaluate(function, x)
        model.rows.add(body == upper if lower == upper else (finite(lower), body, finite(upper)))
    _, key = model.write(path, io_options={"symbolic_solver_labels": True})
    symbols = model.solutions.symbol_map[key].byObject
    return renamed(plain, {name: symbols[id(variable)] for name, variable in x.items() if id(variable) in symbols})


def quiet_highs() -> highspy.Highs:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    return highs


def write_with_highs(plain: Plain, path: str) -> Plain:
    highs, names = quiet_highs(), list(plain.variables)
    kinds = highspy.HighsVarType
    # HiGHS's MPS files may omit the type of a free integer that is only in products, so such a variable gets a bound.
    linear = {monomial[0] for function in functions_of(plain) for monomial in function if len(monomial) == 1}
    for name, variable in plain.variables.items():
        if name not in linear and variable == (-math.inf, math.inf, True):
            plain.variables[name] = variable._replace(lower=-9.0)
    for name, (lower, upper, integer) in plain.variables.items():
        kind = kinds.kInteger if integer else kinds.kContinuous
        highs.addVariable(lower, upper, plain.objective.get((name,), 0.0), kind, name)
    for lower, function, upper in plain.rows:
        highs.addRow(lower, upper, len(function), [names.index(name) for (name,) in function], list(function.values()))
    hessian = np.zeros((len(names), len(names)))
    for monomial, coef in plain.objective.items():
        if len(monomial) == 2:
            i, j = sorted(map(names.index, monomial))
            hessian[i, j] = 2 * coef if i == j else coef
    columns, rows = np.nonzero(hessian)
    if len(rows):
        starts = np.searchsorted(columns, range(len(names)))
        highs.passHessian(
            len(names), len(rows), highspy.HessianFormat.kTriangular, starts, rows, hessian[columns, rows]
        )
    highs.changeObjectiveOffset(plain.objective[()])
    highs.changeObjectiveSense(highspy.ObjSense.kMinimize if plain.sense == "min" else highspy.ObjSense.kMaximize)
    highs.writeModel(path)
    return renamed(plain, dict(zip(names, highs.getLp().col_names_, strict=True)))


def quiet_scip():
    import pyscipopt

    scip = pyscipopt.Model()
    scip.hideOutput()
    return scip


def write_with_scip(plain: Plain, path: str) -> Plain:
    scip, x = quiet_scip(), {}
    for name, (lower, upper, integer) in plain.variables.items():
        kind = "C" if not integer else "B" if 0 <= lower <= upper <= 1 else "I"
        x[name] = scip.addVar(name, kind, finite(lower), finite(upper))
    scip.setObjective(evaluate(plain.objective, x), f"{plain.sense}imize")
    for lower, function, upper in plain.rows:
        body = evaluate(function, x)
        if lower == upper:
            scip.addCons(body == upper)
        elif math.isfinite(upper - lower) and body.degree() == 1:
            scip.addCons(lower <= (body <= upper))
        else:  # SCIP's MPS files omit the range of a quadratic row, so each side gets a row
            scip.addConss(
                [side for side, limit in [(body >= lower, lower), (body <= upper, upper)] if math.isfinite(limit)]
            )
    scip.writeProblem(path, verbose=False)
    return plain


def read_with_highs(path: str) -> Plain:
    highs = quiet_highs()
    assert highs.readModel(path) != highspy.HighsStatus.kError
    model = highs.getModel()
    lp, matrix, hessian = model.lp_, model.lp_.a_matrix_, model.hessian_
    names = lp.col_names_
    objective: Function = {(): lp.offset_} | {(name,): cost for name, cost in zip(names, lp.col_cost_, strict=True)}
    rows = [Row(lower, {}, upper) for lower, upper in zip(lp.row_lower_, lp.row_upper_, strict=True)]
    for j, name in enumerate(names):
        for k in range(matrix.start_[j], matrix.start_[j + 1]):
            rows[matrix.index_[k]].function[name,] = matrix.value_[k]
        for k in range(*hessian.start_[j : j + 2]) if j < hessian.dim_ else ():
            i = hessian.index_[k]
            objective[name, names[i]] = hessian.value_[k] / (2 if i == j else 1)
    integer = [kind == highspy.HighsVarType.kInteger for kind in lp.integrality_] or [False] * len(names)
    variables = dict(zip(names, map(Variable, lp.col_lower_, lp.col_upper_, integer), strict=True))
    return Plain("min" if lp.sense_ == highspy.ObjSense.kMinimize else "max", objective, rows, variables)


def scip_function(scip, row) -> Function:
    if row.isLinear():
        return {(name,): coef for name, coef in scip.getValsLinear(row).items()}
    products, squares, linear = scip.getTermsQuadratic(row)
    function: Function = {(x.name, y.name): coef for x, y, coef in products}
    for x, square, coef in squares:
        function |= {(x.name, x.name): square, (x.name,): coef}
    return function | {(x.name,): coef for x, coef in linear}


def read_with_scip(path: str) -> Plain:
    scip = quiet_scip()
    scip.readProblem(path)
    objective: Function = {(): scip.getObjoffset()} | {(x.name,): x.getObj() for x in scip.getVars()}
    rows = []
    for row in scip.getConss():
        function = scip_function(scip, row)
        if row.name in ("quadobj", "qmatrix"):  # SCIP moves the objective's quadratic part to a row of its own
            objective |= {monomial: objective.get(monomial, 0.0) + coef for monomial, coef in function.items()}
        else:
            rows.append(Row(scip.getLhs(row), function, scip.getRhs(row)))
    variables = {
        x.name: Variable(x.getLbOriginal(), x.getUbOriginal(), x.vtype() != "CONTINUOUS") for x in scip.getVars()
    }
    return Plain(scip.getObjectiveSense()[:3], objective, rows, variables)
