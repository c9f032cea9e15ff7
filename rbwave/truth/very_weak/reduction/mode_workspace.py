"""Some modes as a workspace for a greedy."""

from collections.abc import Iterable

import numpy as np

from rbwave.arrays import Array, Indices
from rbwave.truth.very_weak.blocks.block import Block
from rbwave.truth.very_weak.discretization import Discretization
from rbwave.truth.very_weak.layered_medium import Medium
from rbwave.truth.very_weak.reduction.mode_partitions import observe
from rbwave.truth.very_weak.reduction.mode_survey import ModeSurvey
from rbwave.truth.very_weak.reduction.training_coordinates import Frame


class ModeWorkspace:
    """The ``block`` has these ``modes``, or a sample that stands for them. Vectors are those of `Frame`."""

    def __init__(self, block: Block, medium: Medium, modes: Indices) -> None:
        self.frame, self.modes, self.trust = Frame(block, medium), modes, 0.9 if block.modes == len(modes) else 0.5
        self._loads, self.pass_cost = self.frame.loads(), 0.3 * len(modes) / block.modes

    def snapshot(self, point: Array, accuracy: float) -> tuple[Array, float]:
        medium = self.frame.medium
        vector = self.frame.snapshot(medium.speeds(point), accuracy)
        energies = np.tensordot(self._loads, vector, 2)
        return vector, float(np.sqrt(medium.terms.load_coefficients.values(point) @ energies))

    def product(self, vector: Array) -> Array:
        return self.frame.apply_product(vector)

    def gram(self, vector: Array) -> Array:
        raise NotImplementedError("the wave's norm depends on the speeds")

    def loads(self) -> Array:
        return self._loads

    def images(self, vector: Array) -> Iterable[Array]:
        return self.frame.terms(vector)

    def whiten(self, functionals: Array) -> Array:
        return self.frame.whiten(functionals)


class LoadedModes(ModeWorkspace):
    """All modes but those whose loads together are below this ``share`` of the wave."""

    def __init__(self, discretization: Discretization, survey: ModeSurvey | None = None, share: float = 1e-11) -> None:
        self._whole, self._receivers = discretization.whole, discretization.receivers
        survey = survey or ModeSurvey(self._whole, discretization.medium)
        modes = survey.loaded(share * survey.norm)
        super().__init__(self._whole.select(modes), discretization.medium, modes)
        self.pass_cost = 0.0
        self._columns, self.unreached = self._whole.columns(modes), survey.unreached_load(modes)

    def enter(self, column: Array) -> Array:
        return self.frame.enter(column.reshape(self._whole.shape)[:, self._columns])

    def leave(self, vector: Array) -> Array:
        whole = np.zeros(self._whole.shape)
        whole[:, self._columns] = self.frame.leave(vector)
        return whole.ravel()

    def observe(self, vector: Array) -> Array:
        seen = (self._receivers.functionals(self.frame.block, term) for term in self.frame.medium.wave_terms)
        return observe(self.frame, seen, vector[None])[..., 0]
