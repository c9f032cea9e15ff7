"""The time discretization, and the proof of its gain."""

import math
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from scipy.interpolate import BSpline

from rbwave.problem.acquisition.wavelets import FormulaWavelet
from rbwave.truth.stepping.time_steps import ORDERS, TimeSteps


def derivative_matrix(time):
    shift = np.eye(time.steps, k=-1)
    return (np.kron(np.eye(time.steps), time.d) - np.kron(shift, np.outer(time.left, time.right))) / time.step


@pytest.mark.parametrize("order", ORDERS)
def test_operations_agree_with_their_definitions(order):
    time, u = TimeSteps(3.0, 5, order), np.random.default_rng(order).normal(size=(5 * order, 2, 3))
    matrix, flat, split = derivative_matrix(time), u.reshape(len(u), -1), 2 * order
    derivative, integral = time.derivative(u), time.integral(u)
    np.testing.assert_allclose(derivative.reshape(flat.shape), matrix @ flat, atol=1e-12)
    np.testing.assert_allclose(matrix @ integral.reshape(flat.shape), flat, atol=1e-12)
    np.testing.assert_allclose(time.derivative(u[split:], time.end_value(u[:split])), derivative[split:], atol=1e-12)
    np.testing.assert_allclose(time.integral(u[split:], time.end_value(integral[:split])), integral[split:], atol=1e-13)
    np.testing.assert_allclose(time.reversed(time.derivative(time.reversed(flat))), matrix.T @ flat, atol=1e-12)
    times = np.concatenate([time.breaks, np.linspace(0, 3, 23)])
    splines = BSpline(time.knots, time.to_splines(flat), order - 1)
    np.testing.assert_allclose(splines(times), time.values(times) @ flat, atol=1e-11)
    nodes, weights = time.quadrature()
    values = time.values(nodes).toarray()
    np.testing.assert_allclose(values.T * weights @ values, np.eye(time.size), atol=1e-13)
    power = time.project(FormulaWavelet(f"t**{order - 1} + 1"))
    np.testing.assert_allclose(values @ power, nodes ** (order - 1) + 1, rtol=1e-10)
    slope = values @ (time.derivative(power) - (1 + (order == 1)) * time.start)
    np.testing.assert_allclose(slope, (order - 1) * nodes ** (order - 2), atol=1e-8)


def squared_modulus(polynomial):
    """|p(iω)|² by rising powers of ω², for a real p by rising powers."""
    signs = np.array([(-1) ** power for power in range(len(polynomial))], dtype=object)
    return np.convolve(polynomial, signs * polynomial)[::2] * signs


def positive_roots(polynomial):
    """Their number, by Sturm's theorem in exact arithmetic. The polynomial has falling powers."""
    chain = [[Fraction(each) for each in polynomial], list(np.polyder(polynomial))]
    while chain[-1]:
        rest, divisor = chain[-2], chain[-1]
        while len(rest) >= len(divisor):
            padded = divisor + [0] * (len(rest) - len(divisor))
            rest = [a - rest[0] / divisor[0] * b for a, b in zip(rest, padded, strict=True)][1:]
        chain.append([-each for each in np.trim_zeros(rest, "f")])
        chain[-2] = [Fraction(each) for each in divisor]
    at_zero, at_infinity = ([each[end] for each in chain[:-1] if each[end]] for end in (-1, 0))
    return sum(a * b < 0 for a, b in pairwise(at_zero)) - sum(a * b < 0 for a, b in pairwise(at_infinity))


def test_roots_are_counted():
    assert positive_roots(np.array([1, -2, -5, 6], dtype=object)) == 2
    assert positive_roots(np.array([1, -1, 1], dtype=object)) == 0


@pytest.mark.parametrize("order", ORDERS)
def test_the_resolvent_of_a_step_is_bounded_at_every_frequency(order):
    """With R = (d + iω)⁻¹, none of ‖R‖, ‖R l‖, ‖rᵀR‖ and |rᵀR l| exceeds 1 for any real ω.

    Since d + dᵀ = l lᵀ + r rᵀ, the vector x = R l has |r·x|² = 1 − |1 − l·x|². Reflecting time turns rᵀR into R l. The
    other two are polynomial inequalities in ω, which are decided here in integers.
    """
    time, identity = TimeSteps(1.0, 1, order), np.eye(order, dtype=int).astype(object)
    s, signs, squares = time.right, np.sign(time.left), np.arange(1, 2 * order, 2).astype(object)
    np.testing.assert_allclose(time.d + time.d.T, np.outer(time.left, time.left) + np.outer(s, s), atol=1e-13)
    assert np.array_equal(signs[:, None] * time.d * signs, time.d.T)
    # d = S A S⁻¹ with S = diag(s) and an integer A. The recurrence of Faddeev and LeVerrier inverts z + A.
    integers = np.rint(time.d / s[:, None] * s).astype(int).astype(object)
    np.testing.assert_allclose(s[:, None] * integers.astype(float) / s, time.d, rtol=1e-14)
    adjugate, determinant = [identity], [1]
    for power in range(1, order + 1):
        determinant.insert(0, np.trace(integers @ adjugate[0]) // power)
        adjugate.insert(0, determinant[0] * identity - integers @ adjugate[0])
    assert not adjugate.pop(0).any()
    entries, whole = np.moveaxis(np.array(adjugate), 0, -1), squared_modulus(np.array(determinant, dtype=object))
    on_left = np.tensordot(signs.astype(int).astype(object), entries, (0, 1))
    left = sum(square * squared_modulus(row) for square, row in zip(squares, on_left, strict=True))
    # Frobenius's norm bounds the spectral one.
    frobenius = sum(
        Fraction(squares[i], squares[j]) * squared_modulus(entries[i, j]) for i, j in np.ndindex(order, order)
    )
    for part in (left, frobenius):
        margin = np.trim_zeros(whole - np.append(part, 0))
        assert margin[0] > 0
        assert positive_roots(margin[::-1]) == 0


def test_the_gain_bounds_dense_systems_and_is_nearly_reached():
    random, ratios = np.random.default_rng(0), []
    for _ in range(120):
        size, steps, order = random.integers(1, 4), random.integers(1, 9), random.choice(ORDERS)
        time = TimeSteps(10 ** random.uniform(-6, 6), int(steps), int(order))
        rate = 10 ** random.uniform(-2, 2) / time.duration
        roots = [random.normal(size=(size, random.integers(0, size + 1))) for _ in range(2)]
        damping, stiffness = rate * roots[0] @ roots[0].T, rate**2 * roots[1] @ roots[1].T
        # A change of variables makes any mass the identity.
        derivative, identity = derivative_matrix(time), np.eye(size)
        integrated = np.kron(derivative, identity) + np.kron(np.eye(time.size), damping)
        integrated += np.kron(np.linalg.inv(derivative), stiffness)
        ratios.append(1 / np.linalg.svd(integrated, compute_uv=False)[-1] / time.gain)
    assert 0.8 < max(ratios) <= 1


def test_the_sum_over_earlier_steps_has_the_norm_that_the_gain_assumes():
    for steps in (1, 2, 3, 10, 100):
        assert np.linalg.norm(np.tri(steps, k=-1), 2) <= 2 * steps / math.pi


def test_an_unproved_order_is_refused():
    with pytest.raises(ValueError, match="proved"):
        TimeSteps(1.0, 1, ORDERS[-1] + 1)
