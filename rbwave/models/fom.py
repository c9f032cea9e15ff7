"""Present the truth model as a pyMOR full-order model (FOM)."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pymor.models.basic import StationaryModel
from pymor.operators.constructions import LincombOperator
from pymor.parameters.base import Parameters
from pymor.solvers.interface import Solver
from pymor.vectorarrays.interface import VectorArray

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.problem.kinds import require_problem
from rbwave.problem.protocol import WaveProblem
from rbwave.truth.contract import Truth
from rbwave.truth.pymor_terms import FormulaFunctional, PymorTerms, affine_sum, point_of, solved_point
from rbwave.truth.truth_choice import truth_of


@dataclass(frozen=True, eq=False)
class Origin:
    """It holds what a pyMOR model was made of, and is that model's visualizer too."""

    truth: Truth
    parts: PymorTerms

    def point(self, mu: Any) -> Array:
        """Convert anything that pyMOR takes as ``mu`` to a checked point."""
        box = self.truth.terms.box
        parsed = Parameters(dict.fromkeys(box.ranges, 1)).parse(mu)
        return point_of(box, parsed, self.truth.problem.label, in_range=False)

    def visualize(self, U: VectorArray, mu: Any = None, filename: str | Path | None = None) -> Any:
        """Show a vector's wave, or write it to a file. Users call this as ``fom.visualize``.

        Parameters
        ----------
        U : VectorArray
            One vector of the truth model.
        mu : Mu, or anything that pyMOR parses to one, optional
            The parameter values. Without them, ``U`` must come straight from ``solve``.
        filename : str or path-like, optional
            A file for `Field.save`.

        Returns
        -------
        matplotlib.figure.Figure or None
            The figure that is shown, or None if a file is written.

        Raises
        ------
        InputError
            If ``U`` is not one vector, or its parameter values are not known.
        """
        from rbwave.output.views.field import field_of

        if len(U) != 1:
            raise InputError(f"visualize takes one vector, not {len(U)}; index the array")
        point = solved_point.get(U) if mu is None and self.truth.terms.box else self.point(mu)
        if point is None:
            raise InputError("the wave of a vector depends on the parameters; pass mu= to visualize")
        field = field_of(self.parts.wave(point, U.to_numpy()[:, 0]))
        return field.show() if filename is None else field.save(filename)


def _summands(operator: Any) -> list[tuple[Any, Any]]:
    """Return pairs of a coefficient and a term. A coefficient that `discretize` made is given by its formula."""
    if not isinstance(operator, LincombOperator):
        return [] if operator is None else [(1.0, operator)]
    keys = [
        factor.formula if isinstance(factor, FormulaFunctional) and factor.by is None else factor
        for factor in operator.coefficients
    ]
    return list(zip(keys, operator.operators, strict=True))


def origin_of(fom: Any, *used: str) -> Origin:
    """Return a model's origin, provided that its operator and the ``used`` members are as `discretize` made them."""
    terms = _summands(getattr(fom, "operator", None))
    origin = next((term._origin for _, term in terms if hasattr(term, "_origin")), None)
    if origin is None:
        raise InputError("this is no truth model of rbwave, or its operator was changed; use rbwave.discretize")
    formulas = origin.truth.terms
    parts = origin.parts
    made = {
        "operator": (formulas.operator, parts.operator),
        "rhs": (formulas.load, parts.load),
        "output_functional": (formulas.wave, parts.output),
    }
    for member in ("operator", *used):
        expected = [(1.0 if formula == "1" else formula, part) for formula, part in zip(*made[member], strict=False)]
        if _summands(getattr(fom, member)) != expected:
            raise InputError(
                f"the model's {member} was changed, and rbwave's bounds hold only for the one that it made; "
                "change the problem and call rbwave.discretize again, or use a reductor of pyMOR's"
            )
    return origin


def discretize(problem: WaveProblem, solver: str | Solver = "direct") -> StationaryModel:
    """Build the truth model as a pyMOR model that is stationary in space-time.

    Parameters
    ----------
    problem : Problem or MatrixProblem
        The problem. If it has no mesh, one is chosen for its accuracy.
    solver : str or Solver, default "direct"
        A solver's name, or a pyMOR solver such as those of `rbwave.solver`.

    Returns
    -------
    StationaryModel
        Its operator is affine in the parameters, and it has an ``energy_product``. Its outputs are the traces, by
        receiver and then by sample. A vector of the very weak method is the test function w of the wave u = B* w.

    Raises
    ------
    InputError
        If the solver is unknown or does not suit the method, or if memory does not suffice.

    Examples
    --------
    >>> fom = rbwave.discretize(rbwave.load_problem("demos/problems/pulse_1d.toml"))
    >>> fom.visualize(fom.solve(0.9), filename="wave.png")
    """
    require_problem(problem)
    truth = truth_of(problem)
    terms = truth.terms
    parts = truth.operators(solver)
    origin = Origin(truth, parts)
    for term in parts.operator:
        term._origin = origin
    fom = StationaryModel(
        affine_sum(terms.box, terms.operator, parts.operator, solver=parts.solver, name="B"),
        parts.load[0] if terms.load == ("1",) else affine_sum(terms.box, terms.load, parts.load),
        output_functional=affine_sum(terms.box, terms.wave, parts.output) if parts.output else None,
        products={"energy": parts.product},
        visualizer=origin,
        output_d_mu_use_adjoint=False,
        name=problem.name or "wave model",
    )
    fom.disable_logging()
    return fom


def residual_norm(fom: StationaryModel, U: VectorArray, mu: Any = None) -> Array:
    """Compute the distance from the wave of each vector to the model's solution, at one truth solve each.

    In the very weak model that is the residual's dual norm, because the inf-sup constant is 1.

    Parameters
    ----------
    fom : StationaryModel
        A model from `discretize`. Its right-hand side may have been changed, but not its operator.
    U : VectorArray
        Vectors in ``fom.solution_space``.
    mu : Mu, or anything that pyMOR parses to one, optional
        The parameter values, if the model has parameters.

    Returns
    -------
    ndarray, shape (len(U),)
        The distances, in the wave's norm.

    Raises
    ------
    InputError
        If the operator was changed, or ``U`` is in another space.
    """
    origin = origin_of(fom)
    point = origin.point(mu)
    parsed = fom.parameters.parse(mu)
    if U not in fom.solution_space:
        raise InputError("U is not in the truth model's solution space; reconstruct a reduced vector first")
    load = fom.rhs.as_range_array(parsed)
    operator = fom.operator.with_(solver=origin.parts.exact_solver)
    errors = (operator.apply_inverse(load - operator.apply(vector, parsed), parsed) for vector in U)
    return np.array([origin.parts.norm(point, error.to_numpy()[:, 0]) for error in errors])


def inf_sup_constant(fom: StationaryModel, mu: Any = None, trial: str = "optimal") -> float:
    """Compute the discrete inf-sup constant of a small very weak model from its spaces.

    Parameters
    ----------
    fom : StationaryModel
        A model from `discretize`, with up to 5,000 unknowns.
    mu : Mu, or anything that pyMOR parses to one, optional
        The parameter values, if the model has parameters.
    trial : {"optimal", "spline"}, default "optimal"
        The trial space: the truth model's B* V, or that of the paper's general Petrov-Galerkin pair.

    Returns
    -------
    float
        The constant. It is 1 to round-off for the optimal trial space.

    Raises
    ------
    InputError
        If the model is too large or of another method, or if its operator was changed.
    """
    origin = origin_of(fom)
    if origin.parts.inf_sup_constant is None:
        raise InputError(f'{origin.truth.problem.label}: only method = "very-weak" has an inf-sup constant')
    return origin.parts.inf_sup_constant(origin.point(mu), trial)
