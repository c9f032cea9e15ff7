"""Stopping, training sets, blocks of modes, and resuming."""

import logging
import subprocess
import sys

import numpy as np
import pytest
from pymor.core.logger import getLogger

import rbwave
from examples import ROOT, layers, named, piece_of, string, string_model, train_quietly
from rbwave.models.trained import evaluator_of
from rbwave.offline import builder, settings, splitting
from rbwave.offline.greedy import quiet_pymor


def test_a_size_cap_is_reported_and_the_bounds_hold():
    model = train_quietly(string(), 1e-4, max_size=3)
    assert (model.size, model.converged) == (3, False) and "size cap" in model.stop_reason
    certificate = rbwave.certify(model, 6)
    assert certificate.passed
    assert max(sample.error_upper / sample.norm for sample in certificate.samples) == pytest.approx(
        model.max_relative_error, rel=1e-3
    )


@pytest.mark.slow
def test_a_tolerance_out_of_reach_is_announced_early(monkeypatch):
    monkeypatch.setattr(settings, "MAX_SNAPSHOTS", 110)
    monkeypatch.setattr(splitting, "MAX_PIECES", 2)
    medium = layers(("a", 0.3, [0.95, 1.05]), ("wide", 0.4, [0.5, 2.0]), ("b", 0.3, [0.95, 1.05]))
    with pytest.warns(rbwave.RbwaveWarning, match="out of reach: after 96 .* narrow the range of 'wide'"):
        model = train_quietly(string(medium=medium), 1e-5)
    assert not model.converged and "size cap" in model.stop_reason and "'wide'" in model.stop_reason
    assert rbwave.certify(model, 6).passed


@pytest.mark.parametrize("training_set", [[0.8, 1.2], {"c": [1.0]}, [{"c": 0.9}, {"c": 1.1}]])
def test_a_poor_training_set_is_enriched(training_set):
    answer = train_quietly(string(), 1e-4, training_set=training_set).query(c=np.linspace(0.8, 1.2, 2001))
    assert np.all(answer.error_upper <= 1e-4 * answer.norm)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"tol": 0}, "tol"),
        ({"tol": float("nan")}, "tol"),
        ({"tol": "1e-3"}, "tol"),
        ({"max_size": 0}, "max_size"),
        ({"training_set": [3.0]}, "outside"),
        ({"training_set": []}, "empty"),
        ({"scheduler": 5}, "scheduler"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(rbwave.InputError, match=cause):
        rbwave.train(string(), **options)


def test_a_fixed_speed_cannot_be_trained():
    with pytest.raises(rbwave.InputError, match=r"medium\.speed a range"):
        rbwave.train(string(medium={"speed": 1}))


def test_training_warns_when_the_mesh_is_the_larger_error():
    with pytest.warns(rbwave.RbwaveWarning, match="discretization error.*(degree|cells|steps)"):
        model = rbwave.train(named("pulse_1d").with_mesh(16, 16), 1e-3)
    assert 0.185162 / np.sqrt(0.1) * 0.99 < model.discretization_error < 1


@pytest.mark.slow
def test_the_library_is_silent():
    script = "import rbwave, examples; p = examples.string(discretization={'cells': 32, 'steps': 32}, "
    script += "receiver=[{'name': 'a', 'center': [0.2], 'width': 0.03}])"
    script += "; m = rbwave.train(p, 1e-2)"
    script += "; m.rom.solve(1); m.rom.output_d_mu(1); rbwave.discretize(p).solve(1); rbwave.certify(m, 3)"
    result = subprocess.run([sys.executable, "-c", script], cwd=ROOT / "tests", capture_output=True, text=True)
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")


@pytest.mark.slow
def test_a_sample_of_modes_gives_as_sharp_a_model():
    model = train_quietly(named("offcentre_3d").with_mesh(20, 20), 1e-4)
    certificate = rbwave.certify(model, 10)
    assert model.converged and certificate.passed
    assert max(sample.effectivity for sample in certificate.samples if sample.true_error > 1e-5 * sample.norm) <= 1.01


def interrupt_after(monkeypatch, module, name, calls):
    original, seen = getattr(module, name), []

    def counted(*arguments):
        seen.append(1)
        if len(seen) > calls:
            raise KeyboardInterrupt
        return original(*arguments)

    monkeypatch.setattr(module, name, counted)
    return seen


@pytest.mark.slow
def test_resuming_a_pass_repeats_no_finished_job(tmp_path, monkeypatch):
    problem, checkpoint = named("offcentre_3d").with_mesh(20, 20), tmp_path / "run"
    whole = train_quietly(problem, 1e-2)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        interrupt_after(patch, builder, "project_partition", 10)
        train_quietly(problem, 1e-2, checkpoint=checkpoint)
    jobs = interrupt_after(monkeypatch, builder, "project_partition", np.inf)
    resumed = train_quietly(problem, resume=checkpoint)
    assert resumed.tol == 1e-2 and resumed.converged
    assert len(jobs) <= evaluator_of(whole).truth.partitions(piece_of(whole).snapshot_plan)[0] - 8
    for name in ("operator", "load", "residual"):
        np.testing.assert_array_equal(*(getattr(piece_of(model).system, name) for model in (resumed, whole)))
    np.testing.assert_array_equal(piece_of(resumed).outputs, piece_of(whole).outputs)
    assert rbwave.certify(resumed, 4).passed


def test_resuming_the_selection_keeps_its_snapshots(tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        interrupt_after(patch, builder.SnapshotGreedy, "add", 6)
        train_quietly(string(), 1e-3, checkpoint=tmp_path / "run", keep_basis=True)
    resumed = train_quietly(string(), resume=tmp_path / "run")
    np.testing.assert_array_equal(
        piece_of(resumed).snapshot_plan.points[:6], piece_of(string_model()).snapshot_plan.points[:6]
    )
    assert resumed.converged and resumed.info()["basis_kept"]


def test_a_finished_model_can_be_tightened():
    before, after = string_model(), train_quietly(string(name="Retitled"), 1e-5, resume=string_model())
    earlier = piece_of(before).snapshot_plan.points
    np.testing.assert_array_equal(piece_of(after).snapshot_plan.points[: len(earlier)], earlier)
    assert after.max_relative_error <= 1e-5 and rbwave.certify(after, 5).passed


def test_another_problem_of_equal_size_is_refused(tmp_path):
    train_quietly(string(initial={"velocity": lambda x: x}), 0.1, checkpoint=tmp_path / "run")
    for problem, resume in [
        (string(amplitude=2), string_model()),
        (string(initial={"velocity": lambda x: x * x}), tmp_path / "run"),
    ]:
        with pytest.raises(rbwave.InputError, match="another problem"):
            rbwave.train(problem, resume=resume)


def test_a_model_file_can_be_resumed_by_its_path(tmp_path):
    string_model().save(tmp_path / "model.h5")
    assert train_quietly(string(), 3e-4, resume=str(tmp_path / "model.h5")).max_relative_error <= 3e-4


def test_two_threads_leave_pymors_log_level_as_it_was():
    logger = getLogger("pymor")
    level, (first, second) = logger.level, (quiet_pymor(), quiet_pymor())
    first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
    assert logger.level == logging.WARNING
    second.__exit__(None, None, None)
    assert logger.level == level != logging.WARNING
