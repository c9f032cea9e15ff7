"""Express a truth model's affine terms in pyMOR's types."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol
from weakref import WeakKeyDictionary

import numpy as np
from pymor.core.exceptions import InversionError
from pymor.operators.constructions import LincombOperator
from pymor.parameters.functionals import ParameterFunctional

from rbwave.arrays import Array
from rbwave.errors import ConvergenceError
from rbwave.problem.parameters.box import ParameterBox
from rbwave.problem.parameters.coefficients import Coefficients
from rbwave.truth.contract import ExactWorkspace, Wave

#: A solver notes here the point of each vector array that it returns, if the wave cannot be drawn without it.
solved_point: WeakKeyDictionary[Any, Array] = WeakKeyDictionary()


class FailedInversion(ConvergenceError, InversionError):
    """A solve through pyMOR did not converge."""


class WholeWorkspace(ExactWorkspace, Protocol):
    """This workspace's vectors correspond to pyMOR's flat ones."""

    def enter(self, column: Array) -> Array:
        """Convert a flat vector to the workspace's layout."""

    def leave(self, vector: Array) -> Array:
        """Convert a vector of the workspace to a flat one."""


@dataclass(frozen=True, eq=False)
class PymorTerms:
    """It holds one pyMOR operator for each of a truth model's `AffineTerms`. All of it can be pickled."""

    operator: Sequence[Any]
    load: Sequence[Any]
    #: These give the traces, ordered by receiver and then by sample. There are none without receivers.
    output: Sequence[Any]
    #: The first solver is the one that was asked for, and the second solves any load to round-off.
    solver: Any
    exact_solver: Any
    product: Any
    #: These map a point and a flat vector to the wave, and to its norm.
    wave: Callable[[Array, Array], Wave]
    norm: Callable[[Array, Array], float]
    workspace: Callable[[], WholeWorkspace]
    inf_sup_constant: Callable[[Array, str], float] | None = None


def map_vectors(function: Callable[[Array], Array], vectors: Any, shape: tuple[int, ...], space: Any) -> Any:
    """Apply a real linear ``function``, which returns fresh arrays, to each pyMOR vector reshaped to ``shape``."""

    def image(column: Array) -> Array:
        if np.iscomplexobj(column):
            return image(column.real) + 1j * image(column.imag)
        return function(np.ascontiguousarray(column, dtype=float).reshape(shape)).ravel()

    images = [image(column) for column in vectors.to_numpy().T]
    if not images:
        return space.empty()
    return space.make_array(images[0][:, None] if len(images) == 1 else np.array(images).T)


def point_of(box: ParameterBox, mu: Any, label: str, *, in_range: bool) -> Array:
    """Convert a pyMOR ``Mu`` to a checked point."""
    return box.point({name: mu[name][0] for name in box.ranges if name in (mu or ())}, label, in_range=in_range)


class FormulaFunctional(ParameterFunctional):
    """It evaluates a formula, or its derivative ``by`` a parameter. It depends on all of the box's parameters."""

    def __init__(self, box: ParameterBox, formula: str, by: str | None = None, name: str | None = None) -> None:
        self.box = box
        self.formula = formula
        self.by = by
        self.name = name or formula
        self.parameters_own = dict.fromkeys(box.ranges, 1)
        self._compiled = Coefficients([formula], box.ranges)

    def evaluate(self, mu: Any = None) -> float:
        assert self.parameters.assert_compatible(mu)
        point = point_of(self.box, mu, "mu", in_range=False)
        if self.by is None:
            return float(self._compiled.values(point)[0])
        return float(self._compiled.slopes(point)[list(self.box.ranges).index(self.by), 0])

    def d_mu(self, parameter: str, index: int = 0) -> "FormulaFunctional":
        if self.by is not None:
            raise NotImplementedError("the coefficients have first derivatives only")
        if parameter not in self.box.ranges:
            return FormulaFunctional(self.box, "0")
        return FormulaFunctional(self.box, self.formula, parameter)


def affine_sum(box: ParameterBox, formulas: Sequence[str], operators: Sequence[Any], **options: Any) -> LincombOperator:
    """Return the sum of the operators, each times its formula."""
    coefficients = [1.0 if formula == "1" else FormulaFunctional(box, formula) for formula in formulas]
    return LincombOperator(operators, coefficients, **options)
