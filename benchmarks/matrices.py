"""Users' own matrices: the steel part of demos/elastic_part.py with 50,000 unknowns, from Matrix Market files."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from scipy.integrate import solve_ivp
from scipy.io import mmwrite
from scipy.linalg import eigh

import rbwave
from measuring import seconds, show, trained

CELLS_PER_CM = 13
PROBLEM = """
parameters = { steel = [0.95, 1.05], patch = [0.5, 1.0] }
source = [{ vector = "tap.mtx", wavelet = "ricker", frequency = FREQUENCY }]
receiver = [{ name = "before", vector = "before.mtx" }, { name = "behind", vector = "behind.mtx" }]
discretization.accuracy = 1e-3
[matrices]
duration = 80.0
mass = "mass.mtx"
damping = "damping.mtx"
stiffness = [["steel", "sound.mtx"], ["steel * patch", "weak.mtx"]]
"""


def _matrices(problem: rbwave.MatrixProblem) -> list[sp.csr_array]:
    return [matrix for terms in problem.data.matrices.values() for matrix in terms.values()]


def _export(problem: rbwave.MatrixProblem, folder: Path) -> Path:
    vectors = [problem.data.sources[0].vector, *problem.data.observation.toarray()]
    arrays = [*_matrices(problem), *(vector[:, None] for vector in vectors)]
    for name, array in zip(("mass", "damping", "sound", "weak", "tap", "before", "behind"), arrays, strict=True):
        mmwrite(folder / f"{name}.mtx", array)
    frequency = str(problem.data.sources[0].wavelet.frequency)
    (path := folder / f"part-{frequency}.toml").write_text(PROBLEM.replace("FREQUENCY", frequency))
    return path


def _against_modes(problem: rbwave.MatrixProblem) -> None:
    """The time steps are so fine that the bounds must hold against the exact solution, here by Runge-Kutta on modes."""
    model, (source,) = rbwave.train(problem.with_mesh(steps=30), tol=1e-3, keep_basis=True), problem.data.sources
    mass, damping, sound, weak = _matrices(problem)
    times, ratios = np.linspace(0, problem.duration, 1601), []
    for steel, patch in np.random.default_rng(0).uniform(*problem.box.ends, (4, 2)):
        squares, modes = eigh(steel * (sound + patch * weak).toarray(), mass.toarray())
        load, loss = modes.T @ source.vector, damping[0, 0] / mass[0, 0]

        def slope(
            t: float, x: np.ndarray, squares: np.ndarray = squares, load: np.ndarray = load, loss: float = loss
        ) -> np.ndarray:
            u, v = x.reshape(2, -1)
            return np.concatenate([v, load * source.wavelet.values(t) - loss * v - squares * u])

        start = np.zeros(2 * len(load))
        exact = modes @ solve_ivp(slope, times[[0, -1]], start, "DOP853", times, rtol=1e-10, atol=1e-12).y[: len(load)]
        error = model.field(steel=steel, patch=patch).state(times).T - exact
        true, answer = (
            np.sqrt(np.trapezoid((error * (mass @ error)).sum(axis=0), times)),
            model.query(steel=steel, patch=patch),
        )
        ratios.append([answer.error_lower / true, answer.error_upper / true])
    lower, upper = np.transpose(ratios)
    show(f"{problem.data.size:,} unknowns, independent integrator: least upper bound / error", upper.min(), least=1)
    show("  largest lower bound / error", lower.max(), most=1)


def _training(problem: rbwave.MatrixProblem, folder: Path) -> None:
    path, process, summary = trained(folder, _export(problem, folder), 1e-3)
    model = rbwave.load(path)
    what = f"{problem.data.size:,} unknowns, {model.problem.steps} steps, tol 1e-3"
    show(f"{what}: rbwave train, whole process", process.seconds, "s", most=300)
    show("  peak memory", process.gigabytes, "GB", most=4)
    show("  largest relative bound", summary["max_relative_error"], most=1e-3)
    show("  basis vectors", summary["size"])
    query = seconds(lambda: model.traces(steel=1.01, patch=0.7))
    show("one query with both traces", 1e6 * query, "us")
    show("  a truth solve over that", rbwave.solve(model.problem, steel=1.01, patch=0.7).seconds / query, "x")


def run(folder: Path) -> None:
    if not find_spec("skfem"):
        print("Skipped: install rbwave with its extra [fem].")
        return
    from elastic_part import part

    _against_modes(part(2)[0])
    _training(part(CELLS_PER_CM, 0.06)[0], folder)
