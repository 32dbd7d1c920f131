"""Build a problem from functions whose terms name their variables."""

from typing import NamedTuple

from scipy.sparse import coo_array

import rdc_qcqp as rq

Terms = dict[tuple[str, ...], float]  # coefficients, by the variables that they multiply: none, one or two
Bounds = dict[str, tuple[float, float]]


class Row(NamedTuple):
    """The constraint `lower <= terms <= upper`."""

    name: str
    terms: Terms
    lower: float | None
    upper: float | None


def add(total: Terms, terms: Terms, factor: float = 1.0) -> None:
    """Add `factor` times `terms` to `total`."""
    for names, coefficient in terms.items():
        total[names] = total.get(names, 0.0) + factor * coefficient


def quadratic(terms: Terms, places: dict[str, int]) -> rq.Quadratic:
    size = len(places)
    linear, first, second, products = [0.0] * size, [], [], []
    for names, coefficient in terms.items():
        if unknown := [name for name in names if name not in places]:
            raise ValueError(f"{unknown[0]} is not a variable of the model")
        if len(names) == 1:
            linear[places[names[0]]] = coefficient
        elif len(names) == 2:
            first.append(places[names[0]])
            second.append(places[names[1]])
            products.append(coefficient)
    return rq.Quadratic(coo_array((products, (first, second)), shape=(size, size)), linear, terms.get((), 0.0))


def in_order_of_use(functions: list[Terms], bounds: Bounds) -> list[str]:
    """The variables as an LP file would first name them, linear terms before products. The order affects a search."""
    used = [name for terms in functions for names in sorted(terms, key=len) if terms[names] for name in names]
    return [name for name in dict.fromkeys([*used, *bounds]) if name in bounds]


def minimisation(objective: Terms, rows: list[Row], bounds: Bounds) -> rq.Problem:
    """The problem of minimising `objective` over the variables of `bounds`."""
    names = in_order_of_use([objective, *(row.terms for row in rows)], bounds)
    places = {name: place for place, name in enumerate(names)}
    constraints = [rq.Constraint(quadratic(row.terms, places), row.lower, row.upper, row.name) for row in rows]
    lower, upper = zip(*(bounds[name] for name in names), strict=True)
    return rq.Problem(quadratic(objective, places), constraints, bounds=(lower, upper), names=names)
