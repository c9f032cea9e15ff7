"""A small `MatrixProblem`, and an integrator that shares nothing with rbwave's."""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import expm

import rbwave

SIZE = 24


def rod_matrices(size=SIZE):
    """Linear elements on a rod of length 1 with one fixed end: the consistent mass, and the stiffness of each half."""
    shape, h = (size, size), 1 / size
    slopes, means = (sp.diags_array([1.0, sign], offsets=[0, -1], shape=shape) for sign in (-1.0, 1.0))
    halves = [sp.diags_array(1.0 * ((np.arange(size) < size // 2) == first)) for first in (True, False)]
    mass = h * (means.T @ means / 4 + slopes.T @ slopes / 12)
    return sp.csr_array(mass), *(sp.csr_array(slopes.T @ half @ slopes / h) for half in halves)


MASS, NEAR, FAR = rod_matrices()
TIP, STRAIN = np.eye(SIZE)[-1], 1e9 * (np.eye(SIZE)[6] - np.eye(SIZE)[5])


def rod(**changes):
    tables = {
        "parameters": {"young": (0.8, 1.2), "loss": (0.0, 0.5)},
        "mass": MASS,
        "stiffness": [NEAR, ("young", FAR)],
        "damping": [("2 * loss", MASS)],
        "duration": 2.0,
        "source": [{"vector": TIP, "wavelet": "ricker", "frequency": 1.5}],
        "receiver": [{"name": "tip", "vector": TIP}, {"name": "strain", "vector": STRAIN}],
        "discretization": {"accuracy": 1e-3},
    }
    return rbwave.MatrixProblem(**tables | changes)


def ricker(t, frequency=1.5):
    a = (np.pi * (frequency * t - 1.5)) ** 2
    return (1 - 2 * a) * np.exp(-a)


def integrate(mass, damping, stiffness, times, force=None, wavelet=ricker, displacement=None, velocity=None):
    """The state (time, unknown) at even ``times``, by the matrix exponential and Gauss's rule for the load."""
    mass, damping, stiffness = (sp.csr_array(each).toarray() for each in (mass, damping, stiffness))
    size, step, zero = len(mass), times[1], np.zeros(len(mass))
    system = np.vstack([np.eye(size, 2 * size, size), -np.linalg.solve(mass, np.hstack([stiffness, damping]))])
    load = np.concatenate([zero, zero if force is None else np.linalg.solve(mass, force)])
    nodes, weights = np.polynomial.legendre.leggauss(5)
    nodes, advance = step * (nodes + 1) / 2, expm(step * system)
    kicks = (wavelet(times[:-1, None] + nodes) * step * weights / 2) @ [expm((step - s) * system) @ load for s in nodes]
    states = [np.concatenate([zero if each is None else each for each in (displacement, velocity)])]
    for kick in kicks:
        states.append(advance @ states[-1] + kick)
    return np.array(states)[:, :size]


def rod_state(times, young, loss, **data):
    return integrate(MASS, 2 * loss * MASS, NEAR + young * FAR, times, **(data or {"force": TIP}))


def norm_of(states, times, product=MASS):
    return np.sqrt(np.trapezoid(np.einsum("ti,it->t", states, product @ states.T), times))
