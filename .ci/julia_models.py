"""The random quadratic models of MINLPLib.jl. Their JuMP files are read as text, and never run."""

import math
import re
from collections import deque

from named_terms import Bounds, Row, Terms, add, minimisation

import rdc_qcqp as rq

TOKEN = re.compile(r"x\[\d+\]|\d+\.?\d*(?:[eE][-+]?\d+)?|\S")
VARIABLES = re.compile(r"x_Idx = Any\[(.*)\]")
BOUND = re.compile(r"set_(lower|upper)_bound\(x\[(\d+)\], (\S+)\)")
CONSTRAINT = re.compile(r"@(?:NL)?constraint\(m, (\w+), (.*) (<=|>=|==) (\S+)\)")
OBJECTIVE = re.compile(r"@objective\(m, Min, x\[(\d+)\]\)")
FRAME = {"", "using JuMP", "m = Model()", "@variable(m, x[x_Idx])", "m = m"}


def multiplied(left: Terms, right: Terms) -> Terms:
    product: Terms = {}
    for names, coefficient in left.items():
        add(product, {tuple(sorted(names + others)): value for others, value in right.items()}, coefficient)
    if any(len(names) > 2 for names in product):
        raise ValueError("a term is not quadratic")
    return product


def read_factor(tokens: deque[str]) -> Terms:
    token = tokens.popleft()
    if token == "(":
        return read_sum(tokens)
    if token.startswith("x["):
        return {(f"x{token[2:-1]}",): 1.0}
    if not token[0].isdigit():
        raise ValueError(f"expected a number, a variable or a bracket, but found {token!r}")
    return {(): float(token)}


def read_sum(tokens: deque[str]) -> Terms:
    """The sum of products that `tokens` starts with. Takes its closing bracket too."""
    total: Terms = {}
    token = tokens.popleft() if tokens[0] in ("+", "-") else "+"
    while token in ("+", "-"):
        sign, product = -1.0 if token == "-" else 1.0, read_factor(tokens)
        while (token := tokens.popleft()) == "*":
            product = multiplied(product, read_factor(tokens))
        add(total, product, sign)
    if token != ")":
        raise ValueError(f"expected +, -, * or a closing bracket, but found {token!r}")
    return total


def read_row(name: str, function: str, relation: str, limit: str) -> Row:
    if function.count("(") != function.count(")"):
        raise ValueError(f"the brackets of {name} do not match")
    terms = read_sum(tokens := deque([*TOKEN.findall(function), ")"]))
    if tokens:
        raise ValueError(f"the brackets of {name} do not match")
    return Row(name, terms, None if relation == "<=" else float(limit), None if relation == ">=" else float(limit))


def without_variable(goal: str, rows: list[Row], bounds: Bounds) -> rq.Problem:
    """The problem of minimising the free variable `goal`, which is replaced by the one equation that defines it."""
    using = [row for row in rows if any(goal in names for names in row.terms)]
    if len(using) != 1 or bounds.get(goal) != (-math.inf, math.inf):
        raise ValueError(f"the objective {goal} must be free, and occur in one row")
    _, terms, lower, upper = definition = using[0]
    if lower is None or lower != upper or terms.get((goal,)) != 1:
        raise ValueError(f"{definition.name} does not define the objective {goal}")
    objective: Terms = {(): lower}
    add(objective, {names: value for names, value in terms.items() if names != (goal,)}, -1.0)
    others = [row for row in rows if row is not definition]
    return minimisation(objective, others, {name: limits for name, limits in bounds.items() if name != goal})


def julia_problem(text: str) -> rq.Problem:
    """The model in `text`. A line that is not understood is an error, since it might change the model."""
    bounds: Bounds = {}
    rows, goal = [], ""
    for line in (line.partition("#")[0].strip() for line in text.splitlines()):
        if found := VARIABLES.fullmatch(line):
            bounds = {f"x{int(index)}": (-math.inf, math.inf) for index in found[1].split(",")}
        elif found := BOUND.fullmatch(line):
            lower, upper = bounds[name := f"x{found[2]}"]
            bounds[name] = (float(found[3]), upper) if found[1] == "lower" else (lower, float(found[3]))
        elif found := CONSTRAINT.fullmatch(line):
            rows.append(read_row(*found.groups()))
        elif found := OBJECTIVE.fullmatch(line):
            goal = f"x{found[1]}"
        elif line not in FRAME:
            raise ValueError(f"cannot read the line {line[:60]!r}")
    if not goal:
        raise ValueError("the file has no objective")
    return without_variable(goal, rows, bounds)
