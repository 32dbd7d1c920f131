"""AC optimal power flow in rectangular coordinates, from a MATPOWER case of PGLib-OPF.

Bus i has the voltage `ei + j fi`. Generator k gives `pgk + j qgk`. Branch k draws `pak + j qak` from its first bus and
`pbk + j qbk` from its second. Generators and branches count from 0, those out of service included. Power is per unit.
"""

import cmath
import math
import re
from typing import NamedTuple

from named_terms import Bounds, Row, Terms, add, minimisation

import rdc_qcqp as rq

REFERENCE_BUS = 3
POLYNOMIAL_COST = 2


class Grid(NamedTuple):
    """A model under construction. `outflows` holds, by the name of its row, the power that leaves each bus."""

    base: float
    cost: Terms
    rows: list[Row]
    bounds: Bounds
    outflows: dict[str, Terms]


def field(text: str, name: str) -> list[list[float]]:
    """The rows of the matrix, or the number, `mpc.name`."""
    found = re.search(rf"mpc\.{name}\s*=\s*(?:\[([^\]]*)\]|([^;\[]+);)", text)
    if not found:
        raise ValueError(f"the case has no mpc.{name}")
    lines = re.split(r"[;\n]", found[1] or found[2] or "")
    return [[float(word) for word in line.split()] for line in lines if line.strip()]


def squared_size(real: str, imaginary: str) -> Terms:
    return {(real, real): 1.0, (imaginary, imaginary): 1.0}


def squared_voltage(bus: int) -> Terms:
    return squared_size(f"e{bus}", f"f{bus}")


def voltage_product(near: int, far: int, real: float, imaginary: float) -> Terms:
    """A weighted sum of the real and imaginary parts of V[near] conj(V[far])."""
    e, f, far_e, far_f = f"e{near}", f"f{near}", f"e{far}", f"f{far}"
    return {(e, far_e): real, (f, far_f): real, (f, far_e): imaginary, (e, far_f): -imaginary}


def add_bus(grid: Grid, entry: list[float]) -> None:
    bus, most, least = int(entry[0]), entry[11], entry[12]
    is_reference = entry[1] == REFERENCE_BUS
    grid.bounds[f"e{bus}"] = (least, most) if is_reference else (-most, most)
    grid.bounds[f"f{bus}"] = (0.0, 0.0) if is_reference else (-most, most)
    grid.rows.append(Row(f"vmax{bus}", squared_voltage(bus), None, most**2))
    grid.rows.append(Row(f"vmin{bus}", squared_voltage(bus), least**2, None))
    for kind, shunt in (("active", entry[4]), ("reactive", -entry[5])):
        grid.outflows[f"{kind}{bus}"] = dict.fromkeys(squared_voltage(bus), shunt / grid.base)


def connect(grid: Grid, bus: int, label: str, sign: float) -> None:
    """Let the power of a generator or of a branch's end leave `bus`, or with a `sign` of -1 enter it."""
    add(grid.outflows[f"active{bus}"], {(f"p{label}",): sign})
    add(grid.outflows[f"reactive{bus}"], {(f"q{label}",): sign})


def add_generator(grid: Grid, number: int, entry: list[float], cost: list[float]) -> None:
    if cost[0] != POLYNOMIAL_COST or cost[3] != 3:
        raise ValueError(f"the cost of generator {number} is not a polynomial with three coefficients")
    power = f"pg{number}"
    grid.bounds[power] = (entry[9] / grid.base, entry[8] / grid.base)
    grid.bounds[f"qg{number}"] = (entry[4] / grid.base, entry[3] / grid.base)
    add(grid.cost, {(power, power): cost[4] * grid.base**2, (power,): cost[5] * grid.base, (): cost[6]})
    connect(grid, int(entry[0]), f"g{number}", -1.0)


def add_end(grid: Grid, label: str, near: int, far: int, own: complex, mutual: complex, rating: float) -> None:
    """One end of a branch, which draws the power `own |V[near]|^2 + mutual V[near] conj(V[far])`."""
    active = voltage_product(near, far, mutual.real, -mutual.imag)
    reactive = voltage_product(near, far, mutual.imag, mutual.real)
    for flow, terms, weight in ((f"p{label}", active, own.real), (f"q{label}", reactive, own.imag)):
        add(terms, squared_voltage(near), weight)
        grid.rows.append(Row(f"d{flow}", terms | {(flow,): -1.0}, 0.0, 0.0))
        grid.bounds[flow] = (-rating, rating)
    grid.rows.append(Row(f"rate{label}", squared_size(f"p{label}", f"q{label}"), None, rating**2))
    connect(grid, near, label, 1.0)


def add_branch(grid: Grid, number: int, entry: list[float]) -> None:
    first, second, rating = int(entry[0]), int(entry[1]), entry[5] / grid.base
    if rating <= 0 or not -90 < entry[11] < entry[12] < 90:
        raise ValueError(f"branch {number} needs a rating, and angle limits within 90 degrees")
    series = (1 / complex(entry[2], entry[3])).conjugate()
    own, ratio = series - 0.5j * entry[4], entry[8] or 1.0
    tap = cmath.rect(ratio, math.radians(entry[9]))
    add_end(grid, f"a{number}", first, second, own / ratio**2, -series / tap, rating)
    add_end(grid, f"b{number}", second, first, own, -series / tap.conjugate(), rating)
    least, most = (math.tan(math.radians(angle)) for angle in entry[11:13])
    grid.rows.append(Row(f"angle_up{number}", voltage_product(first, second, -most, 1.0), None, 0.0))
    grid.rows.append(Row(f"angle_low{number}", voltage_product(first, second, -least, 1.0), 0.0, None))


def add_balances(grid: Grid, entry: list[float]) -> None:
    for kind, demand in (("active", entry[2]), ("reactive", entry[3])):
        name, limit = f"{kind}{int(entry[0])}", -demand / grid.base
        grid.rows.append(Row(name, grid.outflows[name], limit, limit))


def grid_problem(text: str) -> rq.Problem:
    """The model of the case in `text`. A fixed cost multiplies the variable `Constant`, which is fixed at 1."""
    text = re.sub(r"%.*", "", text)
    grid, buses = Grid(field(text, "baseMVA")[0][0], {}, [], {}, {}), field(text, "bus")
    for entry in buses:
        add_bus(grid, entry)
    for number, (entry, cost) in enumerate(zip(field(text, "gen"), field(text, "gencost"), strict=True)):
        if entry[7] > 0:
            add_generator(grid, number, entry, cost)
    for number, entry in enumerate(field(text, "branch")):
        if entry[10] > 0:
            add_branch(grid, number, entry)
    for entry in buses:
        add_balances(grid, entry)
    if fixed_cost := grid.cost.pop((), 0.0):
        grid.cost[("Constant",)], grid.bounds["Constant"] = fixed_cost, (1.0, 1.0)
    return minimisation(grid.cost, grid.rows, grid.bounds)
