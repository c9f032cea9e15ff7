"""A trained model as a pyMOR model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pymor.models.basic import StationaryModel
from pymor.operators.constructions import LincombOperator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.functionals import ParameterFunctional

from rbwave.arrays import Array
from rbwave.online.pieces import Pieces
from rbwave.online.reduced import widen
from rbwave.truth.pymor_terms import affine_sum, point_of


@dataclass(frozen=True, eq=False)
class EnclosureEstimator:
    """The upper end of the enclosure, for any reduced vector."""

    pieces: Pieces

    def estimate_error(self, U: Any, mu: Any, m: Any) -> Array:
        point = point_of(self.pieces.box, mu, self.pieces.label, in_range=True)
        system = self.pieces.systems[int(self.pieces.locate(point))]
        found = system.solve(point[None])
        change = U.to_numpy()[: system.size].T - found.small
        departure = np.hypot(*(system.wave_norms(found.equation, part) for part in (change.real, change.imag)))
        # A departure from u_N adds to its error as Δ adds to the gap.
        departure += np.minimum(departure, found.allowance)
        return widen(found.bounds[1], departure, 0.0, system.terms.orthogonal)[1]

    def estimate_output_error(self, U: Any, mu: Any, m: Any) -> Array:
        raise NotImplementedError("single samples have no bound; model.traces bounds each trace in L2 over time")


class PieceIndicator(ParameterFunctional):
    """``value`` on one piece of the range, and zero on the others."""

    def __init__(self, pieces: Pieces, piece: int, value: float = 1.0, name: str | None = None) -> None:
        self.pieces, self.piece, self.value, self.name = pieces, piece, value, name
        self.parameters_own = dict.fromkeys(pieces.box.ranges, 1)

    def evaluate(self, mu: Any = None) -> float:
        point = point_of(self.pieces.box, mu, self.pieces.label, in_range=True)
        return self.value * float(self.pieces.locate(point) == self.piece)

    def d_mu(self, parameter: str, index: int = 0) -> "PieceIndicator":
        return PieceIndicator(self.pieces, self.piece, 0.0)


def _operators(pieces: Pieces, number: int) -> list[Any]:
    """One piece's operator, load and output, filled up to the largest N."""
    system, trace_space = pieces.systems[number], pieces.trace_space
    size, spare, equations = system.size, pieces.size - system.size, system.equations

    def affine(formulas: tuple[str, ...], matrices: Array, rows: int, columns: int) -> Any:
        padded = np.pad(matrices, ((0, 0), (0, rows), (0, columns)))
        return affine_sum(pieces.box, formulas, [NumpyMatrixOperator(matrix) for matrix in padded])

    formulas, matrices = equations.coefficients.formulas, equations.matrices[:, :size, :size]
    operator, output = affine(formulas, matrices, spare, spare), None
    if spare:
        pivot = equations.coefficients.values(system.box.middle) @ matrices[:, 0, 0]
        filling = NumpyMatrixOperator(np.diag(np.repeat([0.0, pivot], [size, spare])))
        operator = LincombOperator([*operator.operators, filling], [*operator.coefficients, 1.0])
    if trace_space.names:
        shape = len(system.terms.wave), size, len(trace_space.names) * trace_space.samples
        output = affine(system.terms.wave, pieces.observers[number].samples.reshape(shape).mT, 0, spare)
    return [operator, affine(formulas, equations.loads[:, :size, None], spare, 0), output]


def _joined(pieces: Pieces, sums: tuple[Any, ...]) -> Any:
    """One flat sum, since pyMOR cannot differentiate a nested one."""
    if len(sums) == 1 or sums[0] is None:
        return sums[0]
    coefficients = [PieceIndicator(pieces, n) * own for n, each in enumerate(sums) for own in each.coefficients]
    return LincombOperator([term for each in sums for term in each.operators], coefficients)


def pymor_model(pieces: Pieces) -> StationaryModel:
    by_piece = (_operators(pieces, number) for number in range(len(pieces.systems)))
    operator, load, output = (_joined(pieces, sums) for sums in zip(*by_piece, strict=True))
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
