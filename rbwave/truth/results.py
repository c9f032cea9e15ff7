"""What a truth model and the reduction hand to each other."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from rbwave.arrays import Array, Indices

if TYPE_CHECKING:
    from rbwave.truth.quadrature.splines import Splines

#: The relative error that a truth solve aims for by default.
SOLVE_ACCURACY = 4e-10


@dataclass(frozen=True, eq=False)
class SnapshotPlan:
    """How to make a basis again from truth solves."""

    #: The snapshots' parameter points.
    points: Array
    #: The basis vectors in terms of the snapshots, as (snapshot, vector).
    combination: Array
    #: The basis is zero but on these of the truth model's independent parts.
    modes: Indices
    #: The relative error to solve the snapshots to.
    accuracy: float


@dataclass(frozen=True, eq=False)
class ProjectedOperators:
    """All that training needs to know of a basis V of M vectors. Each entry adds up over blocks."""

    #: For orthogonal terms, Vᵀ A_q V as (term, M, M) and Vᵀ f_l as (term, M). Otherwise there are no terms.
    operator: Array
    load: Array
    #: The triangular factor of the whitened residual's parts. Its columns are the load's terms, then the operator's
    #: terms on the first basis vector, on the second, and so on.
    residual: Array
    #: The Gram matrices in the fixed product, and in the wave's norm where that is fixed too.
    product: Array
    gram: Array
    #: (wave term, receiver, B-spline in time, M).
    outputs: Array

    def __add__(self, other: "ProjectedOperators") -> "ProjectedOperators":
        from rbwave.truth.tall_qr import triangular_factor

        added = {name: mine + getattr(other, name) for name, mine in vars(self).items() if name != "residual"}
        return ProjectedOperators(residual=triangular_factor(np.vstack([self.residual, other.residual])), **added)

    def with_unreached_load(self, factor: Array) -> "ProjectedOperators":
        """Add unknowns on which the basis is zero, given the triangular factor of their whitened load."""
        from rbwave.truth.tall_qr import triangular_factor

        rows = np.pad(factor, ((0, 0), (0, self.residual.shape[1] - factor.shape[1])))
        return replace(self, residual=triangular_factor(np.vstack([self.residual, rows]))) if len(rows) else self


@dataclass(frozen=True, eq=False)
class RoundOff:
    """A truth model's share of the allowance for round-off."""

    #: As in `ReducedSystem`.
    term_weights: Array
    #: The relative error from rounding a snapshot, and that which no solve gets below.
    rounding: float
    floor: float


@dataclass(frozen=True, eq=False)
class TraceSpace:
    """The receivers, and the B-splines in time in which they see the wave's terms."""

    names: tuple[str, ...]
    samples: int
    knots: Array
    degree: int
    #: How many of those B-splines are used, from the first on.
    size: int
    #: How often each of the wave's terms is to be differentiated in time.
    derivatives: tuple[int, ...]
    #: (receiver, term of `AffineTerms.reach`).
    footprints: Array

    @cached_property
    def times(self) -> Array:
        times = np.linspace(0.0, self.knots[-1], self.samples)
        times.flags.writeable = False
        return times

    @cached_property
    def splines(self) -> "Splines":
        # SciPy takes longer to import than a plain query may.
        from scipy.sparse import eye_array

        from rbwave.truth.quadrature.splines import Splines

        return Splines(self.knots, self.degree, eye_array(len(self.knots) - self.degree - 1, self.size, format="csr"))


@dataclass(frozen=True, eq=False)
class MeasuredErrors:
    """Truth solves against reduced waves, with one row per point. It adds up over blocks."""

    error_squared: Array
    reduced_squared: Array
    truth_squared: Array
    #: The truth solution under the receivers, as (point, wave term, receiver, B-spline in time).
    observed: Array

    def __add__(self, other: "MeasuredErrors") -> "MeasuredErrors":
        return MeasuredErrors(**{name: mine + getattr(other, name) for name, mine in vars(self).items()})


@dataclass(frozen=True, eq=False)
class PdeError:
    """The truth model's error over the norm of the PDE's solution. It is measured, not guaranteed."""

    #: (point, parameter), and the error at each.
    points: Array
    values: Array
    #: "series", "lower bound" or "estimate".
    kind: str
    #: By receiver, the largest relative error of its trace. None if that cannot be measured.
    traces: Array | None = None

    @property
    def relative(self) -> float:
        return float(self.values.max())

    @property
    def largest(self) -> float:
        """Of the wave and all traces."""
        return max(self.relative, 0.0 if self.traces is None else float(self.traces.max(initial=0.0)))

    def joined(self, other: "PdeError | None") -> "PdeError":
        """Return the errors at these points and at those of ``other``, with the kind of the larger."""
        if other is None:
            return self
        traces = None if self.traces is None or other.traces is None else np.maximum(self.traces, other.traces)
        kind = other.kind if other.relative > self.relative else self.kind
        return PdeError(np.vstack([self.points, other.points]), np.append(self.values, other.values), kind, traces)

    @property
    def worst_point(self) -> Array:
        return self.points[np.argmax(self.values)]
