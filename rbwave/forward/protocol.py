"""This protocol is all that the fit knows of a forward model.

A forward model gives traces as coefficients in a basis of its own choice, such as samples, polynomials on each time
step, a spectrum, or a reduced basis. The traces are linear in the coefficients, so their derivatives by the parameters
are coefficients in the same basis.

A new model sets the attributes of `ForwardModel`, and implements `ForwardModel.solve`, `ForwardModel.measure_error`
and `TraceBasis.evaluate`. The other methods have defaults, which it overrides where it can do better.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from rbwave.arrays import Array, Indices
from rbwave.problem.parameters.box import ParameterBox
from rbwave.problem.tables.advice import set_key

if TYPE_CHECKING:
    from rbwave.problem.protocol import WaveProblem

#: Rounded times may miss a model's first and last time by this fraction of its duration.
TIME_SLACK = 1e-6
#: One block of work may hold this many floats.
BLOCK_FLOATS = 2**21
#: This stands for a factor that has no bound. Unlike infinity, it may be multiplied by zero.
UNBOUNDED = 1e30


def within_duration(times: Array, duration: float) -> Array:
    """Tell which times lie between 0 and the duration, up to `TIME_SLACK`."""
    return np.abs(times / duration - 0.5) <= 0.5 + TIME_SLACK


class TraceBasis(ABC):
    """A basis turns coefficients into the traces of some receivers."""

    @abstractmethod
    def evaluate(self, coefficients: Array, times: Array) -> Array:
        """Return a new array of traces (point, receiver, time), which is linear in ``coefficients`` (point, …).

        ``times`` is (point, time), or (1, time) for all points alike, and lies between 0 and the duration.
        """


class SharedBasis(TraceBasis):
    """A few basis traces serve all points and receivers, so the coefficients are (point, basis trace).

    This is an optional capability. The fit compresses such a basis by one QR factorization, after which a point's
    cost does not depend on the data's length. For that, the model must return the same object each time.
    """

    #: The number of basis traces.
    size: int

    @abstractmethod
    def sample(self, times: Array, receivers: slice) -> Array:
        """Return the basis traces (basis trace, receiver, time) for a slice of this basis's receivers."""


@dataclass(frozen=True, eq=False)
class TraceBatch:
    """A batch holds the traces of some receivers at some points."""

    #: (point, parameter).
    points: Array
    #: Indices into `ForwardModel.names`.
    receivers: Indices
    basis: TraceBasis
    #: (point, …), real or complex.
    coefficients: Array


@dataclass(frozen=True)
class ErrorEstimate:
    """An estimate gives the relative discretization error against the PDE. It guarantees nothing."""

    #: The error of the whole wave.
    wave: float
    #: The error of each receiver's trace, or None if only the wave's is known.
    traces: dict[str, float] | None = None
    #: How the wave's error was found, as in `PdeError.kind`.
    kind: str | None = "estimate"

    def of(self, name: str) -> float:
        """Return a trace's error, or the whole wave's if the traces have none."""
        return self.traces[name] if self.traces else self.wave


@dataclass(frozen=True)
class Wording:
    """The fit speaks of a model, and advises on its errors, in these words."""

    #: This completes "the … range" and "no … value".
    searched: str = "searched"
    #: This completes "the …'s error" and "the … is too coarse".
    mesh: str = "discretization"
    #: This follows "the best fit lies at the edge of the … range;".
    widen: str = "give a wider one"
    #: This says how to lower the discretization error.
    refine: str = set_key("discretization.accuracy", "a smaller value")
    #: This says what `ForwardModel.error_bounds` compares. It is empty if those are zero.
    bounded: str = ""


@dataclass
class SolveCounter:
    """It counts the points at which a model and its low-pass versions have been evaluated."""

    count: int = 0


class ForwardModel(ABC):
    """A forward model maps points in a parameter box to the receivers' traces.

    Attributes
    ----------
    kind
        "reduced", "layered" or "simulation".
    label
        The path of the model's file, or a word in its place.
    problem
        The problem that it solves, or None for a model that has none, such as a closed form.
    box
        The parameters with their ranges. The fit asks for no point outside them.
    names
        The receivers' names.
    duration, time_unit
        The traces run from 0 to the duration. The unit is None if the problem names none.
    spacing
        The mean time between two degrees of freedom of a trace. The fit resolves nothing finer.
    complexity
        An upper estimate of the cycles through which the traces go across the box. The scan's density grows with it.
    periods
        For each parameter, an upper estimate of the periods of the top frequency, 1 / (2 spacing), by which it moves
        the arrivals across its range. With them the search goes from low to high frequencies, within a budget. A model
        that is cheap enough for one dense scan, such as a trained one, has None.
    anchors
        If the model is right only near some points, such as a linearization, these points. The search starts there.
    seconds_per_point
        The order of magnitude of one evaluation's cost.
    training_error
        The largest discretization error that was found in the box before the fit, if any.
    shared_size
        If all batches have a `SharedBasis`, the size of the largest. Otherwise 0.
    difference_step
        The step of the default `derivatives`, as a fraction of each range.
    """

    kind: str
    label: str
    box: ParameterBox
    names: tuple[str, ...]
    duration: float
    time_unit: str | None
    spacing: float
    complexity: int
    seconds_per_point: float
    problem: "WaveProblem | None" = None
    periods: Array | None = None
    anchors: Array | None = None
    training_error: ErrorEstimate | None = None
    shared_size: int = 0
    difference_step: float = 1e-6
    wording: Wording = Wording()

    @abstractmethod
    def solve(self, points: Array, receivers: Indices) -> TraceBatch:
        """Compute these receivers' traces at points (point, parameter) that `partition` has put together."""

    @abstractmethod
    def measure_error(self, point: Array) -> ErrorEstimate | None:
        """Estimate the discretization error at one point, which may be slow. Return None if that is not possible."""

    @cached_property
    def counter(self) -> SolveCounter:
        """`solve` adds its points to this counter. A low-pass version is assigned its parent's."""
        return SolveCounter()

    @property
    def solves(self) -> int:
        """The model has been evaluated at so many points."""
        return self.counter.count

    @property
    def title(self) -> str:
        """The report bears this title, unless it is empty."""
        return ""

    @property
    def trace_floats(self) -> int:
        """One trace takes about this many floats before it is sampled."""
        return math.ceil(self.duration / self.spacing)

    def partition(self, points: Array, workspace: int, derivatives: bool = False) -> list[slice | Indices]:
        """Group the rows of ``points`` into batches that have one basis each, and that fit into memory.

        The caller holds ``workspace`` floats for each point, and says whether it will ask for `derivatives`.
        """
        length = max(1, BLOCK_FLOATS // workspace)
        return [slice(start, start + length) for start in range(0, len(points), length)]

    def derivatives(self, batch: TraceBatch) -> Array:
        """Return the derivatives (point, parameter, …) of a batch's coefficients.

        The default takes one-sided differences inside the box. A model whose basis depends on the point overrides it.
        """
        low, high = self.box.ends
        steps = self.difference_step * (high - low)
        steps = np.where(batch.points + steps <= high, steps, -steps)
        neighbours = batch.points[:, None] + steps[:, :, None] * np.eye(len(low))
        moved = self.solve(neighbours.reshape(-1, len(low)), batch.receivers).coefficients
        changes = moved.reshape(*steps.shape, *moved.shape[1:]) - batch.coefficients[:, None]
        return np.einsum("qp,qp...->qp...", 1 / steps, changes)

    def norms(self, batch: TraceBatch) -> Array:
        """Return the traces' norms (point, receiver) in L2(0, duration). The default takes the midpoint rule."""
        count = 2 * math.ceil(self.duration / self.spacing)
        step = self.duration / count
        traces = batch.basis.evaluate(batch.coefficients, step * (np.arange(count)[None] + 0.5))
        return math.sqrt(step) * np.linalg.norm(traces, axis=-1)

    def error_bounds(self, batch: TraceBatch) -> Array:
        """Return guaranteed bounds (point, receiver) in L2(0, duration) on the error against the discretized problem.

        They are zero for a model that solves that problem itself. Any other also overrides `sampling_gain`,
        `bound_advice` and `Wording.bounded`.
        """
        return np.zeros((len(batch.points), len(batch.receivers)))

    def sampling_gain(self, times: Array, counts: Array, movable: bool) -> float:
        """Return the largest ratio of the 2-norm of an error's samples to that error's norm in L2(0, duration).

        Each of the ``times`` is taken ``counts`` times. If they are ``movable``, any delay may be added to them.
        """
        return UNBOUNDED

    def bound_advice(self, bound: float) -> str:
        """Say how to lower `error_bounds`, which have reached this fraction of the traces' norm."""
        return self.wording.refine

    def low_pass(self, cutoff: float) -> "ForwardModel":
        """Return a model that is right up to this frequency, and cheaper if possible. It need not filter its traces."""
        return self
