"""Every kind of problem offers this protocol. Training, queries, fits and certification know nothing else of it."""

from collections.abc import Mapping, Sequence
from typing import Protocol

from rbwave.problem.geometry.domain import Units
from rbwave.problem.geometry.interface import Geometry
from rbwave.problem.parameters.box import ParameterBox


class Named(Protocol):
    """The receivers of all kinds of problem have only their name and their quantity in common."""

    @property
    def name(self) -> str: ...

    @property
    def derivative(self) -> int:
        """Return how often the receiver differentiates the wave in time: 0, 1 or 2."""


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
        """Return the receivers, in the order of each shot's traces."""

    @property
    def shots(self) -> tuple[str, ...]:
        """Return the names of the shots. There are none if all sources fire together."""

    @property
    def trace_names(self) -> tuple[str, ...]:
        """Return SHOT/RECEIVER shot by shot, or without shots the receivers' names."""

    @property
    def non_affine_parameters(self) -> tuple[str, ...]:
        """Return the parameters that no one mesh can follow. A truth model needs them `placed` first."""

    def check_affine(self) -> None:
        """Raise `InputError` if there are such parameters."""

    def placed(self, values: Mapping[str, float]) -> "WaveProblem":
        """Return a cheap, unchecked copy in which the `non_affine_parameters` have these values."""

    def check_placement(self, values: Mapping[str, float]) -> None:
        """Raise `InputError` if the problem has no meaning once it is `placed` at these values."""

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
