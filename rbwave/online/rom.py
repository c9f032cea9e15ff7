"""Present a trained model as a pyMOR model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pymor.models.basic import StationaryModel
from pymor.operators.constructions import LincombOperator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.functionals import ParameterFunctional

from rbwave.arrays import Array
from rbwave.online.pieces import Pieces
from rbwave.truth.pymor_terms import affine_sum, point_of


@dataclass(frozen=True, eq=False)
class EnclosureEstimator:
    """This pyMOR error estimator gives the upper bound on the error of any reduced vector."""

    pieces: Pieces

    def estimate_error(self, U: Any, mu: Any, m: Any) -> Array:
        point = point_of(self.pieces.box, mu, self.pieces.label, in_range=True)
        system = self.pieces.systems[int(self.pieces.locate(point))]
        solved = system.solve(point[None])
        change = U.to_numpy()[: system.size].T - solved.small
        departure = np.hypot(*(system.wave_norms(solved.equation, part) for part in (change.real, change.imag)))
        # A departure from u_N adds to its error as Δ adds to the gap.
        departure += np.minimum(departure, solved.allowance)
        return system.terms.combined_error(solved.bounds[1], departure)

    def estimate_output_error(self, U: Any, mu: Any, m: Any) -> Array:
        raise NotImplementedError("single samples have no bound; model.traces bounds each trace in L2 over time")


class PieceIndicator(ParameterFunctional):
    """This coefficient equals ``value`` on one piece of the range, and zero on the others."""

    def __init__(self, pieces: Pieces, piece: int, value: float = 1.0, name: str | None = None) -> None:
        self.pieces = pieces
        self.piece = piece
        self.value = value
        self.name = name
        self.parameters_own = dict.fromkeys(pieces.box.ranges, 1)

    def evaluate(self, mu: Any = None) -> float:
        point = point_of(self.pieces.box, mu, self.pieces.label, in_range=True)
        return self.value * float(self.pieces.locate(point) == self.piece)

    def d_mu(self, parameter: str, index: int = 0) -> "PieceIndicator":
        return PieceIndicator(self.pieces, self.piece, 0.0)


def _operators(pieces: Pieces, number: int) -> list[Any]:
    """Return one piece's operator, load and output, padded to the largest N."""
    system = pieces.systems[number]
    equations = system.equations
    size = system.size
    spare = pieces.size - size

    def affine(formulas: tuple[str, ...], matrices: Array, rows: int, columns: int) -> Any:
        padded = np.pad(matrices, ((0, 0), (0, rows), (0, columns)))
        return affine_sum(pieces.box, formulas, [NumpyMatrixOperator(matrix) for matrix in padded])

    formulas = equations.coefficients.formulas
    matrices = equations.matrices[:, :size, :size]
    operator = affine(formulas, matrices, spare, spare)
    if spare:
        # A diagonal of the matrix's own magnitude keeps the padded operator invertible.
        pivot = equations.coefficients.values(system.box.middle) @ matrices[:, 0, 0]
        padding = NumpyMatrixOperator(np.diag(np.repeat([0.0, pivot], [size, spare])))
        operator = LincombOperator([*operator.operators, padding], [*operator.coefficients, 1.0])
    output = None
    if pieces.trace_space.names:
        shape = len(system.terms.wave), size, len(pieces.trace_space.names) * pieces.trace_space.samples
        output = affine(system.terms.wave, pieces.observers[number].samples.reshape(shape).mT, 0, spare)
    return [operator, affine(formulas, equations.loads[:, :size, None], spare, 0), output]


def _joined(pieces: Pieces, per_piece: tuple[Any, ...]) -> Any:
    """Join the pieces' operators in one flat sum, since pyMOR cannot differentiate a nested one."""
    if len(per_piece) == 1 or per_piece[0] is None:
        return per_piece[0]
    operators = []
    coefficients = []
    for number, operator in enumerate(per_piece):
        operators += operator.operators
        coefficients += [PieceIndicator(pieces, number) * coefficient for coefficient in operator.coefficients]
    return LincombOperator(operators, coefficients)


def pymor_model(pieces: Pieces) -> StationaryModel:
    """Return the pyMOR model whose solution is `Answer.coefficients` and whose outputs are the traces."""
    by_piece = [_operators(pieces, number) for number in range(len(pieces.systems))]
    operator, load, output = (_joined(pieces, per_piece) for per_piece in zip(*by_piece, strict=True))
    rom = StationaryModel(
        operator,
        load,
        output_functional=output,
        error_estimator=EnclosureEstimator(pieces),
        output_d_mu_use_adjoint=False,
        name="reduced wave model",
    )
    rom.disable_logging()
    return rom
