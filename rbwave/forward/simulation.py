"""Full simulations serve as a forward model. The points of a batch are spread over threads or a cluster."""

import copy
import math
import threading
import uuid
import warnings
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from rbwave.arrays import Array, Indices
from rbwave.cluster import Mapper
from rbwave.errors import ConvergenceError, InputError, RbwaveWarning
from rbwave.forward.direct import DirectModel
from rbwave.forward.protocol import ErrorEstimate, ForwardModel, TraceBatch, Wording
from rbwave.forward.sampled import SampledBasis
from rbwave.machine import parallel_map
from rbwave.problem.protocol import WaveProblem
from rbwave.truth.contract import Truth
from rbwave.truth.mesh_sources import MeshSource, mesh_source
from rbwave.truth.truth_choice import truth_of

Value = TypeVar("Value")

#: Traces are kept at this many samples for each unknown in time.
_OVERSAMPLING = 3
#: A shape is moved by this fraction of a period's way, far enough to stand out from the noise of its mesh.
_SHAPE_STEP = 0.12
_MAX_SHAPE_STEP = 0.025
#: A solve costs about so many seconds for each unknown in space and time, and placing shapes anew adds the second.
_SECONDS_PER_UNKNOWN = 3e-7
_SECONDS_TO_PLACE = 0.1
#: Below this fraction of the top frequency, a mesh of the given tolerance will do.
_LOW_PASS_FRACTION = 0.45
_LOW_PASS_TOLERANCE = 0.1
_KEPT_TRUTHS = 6

_lock = threading.Lock()
_kept: OrderedDict[Hashable, list[Any]] = OrderedDict()


def _remembered(key: Hashable, make: Callable[[], Value]) -> Value:
    """Return a recent result of this process, or make it. Threads that ask for the same one wait for the first."""
    with _lock:
        entry = _kept.setdefault(key, [threading.Lock()])
        _kept.move_to_end(key)
        if len(_kept) > _KEPT_TRUTHS:
            _kept.popitem(last=False)
    with entry[0]:
        if len(entry) == 1:
            entry.append(make())
    return entry[1]


def forget_truths() -> None:
    """Free the truth models that this process has kept."""
    with _lock:
        _kept.clear()


@dataclass(frozen=True, eq=False)
class _Simulator:
    """This holds all that a worker needs, and no matrices."""

    problem: WaveProblem
    meshes: MeshSource
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def _key(self, point: Array) -> tuple[float, ...]:
        values = self.problem.box.named(point)
        return tuple(values[name] for name in self.problem.non_affine_parameters)

    def truth(self, point: Array, base: Array) -> tuple[Truth, Array]:
        """Return the truth model for a point, on the mesh of ``base`` if possible, and the point's affine part."""

        def make() -> Truth:
            like = None if self._key(point) == self._key(base) else self.truth(base, base)[0].problem
            return truth_of(self.meshes.meshed(self.problem.placed(values), like))

        values = self.problem.box.named(point)
        truth = _remembered((self.token, self._key(point), self._key(base)), make)
        return truth, np.array([values[name] for name in truth.terms.box.ranges])

    def traces(self, times: Array, job: tuple[Array, Array]) -> Array:
        truth, affine = self.truth(*job)
        return truth.solve(affine).wave.traces(times)


class SimulationModel(DirectModel):
    """Its mesh is confirmed at the ``points``, or else at a hard one. ``mapper`` runs the solves."""

    kind = "simulation"
    wording = Wording(mesh="mesh")
    difference_step = 1e-5

    def __init__(self, problem: WaveProblem, mapper: Mapper, points: Array | None = None) -> None:
        middle = problem.box.middle if points is None else points[0]
        placed = problem.placed(problem.box.named(middle))
        affine = [list(problem.parameters).index(name) for name in placed.parameters]
        simulator = _Simulator(
            problem,
            mesh_source(placed, None if points is None else points[:, affine], bool(problem.non_affine_parameters)),
        )
        size = simulator.truth(middle, middle)[0].trace_space.size
        super().__init__(problem, problem.duration / size)
        self._mapper = mapper
        self._middle = middle
        self._basis = SampledBasis(problem.duration)
        # The recording's own samples are among these times, so that they need no interpolation.
        intervals = problem.samples - 1
        self._stride = math.ceil(max(_OVERSAMPLING * size, 16) / intervals)
        self._times = np.linspace(0.0, problem.duration, self._stride * intervals + 1)
        self._low_pass: ForwardModel | None = None
        self._use(simulator)

    def _use(self, simulator: _Simulator) -> None:
        self._simulator = simulator
        unknowns = simulator.truth(self._middle, self._middle)[0].unknowns
        places_anew = bool(self.problem.non_affine_parameters)
        self.seconds_per_point = max(_SECONDS_PER_UNKNOWN * unknowns, 5e-3) + _SECONDS_TO_PLACE * places_anew

    def __getstate__(self) -> dict[str, Any]:
        """A cluster's connection cannot be pickled, so a copy runs on this machine's threads."""
        return vars(self) | {"_mapper": parallel_map}

    @property
    def trace_floats(self) -> int:
        return len(self._times)

    def _solve(self, points: Array, bases: Array, receivers: Indices) -> Array:
        self.counter.count += len(points)
        jobs = list(zip(points, bases, strict=True))
        results = self._mapper(partial(self._simulator.traces, self._times), jobs)
        return np.array([traces[receivers] for traces in results])

    def solve(self, points: Array, receivers: Indices) -> TraceBatch:
        return TraceBatch(points, receivers, self._basis, self._solve(points, points, receivers))

    def samples(self, coefficients: Array) -> Array:
        return coefficients[..., :: self._stride]

    def derivatives(self, batch: TraceBatch) -> Array:
        low, high = self.box.ends
        is_shape = np.isin(list(self.box.ranges), self.problem.non_affine_parameters)
        fractions = np.where(is_shape, np.minimum(_SHAPE_STEP / self.periods, _MAX_SHAPE_STEP), self.difference_step)
        steps = fractions * (high - low)
        steps = np.where(batch.points + steps <= high, steps, -steps)
        neighbours = batch.points[:, None] + steps[:, :, None] * np.eye(len(low))
        bases = np.repeat(batch.points, len(low), axis=0)
        moved = self._solve(neighbours.reshape(bases.shape), bases, batch.receivers)
        return (moved.reshape(*steps.shape, *moved.shape[1:]) - batch.coefficients[:, None]) / steps[..., None, None]

    def measure_error(self, point: Array) -> ErrorEstimate | None:
        truth, affine = self._simulator.truth(point, point)
        try:
            with warnings.catch_warnings(action="ignore", category=RbwaveWarning):
                error = truth.pde_error(affine[None])
        except (InputError, MemoryError, ConvergenceError):
            return None
        if error is None:
            return None
        traces = None if error.traces is None else dict(zip(self.names, error.traces.tolist(), strict=True))
        return ErrorEstimate(error.relative, traces, error.kind)

    def low_pass(self, cutoff: float) -> ForwardModel:
        """Return the simulations on a coarser mesh, whose errors lie mostly in the high frequencies."""
        if cutoff * 2 * self.spacing > _LOW_PASS_FRACTION:
            return self
        if self._low_pass is None:
            meshes = self._simulator.meshes.loosened(_LOW_PASS_TOLERANCE)
            self._low_pass = other = copy.copy(self)
            other._low_pass = other
            other._use(replace(self._simulator, meshes=meshes, token=uuid.uuid4().hex))
        return self._low_pass
