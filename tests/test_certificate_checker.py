"""The checker against false and broken files."""

import copy
import gzip
import json
import math
import random
from fractions import Fraction
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rdc_qcqp as rq
from rdc_qcqp.certificate.checker import KINDS, Estimate, Facts, Rejected, combine, is_empty
from rdc_qcqp.certificate.verify import fingerprint
from rdc_qcqp.interfaces.cli import main
from rdc_qcqp.model.problem import unwrap, wrap

FIXTURES = Path(__file__).parent / "fixtures"
STORED = rq.read(FIXTURES / "certified.lp")
EXAMPLE = rq.paper.EXAMPLES[8].problem


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("certificates") / "proof.json"


@pytest.fixture(scope="module")
def verdict(path):
    def judge(problem, document):
        path.write_text(json.dumps(document))
        return rq.verify(problem, path)

    return judge


@pytest.fixture(scope="module")
def originals(path):
    """Problems to minimise, each with its exact optimum and an accepted certificate."""

    def solved(problem, optimum, **options):
        rq.solve(problem, certificate=path, **options)
        assert rq.verify(problem, path)
        return problem, optimum, json.loads(gzip.decompress(path.read_bytes()))

    Q = np.random.default_rng(0).integers(-9, 10, (4, 4))
    whole = rq.Problem(rq.Quadratic(Q), [rq.Constraint(rq.Quadratic(d=[1, 2, 3, 4]), 5, 9)], (-1, 3), True)
    best = min(whole.objective(x) for x in product(range(-1, 4), repeat=4) if whole.violation(x) == 0)
    return [
        solved(EXAMPLE, Fraction(-114, 11), method="paper"),
        solved(rq.paper.EXAMPLES[2].problem, Fraction(61, 9), method="paper"),
        solved(rq.paper.EXAMPLES[3].problem, Fraction(1, 2)),
        solved(whole, Fraction(best)),
        (STORED, Fraction(-7), json.loads((FIXTURES / "certificate_v1.json").read_text())),
    ]


@pytest.fixture
def document(originals):
    return copy.deepcopy(originals[1][2])


@pytest.fixture
def problem(originals):
    return originals[1][0]


def test_each_dropped_leaf_is_rejected(problem, document, verdict):
    nodes = document["nodes"]
    leaves = [k for k, node in enumerate(nodes) if "leaf" in node]
    assert len(leaves) > 10
    for k in leaves:
        assert not verdict(problem, document | {"nodes": nodes[:k] + nodes[k + 1 :]})
    assert "do not cover" in verdict(problem, document | {"nodes": nodes[:-1]}).reason
    assert "belongs to no box" in verdict(problem, document | {"nodes": [*nodes, nodes[-1]]}).reason


def test_a_raised_bound_is_rejected(originals, verdict):
    for problem, optimum, document in originals:
        for bound in (math.nextafter(float(optimum), math.inf), float(optimum) + 1, "inf"):
            report = verdict(problem, document | {"bound": bound})
            assert not report and report.bound is None and str(report).startswith("Rejected: node")


@pytest.mark.parametrize("flip", [lambda w, fact: [-w, fact], lambda w, fact: [w, fact ^ 1]], ids=["sign", "side"])
def test_each_flipped_multiplier_is_rejected(flip, problem, document, verdict):
    rows = [node["leaf"]["rows"] for node in document["nodes"] if node.get("leaf")]
    assert len(rows) > 10
    for terms in rows:
        for k, term in enumerate(terms):
            terms[k] = flip(*term)
            assert not verdict(problem, document)
            terms[k] = term


def test_each_widened_contraction_is_rejected(problem, document, verdict):
    moves = [move for node in document["nodes"] for _, ends in node["contractions"] for move in ends]
    assert len(moves) > 10
    for move in moves:
        end, value = move
        move[1] += -3 if end % 2 else 3
        assert not verdict(problem, document)
        move[1] = value


def test_a_contraction_is_held_to_the_last_digit(originals, verdict):
    document = copy.deepcopy(originals[-1][2])
    document["nodes"][0]["contractions"][0][1][0][1] = math.nextafter(2, 0)
    assert "cuts off more" in verdict(STORED, document).reason


@pytest.mark.parametrize(
    ("node", "division", "fault"),
    [(0, [1], "need not be at an end"), (0, [3, 1, 1.0000001], "gap"), (2, [0, -2, 0], "gap"), (2, [0], "at an end")],
)
def test_a_division_must_cover_its_box(node, division, fault, originals, verdict):
    document = copy.deepcopy(originals[-1][2])
    document["nodes"][node]["division"] = division
    assert fault in verdict(STORED, document).reason


def changed_models():
    model = unwrap(STORED)
    yield model._replace(upper=model.upper + [0, 0, 0, 0.01])
    yield model._replace(row_upper=model.row_upper + [0, 0.01, 0])
    yield model._replace(integer=np.zeros(4, dtype=bool))
    yield model._replace(functions=model.functions._replace(coef=model.functions.coef * 1.01))
    yield model._replace(sense="max")


@pytest.mark.parametrize("model", list(changed_models()))
def test_a_changed_model_is_rejected_even_with_its_own_fingerprint(model, originals, verdict):
    document = originals[-1][2]
    assert "another model" in verdict(wrap(model), document).reason
    assert verdict(wrap(model), document | {"model": fingerprint(model), "point": None}).reason.startswith("node")


def test_names_do_not_matter(originals, verdict):
    assert verdict(wrap(unwrap(STORED)._replace(names=tuple("abcd"))), originals[-1][2])


def test_the_point_is_assessed_exactly(originals, verdict):
    document = originals[-1][2] | {"point": [-1, 1.1, 0.9, 2], "objective": -6.9}
    assert 1.1 + 0.9 == 2 and "violates the model" in verdict(STORED, document).reason
    report = verdict(STORED, document | {"violation": 1e-15})
    assert report.violation == Fraction(1.1) + Fraction(0.9) - 2 > 0
    assert report.objective == -5 - 2 * Fraction(1.1) * Fraction(0.9)
    for point, violation in (([-1.25, 1, 1, 2], 0.25), ([-1, 1, 1, 2.5], 0.5), ([-1, -0.5, 2.5, 2], 0.5)):
        assert verdict(STORED, document | {"point": point, "objective": 0, "violation": 1}).violation == violation
    assert "objective is not as claimed" in verdict(STORED, originals[-1][2] | {"objective": -7.0005}).reason


def places(value):
    """Every list or object within a JSON value, with each of its keys."""
    for key in value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield value, key
        yield from places(value[key])


JUNK = [None, True, "inf", "1", [], {}, [[]], 0, 1, -1, 0.5, -0.0, 1e308, -1e308, 5e-324, 10**400, math.nan, math.inf]


def mutate(nodes, chance):
    everywhere = list(places(nodes))
    holder, key = chance.choice(everywhere)
    value, way = holder[key], chance.randrange(6)
    if way == 0:
        del holder[key]
    elif way == 1:
        holder[key] = copy.deepcopy(chance.choice(JUNK))
    elif way == 2 or type(value) not in (int, float) or not abs(value) < 1e300:
        alike = [other[at] for other, at in everywhere if type(other[at]) is type(value)]
        holder[key] = copy.deepcopy(chance.choice(alike))
    else:
        holder[key] = chance.choice([-value, value + 1, value - 1, 2 * value, value * 1.001, value * 0.999])


@settings(derandomize=True, max_examples=400, deadline=None, database=None)
@given(st.integers(1, 4), st.integers(0, 2**32), st.integers(1, 4), st.sampled_from([0, 1e-12, 1e-6, 1e-3, 1]))
def test_no_mutation_proves_a_bound_above_the_optimum(originals, verdict, which, seed, count, excess):
    problem, optimum, document = originals[which]
    document, chance = copy.deepcopy(document), random.Random(seed)
    for _ in range(count):
        if document["nodes"]:
            mutate(document["nodes"], chance)
    if excess:
        document["bound"] = float(optimum) + excess
    report = verdict(problem, document)
    assert not report or report.bound <= optimum


def test_no_accepted_term_is_positive_at_a_counterexample():
    """Random terms, most of them invalid, against all feasible points of a small grid."""
    chance, facts = random.Random(0), Facts(unwrap(STORED))
    facts.suppose_below(5.0)
    grid = product(range(-3, 4), (0, 0.5, 2), (0, 0.5, 2))
    points = [x for k, a, e in grid if STORED.violation(x := (k, a, 2 - a, e)) == 0 and STORED.objective(x) < 5]
    points = [[int(value * facts.one) for value in (*x, 1)] for x in points]

    def number():
        return chance.choice(
            [chance.randint(-2, 14), chance.randint(-1, 3), chance.randint(-1, 1), chance.randint(-4, 4) / 2]
        )

    lengths, accepted = {"rows": 1, "products": 2, "multiples": 3, "parabolas": 3, "triangles": 5}, set()
    for kind in [*KINDS] * 1500:
        about = [number() for _ in range(lengths.get(kind, 0))]
        about = about or [[[number(), number(), number(), [number()] * chance.randint(0, 2)] for _ in range(2)]]
        try:
            p = combine(facts, {kind: [[number(), *about]]})
        except Rejected:
            continue
        accepted.add(kind)
        for x in points:
            linear = sum(coef * x[j] for j, coef in p.linear.items())
            assert p.constant + linear + sum(coef * x[i] * x[j] for (i, j), coef in p.products.items()) <= 0
    assert accepted == set(KINDS)


def test_no_excluded_slice_holds_a_point_that_meets_the_row():
    """One random row on boxes with integer and unbounded ranges, against a grid of points."""
    chance, excluded = random.Random(0), 0
    grid = [-1000, *np.arange(-4, 4.5, 0.5), 1000]
    for _ in range(400):
        Q, d = [chance.choices([-2, -1, 0, 0, 0, 1, 2], k=2) for _ in range(2)], chance.choices(range(-4, 5), k=2)
        bounds = chance.choices([-np.inf, -3, -1, 0, 1], k=2), chance.choices([1, 2, 3, np.inf], k=2)
        bounds = bounds if chance.random() < 0.5 else (np.negative(bounds[1]), np.negative(bounds[0]))
        row = rq.Constraint(rq.Quadratic(Q, d), upper=chance.randint(-6, 3))
        problem = rq.Problem(rq.Quadratic(d=[0, 0]), [row], bounds, chance.choices([0, 1], k=2))
        points = np.array(list(product(grid, grid)))
        inside = (bounds[0] <= points) & (points <= bounds[1]) & ((points % 1 == 0) | ~problem.integrality)
        points = points[inside.all(axis=1) & (((points @ Q + d) * points).sum(axis=1) <= row.upper)]
        facts = Facts(unwrap(problem))
        estimate = Estimate(facts.polynomial(7), facts.box)
        assert not len(points) or not any(is_empty(facts.box, estimate, j) for j in (None, 0, 1))
        for end, value in product(range(4), grid[1:-1]):
            if estimate.excludes(end, int(2 * value) * facts.one // 2):
                x = points[:, end // 2]
                assert not (x > value if end % 2 else x < value).any()
                excluded += bounds[0][end // 2] < value < bounds[1][end // 2]
    assert excluded > 1000


GOOD = (FIXTURES / "certificate_v1.json").read_bytes()


@pytest.mark.parametrize(
    ("data", "fault"),
    [
        (b"", "not valid JSON"),
        (b"\xff\xfe\xfd", "not valid JSON"),
        (GOOD[:-20], "not valid JSON"),
        (b"[" * 100_000, "nested too deeply"),
        (b"[1]", "no certificate"),
        (gzip.compress(GOOD)[:-30], "damaged or truncated"),
        (GOOD.replace(b'"version": 1', b'"version": 3'), "only versions 1 and 2"),
        (GOOD.replace(b'"version": 1', b'"version": true'), "only versions 1 and 2"),
        (GOOD.replace(b'"violation"', b'"other"'), "has no 'violation'"),
        (GOOD.replace(b"-7.001", b"NaN"), "finite number"),
        (GOOD.replace(b"-7.001", b"-1e999999999"), "finite number"),
        (GOOD.replace(b"-7.001", b'"-inf"'), "nodes, but no bound"),
        (GOOD.replace(b"-7.001", b"9" * 5000), "4,000 digits"),
        (GOOD.replace(b"[[1, 9]]", b"[[true, 9]]"), "finite number"),
        (GOOD.replace(b"[0, -1, 0]", b"[false, -1, 0]"), "index"),
        (GOOD.replace(b"[0, -1, 0]", b"[-4, -1, 0]"), "index"),
        (GOOD.replace(b"[0, -1, 0]", b"[0, -1]"), "node 2 is malformed"),
        (GOOD.replace(b"[-1, 1, 1, 2]", b"[-1, 1, 1]"), "a value for each variable"),
        (GOOD.replace(b"parabolas", b"oracles"), "unknown kind"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_broken_file_is_rejected(data, fault, path):
    path.write_bytes(data)
    report = rq.verify(STORED, path)
    assert not report and not report.accepted and fault in report.reason


@pytest.mark.parametrize(
    ("limit", "value", "fault"),
    [
        ("verify.MOST_BYTES", 500, "unpacks to more than"),
        ("verify.MOST_LISTS", 20, "lists and objects"),
        ("checker.MOST_BITS", 1000, "too large"),
    ],
)
def test_a_file_past_a_limit_is_rejected(limit, value, fault, path, monkeypatch):
    path.write_bytes(gzip.compress(GOOD))
    assert rq.verify(STORED, path)
    monkeypatch.setattr(f"rdc_qcqp.certificate.{limit}", value)
    assert fault in rq.verify(STORED, path).reason


def test_a_missing_file_is_an_error(tmp_path):
    for missing in (tmp_path / "absent.json.gz", tmp_path):
        with pytest.raises(rq.FormatError, match="cannot read"):
            rq.verify(STORED, missing)


def test_the_exit_codes(tmp_path, capsys):
    model, proof = str(FIXTURES / "certified.lp"), tmp_path / "proof.json.gz"
    assert main(["solve", model, "--certificate", str(proof)]) == 0
    assert main(["verify", model, str(proof)]) == 0 and "Accepted" in capsys.readouterr().out
    proof.write_bytes(GOOD.replace(b"-7.001", b"-6.999"))
    assert main(["verify", model, str(proof)]) == 1
