"""The march and its solvers, against dense solves and closed forms."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from pymor.core.exceptions import InversionError

from rbwave import ConvergenceError
from rbwave.machine import as_worker
from rbwave.problem.acquisition.wavelets import CallableWavelet, Ricker, StoredWavelet
from rbwave.problem.parameters.box import ParameterBox
from rbwave.truth.pymor_terms import affine_sum
from rbwave.truth.stepping.equation import Equation
from rbwave.truth.stepping.solvers.march import Marcher
from rbwave.truth.stepping.stepping_operators import pymor_operators
from rbwave.truth.stepping.system import Force, SecondOrderSystem

POINT = np.array([1.3])


def system_of(mass, damping, stiffness, duration, steps, order, forces=(), displacement=None, velocity=None):
    mass, damping, stiffness = ({f: sp.csr_array(a) for f, a in part.items()} for part in (mass, damping, stiffness))
    fixed = sum(mass.values())
    diagonal = fixed.diagonal()
    smallest = (
        1.0
        if fixed.nnz == len(diagonal)
        else np.linalg.eigvalsh(fixed.toarray() / np.sqrt(np.outer(diagonal, diagonal)))[0]
    )
    rest = np.eye(2, len(diagonal)), dict.fromkeys(mass, 1.0), smallest * diagonal, fixed, 1.0, "1"
    box = ParameterBox({"a": (0.5, 1.5)})
    return SecondOrderSystem(
        box, duration, steps, order, mass, damping, stiffness, forces, displacement, velocity, *rest
    )


def random_system(seed, order, size=None, steps=None):
    """Sparse, with units and scales of the unknowns from all over the floating-point range."""
    random = np.random.default_rng(seed)
    size, steps = size or int(random.integers(1, 25)), steps or int(random.integers(1, 5))
    duration, amplitude = 10 ** random.uniform(-9, 9), 10 ** random.uniform(-50, 50)
    scales = 10 ** random.uniform(-4, 4, size) * 10 ** random.uniform(-10, 10)

    def semidefinite(level, shift=0.0):
        root = random.normal(size=(size, size)) * (random.random((size, size)) < 1.5 / size)
        return level * scales[:, None] * (root @ root.T + shift * np.eye(size)) * scales

    rate = 10 ** random.uniform(-1, 2) / duration
    mass, damping = {"1": semidefinite(1, 0.5), "1/a": semidefinite(1)}, {"a": semidefinite(rate / 3)}
    stiffness = {"a": semidefinite(rate**2), "a**2": semidefinite(rate**2)}
    vectors, wavelet = amplitude * random.normal(size=(4, size)), Ricker(2 / duration)
    forces = (
        Force("a", vectors[0] * scales / duration**2, wavelet),
        Force("1", vectors[1] * scales / duration, wavelet, True),
    )
    initial = vectors[2] / scales, vectors[3] / scales / duration
    return system_of(mass, damping, stiffness, duration, steps, order, forces, *initial)


def grid_system(side, dimension, step, steps=3):
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    stiffness = line
    for _ in range(dimension - 1):
        stiffness = sp.kronsum(stiffness, line)
    mass, start = sp.eye_array(side**dimension), np.random.default_rng(1).normal(size=side**dimension)
    return system_of({"1": mass}, {"1": 0.1 * mass}, {"a": stiffness}, step * steps, steps, 6, (), start)


def with_method(system, method):
    equation = Equation(system)
    equation.marcher = Marcher(system, equation.operator_terms, method)
    return equation


def apply(equation, point, u):
    terms = zip(equation.operator_coefficients.values(point), equation.operator_terms, strict=True)
    return sum(value * equation.apply_term(formula, u) for value, formula in terms)


def dense_solve(equation, point):
    system, time, (a,) = equation.system, equation.time, point
    values, scales = {"1": 1, "a": a, "1/a": 1 / a, "a**2": a * a}, system.lumped**-0.5
    mass, damping, stiffness = (
        scales[:, None] * sum(values[formula] * matrix.toarray() for formula, matrix in part.items()) * scales
        for part in (system.mass, system.damping, system.stiffness)
    )
    derivative, identity = time.derivative(np.eye(time.size)), np.eye(time.size)
    integral, u0, u1 = np.linalg.inv(derivative), system.displacement / scales, system.velocity / scales
    load = np.outer(integral @ time.start, mass @ u1 + damping @ u0) + np.outer(time.start, mass @ u0)
    for force in system.forces:
        signal = (identity if force.differentiated else integral) @ time.project(force.wavelet)
        load += values[force.coefficient] * np.outer(signal, scales * force.vector)
    matrix = np.kron(derivative, mass) + np.kron(identity, damping) + np.kron(integral, stiffness)
    return np.linalg.solve(matrix, load.ravel()).reshape(load.shape) * scales


@pytest.mark.parametrize("method", ["direct", "iterative"])
@pytest.mark.slow
def test_solutions_have_the_accuracy_that_was_asked_for(method):
    for seed in range(32):
        equation = with_method(random_system(seed, 1 + seed % 8), method)
        exact, load = dense_solve(equation, POINT), np.matmul(*equation.load_at(POINT))
        for accuracy, given in ((1e-3, None), (1e-11, None), (1e-8, load)):
            error = equation.solve(POINT, accuracy, given) - exact
            assert equation.system.norm(error) <= accuracy * equation.system.norm(exact)
        residual = (apply(equation, POINT, exact) - load) / np.sqrt(equation.system.lumped)
        assert np.linalg.norm(residual) <= 1e-9 * np.linalg.norm(load / np.sqrt(equation.system.lumped))


@pytest.mark.parametrize("order", [2, 3, 6])
def test_a_damped_oscillator_converges_at_the_full_rate(order):
    errors = []
    for steps in (16, 32):
        matrices = {"1": [[2.0]]}, {"1": [[0.8]]}, {"1": [[2 * 9.04]]}
        equation = Equation(system_of(*matrices, 4.0, steps, order, (), np.ones(1), np.array([2.8])))
        times = np.linspace(0, 4, 1001)
        exact = np.exp(-0.2 * times) * (np.cos(3 * times) + np.sin(3 * times))
        errors.append(np.abs(equation.traces(equation.solve(POINT), times)[0] - exact).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.3)


@pytest.mark.parametrize("method", ["direct", "iterative"])
def test_threads_change_no_bit(method):
    equation = with_method(grid_system(95, 2, 2.0), method)
    assert method == "iterative" or np.diff(equation.marcher.plan.edges).all()
    u, load = equation.solve(POINT), np.matmul(*equation.load_at(POINT))
    with as_worker():
        assert np.array_equal(u, np.concatenate(list(equation.solve_steps(POINT))))
    assert np.linalg.norm(apply(equation, POINT, u) - load) < 1e-10 * np.linalg.norm(load)


def test_the_method_follows_the_structure():
    cases = (1000, 1, 1.0), (20, 3, 1.0), (50, 2, 100.0)
    assert [Equation(grid_system(*case)).marcher.method for case in cases] == ["direct", "iterative", "direct"]


def test_a_very_stiff_system_is_solved_to_round_off():
    equation = Equation(
        system_of({"1": np.eye(2)}, {}, {"1": [[1e10, -1e10], [-1e10, 1e10]]}, 1.0, 4, 6, (), None, np.ones(2))
    )
    np.testing.assert_allclose(equation.traces(equation.solve(POINT, 0.0), np.array([0.5])), 0.5, rtol=1e-5)


def test_no_wrong_solution_is_returned(monkeypatch):
    system = random_system(0, 6, size=20)
    with pytest.raises(ConvergenceError, match="coefficient 1/a is -1"):
        Equation(system).solve(np.array([-1.0]))
    equation = with_method(system, "iterative")
    assert not equation.solve(POINT, load=np.zeros(equation.shape)).any()
    with pytest.raises(ConvergenceError, match="not finite"):
        equation.solve(POINT, load=np.full(equation.shape, np.nan))
    monkeypatch.setattr("rbwave.truth.stepping.solvers.iterative.Iterative.__init__.__defaults__", (1,))
    with pytest.raises(ConvergenceError, match="iterative solver left a backward error"):
        equation.solve(POINT)


def test_a_python_wavelet_is_stored():
    system = random_system(3, 4)
    first = Equation(replace(system, forces=(replace(system.forces[1], wavelet=CallableWavelet(np.ones_like)),)))
    second = Equation(replace(system, forces=(replace(system.forces[1], wavelet=StoredWavelet()),)), first.stored)
    assert np.array_equal(first.solve(POINT), second.solve(POINT))
    assert list(second.stored) == list(first.stored) != []


def test_pymor_solves_any_sum_of_the_terms_and_its_adjoint():
    system, random = grid_system(3, 2, 1.0), np.random.default_rng(0)
    terms, loads, (output,), solver, product = pickle.loads(pickle.dumps(pymor_operators(Equation(system), 7)))
    equation = terms[0].equation
    operator = affine_sum(system.box, equation.operator_terms[::-1], terms[::-1], solver=solver)
    mu = operator.parameters.parse(POINT)
    u = operator.apply_inverse(affine_sum(system.box, equation.load_terms, loads).as_range_array(mu), mu)
    traces = equation.traces(equation.solve(POINT), np.linspace(0, 3, 7))
    np.testing.assert_allclose(output.apply(u).to_numpy().ravel(), traces.ravel(), atol=1e-10)
    for each in (operator, operator.H, operator.assemble(mu), (-2 * operator).with_(solver=solver), product, output):
        x, y = (space.from_numpy(random.normal(size=(space.dim, 2))) for space in (each.source, each.range))
        np.testing.assert_allclose(y.inner(each.apply(x, mu)), each.apply_adjoint(y, mu).inner(x), rtol=1e-10)
        if each is not output:
            assert (each.apply_inverse(each.apply(x, mu), mu) - x).norm().max() < 1e-8
            assert (each.apply_inverse_adjoint(each.apply_adjoint(y, mu), mu) - y).norm().max() < 1e-8
    for bad in (terms[1], terms[0] - terms[1], terms[0] + terms[1].H, terms[0] + product, terms[0] * 1j):
        with pytest.raises(InversionError):
            solver.solve(bad, u)
