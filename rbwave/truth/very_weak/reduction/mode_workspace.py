"""A greedy grows its basis on the modes that carry load, or on a sample of them."""

from collections.abc import Iterable

import numpy as np

from rbwave.arrays import Array, Indices
from rbwave.truth.very_weak.blocks.block import Block
from rbwave.truth.very_weak.discretization import Discretization
from rbwave.truth.very_weak.layered_medium import Medium
from rbwave.truth.very_weak.reduction.mode_partitions import observe
from rbwave.truth.very_weak.reduction.mode_survey import ModeSurvey
from rbwave.truth.very_weak.reduction.training_coordinates import TrainingCoordinates

#: The exact workspace leaves out modes whose loads together are below this fraction of the wave.
_NEGLIGIBLE = 1e-11


class ModeWorkspace:
    """This is a `Workspace` whose ``block`` has these ``modes``, or a sample of them, in `TrainingCoordinates`."""

    def __init__(self, block: Block, medium: Medium, modes: Indices) -> None:
        self.coordinates = TrainingCoordinates(block, medium)
        self.modes = modes
        self.trust = 0.9 if block.modes == len(modes) else 0.5
        self._loads = self.coordinates.loads()
        self.pass_cost = 0.3 * len(modes) / block.modes

    def snapshot(self, point: Array, accuracy: float) -> tuple[Array, float]:
        medium = self.coordinates.medium
        vector = self.coordinates.snapshot(medium.speeds(point), accuracy)
        energies = np.tensordot(self._loads, vector, 2)
        return vector, float(np.sqrt(medium.terms.load_coefficients.values(point) @ energies))

    def product(self, vector: Array) -> Array:
        return self.coordinates.apply_product(vector)

    def gram(self, vector: Array) -> Array:
        raise NotImplementedError("the wave's norm depends on the speeds")

    def loads(self) -> Array:
        return self._loads

    def images(self, vector: Array) -> Iterable[Array]:
        return self.coordinates.terms(vector)

    def whiten(self, functionals: Array) -> Array:
        return self.coordinates.whiten(functionals)


class LoadedModes(ModeWorkspace):
    """This is an `ExactWorkspace`, because its ``block`` has all the modes that carry load."""

    def __init__(self, truth: Discretization, survey: ModeSurvey, block: Block) -> None:
        super().__init__(block, truth.medium, block.indices)
        self.pass_cost = 0.0
        self.unreached = survey.unreached_load(self.modes)
        self._whole = truth.whole
        self._receivers = truth.receivers
        self._columns = truth.whole.columns(self.modes)

    def enter(self, column: Array) -> Array:
        """Convert a flat truth vector into this workspace's coordinates."""
        return self.coordinates.enter(column.reshape(self._whole.shape)[:, self._columns])

    def leave(self, vector: Array) -> Array:
        """Convert a vector of this workspace into a flat truth vector."""
        whole = np.zeros(self._whole.shape)
        whole[:, self._columns] = self.coordinates.leave(vector)
        return whole.ravel()

    def observe(self, vector: Array) -> Array:
        functionals = (
            self._receivers.functionals(self.coordinates.block, term) for term in self.coordinates.medium.wave_terms
        )
        return observe(self.coordinates, functionals, vector[None])[..., 0]


def surrogate_workspace(truth: Discretization, survey: ModeSurvey, fraction: float, sketch_size: int) -> ModeWorkspace:
    """Return a sample of all modes but those whose loads together are below this fraction of the wave."""
    modes = survey.loaded(fraction * survey.norm)
    sample = survey.sample(modes, sketch_size)
    if sample.modes == len(modes):
        return LoadedModes(truth, survey, sample)
    return ModeWorkspace(sample, truth.medium, modes)


def exact_workspace(truth: Discretization) -> LoadedModes:
    """Return all modes whose loads are above round-off."""
    survey = ModeSurvey(truth.whole, truth.medium)
    return LoadedModes(truth, survey, truth.whole.select(survey.loaded(_NEGLIGIBLE * survey.norm)))
