"""The march solves one step after the other, and controls the error by iterative refinement."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from rbwave.arrays import EPSILON, Array
from rbwave.errors import ConvergenceError
from rbwave.truth.stepping.solvers.iterative import Iterative
from rbwave.truth.stepping.solvers.octets import NEGLIGIBLE, WIDTH
from rbwave.truth.stepping.solvers.pencil import Pencil, Pencils, by_columns
from rbwave.truth.stepping.solvers.solver_choice import plan_for
from rbwave.truth.stepping.solvers.sparse_ldl import Direct
from rbwave.truth.stepping.solvers.step import Step
from rbwave.truth.stepping.system import MORE_STEPS, SecondOrderSystem

#: By default a solve has this relative error.
ACCURACY = 4e-10
#: A load is a whole vector, or its factors (time, rank) and (rank, unknown).
Load = Array | tuple[Array, Array]

#: Iterative refinement may stall at a backward error of up to this.
_MAX_BACKWARD_ERROR = 200 * EPSILON
_MAX_REFINEMENTS = 12
#: The solver is asked for this fraction of the residual that a step may have.
_SAFETY_FACTOR = 0.8


def _part_of(load: Load, unknowns: slice) -> Load:
    if not isinstance(load, tuple):
        return load[:, unknowns]
    time, space = load
    acting = space[:, unknowns].any(axis=1)
    return time[:, acting], space[acting, unknowns]


class Marcher:
    """This solves S u = F for any coefficients of the ``terms``. ``method`` is "direct", "iterative" or "auto".

    The copies of a system march side by side, and share one factorisation.
    """

    def __init__(self, system: SecondOrderSystem, terms: tuple[str, ...], method: str = "auto") -> None:
        self._shape = system.shape
        self._copies = [copy.unknowns for copy in system.copies]
        self.system = system = system.block
        self.terms = terms
        self.plan = plan_for(system, terms, method)
        self.method = "direct" if self.plan else "iterative"
        self._order = self.plan.order if self.plan else np.arange(system.size)
        self.pencils = Pencils(system, terms, self._order)

    def _mass_ratio(self, coefficients: Array) -> float:
        """Return κ, for which W ≤ κ M."""
        values = dict(zip(self.terms, coefficients.tolist(), strict=True))
        for formula, value in values.items():
            if not 0 <= value < math.inf or (value == 0 and formula in self.system.reference):
                raise ConvergenceError(f"the coefficient {formula} is {value:g} here; stay where it is positive")
        return max(weight / values[formula] for formula, weight in self.system.reference.items())

    def _scaled(self, load: Load) -> tuple[float, Callable[[int], tuple[Array, Array]]]:
        """Return the load's size, and a function that gives a step's factors over that size, for `Step.begin`."""
        time = self.system.time
        scales = self.pencils.scales * time.step**2
        if isinstance(load, tuple):
            space = np.ascontiguousarray((load[1] * scales)[:, self._order])
            by_rank = np.abs(space).max(axis=1)
            space /= np.where(by_rank > 0, by_rank, 1.0)[:, None]
            factors = np.zeros((time.steps, len(space), WIDTH))
            factors[..., : time.order] = (load[0] * by_rank).reshape(time.steps, time.order, len(space)).swapaxes(1, 2)
            size = float(np.abs(factors).max(initial=0.0))
            return size, lambda step: (factors[step] / size, space)
        steps = load.reshape(time.steps, time.order, -1)
        identity = by_columns(np.eye(time.order))
        size = float((np.maximum(load.max(axis=0), -load.min(axis=0)) * scales).max())
        return size, lambda step: (identity, np.ascontiguousarray((steps[step] * scales / size)[:, self._order]))

    def steps(self, coefficients: Array, load: Load, accuracy: float, whole: Array | None = None) -> Iterator[Array]:
        """Yield each step's array (order, unknown), which is a part of ``whole`` if that is given.

        The error in the norm of W is at most κ C / Δt times the norm of all steps' residuals. So each step is refined
        until its residual, with those before, is small enough against the wave so far, or is mere round-off.
        """
        time = self.system.time
        tolerance = accuracy * time.step / (time.gain * self._mass_ratio(coefficients))
        pencil = self.pencils.at(coefficients)
        solver = Direct(pencil, self.plan) if self.plan else Iterative(pencil)
        if len(self._copies) == 1:
            yield from self._march(pencil, solver, load, tolerance, whole)
            return
        marches = [self._march(pencil, solver, _part_of(load, unknowns), tolerance) for unknowns in self._copies]
        for step, parts in enumerate(zip(*marches, strict=True)):
            yield np.concatenate(parts, axis=1, out=None if whole is None else whole[step * time.order :][: time.order])

    def _march(
        self, pencil: Pencil, solver: Direct | Iterative, load: Load, tolerance: float, whole: Array | None = None
    ) -> Iterator[Array]:
        """Yield the steps of one copy. Between two steps, another copy may use the solver."""
        time = self.system.time
        size, load_of = self._scaled(load)
        if not math.isfinite(size):
            raise ConvergenceError("the load is not finite; rescale the amplitudes")
        scales = self.pencils.scales * size
        state = Step(time, pencil, solver.vector)
        # This is the squared residual that earlier steps were allowed, and did not use.
        unused = 0.0
        # This is the norm of the last step's wave over that of its right side.
        response = 1 / time.order**2
        for step in range(time.steps):
            result = np.empty((time.order, pencil.size)) if whole is None else whole[step * time.order :][: time.order]
            if not size:
                result[:] = 0.0
                yield result
                continue
            right = previous = state.begin(*load_of(step))
            wave = response * right
            for _ in range(_MAX_REFINEMENTS):
                solver.solve(_SAFETY_FACTOR * math.sqrt((tolerance * wave) ** 2 + unused / (time.steps - step)))
                residual, wave, backward_error = state.correct()
                margin = unused + (tolerance * wave) ** 2 - residual**2
                converged = margin >= 0 or backward_error <= EPSILON or residual <= NEGLIGIBLE
                if converged or not residual < 0.5 * previous:
                    break
                previous = residual
            if not (math.isfinite(wave) and (converged or backward_error <= _MAX_BACKWARD_ERROR)):
                raise ConvergenceError(
                    f"the {self.method} solver left a backward error of {backward_error:.1e} in step {step + 1} of "
                    f"{time.steps}; use less extreme contrasts, or {MORE_STEPS}"
                )
            unused = max(margin, 0.0)
            response = wave / right if right else response
            state.extract(self.pencils.places, scales, result)
            yield result

    def solve(self, coefficients: Array, load: Load, accuracy: float) -> Array:
        """Return the whole solution (steps · order, unknown)."""
        whole = np.empty(self._shape)
        for _ in self.steps(coefficients, load, accuracy, whole):
            pass
        return whole
