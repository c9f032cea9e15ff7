"""A wave on the truth mesh, ready to be evaluated."""

from dataclasses import dataclass

from rbwave.arrays import Array
from rbwave.truth.very_weak.discretization import Discretization


@dataclass(frozen=True, eq=False)
class Wave:
    """u = B* w at the layers' ``speeds``, for a ``vector`` w in the layout of `Discretization`."""

    truth: Discretization
    speeds: Array
    vector: Array

    def state(self, times: Array) -> tuple[Array, Array]:
        """Arrays a and b (time, width) with u = Σ_j a_j φ_j - c² Σ_j b_j Δφ_j over the modes φ_j."""
        splines = self.truth.time.splines
        return splines.values(times, 2) @ self.vector, splines.values(times) @ self.vector

    def traces(self, times: Array | None = None) -> Array:
        """The receivers' traces (receiver, time), by default at the recording's samples."""
        return self.truth.traces(self.speeds, self.vector, times)
