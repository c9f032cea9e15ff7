"""The package's other parts see a trained model as an `Evaluator`."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.machine import require_memory
from rbwave.online.contents import ModelData
from rbwave.online.pieces import Pieces
from rbwave.truth.mesh_note import mesh_note
from rbwave.truth.results import PdeError

if TYPE_CHECKING:
    from rbwave.problem.protocol import WaveProblem
    from rbwave.truth.contract import Truth, Wave


class Evaluator(Pieces):
    """It answers queries, and rebuilds the problem and the truth model when they are first needed."""

    def __init__(self, contents: ModelData, label: str) -> None:
        systems = [piece.system for piece in contents.pieces]
        super().__init__(systems, [piece.outputs for piece in contents.pieces], contents.trace_space, label)
        self.contents = contents
        measured = contents.training.discretization or {}
        #: These are the truth model's largest relative errors against the PDE, of the wave and of each trace, or None.
        self.discretization_error: float | None = measured.get("relative")
        self.trace_errors: dict[str, float] | None = None
        if measured.get("traces"):
            self.trace_errors = dict(zip(self.trace_space.names, measured["traces"], strict=True))
        #: Everything that shows results must say this of the mesh. It is empty if the mesh is fine enough.
        self.mesh_note = mesh_note(
            self.discretization_error, measured.get("kind"), self.trace_errors, contents.training.tol
        )

    @cached_property
    def problem(self) -> "WaveProblem":
        from rbwave.problem.kinds import stored_problem

        return stored_problem(self.contents.problem_json, self.label, self.contents.stored)

    @cached_property
    def truth(self) -> "Truth":
        from rbwave.truth.truth_choice import truth_of

        return truth_of(self.problem, self.contents.stored)

    def pde_error_at(self, point: Array) -> PdeError | None:
        """Measure the truth model's error against the PDE at one point, which takes full solves.

        The result is None if it cannot be measured, as for a model whose Python functions are lost.
        """
        return self.truth.pde_error(point[None])

    def wave(self, point: Array) -> "Wave":
        """Reconstruct the reduced wave, with only one basis vector in memory at a time."""
        number = int(self.locate(point))
        piece = self.contents.pieces[number]
        if piece.basis is None:
            raise InputError(f"{self.label}: a field needs the basis; train with --keep-basis (keep_basis=True)")
        require_memory(3 * self.contents.training.unknowns, f"{self.label}: the field", "use a larger machine")
        total: Array = np.empty(0)
        for index, coefficient in enumerate(self.solve(number, point[None]).small[0]):
            vector = piece.basis.vectors[index]
            if index == 0:
                total = np.zeros(vector.shape)
            # Going by rows avoids a temporary of the vector's size.
            for row, part in zip(total, vector, strict=True):
                row += coefficient * part
            del vector, part
        return self.truth.wave(point, piece.snapshot_plan, total)
