"""Ranges that one space cannot cover, one-sided models, and what training says while it runs."""

import io
import pickle
import sys
import types
from functools import cache

import numpy as np
import pytest

import rbwave
from examples import string, string_model, train_quietly, wave_distance
from rbwave import progress
from rbwave.models.trained import evaluator_of
from rbwave.offline import forecast, settings
from rbwave.offline.piece_training import TrainingJob

WALLS = {"size": [1], "duration": 2, "boundary": {"x_min": "absorbing", "x_max": "rigid"}}
PROBLEMS = {
    "very weak": lambda: string(medium={"speed": [0.5, 3.0]}, discretization={"cells": 16, "steps": 48, "degree": 3}),
    "stepping": lambda: string(
        medium={"speed": [0.3, 3.0]}, domain=WALLS, discretization={"cells": 4, "steps": 16, "degree": 4}
    ),
}


def train_wide(kind, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(settings, "MAX_SNAPSHOTS", 36)
        return train_quietly(PROBLEMS[kind](), **{"tol": 1e-3} | options)


@cache
def wide_model(kind):
    return train_wide(kind, keep_basis=True)


@pytest.mark.parametrize("kind", PROBLEMS)
@pytest.mark.slow
def test_pieces_answer_as_one_model(kind, tmp_path):
    wide_model(kind).save(tmp_path / "wide.h5")
    model = rbwave.load(tmp_path / "wide.h5")
    assert model.converged and model.info()["pieces"] > 1 and model.info() == wide_model(kind).info()
    seams = np.ravel([system.box.ends for system in evaluator_of(model).systems])
    speeds = np.random.default_rng(0).permutation(np.append(seams, np.linspace(seams.min(), seams.max(), 500)))
    batch, traces = model.query(c=speeds), model.traces(c=speeds, derivatives=True)
    assert np.all(batch.error_upper <= 1e-3 * batch.norm)
    for row in [*np.flatnonzero(np.isin(speeds, seams))[:4], 0, 1]:
        one, speed = model.query(c=speeds[row]), speeds[row]
        np.testing.assert_allclose(one.coefficients, batch.coefficients[row], atol=1e-8 * one.norm)
        np.testing.assert_allclose(model.rom.solve(speed).to_numpy()[:, 0], one.coefficients, atol=1e-8 * one.norm)
        assert model.rom.estimate_error(speed)[0] == pytest.approx(one.error_upper, abs=1e-7 * one.norm)
        for values in (model.traces(c=speed).values.ravel(), model.rom.output(speed)[:, 0]):
            np.testing.assert_allclose(values, traces.values[row].ravel(), atol=1e-8)
        slopes = model.rom.output_d_mu(speed)["c", 0][:, 0]
        np.testing.assert_allclose(slopes, traces.derivatives["c"][row].ravel(), atol=1e-6 * np.abs(slopes).max())
        exact = rbwave.solve(model.problem, c=speed)
        np.testing.assert_allclose(model.field(c=speed).at([0.3], 0.4), exact.field.at([0.3], 0.4), atol=1e-2)
    assert rbwave.certify(model, 12).passed


def test_a_piece_encloses_the_error_of_the_waves():
    for speed in (0.6, 1.7, 2.9):
        answer = wide_model("very weak").query(c=speed)
        assert answer.error_lower <= wave_distance(wide_model("very weak"), {"c": speed})[1] <= answer.error_upper


@pytest.mark.slow
def test_a_range_that_one_space_covers_is_not_split():
    model = train_quietly(PROBLEMS["very weak"](), 1e-3)
    assert model.converged and model.info()["pieces"] == 1 and model.info()["enclosure_size"] > 36


@pytest.mark.slow
def test_a_resumed_run_repeats_no_finished_piece(tmp_path, monkeypatch):
    original, boxes, allowed = TrainingJob.run_on_worker, [], [2]

    def counted(job):
        if len(boxes) >= allowed[0]:
            raise KeyboardInterrupt
        boxes.append(tuple(job.state.box.ends.ravel()))
        return original(job)

    whole = wide_model("very weak")
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    monkeypatch.setattr(TrainingJob, "run_on_worker", counted)
    with pytest.raises(KeyboardInterrupt):
        train_wide("very weak", checkpoint=tmp_path / "run")
    allowed[0] = np.inf
    resumed = train_wide("very weak", resume=tmp_path / "run")
    assert len(boxes) == len(set(boxes)) >= resumed.info()["pieces"] == whole.info()["pieces"]
    speeds = np.linspace(0.5, 3, 50)
    np.testing.assert_allclose(resumed.query(c=speeds).norm, whole.query(c=speeds).norm, rtol=1e-9)
    count = len(boxes)
    assert train_wide("very weak", resume=resumed).info()["pieces"] == whole.info()["pieces"] and len(boxes) == count


@pytest.mark.parametrize("tables", [{}, {"domain": WALLS, "discretization": {"cells": 4, "steps": 8}}])
def test_a_one_sided_model_is_smaller_and_still_guaranteed(tables):
    sharp, loose = (train_quietly(string(**tables), 1e-3, one_sided=flag) for flag in (False, True))
    assert loose.converged and loose.info()["one_sided"] and not sharp.info()["one_sided"]
    assert loose.size == loose.info()["enclosure_size"] < sharp.info()["enclosure_size"]
    certificate = rbwave.certify(loose, 8)
    assert certificate.passed and all(sample.error_lower == 0 for sample in certificate.samples)


def test_a_used_model_is_pickled_without_compiled_functions():
    model = string_model()
    expected = model.traces(c=0.93).values
    assert model.query(c=0.93).norm and model.rom.solve(0.93).dim == model.size
    pickled = pickle.dumps(model)
    assert b"numba.core" not in pickled
    np.testing.assert_array_equal(pickle.loads(pickled).traces(c=0.93).values, expected)


def test_a_log_gets_the_cost_and_the_state(monkeypatch, capsys):
    for module, name in [
        (progress, "_SECONDS_BETWEEN_LINES"),
        (forecast, "_SECONDS_TO_JUDGE"),
        (forecast, "_SECONDS_WORTH_SAYING"),
    ]:
        monkeypatch.setattr(module, name, 0.0)
    train_quietly(string(), 1e-3, progress=True)
    lines = capsys.readouterr().err.splitlines()
    assert all(line.startswith("progress: ") for line in lines)
    assert sum("A narrower range of 'c'" in line for line in lines) == 1
    assert any("9 snapshots, bound" in line and line.endswith("left") for line in lines)


def test_a_notebook_gets_one_line_that_changes(monkeypatch):
    shown = []

    def display(data, raw, display_id):
        shown.append(data["text/plain"])
        return types.SimpleNamespace(update=lambda data, raw: shown.append(data["text/plain"]))

    shell = types.SimpleNamespace(kernel=None)
    notebook = types.SimpleNamespace(get_ipython=lambda: shell, display=types.SimpleNamespace(display=display))
    monkeypatch.setitem(sys.modules, "IPython", notebook)
    with progress.show_progress(), progress.task("Working") as report:
        progress._display.get()._due = 0.0
        report(0.5, "3 snapshots")
    assert shown == ["Working", "Working: 3 snapshots", ""]


def test_a_full_bar_keeps_its_clock_running(monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    with progress.show_progress(), progress.task("Working") as report:
        report(1.0, "7 snapshots")
        (bar,) = progress._display.get()._bars.tasks
        assert not bar.finished and bar.fields["state"] == "7 snapshots"
