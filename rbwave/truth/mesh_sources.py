"""Where the meshes of many simulations of one problem come from."""

from dataclasses import dataclass
from typing import Any, Protocol, cast

from rbwave.arrays import Array
from rbwave.problem.problem import Problem
from rbwave.problem.protocol import WaveProblem
from rbwave.truth.truth_choice import truth_of


class MeshSource(Protocol):
    """It gives a mesh to a problem whose shapes have been placed. It can be sent to a worker."""

    def meshed(self, problem: Any, like: Any = None) -> WaveProblem:
        """Return the problem with a mesh, which is that of the meshed problem ``like`` if that fits."""

    def loosened(self, tolerance: float) -> "MeshSource":
        """Return a source of coarser meshes for this relative error, or itself if it has none."""


@dataclass(frozen=True)
class _OneMesh:
    """Every problem keeps the mesh that the user gave, or else is the one problem that was ``chosen`` for."""

    chosen: WaveProblem | None

    def meshed(self, problem: WaveProblem, like: WaveProblem | None = None) -> WaveProblem:
        return self.chosen or problem

    def loosened(self, tolerance: float) -> MeshSource:
        return self


def mesh_source(problem: WaveProblem, points: Array | None, shapes_move: bool) -> MeshSource:
    """Return the meshes for a placed problem. They are confirmed at the points (point, parameter), if any are given."""
    if problem.has_mesh:
        return _OneMesh(None)
    if problem.method == "stepping":
        from rbwave.truth.stepping.space.mesh_rule import MeshRule

        return MeshRule.confirmed(cast(Problem, problem), points)
    return _OneMesh(None if shapes_move else truth_of(problem, points=points).problem)
