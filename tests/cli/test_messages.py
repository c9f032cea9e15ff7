"""Units, warnings and recordings."""

import json
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

import rbwave
from examples import string, train_quietly
from matrix_examples import rod
from rbwave.truth.accuracy.echoes import echoing_walls
from rbwave.truth.mesh_note import mesh_note
from rbwave.truth.very_weak.very_weak_truth import VeryWeakTruth

PULSE = """
units = { length = "mm", time = "us" }
domain = { size = 1.0, duration = 1.0 }
medium = { speed = [0.8, 1.2] }
initial.displacement = { shape = "gaussian", center = 0.37, width = 0.06 }
receiver = [{ name = "left", center = 0.2, width = 0.03 }]
discretization = { cells = 24, steps = 32, degree = 6 }
"""
CLOSED = PULSE.replace("duration = 1.0", 'duration = 1.0, boundary = "dirichlet"')
COARSE = "mesh is too coarse"


@pytest.mark.parametrize(
    ("wave", "trace", "tol", "named"),
    [(0.049, 0.049, 0, ""), (0.06, 0, 1e-3, "wave"), (0.09, 0.09, 1e-2, ""), (0.01, 0.2, 1e-2, "trace 'a'")],
)
def test_the_rule_for_a_coarse_mesh(wave, trace, tol, named):
    note = mesh_note(wave, "series", {"a": trace, "b": 0.0}, tol)
    assert [part for part in ("wave", "trace 'a'") if f"the {part} is off" in note] == [named] * bool(named)


def test_a_coarse_mesh_is_named_wherever_results_are(call):
    Path("p.toml").write_text(CLOSED.replace("cells = 24, steps = 32, degree = 6", "cells = 8, steps = 8, degree = 2"))
    status, out, err = call("solve", "p.toml", "c=1", "--json", "--traces", "solved.svg")
    assert status == 0 and err.count(COARSE) == 1 and json.loads(out)["trace_discretization_error"]["left"] > 0.1
    assert COARSE in call("train", "p.toml", "-o", "m.h5", "--keep-basis")[1] and COARSE in call("info", "m.h5")[1]
    for words in (["query", "m.h5", "c=1", "--traces", "asked.svg", "--field", "u.npz"], ["certify", "m.h5"]):
        status, _, err = call(*words)
        assert status == 0 and err.count(COARSE) == 1
    assert all(COARSE in Path(name).read_text() for name in ("solved.svg", "asked.svg"))
    assert COARSE in str(np.load("u.npz")["note"])


def test_a_solution_measures_its_error_only_to_show_it(monkeypatch, tmp_path):
    with monkeypatch.context() as patch:
        patch.setattr(VeryWeakTruth, "pde_error", lambda *_: pytest.fail("measured"))
        solution = rbwave.solve(string(receiver=[]).with_mesh(8, 8, degree=2), c=1.0)
        assert solution.field.at([0.3], [0.1]).shape == (1, 1)
    solution.field.save(tmp_path / "u.npz")
    assert COARSE in str(np.load(tmp_path / "u.npz")["note"])


def test_units_and_recordings(call):
    Path("p.toml").write_text(CLOSED)
    _, out, err = call("train", "p.toml", "-o", "m.h5")
    assert "[0.8, 1.2] mm/us" in out and "at N = 1," in out and "each trace" in out and COARSE not in out + err
    assert "c (mm/us)" in call("query", "m.h5", "c=1")[1]
    call("query", "m.h5", "c=0.9:1:2", "-o", "out.csv", "--traces", "all.csv")
    assert Path("all.csv").read_text().startswith("c (mm/us),t (us),left\n")
    assert [each["parameters"] for each in json.loads(call("query", "m.h5", "--from", "out.csv", "--json")[1])] == [
        {"c": 0.9},
        {"c": 1.0},
    ]
    expected = rbwave.load("m.h5").traces(c=1.0)
    for words in (["query", "m.h5", "t.wav"], ["query", "m.h5", "t.npz"], ["solve", "p.toml", "t.csv"]):
        assert call(*words[:2], "c=1", "--traces", words[2])[::2] == (0, "")
        found = rbwave.read_traces(words[2])
        np.testing.assert_allclose(found.times, 1e-6 * expected.times, rtol=1e-9, atol=1e-18)
        assert np.corrcoef(found.values[0], expected.values[0])[0, 1] > 0.9999
    script = "import sys; from rbwave.cli.main import run; run(['query', 'm.h5', 'c=1'])"
    script += "; sys.exit('pydantic' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == 0


def test_only_commands_warn_of_default_walls(call):
    Path("p.toml").write_text(PULSE)
    for words in (["solve", "p.toml", "c=1"], ["train", "p.toml", "-o", "m.h5"]):
        status, _, err = call(*words)
        assert status == 0 and err.count('"absorbing"') == 1 and "x_min" in err and "x_max" not in err
    with warnings.catch_warnings(action="error"):
        rbwave.solve(rbwave.load_problem("p.toml"), c=1.0)


@pytest.mark.parametrize(
    ("duration", "walls"),
    # By y_min it takes 0.41, by x_max 0.81 along the interface, and by y_max 0.85.
    [(0.40, []), (0.43, ["y_min"]), (0.84, ["x_max", "y_min"]), (0.87, ["x_max", "y_min", "y_max"])],
)
@pytest.mark.filterwarnings("ignore::rbwave.errors.RbwaveWarning")
def test_echoes_follow_travel_times(duration, walls):
    problem = string(
        domain={"size": [1.0, 1.0], "duration": duration, "boundary": {"x_min": "dirichlet"}},
        medium={"layer": [{"name": "a", "thickness": 0.5, "speed": [0.5, 1.0]}, {"name": "b", "speed": 4.0}]},
        initial={"displacement": {"shape": "gaussian", "center": [0.5, 0.2], "width": 0.002}},
        receiver=[{"name": "r", "center": [0.6, 0.2]}],
    )
    assert list(echoing_walls(problem)) == walls
    assert list(echoing_walls(problem, {"a": 0.5})) == ["y_min"] * (duration > 0.83)


def test_one_sided(call):
    Path("p.toml").write_text(CLOSED)
    assert json.loads(call("train", "p.toml", "-o", "m.h5", "--one-sided", "--json")[1])["one_sided"]
    assert "not sharp" in call("info", "m.h5")[1] and call("certify", "m.h5", "--samples", 4)[0] == 0


def test_matrices(call):
    train_quietly(rod(), 1e-2, keep_basis=True).save("m.h5")
    assert "time steps" in call("info", "m.h5")[1]
    status, out, err = call("query", "m.h5", "young=1", "loss=0", "--traces", "t.csv", "--field", "u.npz")
    assert (status, err) == (0, "") and "weighted by the mass" in out
    assert call("query", "m.h5", "young=1", "loss=0", "--field", "u.png")[0] == 2


@pytest.mark.parametrize("command", ["demo", "solve", "train", "query", "certify", "fit", "info"])
def test_help_has_an_example(call, command):
    assert f"Example: rbwave {command}" in " ".join(call(command, "--help")[1].split())
