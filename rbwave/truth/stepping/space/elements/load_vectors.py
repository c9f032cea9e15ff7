"""Sources, initial data and receivers become vectors on the unknowns here."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from functools import cache

import numpy as np
import scipy.sparse as sp
from scipy.special import erf

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.problem.geometry.shapes import CallableShape, PlaneWave, Point, Shape, StoredShape
from rbwave.problem.geometry.walls import wall_names
from rbwave.problem.physics import Physics
from rbwave.truth.quadrature.loads import integrate_gaussian, integrate_shape
from rbwave.truth.stepping.space.elements.axes import AxisFunctions, Modes
from rbwave.truth.stepping.space.elements.depth_map import DepthMap
from rbwave.truth.stepping.space.elements.element_space import ElementSpace, on_axis, outer
from rbwave.truth.stepping.space.elements.forms import Forms
from rbwave.truth.stepping.space.materials.region_geometry import labels_at
from rbwave.truth.stepping.space.materials.weights import grid_weights
from rbwave.truth.stepping.system import Force

#: Below this fraction of its source, the tail in another material gets no term of its own.
_TAIL = 1e-12


def local_load(shape: Shape, axes: Sequence[AxisFunctions]) -> Array:
    """Integrate the shape against each local function, over the box."""
    if isinstance(shape, Point):
        values = (axis.local_values(np.array([x])).toarray()[0] for axis, x in zip(axes, shape.center, strict=True))
        return shape.amplitude * outer(values)
    return integrate_shape(shape, [axis.splines for axis in axes])


def _ones(axis: AxisFunctions) -> Array:
    """Return the coefficients of the function 1."""
    return np.sqrt(np.ptp(axis.breaks)) * (axis.wavenumbers == 0) if isinstance(axis, Modes) else np.ones(axis.size)


class Loads:
    """This integrates the sources and the initial data. ``stored`` holds an earlier `stored`."""

    def __init__(self, forms: Forms, stored: Mapping[str, Array]) -> None:
        self.forms = forms
        self.space = forms.space
        self.problem = forms.fractions.problem
        self._known = stored
        #: A model file must hold these integrals in place of shapes that are Python functions.
        self.stored: dict[str, Array] = {}

    def _local(self, number: int) -> Array:
        shape = self.problem.terms[number].shape
        key = f"shape_{number}"
        load = self._known[key] if key in self._known else local_load(shape, self.space.axes)
        if load.shape != tuple(len(axis.weights) for axis in self.space.axes) or not np.isfinite(load).all():
            raise InputError(f"{self.problem.label}: the stored load {key} is damaged; train the model again")
        if isinstance(shape, CallableShape | StoredShape):
            self.stored[key] = load
        return load

    def initial(self, kind: str) -> Array | None:
        """Return the projection of the initial "displacement" or "velocity", or None if there is none."""
        loads = [self._local(number) for number, term in enumerate(self.problem.terms) if term.kind == kind]
        return self.space.collect(sum(loads, np.zeros(()))) / self.space.lumped(np.ones(())) if loads else None

    def _weights_at(self, center: Sequence[float]) -> Iterator[tuple[str, Array]]:
        """Yield the formula and the weight of each material that meets in a point. They count equally."""
        fractions = self.forms.fractions
        sides = np.array(list(itertools.product([-1e-9, 1e-9], repeat=len(center))))
        labels = labels_at(self.problem, fractions.depth, list((center + sides * fractions.depth.size).T))
        for label, count in zip(*np.unique(labels, return_counts=True), strict=True):
            weight = self.forms.weights[label].mass * (count / len(labels))
            factor, _ = grid_weights(self.problem, fractions.materials[label], *np.array(center))
            yield weight.formula, weight.size * factor

    def _source(self, number: int) -> Iterator[tuple[str, Array, int]]:
        shape = self.problem.terms[number].shape
        load = self._local(number) * self.space.taper
        weights = [(formula, field) for (formula, _), field in self.forms.loading.items()]
        weights = list(self._weights_at(shape.center)) if isinstance(shape, Point) else weights
        vectors = [(formula, self.space.collect(load * weight)) for formula, weight in weights]
        root = np.sqrt(self.space.lumped(self.forms.reference))
        sizes = [np.abs(vector / root).max() for _, vector in vectors]
        return ((*pair, 0) for pair, size in zip(vectors, sizes, strict=True) if size > _TAIL * max(sizes))

    def _plane_wave(self, shape: PlaneWave) -> Iterator[tuple[str, Array, int]]:
        """Yield the loads of a plane wave g. Through a wall's term, the load is 2 g′ D 1.

        With padding, the wave jumps by 2 g at the wall, which sends g into the box and -g out of it, whatever the
        losses. Lifting that jump into the cell outside gives the load.
        """
        forms, axes = self.forms, self.space.axes
        number, end = divmod(wall_names(len(axes)).index(shape.wall), 2)
        axis = axes[number]
        factors = list(map(_ones, axes))
        factors[number] = axis.values(np.array([end * axis.length])).toarray()[0].round()
        lift = 2 * shape.amplitude * outer(factors).ravel()[self.space.kept]
        parts = [(1, forms.walls[shape.wall])] if shape.wall in forms.walls else []
        if not parts:
            outside = on_axis(~axis.in_box, number, len(axes))
            for count, form in enumerate([forms.stiffness, forms.losses, forms.mass]):
                fields = {key: field * outside for key, field in form.items() if key[1] in (0, 1 + number)}
                parts.append((count, fields))
        for count, form in parts:
            for formula, matrix in forms.matrices(form).items():
                yield formula, matrix @ lift, count

    def forces(self) -> tuple[Force, ...]:
        """Return the summands of F that the sources give."""
        forces = []
        for number, term in enumerate(self.problem.terms):
            if term.wavelet:
                loads = self._plane_wave(term.shape) if isinstance(term.shape, PlaneWave) else self._source(number)
                forces += [
                    Force(formula, load, term.wavelet, count, term.shot) for formula, load, count in loads if load.any()
                ]
        return tuple(forces)


def _footprint(axis: AxisFunctions, center: float, width: float | None) -> Array:
    """Return a receiver's factor on one axis: the value, or the mean under a Gaussian normalised over the box."""
    if not width:
        return axis.local_values(np.array([center])).toarray()[0] @ axis.to_local
    load = integrate_gaussian(center, width, axis.splines) @ axis.to_local
    reach = np.array([center, axis.length - center]) / (np.sqrt(2) * width)
    return load / (width * np.sqrt(np.pi / 2) * erf(reach).sum())


def receiver_matrix(problem: Physics, depth: DepthMap, space: ElementSpace) -> sp.csr_array:
    """Return the matrix (receiver, unknown) that maps a state to the receivers' values."""
    numbers = np.full(space.shape, -1)
    numbers.ravel()[space.kept] = np.arange(space.size)
    columns = [np.zeros(0, dtype=int)]
    entries = [np.zeros(0)]
    # The receivers of a line share their footprints across it.
    footprint = cache(_footprint)
    for receiver in problem.receivers:
        factors = [footprint(*pair, receiver.width) for pair in zip(space.axes, depth.center(receiver), strict=True)]
        unknowns = numbers[np.ix_(*(factor != 0 for factor in factors))]
        columns.append(unknowns[unknowns >= 0])
        entries.append(outer(factor[factor != 0] for factor in factors)[unknowns >= 0])
    starts = np.cumsum([len(row) for row in columns])
    return sp.csr_array((np.concatenate(entries), np.concatenate(columns), starts), shape=(len(starts) - 1, space.size))
