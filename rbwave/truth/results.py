"""A truth model and the reduction exchange these records."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from rbwave.arrays import Array, Indices

if TYPE_CHECKING:
    from rbwave.truth.quadrature.splines import Splines

#: By default, a truth solve has this relative tolerance.
SOLVE_ACCURACY = 4e-10


@dataclass(frozen=True, eq=False)
class SnapshotPlan:
    """A snapshot plan says how to rebuild a basis from truth solves."""

    #: The snapshots are solved at these points (snapshot, parameter).
    points: Array
    #: The basis vectors are these combinations (snapshot, vector) of the snapshots.
    combination: Array
    #: The basis is zero outside these modes, which are independent parts of the truth model.
    modes: Indices
    #: The snapshots are solved to this relative error.
    accuracy: float


@dataclass(frozen=True, eq=False)
class ProjectedOperators:
    """This is the truth model projected onto a basis V of M vectors. The projections of its partitions add up."""

    #: For orthogonal terms, these are Vᵀ A_q V as (term, M, M) and Vᵀ f_l as (term, M). Otherwise they are empty.
    operator: Array
    load: Array
    #: This is the triangular QR factor of the whitened residual's parts. Its columns are the load's terms, then the
    #: operator's terms on the first basis vector, on the second, and so on.
    residual: Array
    #: These are the Gram matrices in the fixed product, and in the wave's norm if that is fixed too (else no rows).
    product: Array
    gram: Array
    #: The basis vectors have these traces, as (wave term, receiver, B-spline in time, M).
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
    """A truth model contributes these figures to the allowance for round-off."""

    #: These become `ReducedSystem.term_weights`.
    term_weights: Array
    #: Rounding a snapshot's coefficients causes this relative error.
    rounding: float
    #: No truth solve reaches a smaller relative error than this.
    floor: float


@dataclass(frozen=True, eq=False)
class TraceSpace:
    """It names the receivers, and describes the B-splines in time in which they see the wave's terms."""

    names: tuple[str, ...]
    samples: int
    knots: Array
    degree: int
    #: So many of those B-splines are used, from the first on.
    size: int
    #: Each of the wave's terms is differentiated so often in time.
    derivatives: tuple[int, ...]
    #: These are the affine terms of the squared dual norms of the receivers' output functionals, as (receiver, term).
    #: Their coefficients are `AffineTerms.reach`.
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
    """It compares truth solves with reduced waves, with one row per point. It adds up over partitions."""

    error_squared: Array
    reduced_squared: Array
    truth_squared: Array
    #: The receivers see this of the truth solution, as (point, wave term, receiver, B-spline in time).
    observed: Array

    def __add__(self, other: "MeasuredErrors") -> "MeasuredErrors":
        return MeasuredErrors(**{name: mine + getattr(other, name) for name, mine in vars(self).items()})


@dataclass(frozen=True, eq=False)
class PdeError:
    """This is the truth model's error over the norm of the PDE's solution. It is measured, not guaranteed."""

    #: The error has these values at these points (point, parameter).
    points: Array
    values: Array
    #: This says how the error was found. From the most to the least reliable, the kinds are "series", "lower bound"
    #: and "estimate".
    kind: str
    #: Each receiver's trace has this largest relative error. It is None if that cannot be measured.
    traces: Array | None = None

    @property
    def relative(self) -> float:
        """This is the wave's largest error."""
        return float(self.values.max())

    @property
    def largest(self) -> float:
        """This is the largest error of the wave and of all traces."""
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
