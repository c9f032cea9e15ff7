"""pyMOR's own way: assembled sparse operators, its coercive reductor and its greedy. Each side is a process."""

import json
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from pymor.algorithms.greedy import rb_greedy
from pymor.core.logger import set_log_levels
from pymor.models.basic import StationaryModel
from pymor.operators.constructions import LincombOperator, VectorOperator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.functionals import ExpressionParameterFunctional
from pymor.reductors.coercive import CoerciveRBReductor
from pymor.solvers.interface import Solver

import rbwave
from measuring import problem, python, seconds, show
from rbwave.truth.very_weak.discretization import Discretization
from rbwave.truth.very_weak.paper.banded import factorize
from rbwave.truth.very_weak.paper.matrix_equation import MatrixEquation

TOL = 1e-3
#: The largest is the largest that pyMOR finishes within some minutes.
SIZES = 8, 12, 14


class BandCholesky(Solver):
    """LAPACK's, which is several times faster here than pyMOR's default SuperLU. It keeps the product's factor."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape
        self._inverses: dict[int, Any] = {}

    def _solve(self, operator: Any, V: Any, mu: Any, initial_guess: Any) -> tuple[Any, dict[str, Any]]:
        inverse = self._inverses.get(operator.uid) or factorize(operator.assemble(mu).matrix, self.shape)
        if not operator.parametric:
            self._inverses[operator.uid] = inverse
        return operator.source.from_numpy(inverse(V.to_numpy().T).T), {}


def assembled_model(mesh: rbwave.Problem) -> tuple[StationaryModel, Any]:
    """On B-splines, with the energy product in which the coercivity constant is at least 1."""
    system = MatrixEquation(Discretization(mesh), np.ones(1))
    times, spaces = system.time.matrices, [each.assembled for each in system.space]
    terms = [NumpyMatrixOperator(sp.kron(*pair, format="csc")) for pair in zip(times, spaces, strict=True)]
    powers = [1.0, *(ExpressionParameterFunctional(f"c[0]**{power}", {"c": 1}) for power in (2, 4))]
    energy = sp.kron(system.time.splines.gram(1, 1), spaces[0]) + mesh.parameters["c"][0] ** 2 * sp.kron(
        times[2], spaces[1]
    )
    product = sp.csc_array((np.pi / (2 * mesh.duration)) ** 2 * energy)
    load = VectorOperator(terms[0].range.from_numpy(np.matmul(*system.own_load()).reshape(-1, 1)))
    fom = StationaryModel(LincombOperator(terms, powers, solver=BandCholesky(system.truth.shape)), load)
    return fom, NumpyMatrixOperator(product, solver=BandCholesky(system.truth.shape))


def pymor_side(mesh: rbwave.Problem) -> dict[str, float]:
    start = time.perf_counter()
    fom, product = assembled_model(mesh)
    low, high = mesh.parameters["c"]
    reductor = CoerciveRBReductor(fom, product=product, coercivity_estimator=lambda mu: 1.0)
    # Its tolerance is absolute, and the norm that it needs for that is not charged to it.
    atol = TOL * rbwave.solve(mesh, c=high).norm
    training_set = fom.parameters.space(low, high).sample_uniformly(100)
    rom = rb_greedy(fom, reductor, training_set, atol=atol)["rom"]
    offline, effectivities = time.perf_counter() - start, []
    for mu in map(fom.parameters.parse, np.random.default_rng(0).uniform(low, high, 3)):
        error = fom.solve(mu) - reductor.reconstruct(rom.solve(mu))
        effectivities.append(rom.estimate_error(mu)[0] / np.sqrt(fom.operator.apply2(error, error, mu)[0, 0]))
    online = seconds(lambda: rom.estimate_error(mu))
    return {
        "offline": offline,
        "online": online,
        "size": rom.solution_space.dim,
        "effectivity": np.median(effectivities),
    }


def our_side(mesh: rbwave.Problem) -> dict[str, float]:
    start = time.perf_counter()
    model = rbwave.train(mesh, TOL)
    offline, samples = time.perf_counter() - start, rbwave.certify(model, 10).samples
    effectivity = np.median([each.effectivity for each in samples if each.chosen_as == "random"])
    return {
        "offline": offline,
        "online": seconds(lambda: model.query(c=0.21)),
        "size": model.size,
        "effectivity": effectivity,
    }


def run(folder: Path) -> None:
    for cells in SIZES:
        processes = [python(__file__, side, cells) for side in ("pymor", "rbwave")]
        theirs, ours = (json.loads(process.output) for process in processes)
        print(f"offcentre_3d at {cells} cells and steps, {cells**4:,} unknowns")
        for name, figures, process in zip(("pyMOR", "rbwave"), (theirs, ours), processes, strict=True):
            show(f"  {name}: training, to N = {figures['size']}", figures["offline"], "s")
            show("    memory", process.gigabytes, "GB")
            show("    a query with its bound", 1e6 * figures["online"], "us")
            show("    median bound / true error", figures["effectivity"])
        show(
            "  training is faster by",
            theirs["offline"] / ours["offline"],
            "x",
            least=50 if cells == SIZES[-1] else None,
        )


if __name__ == "__main__":
    set_log_levels({"pymor": "ERROR"})
    warnings.simplefilter("ignore")
    side = pymor_side if sys.argv[1] == "pymor" else our_side
    # Both sides load their code before the clock starts.
    side(problem("offcentre_3d").with_mesh(4, 4))
    print(json.dumps(side(problem("offcentre_3d").with_mesh(int(sys.argv[2]), int(sys.argv[2])))))
