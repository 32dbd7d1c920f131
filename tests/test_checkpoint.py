"""Saving a search, and resuming it."""

import errno
import gzip
import hashlib
import json
import os
import random
import shutil
from pathlib import Path

import numpy as np
import pytest
from long_runs import assert_proved, corners, posix_only, script, spread, wait_until

import rdc_qcqp as rq
from rdc_qcqp.interfaces.cli import main
from rdc_qcqp.runs import resume

PROBLEM, OPTIMUM = corners(5)
FIXTURE = Path(__file__).parent / "fixtures" / "checkpoint_v1.json"  # PROBLEM after 15 nodes of the paper's method


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.checkpoint"


@pytest.mark.parametrize("methods", [["paper"], ["auto"], ["paper", "auto"], ["auto", "paper", "auto", "auto"]])
def test_a_search_in_instalments(path, methods):
    problem, last = spread(4), None
    for run in range(1, 13):
        result = rq.solve(problem, methods[run % len(methods)], gap=1e-4, node_limit=5 * run, checkpoint=path)
        assert result.bound >= 1 - 1e-9 and (result.status == "optimal" or result.nodes == 5 * run)
        assert last is None or (result.bound <= last.bound and result.iterations >= last.iterations)
        assert last is None or last.objective is None or result.objective >= last.objective
        last = result
    assert_proved(final := rq.solve(problem, checkpoint=path), 1)

    again = rq.solve(problem, checkpoint=path, time_limit=0)
    assert (again.status, again.nodes, again.bound) == ("optimal", final.nodes, final.bound)
    assert again.values == final.values


def test_the_time_limit_is_the_new_calls(path):
    first = rq.solve(spread(14), "paper", time_limit=0.3, checkpoint=path)
    second = rq.solve(spread(14), "paper", time_limit=0.3, checkpoint=path)
    assert first.status == second.status == "time_limit" and second.nodes > first.nodes and second.seconds >= 0.3


@pytest.mark.parametrize("method", ["paper", "auto"])
def test_format_1_still_opens(path, method):
    shutil.copy(FIXTURE, path)
    saved = rq.solve(PROBLEM, method, checkpoint=path, time_limit=0)
    assert (saved.status, saved.nodes, saved.iterations) == ("time_limit", 15, 7)
    assert -np.inf < saved.bound < OPTIMUM <= saved.objective
    assert_proved(rq.solve(PROBLEM, method, checkpoint=path), OPTIMUM)


def test_a_tighter_gap_is_proved_afresh(path):
    rough = rq.solve(PROBLEM, "paper", gap=0.5, checkpoint=path)
    assert rough.status == "optimal" and rough.gap > 0.1
    with pytest.warns(RuntimeWarning, match="again from the root"):
        fine = rq.solve(PROBLEM, "paper", checkpoint=path)
    assert_proved(fine, OPTIMUM)
    assert fine.nodes > rough.nodes


@pytest.mark.parametrize("node_limit", [2, None])
def test_a_point_that_fails_a_tighter_tolerance_is_dropped(path, node_limit):
    hyperbola = rq.Problem(rq.Quadratic(np.eye(2)), [rq.Constraint(rq.Quadratic([[0, 1], [0, 0]]), 4)], (0, 10))
    loose = rq.solve(hyperbola, "paper", feasibility_tol=0.5, x0=[1.9, 1.9], node_limit=node_limit, checkpoint=path)
    assert loose.objective < 7.3
    with pytest.warns(RuntimeWarning, match="again from the root"):
        assert_proved(rq.solve(hyperbola, checkpoint=path), 8)


@pytest.mark.parametrize("status", ["infeasible", "unbounded"])
def test_other_verdicts_are_kept(path, status):
    rows = [rq.Constraint(rq.Quadratic([[1]]), upper=-1)] * (status == "infeasible")
    problem = rq.Problem(rq.Quadratic([[-1]]), rows)
    first, again = rq.solve(problem, checkpoint=path), rq.solve(problem, checkpoint=path, time_limit=0)
    assert first.status == again.status == status and first.message == again.message


def rewritten(change):
    """The fixture with a change to its search, and a checksum to match."""
    document = json.loads(FIXTURE.read_text())
    change(document["search"])
    document["sha256"] = hashlib.sha256(json.dumps(document["search"], separators=(",", ":")).encode()).hexdigest()
    return json.dumps(document).encode()


@pytest.mark.parametrize(
    ("damage", "complaint"),
    [
        (lambda text: b"", "not a checkpoint"),
        (lambda text: b"[" * 100_000, "not a checkpoint"),
        (lambda text: b"\x80\x04N.", "not a checkpoint"),
        (lambda text: gzip.compress(text)[:-20], "damaged"),
        (lambda text: text.replace(b'"version": 1', b'"version": 2'), "version 2"),
        (lambda text: text.replace(b'"nodes": 15', b'"nodes": 16'), "checksum"),
        (lambda text: rewritten(lambda search: search["boxes"]["label"].pop()), "damaged"),
        (lambda text: rewritten(lambda search: search.update(settled="nan")), "damaged"),
        (lambda text: rewritten(lambda search: search.update(boxes=None)), "damaged"),
    ],
)
def test_a_damaged_file_is_refused_and_left_untouched(path, damage, complaint):
    path.write_bytes(data := damage(FIXTURE.read_bytes()))
    with pytest.raises(rq.FormatError, match=f"run.checkpoint.*{complaint}"):
        rq.solve(PROBLEM, "paper", checkpoint=path)
    assert path.read_bytes() == data


def test_no_flipped_bit_changes_what_is_resumed(path):
    whole, chooser = rq.solve(PROBLEM, "paper", node_limit=15, checkpoint=path), random.Random(0)
    good, refused = path.read_bytes(), 0
    for _ in range(100):
        data = bytearray(good)
        data[chooser.randrange(len(data))] ^= 1 << chooser.randrange(8)
        path.write_bytes(data)
        try:
            assert rq.solve(PROBLEM, "paper", checkpoint=path, time_limit=0).bound == whole.bound
        except rq.FormatError:
            refused += 1
    assert refused > 90


def test_another_models_file_is_refused_and_left_untouched(path):
    shutil.copy(FIXTURE, path)
    with pytest.raises(rq.FormatError, match="another model"):
        rq.solve(corners(4)[0], checkpoint=path)
    assert path.read_bytes() == FIXTURE.read_bytes()


@pytest.mark.parametrize("option", ["checkpoint", "certificate"])
def test_a_bad_path_is_refused_before_the_search(tmp_path, option):
    for path in (tmp_path / "absent" / "file", tmp_path, 3):
        with pytest.raises(rq.FormatError):
            rq.solve(PROBLEM, "paper", callback=pytest.fail, **{option: path})
    with pytest.raises(rq.OptionError, match="different files"):
        rq.solve(PROBLEM, checkpoint=tmp_path / "file", certificate=str(tmp_path / "." / "file"))


def test_a_full_disk_loses_neither_the_checkpoint_nor_the_result(path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    proof = path.with_name("proof.json.gz")
    rq.solve(PROBLEM, "paper", node_limit=9, checkpoint=path, certificate=proof)
    before = {file: file.read_bytes() for file in path.parent.iterdir()}
    monkeypatch.setattr(os, "fsync", full)
    monkeypatch.setattr(resume, "FIRST_SAVE", 0.0)
    with pytest.warns(RuntimeWarning, match="No space left") as warned:
        assert_proved(result := rq.solve(PROBLEM, "paper", checkpoint=path, certificate=proof), OPTIMUM)
    assert result.certified is False and {warning.filename for warning in warned} == {__file__}
    assert len(warned) == 2 and {file: file.read_bytes() for file in path.parent.iterdir()} == before


@posix_only
@pytest.mark.parametrize("moment", ["searching", "writing"])
def test_kill_9(path, moment):
    body = f"""
import os, time
from rdc_qcqp.runs import resume
resume.FIRST_SAVE, saves, nodes = 0.05, [], [0]

def stall(here):
    if here == {moment!r} and sum(saves) >= 2:
        print(here)
        time.sleep(100)

os.fsync = lambda descriptor: saves.append(nodes[-1] > 0) or stall("writing")
watch = lambda now: nodes.append(now.nodes) or stall("searching")
rq.solve(spread(14), "paper", checkpoint="run.checkpoint", callback=watch)
"""
    with script(path.parent, body) as process:
        assert process.stdout.readline() == f"{moment}\n"
        process.kill()
        wait_until(lambda: process.poll() is not None)
    saved = rq.solve(spread(14), "paper", checkpoint=path, time_limit=0)
    later = rq.solve(spread(14), "paper", checkpoint=path, node_limit=saved.nodes + 5)
    assert later.nodes == saved.nodes + 5 > 5 and saved.bound >= later.bound >= 1 / 9


@pytest.mark.parametrize("method", ["paper", "auto"])
def test_a_certificate_spans_the_runs(path, method):
    problem, proof = (PROBLEM if method == "paper" else spread(4)), path.with_name("proof.json.gz")
    for node_limit in (3, 10, None):
        result = rq.solve(problem, method, node_limit=node_limit, checkpoint=path, certificate=proof)
        report = rq.verify(problem, proof)
        assert report.accepted and float(report.bound) == pytest.approx(result.bound)
    assert result.status == "optimal"
    with pytest.warns(RuntimeWarning, match="start of a certificate"):
        rq.solve(problem, method, checkpoint=path)
    with pytest.raises(rq.OptionError, match="made without a certificate"):
        rq.solve(problem, method, checkpoint=path, certificate=proof)


def test_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rq.write(PROBLEM, "model.lp")
    rq.write(corners(4)[0], "other.lp")
    line = "solve model.lp --method paper --json --checkpoint run --certificate proof"
    for extra, status in ((" --node-limit 9", "node_limit"), (" --workers 2", "optimal")):
        assert main((line + extra).split()) == 0 and json.loads(capsys.readouterr().out)["status"] == status
    assert main(["verify", "model.lp", "proof"]) == 0 and "Accepted" in capsys.readouterr().out
    assert main(["verify", "other.lp", "proof"]) == 1 and "Rejected" in capsys.readouterr().out
    for bad in ("verify model.lp absent", "solve other.lp --checkpoint run", "solve model.lp --certificate model.lp"):
        assert main(bad.split()) == 2 and capsys.readouterr().err.startswith("rdc-qcqp: error")
