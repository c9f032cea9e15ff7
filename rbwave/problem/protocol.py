"""What every kind of problem offers. Training, queries, fits and certification know nothing else of it."""

from collections.abc import Sequence
from typing import Protocol

from rbwave.problem.geometry.domain import Units
from rbwave.problem.geometry.interface import Geometry
from rbwave.problem.parameters.box import ParameterBox


class Named(Protocol):
    """A receiver, as far as all kinds of problem agree."""

    @property
    def name(self) -> str: ...


class WaveProblem(Protocol):
    """A checked, immutable, parametric wave problem: a `Problem` or a `MatrixProblem`."""

    @property
    def name(self) -> str:
        """The title, which may be empty."""

    @property
    def label(self) -> str:
        """The file's path, or "problem". Messages start with it."""

    @property
    def units(self) -> Units:
        """The units of length and time, as far as the user has named them."""

    @property
    def geometry(self) -> Geometry:
        """Where the unknowns lie."""

    @property
    def duration(self) -> float:
        """The end of the time interval, which starts at 0."""

    @property
    def samples(self) -> int:
        """The number of evenly spaced samples in a trace."""

    @property
    def receivers(self) -> Sequence[Named]:
        """The receivers, in the order of the traces."""

    @property
    def box(self) -> ParameterBox:
        """The parameter space."""

    @property
    def parameters(self) -> dict[str, tuple[float, float]]:
        """The range of each parameter."""

    @property
    def method(self) -> str:
        """The name of the truth model."""

    @property
    def accuracy(self) -> float:
        """The relative discretization error for which a mesh is to be chosen."""

    @property
    def has_mesh(self) -> bool:
        """Whether the discretization is settled, by the user or by an earlier choice."""

    @property
    def steps(self) -> int | None:
        """The number of time steps, or None if it is yet to be chosen."""

    @property
    def degree(self) -> int:
        """The polynomial degree of the discretization."""

    def to_json(self) -> str:
        """Return the problem as a model file holds it."""
