"""Every kind of problem offers this protocol. Training, queries, fits and certification know nothing else of it."""

from collections.abc import Sequence
from typing import Protocol

from rbwave.problem.geometry.domain import Units
from rbwave.problem.geometry.interface import Geometry
from rbwave.problem.parameters.box import ParameterBox


class Named(Protocol):
    """The receivers of all kinds of problem have only their name in common."""

    @property
    def name(self) -> str: ...


class WaveProblem(Protocol):
    """A wave problem is checked, immutable and parametric. `Problem` and `MatrixProblem` are its two kinds."""

    @property
    def name(self) -> str:
        """Return the title, which may be empty."""

    @property
    def label(self) -> str:
        """Return the file's path, or "problem". Messages start with it."""

    @property
    def units(self) -> Units:
        """Return the units of length and time, as far as the user has named them."""

    @property
    def geometry(self) -> Geometry:
        """Return the domain in which the unknowns lie."""

    @property
    def duration(self) -> float:
        """Return the end of the time interval, which starts at 0."""

    @property
    def samples(self) -> int:
        """Return the number of evenly spaced samples in a trace."""

    @property
    def receivers(self) -> Sequence[Named]:
        """Return the receivers, in the order of the traces."""

    @property
    def box(self) -> ParameterBox:
        """Return the parameter space."""

    @property
    def parameters(self) -> dict[str, tuple[float, float]]:
        """Return the range of each parameter."""

    @property
    def method(self) -> str:
        """Return the name of the truth model."""

    @property
    def accuracy(self) -> float:
        """Return the relative discretization error for which a mesh is to be chosen."""

    @property
    def has_mesh(self) -> bool:
        """Tell whether the discretization is settled, by the user or by an earlier choice."""

    @property
    def steps(self) -> int | None:
        """Return the number of time steps, or None if it is yet to be chosen."""

    @property
    def degree(self) -> int:
        """Return the polynomial degree of the discretization."""

    def to_json(self) -> str:
        """Return the problem as a model file holds it."""
