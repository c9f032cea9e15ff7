"""Second order systems of the kinds that the stepping solver meets, built without rbwave's own meshes."""

from functools import reduce

import numpy as np
import scipy.sparse as sp
from numpy.polynomial import Legendre

from rbwave.problem.acquisition.wavelets import Ricker
from rbwave.problem.parameters.box import ParameterBox
from rbwave.truth.stepping.system import Force, SecondOrderSystem


def _system(mass: sp.sparray, stiffness: sp.sparray, step: float, steps: int, order: int) -> SecondOrderSystem:
    """With a point source, whose top frequency gets 8 unknowns per period."""
    mass, size = sp.csr_array(mass), mass.shape[0]
    lumped = mass.diagonal() / (1 if mass.nnz == size else 4)
    force = Force("1", np.eye(1, size, size // 2)[0], Ricker(order / (20 * step)))
    matrices = {"1": mass}, {}, {"k": sp.csr_array(stiffness)}
    rest = (force,), None, None, np.ones((1, size)), {"1": 1.0}, lumped, mass, 1.0, "1"
    return SecondOrderSystem(ParameterBox({"k": (0.8, 1.2)}), step * steps, steps, order, *matrices, *rest)


def _line(cells: int, degree: int = 5) -> tuple[sp.sparray, sp.sparray]:
    """Spectral elements of length 1."""
    top = Legendre.basis(degree)
    nodes = np.concatenate([[-1], top.deriv().roots(), [1]])
    weights = 1 / (degree * (degree + 1) * top(nodes) ** 2)
    slopes = 2 * np.outer(top(nodes), 1 / top(nodes)) / (nodes[:, None] - nodes + np.diag(np.full(degree + 1, np.inf)))
    slopes -= np.diag(slopes.sum(axis=1))
    numbers = (degree * np.arange(cells)[:, None] + np.arange(degree + 1)).ravel()
    gather = sp.eye_array(cells * degree + 1, format="csr")[numbers]
    local = np.diag(weights), slopes.T * weights @ slopes
    mass, stiffness = (gather.T @ sp.kron(sp.eye_array(cells), sp.csr_array(part)) @ gather for part in local)
    return mass, stiffness


def spectral(cells: int, dimension: int, steps: int, order: int = 6, modes: int = 1) -> SecondOrderSystem:
    """A cube whose cells are one shortest wavelength long. ``modes`` makes that many uncoupled copies."""
    mass, stiffness = _line(cells)

    def product(axis: int) -> sp.sparray:
        factors = [stiffness if at == axis else mass for at in range(dimension)]
        return reduce(lambda a, b: sp.kron(a, b, "csr"), factors, sp.eye_array(modes))

    return _system(product(-1), sum(map(product, range(dimension))), order / 8, steps, order)


def elastic(cells: int, dimension: int, steps: int, order: int = 6) -> SecondOrderSystem:
    """Quadratic triangles or linear tetrahedra, with a consistent mass. A wave crosses it twice."""
    import skfem
    from skfem.helpers import dot
    from skfem.models.elasticity import linear_elasticity

    mesh, element = (skfem.MeshTri, skfem.ElementTriP2) if dimension == 2 else (skfem.MeshTet, skfem.ElementTetP1)
    basis = skfem.Basis(mesh.init_tensor(*[np.linspace(0, 1, cells + 1)] * dimension), skfem.ElementVector(element()))
    mass = skfem.BilinearForm(lambda u, v, _: dot(u, v)).assemble(basis)
    return _system(mass, linear_elasticity(1.0, 1.0).assemble(basis), 2 / steps, steps, order)
