import os
import re
import subprocess
import sys

import numpy as np
import pytest

import rbwave
from examples import ROOT, named
from finite_differences import record


def demo(folder, name, *arguments):
    command, environment = (
        [sys.executable, ROOT / "demos" / f"{name}.py", *arguments],
        os.environ | {"MPLBACKEND": "agg"},
    )
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, encoding="utf-8")
    assert (done.returncode, re.sub(r"(?m)^progress: .*\n", "", done.stderr)) == (0, "")
    return done.stdout


@pytest.mark.slow
def test_train_query_certify(tmp_path):
    bound, error = map(float, re.search(r"bound (\S+), error (\S+)", demo(tmp_path, "train_offline")).groups())
    assert error <= bound <= 1.01 * error
    assert float(re.search(r"100,000 queries is (\S+)", demo(tmp_path, "query_online"))[1]) <= 1e-3
    assert "PASSED" in demo(tmp_path, "certify_model") and (tmp_path / "shot.html").exists()


@pytest.mark.slow
def test_the_layers_demo_recovers_the_speeds(tmp_path):
    lines = re.findall(r"([\d.]+), fitted (\S+), within (\S+) to (\S+)", demo(tmp_path, "layers", "--quick"))
    assert lines
    for true, fitted, low, high in np.array(lines, dtype=float):
        assert low < true < high and fitted == pytest.approx(true, rel=5e-3)


@pytest.mark.slow
def test_the_loss_of_stiffness_is_found(tmp_path):
    pytest.importorskip("skfem")
    lines = re.findall(r"([\d.]+), fitted (\S+), within (\S+) to (\S+)", demo(tmp_path, "elastic_part"))
    assert len(lines) == 2
    for true, fitted, low, high in np.array(lines, dtype=float):
        assert low < true < high and fitted == pytest.approx(true, rel=2e-2)


def test_layered_traces_match_finite_differences():
    problem, speeds = named("layers_2d"), {"sediment": 1968.0, "bedrock": 3071.0}
    columns, traces = record(problem, 150, 1200, **speeds), rbwave.solve(problem, **speeds).traces
    for name, trace in zip(traces.names, traces.values, strict=True):
        assert np.linalg.norm(trace - columns[name]) < 5e-3 * np.linalg.norm(trace)
