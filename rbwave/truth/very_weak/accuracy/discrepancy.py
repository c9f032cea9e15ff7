"""What a measurement against the PDE gives."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rbwave.arrays import Array
from rbwave.truth.results import PdeError

#: From the most to the least trustworthy.
KINDS = ("series", "lower bound", "estimate")


@dataclass(frozen=True, eq=False)
class Discrepancy:
    """The distance from the truth solution to the PDE's at one set of speeds, in the weighted L2 norm."""

    error: float
    #: The truth solution's norm.
    norm: float
    #: The error over the norm of the PDE's solution.
    relative: float
    #: "series", "lower bound" or "estimate".
    kind: str
    #: The relative error with an allowance for what the measurement may miss.
    cautious: float
    #: Each receiver's error relative to the PDE's trace, with such an allowance.
    traces: Array | None = None


def summary(points: Array, found: Sequence[Discrepancy]) -> PdeError:
    """The kind is that of the largest error, unless another may hide one."""
    values, traces = np.array([one.relative for one in found]), [one.traces for one in found]
    kind = max((one.kind for one in found if one.relative >= values.max() / 2), key=KINDS.index)
    return PdeError(points, values, kind, None if any(own is None for own in traces) else np.array(traces).max(axis=0))
