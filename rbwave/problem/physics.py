"""This module holds the continuous problem: its domain, materials, data and receivers, without a discretization."""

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
    """The equation, its data and its receivers.

    Attributes
    ----------
    name : str
        The title, which may be empty.
    label : str
        The file's path, or "problem". Messages start with it.
    units : Units
        The units of length and time, as far as the user has named them.
    size : tuple of float
        The length of each axis. Where the last wall moves, this has its farthest place.
    duration : float
        The end of the time interval, which starts at 0.
    wave : str
        "pressure" or "displacement".
    frequency : float or None
        The frequency at which the quality factor q is exact. It is a number whenever a material has a q.
    layers : tuple of Layer
        The layers along the last axis. One material for the whole box is one layer.
    regions : tuple of Region
        The inclusions. Later ones cover earlier ones.
    terms : tuple of Term
        The summands of the initial displacement, the initial velocity and the source.
    receivers : tuple of Receiver
        The receivers, in the order of the traces.
    samples : int
        The number of evenly spaced samples in a trace.
    """

    name: str
    label: str
    units: Units
    size: tuple[float, ...]
    duration: float
    wave: str
    frequency: float | None
    layers: tuple[Layer, ...]
    regions: tuple[Region, ...] = field(repr=False)
    terms: tuple[Term, ...] = field(repr=False)
    receivers: tuple[Receiver, ...] = field(repr=False)
    samples: int
    _boundary: Boundary = field(repr=False)
    _ranges: Ranges = field(repr=False)

    @property
    def dimension(self) -> int:
        """Return the number of axes in space."""
        return len(self.size)

    @property
    def layered(self) -> bool:
        """Return whether there are several layers."""
        return len(self.layers) > 1

    @property
    def parameters(self) -> dict[str, Range]:
        """Return the ranges in the order of first use: by layers, regions and walls, and in each the speed first."""
        return dict(self._ranges.used)

    @property
    def parameter_units(self) -> dict[str, str]:
        """Return the unit, such as "mm/us", of each parameter for which it follows from ``units``."""
        uses: list[tuple[str, Value | None]] = []
        for part in self.parts:
            uses += [(word, value) for word, value in part.material.given.items() if word not in part.material.grids]
        uses += [("thickness", layer.thickness) for layer in self.layers]
        return {value: unit for word, value in uses if isinstance(value, str) and (unit := self.units.of(word))}

    @property
    def box(self) -> ParameterBox:
        """Return the parameter space."""
        parts = self.parts
        uses = [pair for part in parts for pair in part.material.given.items() if pair[0] != "damping"]
        uses += [("thickness", layer.thickness) for layer in self.layers if layer.thickness]
        uses += [("impedance", value) for value in self.wall_impedances.values()]
        # A string is a parameter's name. Each of these quantities must be positive, whereas damping may be zero.
        positive = {value: quantity for quantity, value in uses if isinstance(value, str)}
        return ParameterBox(self.parameters, positive, tuple(part.name for part in parts), self.parameter_units)

    @property
    def walls(self) -> Walls:
        """Return each axis's conditions at 0 and at its end: dirichlet, neumann, absorbing or impedance."""
        conditions = list(self._boundary.conditions.values())
        return tuple(zip(conditions[::2], conditions[1::2], strict=True))

    @property
    def wall_impedances(self) -> dict[str, Value]:
        """Return the impedance, a number or a parameter's name, of each wall that has one."""
        return dict(self._boundary.impedances)

    @property
    def default_walls(self) -> tuple[str, ...]:
        """Return the walls that are Dirichlet only because the user left them out. JSON does not keep this."""
        return self._boundary.defaults

    @property
    def parts(self) -> tuple[Layer | Region, ...]:
        """Return the layers and then the regions. Each covers the earlier ones."""
        return (*self.layers, *self.regions)

    @property
    def last_wall_moves(self) -> bool:
        """Return whether the thicknesses move the last wall, and with it the receivers at ``size[-1]``."""
        return last_wall_moves([layer.thickness for layer in self.layers])

    def range_of(self, value: Value) -> Range:
        """Return the range of a parameter's name. For a number, both ends are that number."""
        return self._ranges.ends(value)

    def interfaces(self, values: Mapping[str, float]) -> Array:
        """Return the positions of the layers' edges on the last axis.

        Parameters
        ----------
        values
            The value of each parameter that is a thickness.

        Returns
        -------
        numpy.ndarray
            The edges (layer + 1,), from 0 to the last wall.

        Raises
        ------
        KeyError
            If a thickness has no value.
        """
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
        """Yield each feature that only the stepping model can treat, with its key."""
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
