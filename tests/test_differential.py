"""The solver against a grid and against SCIP, on small random models and on disguises of them.

To run more of them: `RDC_QCQP_MODELS=10000 pytest tests/test_differential.py`.
"""

import os
from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import pytest
from small_models import disguised, feasible_grid, random_model, scip_point

import rdc_qcqp as rq

MODELS = int(os.environ.get("RDC_QCQP_MODELS", 300))


def check(model, shown, back, rivals):
    """Solve `shown`, a form of `model`. Each rival is a feasible point's minimised value, and how far to trust it."""
    boxed = np.isfinite(model.upper - model.lower).all()
    result = rq.solve(shown.problem(), node_limit=3000 if boxed else 40)
    bound = model.sign * result.bound
    assert all(bound <= value + doubt for value, doubt in rivals)
    if result.x is not None:
        point = back(result.x)[None].astype(np.longdouble)
        assert model.violations(point)[0] <= 1e-6
        assert result.objective == pytest.approx(model.exact_objective(back(result.x)), rel=1e-9, abs=1e-5)
    if result.status == "optimal":
        assert abs(result.objective - result.bound) <= max(1e-6, 1e-4 * abs(result.objective))
    if result.status == "unbounded":
        assert not boxed
        assert falls_with_the_box(model)
    if boxed:
        assert result.status in ("optimal", "infeasible")
    return result


def falls_with_the_box(model):
    values = []
    for radius in (30, 3000):
        cut = replace(model, lower=model.lower.clip(-radius), upper=model.upper.clip(max=radius))
        found = rq.solve(cut.problem(), node_limit=300).objective
        values.append(np.inf if found is None else model.sign * found)
    return values[1] < values[0] - 1


@pytest.mark.parametrize("seed", range(MODELS))
def test_agrees_with_the_oracles(seed):
    model = random_model(seed)
    on_grid = model.sign * model.values(feasible_grid(model))[:, 0]
    rivals = [(on_grid.min(), 0.0)] if len(on_grid) else []
    if find_spec("pyscipopt") and (x := scip_point(model)) is not None and model.violations(x[None])[0] < 1e-7:
        value = model.sign * model.values(x[None])[0, 0]
        rivals.append((value, 2e-3 + 1e-6 * abs(value)))  # a violation of 1e-7 can gain about its square root
    plain = check(model, model, lambda x: x, rivals)
    hidden = check(model, *disguised(model, seed), rivals)
    if plain.status == hidden.status == "optimal":
        assert hidden.objective == pytest.approx(plain.objective, rel=2e-4, abs=2e-2)
    assert {plain.status, hidden.status} not in ({"optimal", "infeasible"}, {"optimal", "unbounded"})
