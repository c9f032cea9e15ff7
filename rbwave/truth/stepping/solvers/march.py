"""The march through the steps, with the choice of a solver and the control of its error."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from rbwave.arrays import EPSILON, Array
from rbwave.errors import ConvergenceError
from rbwave.problem.tables.advice import set_key
from rbwave.truth.stepping.solvers.iterative import Iterative
from rbwave.truth.stepping.solvers.octets import NEGLIGIBLE, WIDTH
from rbwave.truth.stepping.solvers.pencil import Pencils, by_columns
from rbwave.truth.stepping.solvers.solver_choice import plan_for
from rbwave.truth.stepping.solvers.sparse_ldl import Direct
from rbwave.truth.stepping.solvers.step import Step
from rbwave.truth.stepping.system import SecondOrderSystem
from rbwave.truth.stepping.time_steps import TimeSteps

ACCURACY = 4e-10
#: A whole vector, or its factors (time, rank) and (rank, unknown).
Load = Array | tuple[Array, Array]

#: Backward errors: one that no refinement would improve, and the largest at which refinement may come to a halt.
_ROUNDED, _STALLED = EPSILON, 200 * EPSILON
_REFINEMENTS = 12


class Marcher:
    """Solves S u = F for any coefficients of the ``terms``. ``method`` is "direct", "iterative" or "auto"."""

    def __init__(
        self, system: SecondOrderSystem, time: TimeSteps, terms: tuple[str, ...], method: str = "auto"
    ) -> None:
        self.system, self.time, self.terms = system, time, terms
        self.plan = plan_for(system, terms, method)
        self._order = self.plan.order if self.plan else np.arange(system.size)
        self.pencils = Pencils(system, terms, self._order)

    @property
    def method(self) -> str:
        return "direct" if self.plan else "iterative"

    def _mass_ratio(self, coefficients: Array) -> float:
        """κ, with W ≤ κ M."""
        values = dict(zip(self.terms, coefficients.tolist(), strict=True))
        for formula, value in values.items():
            if not 0 <= value < math.inf or (value == 0 and formula in self.system.reference):
                raise ConvergenceError(f"the coefficient {formula} is {value:g} here; stay where it is positive")
        return max(weight / values[formula] for formula, weight in self.system.reference.items())

    def _scaled(self, load: Load) -> tuple[float, Callable[[int], tuple[Array, Array]]]:
        """The load's size, and by step its factors over that size, as `Step.begin` takes them."""
        time, scales = self.time, self.pencils.scales * self.time.step**2
        if isinstance(load, tuple):
            space = np.ascontiguousarray((load[1] * scales)[:, self._order])
            by_rank = np.abs(space).max(axis=1)
            space /= np.where(by_rank > 0, by_rank, 1.0)[:, None]
            factors = np.zeros((time.steps, len(space), WIDTH))
            factors[..., : time.order] = (load[0] * by_rank).reshape(time.steps, time.order, -1).swapaxes(1, 2)
            size = float(np.abs(factors).max(initial=0.0))
            return size, lambda step: (factors[step] / size, space)
        steps, identity = load.reshape(time.steps, time.order, -1), by_columns(np.eye(time.order))
        size = float((np.maximum(load.max(axis=0), -load.min(axis=0)) * scales).max())
        return size, lambda step: (identity, np.ascontiguousarray((steps[step] * scales / size)[:, self._order]))

    def steps(self, coefficients: Array, load: Load, accuracy: float, whole: Array | None = None) -> Iterator[Array]:
        """Each step's (order, unknown) array, which is a part of ``whole`` if that is given.

        The error in the norm of W is at most κ C / Δt times the norm of all steps' residuals. So each step is refined
        until its residual, with those before, is small enough against the wave so far, or is mere round-off.
        """
        time, pencils = self.time, self.pencils
        tolerance = accuracy * time.step / (time.gain * self._mass_ratio(coefficients))
        size, load_of = self._scaled(load)
        if not math.isfinite(size):
            raise ConvergenceError("the load is not finite; rescale the amplitudes")
        pencil, scales = pencils.at(coefficients), pencils.scales * size
        solver = Direct(pencil, self.plan) if self.plan else Iterative(pencil)
        state = Step(time, pencil, solver.vector)
        # The squared residual that earlier steps did not use, and a step's wave over its right side.
        saved, response = 0.0, 1 / time.order**2
        for step in range(time.steps):
            result = np.empty((time.order, pencils.size)) if whole is None else whole[step * time.order :][: time.order]
            if not size:
                result[:] = 0.0
                yield result
                continue
            right = before = state.begin(*load_of(step))
            wave = response * right
            for _ in range(_REFINEMENTS):
                solver.solve(0.8 * math.sqrt((tolerance * wave) ** 2 + saved / (time.steps - step)))
                residual, wave, backward = state.correct()
                spare = saved + (tolerance * wave) ** 2 - residual**2
                done = spare >= 0 or backward <= _ROUNDED or residual <= NEGLIGIBLE
                if done or not residual < 0.5 * before:
                    break
                before = residual
            if not (math.isfinite(wave) and (done or backward <= _STALLED)):
                raise ConvergenceError(
                    f"the {self.method} solver left a backward error of {backward:.1e} in step {step + 1} of "
                    f"{time.steps}; use less extreme contrasts, or {set_key('discretization.steps', 'a larger number')}"
                )
            saved, response = max(spare, 0.0), wave / right if right else response
            state.extract(pencils.places, scales, result)
            yield result

    def solve(self, coefficients: Array, load: Load, accuracy: float) -> Array:
        whole = np.empty((self.time.size, self.system.size))
        for _ in self.steps(coefficients, load, accuracy, whole):
            pass
        return whole
