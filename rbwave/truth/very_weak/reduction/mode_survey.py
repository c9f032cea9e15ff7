"""Choose the modes that training works on: those that carry load, and a sample that represents them."""

import numpy as np

from rbwave.arrays import Array, Indices
from rbwave.machine import parallel_map
from rbwave.truth.tall_qr import triangular_factor
from rbwave.truth.very_weak.blocks.block import Block
from rbwave.truth.very_weak.layered_medium import Medium
from rbwave.truth.very_weak.reduction.training_coordinates import TrainingCoordinates
from rbwave.truth.very_weak.solvers.modal import solution_norm

_CHUNK_UNKNOWNS = 2**17
#: A sample of the sketch size 1 has about this many unknowns, and at least this many modes.
_SAMPLE_UNKNOWNS = 2**16
_MIN_SINE_SAMPLE = 96
_MIN_LAYERED_SAMPLE = 8


class ModeSurvey:
    """This holds each mode's squared load in X⁻¹, which bounds that mode's part of the wave at every speed."""

    def __init__(self, whole: Block, medium: Medium) -> None:
        self.whole = whole
        self.medium = medium
        largest = medium.terms.load_coefficients.values(medium.box[0])

        def measure(modes: Indices) -> Array:
            coordinates = TrainingCoordinates(whole.select(modes), medium)
            whitened = coordinates.whiten(coordinates.loads()).reshape(len(largest), whole.time.size, len(modes), -1)
            return largest**2 @ np.einsum("qtmz,qtmz->qm", whitened, whitened)

        self.energies = np.concatenate(list(parallel_map(measure, whole.split(None, _CHUNK_UNKNOWNS))))
        pilot = self.sample(self.loaded(1e-14 * np.sqrt(self.energies.sum())), 1)
        points = np.vstack([medium.box, medium.box.mean(axis=0)])
        #: An estimate of the wave's smallest norm over the range.
        self.norm = min(solution_norm(pilot, speeds, 1e-3) for speeds in medium.speeds(points))

    def loaded(self, negligible: float) -> Indices:
        """Return all modes but the weakest, whose loads together have at most this norm."""
        if not self.whole.divisible:
            return np.arange(self.whole.modes)
        order = np.argsort(self.energies)
        return np.sort(order[np.cumsum(self.energies[order]) > min(negligible**2, self.energies.sum() / 4)])

    def sample(self, modes: Indices, sketch_size: int) -> Block:
        """Return one mode from each band of frequencies, with the band's load; or all modes, if they are few."""
        whole = self.whole
        min_count = _MIN_SINE_SAMPLE if whole.direct else _MIN_LAYERED_SAMPLE
        count = sketch_size * max(_SAMPLE_UNKNOWNS // (whole.time.size * whole.columns_per_mode), min_count)
        if whole.direct and whole.load_time.shape[1] == 1:
            # These modes differ only in frequency, and the steps tell no more frequencies apart than there are steps.
            count = min(count, sketch_size**2 * max(whole.time.size, min_count))
        if not whole.divisible or len(modes) <= 1.5 * count:
            return whole.select(modes)
        modes = modes[np.argsort(whole.eigenvalues[modes], kind="stable")]
        # Bands are narrow in frequency, in number of modes and in load, all at once.
        frequencies = np.sqrt(whole.eigenvalues[modes])
        loads = np.cumsum(np.sqrt(self.energies[modes]))
        position = frequencies / frequencies[-1] + np.arange(len(modes)) / len(modes) + loads / loads[-1]
        starts = np.unique(np.searchsorted(position, np.linspace(0, 3, count, endpoint=False)))
        bands = [band for band in np.split(modes, starts) if len(band)]
        random = np.random.default_rng(sketch_size)
        totals = np.array([self.energies[band].sum() for band in bands])
        chosen = np.array([random.choice(band, p=self.energies[band] / self.energies[band].sum()) for band in bands])
        return whole.select(chosen, np.sqrt(totals / self.energies[chosen]))

    def unreached_load(self, modes: Indices) -> Array:
        """Return the triangular factor of the whitened load terms on all other modes."""
        terms = len(self.medium.load_terms)

        def factor(others: Indices) -> Array:
            coordinates = TrainingCoordinates(self.whole.select(others), self.medium)
            return triangular_factor(coordinates.whiten(coordinates.loads()).reshape(terms, -1).T)

        others = np.setdiff1d(np.arange(self.whole.modes), modes, assume_unique=True)
        if terms == 1 or not len(others):
            largest = self.medium.terms.load_coefficients.values(self.medium.box[0])[0]
            return np.full((1, terms), np.sqrt(self.energies[others].sum()) / largest)
        return triangular_factor(np.vstack(list(parallel_map(factor, self.whole.split(others, _CHUNK_UNKNOWNS)))))
