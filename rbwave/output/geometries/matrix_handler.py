"""The handler of users' own matrices, which have no geometry."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from rbwave.output.geometries.handler import GeometryHandler, ReportPhrases, recording_facts
from rbwave.output.labels import shortened
from rbwave.output.views.state import State
from rbwave.output.views.view import Note
from rbwave.truth.waves import Adjoint, StateWave

if TYPE_CHECKING:
    from rbwave.output.geometries.load_balance import LoadBalance
    from rbwave.problem.matrices.matrix_problem import MatrixProblem

_MAX_SUM_LENGTH = 600


def _affine_term(coefficient: str, matrix: str) -> str:
    if coefficient == "1":
        return matrix
    return f"{coefficient} · {matrix}" if coefficient.isidentifier() else f"({coefficient}) · {matrix}"


@dataclass(frozen=True)
class MatrixHandler(GeometryHandler):
    problem: "MatrixProblem"

    def view(self, wave: StateWave, note: Note) -> State:
        return State(wave, note)

    def phrases(self) -> ReportPhrases:
        return ReportPhrases(
            domain="all unknowns",
            weight="the mass matrix at the middle of the range",
            exact_solution="the exact solution of the matrices' equation",
            refinement="more time steps reduce",
            inputs="the matrices, and the mesh that they come from,",
        )

    def facts(self) -> Iterator[tuple[str, str]]:
        data = self.problem.data
        yield "Equation", f"M ü + D u̇ + K u = f, with given matrices of {data.rows:,} rows"
        if fixed := len(data.fixed):
            yield "Fixed unknowns", f"{fixed:,}, held at zero. The bounds are for the system without them."
        for kind, letter in (("mass", "M"), ("damping", "D"), ("stiffness", "K")):
            terms = (_affine_term(text, f"{letter}{number}") for number, text in enumerate(data.matrices[kind], 1))
            yield kind.capitalize(), f"{letter} = {shortened(' + '.join(terms), _MAX_SUM_LENGTH) or 0}"
        drivers = [f"an initial {kind}" for kind in data.initial]
        if count := len(data.sources):
            drivers.insert(0, "1 source" if count == 1 else f"{count} sources")
        yield "Driven by", ", ".join(drivers)
        yield from recording_facts(self.problem)

    def data_functions(self) -> list[Any]:
        return [source.wavelet for source in self.problem.data.sources]

    def load_balance(self, adjoint: Adjoint) -> "LoadBalance":
        from rbwave.output.geometries.load_balance import MatrixLoadBalance

        return MatrixLoadBalance(self.problem, adjoint)

    def summary(self) -> dict[str, str]:
        fixed = len(self.problem.fixed)
        return {"fixed unknowns": f"{fixed:,}, held at zero and taken out of the matrices"} if fixed else {}
