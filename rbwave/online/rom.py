"""The reduced system as a pyMOR model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pymor.models.basic import StationaryModel
from pymor.operators.numpy import NumpyMatrixOperator

from rbwave.arrays import Array
from rbwave.online.reduced import ReducedSystem
from rbwave.online.traces import Observer, Recording
from rbwave.truth.very_weak.coefficients import affine_sum, point_of
from rbwave.truth.very_weak.medium import MediumTerm, monomials


@dataclass(frozen=True, eq=False)
class EnclosureEstimator:
    """The upper end of the enclosure, for any reduced vector."""

    system: ReducedSystem
    label: str

    def estimate_error(self, U: Any, mu: Any, m: Any) -> Array:
        medium = self.system.medium
        point = point_of(medium, mu, self.label, in_range=True)
        solutions = self.system.solve(point[None])
        # u - u_N is orthogonal to the reduced space, so a departure from u_N adds by Pythagoras.
        change = U.to_numpy() - solutions.small.T
        matrix = self.system.matrices(monomials(medium.operator_terms, point))
        departure = np.sqrt(np.abs(np.sum(change.conj() * (matrix @ change), axis=0)))
        return np.hypot(solutions.bounds[1], departure + np.minimum(departure, solutions.allowance))

    def estimate_output_error(self, U: Any, mu: Any, m: Any) -> Array:
        raise NotImplementedError("single samples have no bound; model.traces bounds each trace in L2 over time")


def pymor_model(system: ReducedSystem, recording: Recording, label: str) -> StationaryModel:
    medium, size = system.medium, system.size

    def affine(terms: tuple[MediumTerm, ...], matrices: Any) -> Any:
        return affine_sum(medium, terms, [NumpyMatrixOperator(np.array(matrix)) for matrix in matrices])

    output = None
    if recording.names:
        shape = len(medium.wave_terms), size, len(recording.names) * recording.samples
        output = affine(medium.wave_terms, Observer(system, recording).samples.reshape(shape).mT)
    rom = StationaryModel(
        affine(medium.operator_terms, system.operator[:, :size, :size]),
        affine(medium.load_terms, system.load[:, :size, None]),
        output_functional=output,
        error_estimator=EnclosureEstimator(system, label),
        output_d_mu_use_adjoint=False,
        name="reduced wave model",
    )
    rom.disable_logging()
    return rom
