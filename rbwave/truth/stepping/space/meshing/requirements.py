"""What the data ask of a mesh: the frequencies in the wave, and the wavenumbers around narrow sources.

A level is the share of the data's L2 norm that lies above a figure. These figures guide the choice. They bound nothing.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.problem.acquisition.sources import Term
from rbwave.problem.acquisition.wavelets import Burst, Ricker, Wavelet
from rbwave.problem.geometry.shapes import Ball, Box, Cone, Gaussian, PlaneWave, Point
from rbwave.truth.accuracy.spectrum import top_frequency, top_wavenumbers
from rbwave.truth.stepping.space.meshing.meshing_geometry import MeshingGeometry
from rbwave.truth.stepping.space.meshing.padding import TravelTimeBounds

#: The first level, which marks the bulk of the data, and the ratio from each level to the next.
BULK, _RATIO = 0.4, 4.0
#: What stands for an infinite figure, in periods per box or duration.
_ENDLESS = 1e9


def levels_to(aim: float) -> Array:
    return np.geomspace(BULK, min(aim, BULK / 2), 2 + max(0, math.ceil(math.log(BULK / aim, 2))))


def _by_level(top: Callable[[float], float], unit: float) -> Callable[[Array], Array]:
    """A figure at any levels, from its values at a few."""

    @cache
    def rung(number: int) -> float:
        return math.log(min(max(top(BULK / _RATIO**number), 1e-3 * unit), _ENDLESS * unit))

    def at(levels: Array) -> Array:
        places = np.log(BULK / np.asarray(levels)) / math.log(_RATIO)
        numbers = range(max(0, math.ceil(places.max())) + 1)
        return np.exp(np.interp(places, numbers, np.maximum.accumulate([rung(number) for number in numbers])))

    return at


@dataclass(frozen=True)
class NearField:
    """A source's modes count in full up to ``start``, and fade out over ``width`` more."""

    term: Term
    start: float
    width: float


class ResolutionRequirements:
    """Frequencies and wavenumbers are in radians."""

    def __init__(self, scene: MeshingGeometry) -> None:
        self.scene, self.problem = scene, scene.problem
        self._wavelet, self._shape = cache(self._of_wavelet), cache(self._of_shape)
        self.reach = cache(lambda level: TravelTimeBounds(scene, level))
        self._touched = cache(lambda number: scene.meeting(scene.body(scene.terms[number].shape, 3.0)))

    def _of_wavelet(self, wavelet: Wavelet, smoothing: float) -> Callable[[Array], Array]:
        duration = self.problem.duration
        return _by_level(lambda level: 2 * np.pi * top_frequency(wavelet, duration, level, smoothing), 1 / duration)

    def _of_shape(self, number: int) -> Callable[[Array], Array]:
        term, size = self.scene.terms[number], self.scene.size

        def top(level: float) -> float:
            if isinstance(term.shape, PlaneWave):
                return math.inf
            each = top_wavenumbers(term.shape, size.tolist(), level, float(term.kind == "velocity"))
            is_round = isinstance(term.shape, Gaussian | Ball | Cone | Box | Point)
            return float(each.max() * len(size) ** (1 / 6) if is_round else np.linalg.norm(each))

        return _by_level(top, 1 / size.max())

    def _frequencies(self, term: Term, levels: Array, smoothing: float | None = None) -> Array:
        """Those of the wavelet, as they appear in the wave."""
        if (wavelet := term.wavelet) is None:
            return np.full(len(levels), np.inf)
        if isinstance(wavelet, Ricker | Burst) and 0 <= wavelet.support()[0] < self.problem.duration:
            wavelet = replace(wavelet, delay=2.5 / wavelet.frequency * isinstance(wavelet, Ricker))
        integrals = 0.0 if isinstance(term.shape, PlaneWave) else (3 - self.problem.dimension) / 2
        return self._wavelet(wavelet, integrals if smoothing is None else smoothing)(levels)

    def frequencies(self, levels: Array) -> Array:
        """Of the wave, and of its forced motion within sources."""
        tops = []
        for number, term in enumerate(self.scene.terms):
            fastest = max(self.scene.speeds(patch)[1] for patch in self._touched(number))
            tops.append(np.minimum(self._frequencies(term, levels), fastest * self._shape(number)(levels)))
            tops += [self._frequencies(term, levels, 2.0)] if term.wavelet else []
        return np.max(tops, axis=0)

    def _wavenumbers(self, number: int, label: int, levels: Array) -> Array:
        scene, material = self.scene, self.scene.materials[label]
        slowest, friction = scene.ends(material.speed)[0], 2 * scene.ends(material.damping)[1]
        frequencies = self._frequencies(scene.terms[number], levels)
        refraction = max(
            patch.high if scene.materials[patch.label].speed == material.speed else scene.speeds(patch)[1] / slowest
            for patch in self._touched(number)
        )
        driven = np.sqrt(frequencies * np.hypot(frequencies, friction)) / slowest
        return np.minimum(driven, refraction * self._shape(number)(levels))

    def wavenumbers(self, label: int, levels: Array) -> Array:
        """Of the wave in a material, where its grid of speeds is 1."""
        return np.max([self._wavenumbers(number, label, levels) for number in range(len(self.scene.terms))], axis=0)

    def at_source(self, number: int, levels: Array) -> Array:
        """The wavenumbers of one term's wave where it starts."""
        return np.max([self._wavenumbers(number, each.label, levels) / each.low for each in self._touched(number)], 0)

    def is_singular(self, term: Term) -> bool:
        return isinstance(term.shape, Point) and self.problem.dimension > 1

    def clearance(self, number: int) -> float:
        """The distance from a singular source beyond which the wave is to be right: a wavelength, if that fits."""
        return min(2 * np.pi / self.at_source(number, np.array([BULK]))[0], math.hypot(*self.scene.size) / 4)

    def near_field(self, number: int, aim: float, top: float) -> NearField:
        """``top`` is the wavenumber up to which modes are there anyway."""
        scene, term, levels = self.scene, self.scene.terms[number], levels_to(aim / 4)
        bulk, tops = self.at_source(number, levels)[0], self._shape(number)(levels)

        def cutoff(scale: float, power: float) -> float:
            """Where the shape's tail, times (scale / k) ** power, falls below the aim."""
            return float(np.maximum(np.r_[0, tops], scale * (np.r_[1, levels] / aim) ** (1 / power)).min())

        power = (4 - len(scene.size)) / 2
        travel = 1 + self._frequencies(term, levels)[0] * self.problem.duration
        start = 0.0 if isinstance(term.shape, Point) else cutoff(bulk / travel ** (0.5 / power), power)
        if len(scene.size) == 1:
            return NearField(term, start, 0.0)
        # A receiver gets its share either from all the modes that it and the source have, or by a smooth taper.
        low, high = scene.body(term.shape, 0.0)
        centers = np.reshape([scene.depth.center(each) for each in self.problem.receivers], (-1, len(low)))
        distances = np.linalg.norm(centers - np.clip(centers, low, high), axis=1)
        widths = np.array([each.width or 0.0 for each in self.problem.receivers])
        if self.is_singular(term):
            for index in np.flatnonzero(np.maximum(distances, widths) < 1e-9 * scene.size.max())[:1]:
                receiver = self.problem.receivers[index]
                raise InputError(
                    f"{self.problem.label}: {receiver.key}: {receiver.name!r} lies on the point {term.key}, where the "
                    "wave is infinite; move it, or give one of them a width"
                )
            distances, widths = np.append(distances, self.clearance(number)), np.append(widths, 0.0)
        with np.errstate(divide="ignore"):
            direct = np.minimum(cutoff(max(bulk, tops[0]), 2.0), math.sqrt(-2 * math.log(aim)) / widths)
            fades = 2 * max(-math.log(aim) - 1, 2.0) / distances
        tapered = max(top, start) + fades < direct
        width = float(fades[tapered].max(initial=0.0))
        return NearField(term, max(start - width / 2, direct[~tapered].max(initial=0.0)), width)
