"""This module holds the continuous problem: its domain, materials, data and receivers, without a discretization."""

import statistics
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.problem.acquisition.receivers import Receiver, ReceiverLine, onto_wall, receivers_at
from rbwave.problem.acquisition.shots import shot_names, trace_names
from rbwave.problem.acquisition.signals import peak_frequency
from rbwave.problem.acquisition.sources import Term, term_at
from rbwave.problem.geometry.domain import Units
from rbwave.problem.geometry.walls import CLOSED, Boundary, Walls
from rbwave.problem.medium.layers import Layer, edges, last_wall_moves
from rbwave.problem.medium.regions import Region
from rbwave.problem.parameters.bindings import BINDABLE, Binding, names_in
from rbwave.problem.parameters.box import ParameterBox
from rbwave.problem.parameters.ranges import Range, Ranges, Value
from rbwave.problem.tables.schema import BadKey


@dataclass(frozen=True, init=False, eq=False)
class Physics:
    """The equation, its data and its receivers.

    Where a parameter stands for a place, a size or a wavelet's timing, the regions, the terms and the receivers hold
    the middle of its range.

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
        The receivers, in the order of each shot's traces.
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
    _lines: dict[str, ReceiverLine] = field(repr=False)
    #: If an interface sweeps over something that a mesh must keep in its place, this says so, with the key and a fix.
    _sweep: str | None = field(repr=False)

    #: These are the values at which a copy was `Problem.placed`, and their units.
    _placement: dict[str, float] = field(repr=False)
    _placement_units: dict[str, str] = field(repr=False)

    @property
    def placement(self) -> dict[str, float]:
        """Return the former parameters of a problem that was placed, with their values. JSON does not keep this."""
        return dict(self._placement)

    @property
    def shots(self) -> tuple[str, ...]:
        """Return the names of the shots. There are none if all sources fire together."""
        return shot_names(term.shot for term in self.terms)

    @property
    def trace_names(self) -> tuple[str, ...]:
        """Return SHOT/RECEIVER shot by shot, or without shots the receivers' names."""
        return trace_names(self.shots, [receiver.name for receiver in self.receivers])

    @property
    def bindings(self) -> dict[str, Binding]:
        """Return the names that stand for places, sizes and timings, by the key of their table."""
        return dict(self._ranges.bindings)

    @property
    def acquisition_parameters(self) -> tuple[str, ...]:
        """Return the parameters that stand in the sources, the initial data or the receivers."""
        regions = {region.key for region in self.regions}
        names = {name for key, binding in self.bindings.items() if key not in regions for name in binding.ranges}
        return tuple(name for name in self.parameters if name in names)

    @property
    def non_affine_parameters(self) -> tuple[str, ...]:
        """Return the parameters that no one mesh can follow, and so no trained model.

        They are the `acquisition_parameters`, and those in the regions' shapes. The thicknesses count too if there are
        such parameters, or if an interface sweeps over a shape or a receiver.
        """
        names: set[Value | None] = {name for binding in self.bindings.values() for name in binding.ranges}
        if names or self._sweep:
            names |= {layer.thickness for layer in self.layers}
        return tuple(name for name in self.parameters if name in names)

    def check_affine(self) -> None:
        """Raise `InputError` if there are `non_affine_parameters`, which no trained model can have."""
        instead = "measure it without training, by `rbwave fit`"
        for key, binding in self.bindings.items():
            word, entry = next(iter(binding.entries.items()))
            raise InputError(
                f"{self.label}: {key}.{word}: a trained model cannot vary {next(names_in(entry))!r}, since its "
                f"shapes, receivers and wavelets are fixed; write a number there, or {instead}"
            )
        if self._sweep:
            raise InputError(f"{self.label}: {self._sweep}, as a trained model needs; or {instead}")

    def acquisition_at(self, values: Mapping[str, float]) -> tuple[tuple[Term, ...], tuple[Receiver, ...]]:
        """Return the terms and the receivers at a parameter point. This is cheap, and checks nothing.

        Parameters
        ----------
        values
            The value of each of the `acquisition_parameters`. Others are ignored.

        Returns
        -------
        terms, receivers : tuple
            They have numbers in place of the names. Receivers on a last wall that moves stay at ``size[-1]``.

        Raises
        ------
        KeyError
            If one of those parameters has no value.
        """
        receivers = receivers_at(self.receivers, self._lines, self._ranges, values)
        terms = tuple(term_at(term, self._ranges, values) for term in self.terms)
        return terms, onto_wall(receivers, self.size[-1]) if self.last_wall_moves else receivers

    def _bound_uses(self) -> Iterator[tuple[str, str]]:
        """Yield the key, such as "radius", and the name wherever one stands for a place, a size or a timing."""
        for binding in self._ranges.bindings.values():
            yield from ((word, name) for word, entry in binding.entries.items() for name in names_in(entry))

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
        """Return the ranges in the order of first use: by layers, regions, walls, sources and receivers."""
        return dict(self._ranges.used)

    @property
    def parameter_units(self) -> dict[str, str]:
        """Return the unit, such as "mm/us", of each parameter for which it follows from ``units``."""
        uses: list[tuple[str, Value | None]] = [(BINDABLE[word][1], name) for word, name in self._bound_uses()]
        for part in self.parts:
            uses += [(word, value) for word, value in part.material.given.items() if word not in part.material.grids]
        uses += [("thickness", layer.thickness) for layer in self.layers]
        units = {value: unit for word, value in uses if isinstance(value, str) and (unit := self.units.of(word))}
        return self._placement_units | units

    @property
    def box(self) -> ParameterBox:
        """Return the parameter space."""
        parts = self.parts
        uses = [pair for part in parts for pair in part.material.given.items() if pair[0] != "damping"]
        uses += [("thickness", layer.thickness) for layer in self.layers if layer.thickness]
        uses += [("impedance", value) for value in self.wall_impedances.values()]
        # A string is a parameter's name. Each of these quantities must be positive, whereas damping may be zero.
        uses += [(word, name) for word, name in self._bound_uses() if word in ("radius", "frequency")]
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
        yield from (f"{receiver.key}.quantity" for receiver in self.receivers if receiver.derivative)
        yield from (f"{term.key}.shot" for term in self.terms if term.shot)
