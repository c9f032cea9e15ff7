"""A trained model as the package's other parts see it."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.machine import require_memory
from rbwave.online.contents import ModelData
from rbwave.online.pieces import Pieces
from rbwave.truth.mesh_note import mesh_note

if TYPE_CHECKING:
    from rbwave.truth.contract import PdeError, Truth, Wave


class Evaluator(Pieces):
    def __init__(self, contents: ModelData, label: str) -> None:
        systems, outputs = zip(*((piece.system, piece.outputs) for piece in contents.pieces), strict=True)
        super().__init__(systems, outputs, contents.trace_space, label)
        self.contents, measured = contents, contents.training.discretization or {}
        #: The truth model's largest relative errors against the PDE: of the wave, and of each trace. None if not known.
        self.discretization_error: float | None = measured.get("relative")
        traces = measured.get("traces")
        self.trace_errors: dict[str, float] | None = (
            dict(zip(self.trace_space.names, traces, strict=True)) if traces else None
        )
        #: What everything that shows results must say of the mesh. Empty if it is fine enough.
        self.mesh_note = mesh_note(
            self.discretization_error, measured.get("kind"), self.trace_errors, contents.training.tol
        )

    @cached_property
    def problem(self) -> Any:
        from rbwave.problem.kinds import stored_problem

        return stored_problem(self.contents.problem_json, self.label, self.contents.stored)

    @cached_property
    def truth(self) -> "Truth":
        from rbwave.truth.truth_choice import truth_of

        return truth_of(self.problem, self.contents.stored)

    def pde_error_at(self, point: Array) -> "PdeError | None":
        """Measure the truth model's error against the PDE at one point, which takes full solves.

        The result is None if it cannot be measured, as for a model whose Python functions are lost.
        """
        return self.truth.pde_error(point[None])

    def wave(self, point: Array) -> "Wave":
        """The reduced wave itself."""
        number = int(self.locate(point))
        piece, total = self.contents.pieces[number], None
        if piece.basis is None:
            raise InputError(f"{self.label}: a field needs the basis; train with --keep-basis (keep_basis=True)")
        require_memory(3 * self.contents.training.unknowns, f"{self.label}: the field", "use a larger machine")
        vectors: Iterator[Array] = iter(piece.basis.vectors)
        for coefficient in self.solve(number, point[None]).small[0]:
            vector = next(vectors)
            total = np.zeros(vector.shape) if total is None else total
            for row, part in zip(total, vector, strict=True):
                row += coefficient * part
            del vector, part
        assert total is not None
        return self.truth.wave(point, piece.snapshot_plan, total)
