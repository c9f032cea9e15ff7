"""Solves of users' matrices, against an independent integrator."""

import pickle

import numpy as np
import pytest
from pymor.models.iosys import SecondOrderModel
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.functionals import (
    ExpressionParameterFunctional,
    GenericParameterFunctional,
    ProjectionParameterFunctional,
)

import rbwave
from matrix_examples import FAR, MASS, NEAR, SIZE, STRAIN, TIP, integrate, norm_of, rod, rod_state
from rbwave.truth.stepping.matrices.matrix_assembly import assemble

TIMES = np.linspace(0, 2, 4001)
POINT = {"young": 1.2, "loss": 0.0}
MODES = np.sin(np.outer([0.5, 20.5], np.pi * np.arange(1, SIZE + 1) / SIZE))


def errors_of(solution, exact):
    """Of the state, and of each trace."""
    error = solution.field.state(TIMES) - exact
    traces = [np.linalg.norm(error @ each) / np.linalg.norm(exact @ each) for each in (TIP, STRAIN)]
    return np.array([norm_of(error, TIMES) / norm_of(exact, TIMES), *traces])


def estimates_of(solution):
    return np.array([solution.discretization_error, *solution.trace_discretization_error.values()])


@pytest.mark.parametrize("accuracy", [1e-2, 1e-5])
def test_the_steps_meet_the_accuracy_and_are_not_wasted(accuracy):
    solution, exact = rbwave.solve(rod(discretization={"accuracy": accuracy}), **POINT), rod_state(TIMES, **POINT)
    errors, estimates = errors_of(solution, exact), estimates_of(solution)
    assert (errors <= estimates).all() and (estimates <= 2 * errors).all()
    assert accuracy / 50 < estimates.max() <= accuracy
    assert solution.norm == pytest.approx(norm_of(exact, TIMES), rel=accuracy)
    np.testing.assert_allclose(solution.traces.values[0], solution.field.state()[:, -1], atol=1e-15)


@pytest.mark.parametrize("kind", ["displacement", "velocity"])
def test_a_fast_mode_that_both_solves_would_damp_is_noticed(kind):
    start = {kind: MODES[0] + {"displacement": 0.05, "velocity": 3}[kind] * MODES[1]}
    problem, exact = rod(source=None, initial=start), rod_state(TIMES, **POINT, **start)
    coarse = rbwave.solve(problem.with_mesh(steps=2), **POINT)
    assert 0.03 < errors_of(coarse, exact)[0] < 1.2 * coarse.discretization_error
    assert errors_of(rbwave.solve(problem, **POINT), exact).max() < 1e-3


def test_a_load_that_is_switched_on():
    problem = rod(source={"vector": TIP, "wavelet": np.ones_like, "coefficient": "-young", "amplitude": 2})
    exact = rod_state(TIMES, **POINT, force=-2.4 * TIP, wavelet=np.ones_like)
    assert errors_of(rbwave.solve(problem, **POINT), exact).max() < 1e-3


def test_an_accuracy_out_of_reach_gives_a_warning(monkeypatch):
    monkeypatch.setattr("rbwave.truth.stepping.matrices.step_choice._TIME_BUDGET", 1)
    with pytest.warns(rbwave.RbwaveWarning, match="was not reached with 16 steps"):
        assemble(rod(source=None, initial={"displacement": TIP}))


@pytest.mark.parametrize(("weight", "time"), [(1e-20, 1e-9), (1e15, 1e6)])
def test_units_change_nothing(weight, time):
    scaled = rod(
        mass=weight * MASS,
        stiffness=[weight / time**2 * NEAR, ("young", weight / time**2 * FAR)],
        damping=("2 * loss", weight / time * MASS),
        duration=2 * time,
        source={"vector": weight / time**2 * TIP, "wavelet": "ricker", "frequency": 1.5 / time},
    )
    first, second = (rbwave.solve(each, young=0.9, loss=0.3) for each in (rod(), scaled))
    assert first.problem.steps == second.problem.steps
    np.testing.assert_allclose(first.traces.values[0], second.traces.values[0], atol=1e-10)


def test_the_fixed_mass_is_certain():
    point_mass = np.diag(TIP)
    system = assemble(
        rod(mass=[("young**12", MASS), ("loss", point_mass), ("young", point_mass)]).with_mesh(steps=1)
    ).system
    assert list(system.reference) == ["young ** 12", "young"]
    assert 0.8**12 / 2 <= system.reference["young ** 12"] <= 0.8**12 and system.reference["young"] == 1
    least = np.linalg.eigvalsh(system.gram.toarray() / np.sqrt(np.outer(system.lumped, system.lumped)))[0]
    assert 1 < least < 1.2


def test_a_problem_is_restored_from_its_text_and_arrays():
    problem = assemble(rod(initial={"velocity": MODES[0]}, units={"time": "ms"}, name="rod")).problem
    text, arrays = problem.to_json(), problem.data.arrays
    restored = rbwave.MatrixProblem.from_json(text, "file", arrays)
    assert restored == problem == pickle.loads(pickle.dumps(problem)) != rod()
    assert len(text) < 1000 and list(restored.parameters) == ["young", "loss"]
    assert np.array_equal(*(rbwave.solve(each, **POINT).traces.values for each in (problem, restored)))
    for name in ("mass_0_columns", "stiffness_1_values", "source_0"):
        with pytest.raises(rbwave.InputError, match="file: the stored matrices are damaged"):
            rbwave.MatrixProblem.from_json(text, "file", arrays | {name: arrays[name] + 1000})


def test_points_and_times_are_checked(tmp_path):
    with pytest.raises(rbwave.InputError, match=r"damping: the coefficient 2 \* loss is -2 here"):
        rbwave.solve(rod(), young=1, loss=-1)
    with pytest.raises(rbwave.InputError, match="rescale the amplitudes"):
        rbwave.solve(rod(source={"vector": TIP, "wavelet_formula": "1e200 * t"}), **POINT)
    field = rbwave.solve(rod(), young=3, loss=0).field
    assert norm_of(field.state(TIMES) - (exact := rod_state(TIMES, 3, 0)), TIMES) < 1e-3 * norm_of(exact, TIMES)
    with pytest.raises(rbwave.InputError, match=r"t = 3\.0 is outside"):
        field.state(3)
    with pytest.raises(rbwave.InputError, match="no geometry"):
        field.save(tmp_path / "u.png")


def pymor_model(**changes):
    mass, near, far = map(NumpyMatrixOperator, (MASS.tocsc(), NEAR.tocsc(), FAR.toarray()))
    first, second = (ProjectionParameterFunctional("mu", 2, index) for index in range(2))
    operators = {
        "M": mass,
        "E": mass * (second * 2 + 0.1),
        "K": (near + far * first) * ExpressionParameterFunctional("sqrt(e[0]) * mu[0]**2", {"e": 1, "mu": 2}),
        "B": NumpyMatrixOperator(np.stack([STRAIN, TIP], 1)) * first,
        "Cp": NumpyMatrixOperator(np.stack([TIP, STRAIN])),
    }
    return SecondOrderModel(**operators | changes)


def test_from_pymor():
    model, source = pymor_model(), {"input": 1, "wavelet": "ricker", "frequency": 1.5}
    ranges = {"mu": (0.5, 1.0), "e": (1.0, 2.0)}
    problem = rbwave.MatrixProblem.from_pymor(model, ranges, 2.0, source, discretization={"steps": 20})
    traces = rbwave.solve(problem, mu_0=0.7, mu_1=0.6, e=1.44).traces
    exact = integrate(MASS, 1.3 * MASS, 1.2 * 0.49 * (NEAR + 0.7 * FAR), traces.times, 0.7 * TIP)
    assert traces.names == ("y0", "y1")
    np.testing.assert_allclose(traces.values[0], exact @ TIP, atol=1e-6 * np.abs(exact).max())
    named = rbwave.MatrixProblem.from_pymor(model, model.parameters.space(ranges), 2.0, source, receiver=["tip"])
    assert [receiver.name for receiver in named.receivers] == ["tip"]
    generic = GenericParameterFunctional(lambda mu: 1.0, {"e": 1})
    for changes, message in (
        ({"Cv": model.Cp}, "model.Cv: is not zero"),
        ({"M": model.M * generic}, "model.M: has a Gen"),
    ):
        with pytest.raises(rbwave.InputError, match=message):
            rbwave.MatrixProblem.from_pymor(pymor_model(**changes), ranges, 2.0, source)
