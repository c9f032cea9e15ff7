"""The data ask a mesh to resolve the frequencies in the wave, and the wavenumbers around narrow sources.

A level is the fraction of the data's L2 norm that lies above a frequency or a wavenumber. That cutoff frequency or
wavenumber is called the top at this level. A term is one summand of the initial data or the source, and a label is the
index of a material. These figures guide the choice of a mesh, and bound nothing.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.problem.acquisition.sources import Term
from rbwave.problem.acquisition.wavelets import Burst, Ricker, Wavelet
from rbwave.problem.geometry.shapes import Ball, Box, Cone, Gaussian, PlaneWave, Point
from rbwave.truth.accuracy.spectrum import top_frequency, top_wavenumbers
from rbwave.truth.stepping.space.meshing.meshing_geometry import MeshingGeometry
from rbwave.truth.stepping.space.meshing.padding import TravelTimeBounds

#: The first level marks the bulk of the data.
BULK = 0.4
#: The spectra are evaluated at levels that fall by this ratio.
_RATIO = 4.0
#: This stands for an infinite figure, in periods per box or duration.
_ENDLESS = 1e9


def levels_to(tolerance: float) -> Array:
    """Return levels from the bulk down to the tolerance."""
    return np.geomspace(BULK, min(tolerance, BULK / 2), 2 + max(0, math.ceil(math.log(BULK / tolerance, 2))))


def _by_level(top: Callable[[float], float], unit: float) -> Callable[[Array], Array]:
    """Return a function that interpolates ``top`` at any levels, from its values at a few."""

    @cache
    def logarithm(number: int) -> float:
        return math.log(min(max(top(BULK / _RATIO**number), 1e-3 * unit), _ENDLESS * unit))

    def at(levels: Array) -> Array:
        places = np.log(BULK / np.asarray(levels)) / math.log(_RATIO)
        numbers = range(max(0, math.ceil(places.max())) + 1)
        return np.exp(np.interp(places, numbers, np.maximum.accumulate([logarithm(number) for number in numbers])))

    return at


@dataclass(frozen=True)
class NearField:
    """This is the low-pass filter on a source's lateral modes, in radians per length.

    It is 1 up to the wavenumber ``start``, and tapers to 0 at ``start + width``.
    """

    term: Term
    start: float
    width: float


class ResolutionRequirements:
    """This gives a problem's top frequencies and wavenumbers at any levels, in radians."""

    def __init__(self, geometry: MeshingGeometry) -> None:
        self.geometry = geometry
        self.problem = geometry.problem
        #: A receiver of a derivative in time weights the high frequencies more.
        self._derivative = max((receiver.derivative for receiver in self.problem.receivers), default=0)
        self._wavelet = cache(self._of_wavelet)
        self._shape = cache(self._of_shape)
        self.travel = cache(partial(TravelTimeBounds, geometry))
        self._touched = [geometry.meeting(term.shape.bounding_box(geometry.size, widths=3)) for term in geometry.terms]

    def __reduce__(self) -> tuple[type, tuple[MeshingGeometry]]:
        """Pickle without the caches."""
        return ResolutionRequirements, (self.geometry,)

    def _of_wavelet(self, wavelet: Wavelet, smoothing: float) -> Callable[[Array], Array]:
        duration = self.problem.duration
        return _by_level(lambda level: 2 * np.pi * top_frequency(wavelet, duration, level, smoothing), 1 / duration)

    def _of_shape(self, number: int) -> Callable[[Array], Array]:
        term = self.geometry.terms[number]
        size = self.geometry.size

        def top(level: float) -> float:
            if isinstance(term.shape, PlaneWave):
                return math.inf
            by_axis = top_wavenumbers(term.shape, size.tolist(), level, float(term.kind == "velocity"))
            is_round = isinstance(term.shape, Gaussian | Ball | Cone | Box | Point)
            return float(by_axis.max() * len(size) ** (1 / 6) if is_round else np.linalg.norm(by_axis))

        return _by_level(top, 1 / size.max())

    def _frequencies(self, term: Term, levels: Array, smoothing: float | None = None) -> Array:
        """Return the frequencies of a term's wavelet, as they appear in the wave."""
        if (wavelet := term.wavelet) is None:
            return np.full(len(levels), np.inf)
        if isinstance(wavelet, Ricker | Burst) and 0 <= wavelet.support()[0] < self.problem.duration:
            wavelet = replace(wavelet, delay=2.5 / wavelet.frequency if isinstance(wavelet, Ricker) else 0.0)
        # In d dimensions, the far field of a point source is its wavelet integrated (3 − d) / 2 times.
        integrals = 0.0 if isinstance(term.shape, PlaneWave) else (3 - self.problem.dimension) / 2
        return self._wavelet(wavelet, (integrals if smoothing is None else smoothing) - self._derivative)(levels)

    def frequencies(self, levels: Array) -> Array:
        """Return the frequencies of the wave, and of its forced motion within sources."""
        tops = []
        for number, term in enumerate(self.geometry.terms):
            fastest = max(self.geometry.speeds(patch)[1] for patch in self._touched[number])
            tops.append(np.minimum(self._frequencies(term, levels), fastest * self._shape(number)(levels)))
            tops += [self._frequencies(term, levels, 2.0)] if term.wavelet else []
        return np.max(tops, axis=0)

    def _wavenumbers(self, number: int, label: int, levels: Array) -> Array:
        geometry = self.geometry
        materials = geometry.materials
        material = materials[label]
        slowest = geometry.ends(material.speed)[0]
        friction = 2 * geometry.ends(material.damping)[1]
        frequencies = self._frequencies(geometry.terms[number], levels)
        refraction = max(
            patch.high if materials[patch.label].speed == material.speed else geometry.speeds(patch)[1] / slowest
            for patch in self._touched[number]
        )
        # This is |k| from the damped dispersion relation c² k² = ω² + i · friction · ω.
        driven = np.sqrt(frequencies * np.hypot(frequencies, friction)) / slowest
        return np.minimum(driven, refraction * self._shape(number)(levels))

    def wavenumbers(self, label: int, levels: Array) -> Array:
        """Return the wavenumbers of the wave in a material, where its grid of speeds is 1."""
        return np.max([self._wavenumbers(number, label, levels) for number in range(len(self.geometry.terms))], axis=0)

    def at_source(self, number: int, levels: Array) -> Array:
        """Return the wavenumbers of one term's wave where it starts."""
        patches = self._touched[number]
        return np.max([self._wavenumbers(number, patch.label, levels) / patch.low for patch in patches], axis=0)

    def is_singular(self, term: Term) -> bool:
        return isinstance(term.shape, Point) and self.problem.dimension > 1

    def clearance(self, number: int) -> float:
        """Return the distance from a singular source beyond which the wave is judged: a wavelength, if that fits."""
        return min(2 * np.pi / self.at_source(number, np.array([BULK]))[0], math.hypot(*self.geometry.size) / 4)

    def near_field(self, number: int, tolerance: float, top: float) -> NearField:
        """Return the modes that a source needs. Up to the wavenumber ``top`` they are there anyway."""
        geometry = self.geometry
        term = geometry.terms[number]
        levels = levels_to(tolerance / 4)
        bulk = self.at_source(number, levels)[0]
        tops = self._shape(number)(levels)

        def cutoff(scale: float, power: float) -> float:
            """Return the k at which the shape's tail, times (scale / k) ** power, falls below the tolerance."""
            return float(np.maximum(np.r_[0, tops], scale * (np.r_[1, levels] / tolerance) ** (1 / power)).min())

        # A point source's field has the spectrum 1 / k², whose L2 tail in d dimensions falls like k^(−(4 − d) / 2).
        power = (4 - len(geometry.size)) / 2
        travel = 1 + self._frequencies(term, levels)[0] * self.problem.duration
        start = 0.0 if isinstance(term.shape, Point) else cutoff(bulk / travel ** (0.5 / power), power)
        if len(geometry.size) == 1:
            return NearField(term, start, 0.0)
        # A receiver gets its signal either from all the modes that it and the source have, or by a smooth taper.
        low, high = term.shape.bounding_box(geometry.size, widths=0.0)
        centers = np.reshape([geometry.depth.center(receiver) for receiver in self.problem.receivers], (-1, len(low)))
        distances = np.linalg.norm(centers - np.clip(centers, low, high), axis=1)
        widths = np.array([receiver.width or 0.0 for receiver in self.problem.receivers])
        if self.is_singular(term):
            for index in np.flatnonzero(np.maximum(distances, widths) < 1e-9 * geometry.size.max())[:1]:
                receiver = self.problem.receivers[index]
                raise InputError(
                    f"{self.problem.label}: {receiver.key}: {receiver.name!r} lies on the point {term.key}, where the "
                    "wave is infinite; move it, or give one of them a width"
                )
            distances = np.append(distances, self.clearance(number))
            widths = np.append(widths, 0.0)
        with np.errstate(divide="ignore"):
            direct = np.minimum(cutoff(max(bulk, tops[0]), 2.0), math.sqrt(-2 * math.log(tolerance)) / widths)
            tapers = 2 * max(-math.log(tolerance) - 1, 2.0) / distances
        # For each receiver, ``direct`` is the wavenumber that a sharp cutoff needs, and ``tapers`` is the width that a
        # smooth one needs. The receiver takes whichever ends at the lower wavenumber.
        tapered = max(top, start) + tapers < direct
        width = float(tapers[tapered].max(initial=0.0))
        return NearField(term, max(start - width / 2, direct[~tapered].max(initial=0.0)), width)
