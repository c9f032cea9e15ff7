"""The protocols of the waves that a truth model returns. Pictures, files and checks know nothing else of a wave."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol, Self, TypeVar, cast, runtime_checkable

from rbwave.arrays import Array

T = TypeVar("T")


class Wave(Protocol):
    """A wave is a solution at one parameter point, ready to be evaluated."""

    @property
    def problem(self) -> Any:
        """Return the `WaveProblem`. Each kind of wave narrows this to its own class of problem."""

    @property
    def parameters(self) -> dict[str, float]:
        """Return the parameter point, by name."""

    @property
    def time_breaks(self) -> Array:
        """Return breakpoints from 0 to the duration, with about one unknown in time for each interval."""

    def traces(self, times: Array | None = None) -> Array:
        """Return the values (receiver, time), by default at the recording's samples."""


class HasShots(Protocol):
    """Each `Wave` and each `Adjoint` of a problem with shots offers this too. It starts with the first shot."""

    def of_shot(self, shot: str) -> Self:
        """Return the same solution, whose values in space are those of this shot."""


def of_shot(solution: T, shot: str) -> T:
    """Return a wave or an adjoint for one of its problem's shots, or as it is for the shot ""."""
    return cast(T, cast(HasShots, solution).of_shot(shot)) if shot else solution


class StateWave(Wave, Protocol):
    """This wave has no geometry, so its values are those of its unknowns."""

    def state(self, times: Array) -> Array:
        """Return the values (time, unknown)."""


@runtime_checkable
class SpatialWave(Wave, Protocol):
    """This wave has values at points, in physical coordinates. Its mesh may be of any kind."""

    @property
    def components(self) -> int:
        """Return the number of values at each point, which is 1 for a scalar wave."""

    def at(self, times: Array, points: Array) -> Array:
        """Return the values (time, point) at points (point, axis). Several components add a last axis."""


@runtime_checkable
class BoxWave(SpatialWave, Protocol):
    """This wave lies in a box, so it can also be evaluated on tensor grids, which is much faster."""

    @property
    def breaks(self) -> list[Array]:
        """Return for each axis breakpoints from wall to wall, with about one unknown of that axis for each interval."""

    def frames(self, times: Array, grid: Sequence[Array]) -> Iterator[Array]:
        """Yield the values (x[, y[, z]]) on a tensor grid, for one time after the other."""


#: A frame is a function of space. In a box it takes a tensor grid. Without a geometry it takes no axes, and
#: returns the values of the unknowns.
Frame = Callable[[Sequence[Array]], Array]


class Adjoint(Protocol):
    """The adjoint wave z runs backwards in time, with the truth model's own ``wave`` u as its source.

    In the inner product that is weighted by the PDE's mass, ‖u‖² = ∫ (f, z) dt + Σ (initial data, `initial`).
    Without a geometry the inner product is the Euclidean one, and `initial` is multiplied by the mass matrix.
    """

    @property
    def wave(self) -> Wave:
        """Return the truth solution u."""

    def integral(self, times: Array, weights: Array, slope: bool = False) -> Frame:
        """Return Σ weights[i] z(times[i]), or with ``slope`` the same sum of −z_t."""

    def initial(self, kind: str) -> Frame:
        """Return z(0) for "velocity", and for "displacement" −z_t(0) plus the damping of z(0)."""
