"""The truth model as a pyMOR model."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pymor.models.basic import StationaryModel
from pymor.operators.constructions import LincombOperator
from pymor.parameters.base import Parameters

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.problem.kinds import require_problem
from rbwave.truth.contract import Truth
from rbwave.truth.pymor_terms import PymorTerms, affine_sum, point_of, solved_point
from rbwave.truth.truth_choice import truth_of


@dataclass(frozen=True, eq=False)
class Origin:
    """What a pyMOR model was made of. It is that model's visualizer too."""

    truth: Truth
    parts: PymorTerms

    def point(self, mu: Any) -> Array:
        """For anything that pyMOR takes as ``mu``."""
        box = self.truth.terms.box
        return point_of(
            box, Parameters(dict.fromkeys(box.ranges, 1)).parse(mu), self.truth.problem.label, in_range=False
        )

    def visualize(self, U: Any, mu: Any = None, filename: str | Path | None = None) -> Any:
        """Show a vector's wave, or write it to a file. Without ``mu``, ``U`` must come straight from ``solve``."""
        from rbwave.output.views.field import field_of

        if len(U) != 1:
            raise InputError(f"visualize takes one vector, not {len(U)}; index the array")
        point = solved_point.get(U) if mu is None and self.truth.terms.box else self.point(mu)
        if point is None:
            raise InputError("the wave of a vector depends on the parameters; pass mu= to visualize")
        field = field_of(self.parts.wave(point, U.to_numpy()[:, 0]))
        return field.show() if filename is None else field.save(filename)


def _summands(operator: Any) -> list[tuple[Any, Any]]:
    """Each term with its coefficient's formula, or with whatever else stands there."""
    if not isinstance(operator, LincombOperator):
        return [] if operator is None else [(1.0, operator)]
    keys = [each.formula if getattr(each, "by", 0) is None else each for each in operator.coefficients]
    return list(zip(keys, operator.operators, strict=True))


def origin_of(fom: Any, *used: str) -> Origin:
    """Refuses a model whose operator, or another of the ``used`` members, is not the one that `discretize` made."""
    terms = _summands(getattr(fom, "operator", None))
    origin = next((term._origin for _, term in terms if hasattr(term, "_origin")), None)
    if origin is None:
        raise InputError("this is no truth model of rbwave, or its operator was changed; use rbwave.discretize")
    formulas, parts = origin.truth.terms, origin.parts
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


def discretize(problem: Any, solver: Any = "direct") -> StationaryModel:
    """The truth model, whose outputs are the traces. ``solver`` is a solver's name or a pyMOR solver."""
    require_problem(problem)
    truth = truth_of(problem)
    terms, parts = truth.terms, truth.operators(solver)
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


def residual_norm(fom: StationaryModel, U: Any, mu: Any = None) -> Array:
    """The distance from the wave of each vector in ``U`` to the model's solution, at one truth solve each.

    In the very weak model that is the residual's dual norm, because the inf-sup constant is 1.
    """
    origin = origin_of(fom)
    point, parsed = origin.point(mu), fom.parameters.parse(mu)
    if U not in fom.solution_space:
        raise InputError("U is not in the truth model's solution space; reconstruct a reduced vector first")
    load, operator = fom.rhs.as_range_array(parsed), fom.operator.with_(solver=origin.parts.exact_solver)
    errors = (operator.apply_inverse(load - operator.apply(vector, parsed), parsed) for vector in U)
    return np.array([origin.parts.norm(point, error.to_numpy()[:, 0]) for error in errors])


def inf_sup_constant(fom: StationaryModel, mu: Any = None, trial: str = "optimal") -> float:
    """The discrete inf-sup constant of a small very weak model, computed from its spaces.

    ``trial`` is "optimal", the truth model's B* V, or "spline", the paper's general Petrov-Galerkin pair.
    """
    origin = origin_of(fom)
    if origin.parts.inf_sup_constant is None:
        raise InputError(f'{origin.truth.problem.label}: only method = "very-weak" has an inf-sup constant')
    return origin.parts.inf_sup_constant(origin.point(mu), trial)
