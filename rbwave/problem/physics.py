"""The physics of a problem: all of it but the discretization."""

import statistics
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from rbwave.arrays import Array
from rbwave.problem.acquisition.receivers import Receiver
from rbwave.problem.acquisition.signals import peak_frequency
from rbwave.problem.acquisition.sources import Term
from rbwave.problem.geometry.domain import Units
from rbwave.problem.geometry.walls import CLOSED, Boundary, Walls
from rbwave.problem.medium.layers import Layer, edges, last_wall_moves
from rbwave.problem.medium.regions import Region
from rbwave.problem.parameters.box import ParameterBox
from rbwave.problem.parameters.ranges import Range, Ranges, Value
from rbwave.problem.tables.schema import BadKey


@dataclass(frozen=True, init=False, eq=False)
class Physics:
    #: The title, which may be empty.
    name: str
    #: The file's path, or "problem". Messages start with it.
    label: str
    units: Units
    #: Where the last wall moves, this has its farthest place.
    size: tuple[float, ...]
    duration: float
    #: "pressure" or "displacement".
    wave: str
    #: Where q is exact. It is a number whenever a material has a q.
    frequency: float | None
    layers: tuple[Layer, ...]
    #: Later ones cover earlier ones.
    regions: tuple[Region, ...] = field(repr=False)
    terms: tuple[Term, ...] = field(repr=False)
    receivers: tuple[Receiver, ...] = field(repr=False)
    samples: int
    _boundary: Boundary = field(repr=False)
    _ranges: Ranges = field(repr=False)

    @property
    def dimension(self) -> int:
        return len(self.size)

    @property
    def layered(self) -> bool:
        return len(self.layers) > 1

    @property
    def parameters(self) -> dict[str, Range]:
        """The range of each, in the order of first use: by layers, regions and walls, and in each the speed first."""
        return dict(self._ranges.used)

    @property
    def parameter_units(self) -> dict[str, str]:
        """Such as "mm/us", for the parameters whose unit follows from ``units``."""
        materials = [part.material for part in self.parts]
        uses = [(value, word) for each in materials for word, value in each.given.items() if word not in each.grids]
        uses += [(layer.thickness or 0.0, "thickness") for layer in self.layers]
        return {value: unit for value, word in uses if isinstance(value, str) and (unit := self.units.of(word))}

    @property
    def box(self) -> ParameterBox:
        parts = self.parts
        uses = [pair for part in parts for pair in part.material.given.items() if pair[0] != "damping"]
        uses += [("thickness", layer.thickness) for layer in self.layers if layer.thickness]
        uses += [("impedance", value) for value in self.wall_impedances.values()]
        positive = {value: word for word, value in uses if isinstance(value, str)}
        return ParameterBox(self.parameters, positive, tuple(part.name for part in parts), self.parameter_units)

    @property
    def walls(self) -> Walls:
        """For each axis, the conditions at 0 and at its end: dirichlet, neumann, absorbing or impedance."""
        conditions = list(self._boundary.conditions.values())
        return tuple(zip(conditions[::2], conditions[1::2], strict=True))

    @property
    def wall_impedances(self) -> dict[str, Value]:
        return dict(self._boundary.impedances)

    @property
    def default_walls(self) -> tuple[str, ...]:
        """The walls that are Dirichlet only because the user left them out. JSON does not keep this."""
        return self._boundary.defaults

    @property
    def parts(self) -> tuple[Layer | Region, ...]:
        """All that have a material, each covering the earlier ones."""
        return (*self.layers, *self.regions)

    @property
    def last_wall_moves(self) -> bool:
        """If so, the receivers whose last coordinate is ``size[-1]`` move with it."""
        return last_wall_moves([layer.thickness for layer in self.layers])

    def range_of(self, value: Value) -> Range:
        """Both ends are the same for a number."""
        return self._ranges.ends(value)

    def interfaces(self, values: Mapping[str, float]) -> Array:
        """The edges of all layers, from 0 to the last wall, at these values of the parameters."""
        return edges([layer.thickness for layer in self.layers], self.size[-1], values)

    def _default_frequency(self) -> float | None:
        for part in self.parts:
            if part.material.q is not None:
                peaks = {peak_frequency(term.wavelet, self.duration) for term in self.terms if term.wavelet} - {0.0}
                if not peaks:
                    raise BadKey(f"{part.key}.q", "needs a frequency, and no source has a peak; add medium.frequency")
                return max(peaks) if len(peaks) == 1 else statistics.geometric_mean(peaks)
        return None

    def _beyond_very_weak(self) -> Iterator[str]:
        """What only the stepping model can do, with its key."""
        for layer in self.layers:
            material = layer.material
            yield from (f"{layer.key}.{word}" for word in material.given if word != "speed")
            if material.speed_grid:
                yield f"a grid in {layer.key}.speed"
            if isinstance(material.speed, str) and material.speed != layer.name:
                yield f"a name from [parameters] in {layer.key}.speed"
            if isinstance(layer.thickness, str):
                yield f"a range in {layer.key}.thickness"
        yield from (region.key for region in self.regions)
        if self.wave != "pressure":
            yield f'medium.wave = "{self.wave}"'
        for name, condition in self._boundary.conditions.items():
            if condition not in CLOSED:
                yield f"the {condition} wall domain.boundary.{name}"
        yield from (f"{receiver.key}.width = 0" for receiver in self.receivers if receiver.width == 0)
