"""The commands as a user runs them."""

import csv
import json
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import rbwave
from examples import PROBLEMS, layered_model, string_model
from rbwave.models.trained import evaluator_of

SMOOTH = PROBLEMS / "smooth_1d.toml"


def rows(path):
    with open(path, newline="") as stream:
        return list(csv.DictReader(stream))


def test_train_query_certify(call, tmp_path):
    status, out, _ = call("train", SMOOTH, "-o", "m.h5", "--tol", "1e-4", "--json")
    trained = json.loads(out)
    assert status == 0 and trained["converged"] and trained["max_relative_error"] <= trained["tol"] == 1e-4
    assert trained["unknowns"] == 64 * 64 and trained["discretization_error"] > 0.02166 / np.sqrt(0.1) * 0.99
    assert json.loads(call("info", "m.h5", "--json")[1]) == trained
    assert f"N = {trained['size']}" in call("info", "m.h5")[1]
    assert not (tmp_path / "m.h5.checkpoint").exists()
    (answer,) = json.loads(call("query", "m.h5", "--json", "c=1")[1])
    assert answer["parameters"] == {"c": 1.0} and answer["norm"] == pytest.approx(0.31548509, rel=1e-7)
    status, out, _ = call("certify", "m.h5", "--samples", 5, "--json", "-o", "report.json")
    certificate = json.loads(out)
    assert status == 0 and certificate["passed"] and certificate == json.loads((tmp_path / "report.json").read_text())
    assert all(s["error_lower"] <= s["true_error"] <= s["error_upper"] < s["pde_error"] for s in certificate["samples"])


def test_solve(call, tmp_path):
    solved = json.loads(call("solve", SMOOTH, "c=1", "--json")[1])
    assert (solved["solver"], solved["parameters"], solved["unknowns"]) == ("direct", {"c": 1.0}, 4096)
    assert solved["discretization_error"] == pytest.approx(0.021660 / np.sqrt(0.1), rel=0.01)
    status, out, _ = call("solve", PROBLEMS / "ricker_2d.toml", "c=2000", "--traces", "t.csv", "--field", "u.png")
    assert status == 0 and "discretization error" in out and (tmp_path / "u.png").stat().st_size > 10_000
    assert list(rows("t.csv")[0]) == ["t", "far", "near"] and len(rows("t.csv")) == 301


def test_a_solver_that_does_not_converge_exits_1(call):
    status, out, err = call(
        "solve", PROBLEMS / "pulse_1d.toml", "c=1", "--solver", "pcg-sylvester", "--max-iterations", 2
    )
    assert (status, out) == (1, "") and "pcg-sylvester" in err
    solved = json.loads(call("solve", SMOOTH, "c=1", "--solver", "pcg-sylvester", "--json")[1])
    assert solved["solver"] == "pcg-sylvester" and solved["iterations"] > 1 and solved["residuals"]


def test_a_mesh_is_chosen_and_printed(call, tmp_path):
    (tmp_path / "auto.toml").write_text(SMOOTH.read_text().partition("[discretization]")[0])
    status, out, _ = call("train", "auto.toml", "-o", "auto.h5")
    assert status == 0 and "chosen mesh" in out and rbwave.load("auto.h5").discretization_error <= 1e-2


def test_stopping_short_exits_1_and_resume_finishes(call):
    status, _, err = call("train", SMOOTH, "-o", "m.h5", "--max-size", 2, "--tol", 1e-5)
    assert status == 1 and "size cap" in err and call("certify", "m.h5", "--samples", 4)[0] == 0
    assert call("train", SMOOTH, "-o", "m.h5", "--resume")[0] == 0
    assert rbwave.load("m.h5").max_relative_error <= 1e-5


def test_sweeps_tables_and_traces(call):
    assert call("query", "string.h5", "c=0.8:1.2:5", "-o", "out.csv", "--traces", "traces.csv")[:2] == (0, "")
    expected = string_model().traces(c=np.linspace(0.8, 1.2, 5))
    assert list(rows("traces.csv")[0]) == ["c", "t", "left", "right"]
    np.testing.assert_allclose(
        [float(row["right"]) for row in rows("traces.csv")], expected.values[:, 1].ravel(), atol=1e-10
    )
    # At the ends, which are snapshots, a bound is mostly round-off. So it is compared with that of the same kernel.
    same = evaluator_of(string_model()).traces(np.linspace(0.8, 1.2, 5)[:, None], compiled=False)
    bounds = [float(row["trace_error_upper left"]) for row in rows("out.csv")]
    np.testing.assert_allclose(bounds, same.error_upper[:, 0], rtol=1e-12)
    np.testing.assert_allclose(bounds[1:-1], expected.error_upper[1:-1, 0], rtol=1e-5)
    again = json.loads(call("query", "string.h5", "--from", "out.csv", "--json")[1])
    assert [entry["norm"] for entry in again] == [float(row["norm"]) for row in rows("out.csv")]


def test_pictures_of_one_query(call, tmp_path):
    assert call("query", "string.h5", "c=1", "--traces", "t.png", "--field", "u.png")[0] == 0
    assert all((tmp_path / name).read_bytes().startswith(b"\x89PNG") for name in ("t.png", "u.png"))


def test_named_parameters(call):
    layered_model().save("layers.h5")
    answers = json.loads(call("query", "layers.h5", "hard=1.3:1.5:2", "soft=0.9:1:3", "--json")[1])
    assert len(answers) == 6 and answers[1]["parameters"] == {"soft": 0.95, "hard": 1.3}
    for words in (
        ["query", "layers.h5", "hard=1.3", "soft=1"],
        ["info", "layers.h5"],
        ["certify", "layers.h5", "--samples", 3],
    ):
        assert "weighted" in call(*words)[1]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["query", "string.h5", "c=2"], "outside the trained range [0.8, 1.2]"),
        (["query", "string.h5", "c=-1"], "no speed"),
        (["query", "string.h5", "c=nan"], "no speed"),
        (["query", "string.h5", "c=1,1"], "cannot read 'c=1,1'"),
        (["query", "string.h5", "1.1"], "NAME=NUMBER"),
        (["query", "string.h5", "c=0.8:1.2:0"], "COUNT"),
        (["query", "string.h5", "c=1", "c=1.1"], "twice"),
        (["query", "string.h5"], "'c' is missing"),
        (["query", "string.h5", "c=1", "-o", "string.h5"], "already reads"),
        (["query", "string.h5", "c=1:1.1:3", "--field", "u.png"], "one query"),
        (["query", "string.h5", "c=1:1.1:3", "--traces", "t.wav"], "one query"),
        (["query", "string.h5", "c=1", "--traces", "t.mp3"], ".wav"),
        (["query", "string.h5", "c=1", "--field", "u.doc"], ".png"),
        (["query", "absent.h5", "c=1"], "absent.h5: cannot read"),
        (["query", SMOOTH, "c=1"], "not an rbwave model"),
        (["train", SMOOTH, "-o", "no/such/m.h5"], "cannot write"),
        (["train", SMOOTH, "-o", "."], "folder"),
        (["train", SMOOTH, "-o", "m.h5", "--tol", "-1"], "tol"),
        (["train", SMOOTH, "-o", "m.h5", "--tol", "tight"], "--tol"),
        (["train", SMOOTH, "-o", "string.h5", "--resume"], "another problem"),
        (["train", SMOOTH], "--output"),
        (["solve", SMOOTH, "c=1", "--solver", "drect"], "did you mean 'direct'"),
        (["solve", SMOOTH, "c=1", "--traces", "t.csv"], "no receivers"),
        (["certify", "string.h5", "-o", "report.pdf"], ".html"),
        (["trian"], "train"),
    ],
)
def test_bad_input_is_one_line_and_exit_2(call, words, cause):
    status, out, err = call(*words)
    assert (status, out) == (2, "") and cause in err and err.count("\n") == 1


def test_a_query_loads_nothing_heavy(call):
    script = "import sys; from rbwave.cli.main import run; run(['query', 'string.h5', 'c=1'])"
    script += "; sys.exit(len({'numba', 'pymor', 'scipy', 'matplotlib', 'pydantic'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == 0


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_a_stopped_run_resumes(call, tmp_path, name):
    stop = getattr(signal, name)
    words = ["train", str(PROBLEMS / "pulse_1d.toml"), "-o", "m.h5"]
    with subprocess.Popen(
        [sys.executable, "-m", "rbwave", *words, "--tol", "1e-2"],
        stderr=subprocess.PIPE,
        text=True,
        # A shell's background jobs ignore SIGINT, and so would their children.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while process.poll() is None and not (tmp_path / "m.h5.checkpoint").exists():
            time.sleep(0.02)
        process.send_signal(stop)
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode in (130, -signal.SIGKILL) and not (tmp_path / "m.h5").exists()
    assert call(*words, "--resume")[0] == 0 and rbwave.load("m.h5").tol == 1e-2


@pytest.mark.slow
def test_the_demo_ends_with_a_report(call, tmp_path):
    status, out, err = call("demo", "-o", "here")
    assert (status, err) == (0, "") and "PASSED" in out
    assert "<html" in (tmp_path / "here" / "report.html").read_text(encoding="utf-8")
