"""A piecewise linear surrogate stands in for a model that is solved anew at each point, once the search is over."""

import math
from functools import cached_property

import numpy as np

from rbwave.arrays import Array, Indices
from rbwave.fitting.projection import squares
from rbwave.fitting.waveforms import Waveforms
from rbwave.forward.protocol import ErrorEstimate, ForwardModel, SharedBasis, TraceBasis, TraceBatch

#: A point of the surrogate costs about so many seconds.
_SECONDS_PER_POINT = 1e-6


class _TangentBasis(SharedBasis):
    """Its basis traces are the traces at one point and their derivatives, as ``coefficients`` in another basis."""

    def __init__(self, basis: TraceBasis, coefficients: Array, model: ForwardModel) -> None:
        self.size = len(coefficients)
        self._basis = basis
        self._coefficients = coefficients
        self._duration = model.duration
        self._spacing = model.spacing

    def sample(self, times: Array, receivers: slice) -> Array:
        return self._basis.evaluate(self._coefficients, times[None])[:, receivers]

    def evaluate(self, coefficients: Array, times: Array) -> Array:
        if len(times) == 1 and len(coefficients) > self.size:
            return np.tensordot(coefficients, self.sample(times[0], slice(None)), 1)
        return self._basis.evaluate(np.tensordot(coefficients, self._coefficients, 1), times)

    @cached_property
    def grams(self) -> Array:
        """These are the products (receiver, basis trace, basis trace) in L2(0, duration), by the midpoint rule."""
        count = 2 * math.ceil(self._duration / self._spacing)
        step = self._duration / count
        values = self.sample(step * (np.arange(count) + 0.5), slice(None)).swapaxes(0, 1)
        return step * values @ values.mT


class LinearizedModel(ForwardModel):
    """It is the first-order Taylor expansion of some ``waveforms`` about the nearest of its `anchors`.

    It has only their receivers, in their order, and is always asked for all of them.
    """

    anchors: Array

    def __init__(self, waveforms: Waveforms, anchors: Array) -> None:
        exact = waveforms.model
        self._waveforms = waveforms
        self.kind = exact.kind
        self.label = exact.label
        self.problem = exact.problem
        self.box = exact.box
        self.names = waveforms.names
        self.duration = exact.duration
        self.time_unit = exact.time_unit
        self.spacing = exact.spacing
        self.wording = exact.wording
        self.training_error = exact.training_error
        self.counter = exact.counter
        self.complexity = 1
        self.seconds_per_point = _SECONDS_PER_POINT
        self.shared_size = 1 + len(exact.box)
        self._widths = np.ptp(exact.box.ends, axis=0)
        self._bases: list[_TangentBasis] = []
        self.anchors = np.empty((0, len(exact.box)))
        self.add_anchors(anchors)

    def add_anchors(self, points: Array) -> None:
        """Solve the exact model at these points (point, parameter), and use each for the points nearest to it."""
        exact = self._waveforms.model
        bases = {}
        for rows, batch in self._waveforms.batches(points, self.shared_size * self._waveforms.workspace(1), True):
            slopes = np.einsum("p,qp...->qp...", self._widths, exact.derivatives(batch))
            stacks = np.concatenate([batch.coefficients[:, None], slopes], axis=1)
            for row, stack in zip(np.arange(len(points))[rows], stacks, strict=True):
                bases[row] = _TangentBasis(batch.basis, stack, exact)
        self._bases += [bases[row] for row in range(len(points))]
        self.anchors = np.vstack([self.anchors, points])

    @property
    def title(self) -> str:
        return self._waveforms.model.title

    @property
    def trace_floats(self) -> int:
        return self._waveforms.model.trace_floats

    def _nearest(self, points: Array) -> Indices:
        return np.argmin([squares((points - anchor) / self._widths) for anchor in self.anchors], axis=0)

    def partition(self, points: Array, workspace: int, derivatives: bool = False) -> list[slice | Indices]:
        nearest = self._nearest(points)
        batches: list[slice | Indices] = []
        for anchor in np.unique(nearest):
            rows = np.flatnonzero(nearest == anchor)
            batches += [rows[block] for block in super().partition(points[rows], workspace)]
        return batches

    def solve(self, points: Array, receivers: Indices) -> TraceBatch:
        anchor = int(self._nearest(points[:1])[0])
        steps = (points - self.anchors[anchor]) / self._widths
        return TraceBatch(points, receivers, self._bases[anchor], np.column_stack([np.ones(len(points)), steps]))

    def derivatives(self, batch: TraceBatch) -> Array:
        slopes = np.eye(len(self.box), self.shared_size, 1) / self._widths[:, None]
        return np.broadcast_to(slopes, (len(batch.points), *slopes.shape))

    def norms(self, batch: TraceBatch) -> Array:
        assert isinstance(batch.basis, _TangentBasis)
        return np.sqrt(np.abs(np.sum(batch.coefficients @ batch.basis.grams * batch.coefficients, axis=-1))).T

    def measure_error(self, point: Array) -> ErrorEstimate | None:
        return self._waveforms.model.measure_error(point)
