"""The bilinear forms give M, D and K, each as matrices under the formulas of their coefficients."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from rbwave.arrays import Array, Indices, along
from rbwave.problem.geometry.walls import wall_names
from rbwave.truth.stepping.space.elements.element_space import ElementSpace, on_axis, outer
from rbwave.truth.stepping.space.materials.volume_fractions import VolumeFractions
from rbwave.truth.stepping.space.materials.weights import Monomial, grid_weights, wall_weight, weights_of

#: A form has a field of weights for each formula and slot. Slot 0 weighs values, the next ones slopes along each axis,
#: and the last one slopes across curved edges.
Form = dict[tuple[str, int], Array]


def _add(form: Form, factor: Monomial, slot: int, field: Array) -> None:
    if field.any():
        form[factor.formula, slot] = form.get((factor.formula, slot), 0.0) + factor.size * field


class Forms:
    """This holds the weights of the three bilinear forms."""

    def __init__(self, fractions: VolumeFractions, space: ElementSpace) -> None:
        self.fractions = fractions
        self.space = space
        problem = fractions.problem
        self.weights = [weights_of(problem, material) for material in fractions.materials]
        self.mass: Form = {}
        self.losses: Form = {}
        self.stiffness: Form = {}
        #: This is the form of M without the stretches, which sources never feel.
        self.loading: Form = {}
        for label, weights in enumerate(self.weights):
            for slot, field in enumerate(fractions.fields(label)):
                form = self.stiffness if slot else self.mass
                weight = weights.stiffness if slot else weights.mass
                loss = weights.viscosity if slot else weights.friction
                if not slot:
                    _add(self.loading, weight, slot, field)
                for stretch, part in self._stretched(field, -1 if slot == problem.dimension else 1):
                    _add(form, weight * stretch, slot, part)
                    if loss:
                        _add(self.losses, weight * loss * stretch, slot, part)
        #: These are the terms of D at the walls that have one.
        self.walls: dict[str, Form] = {}
        for index, name in enumerate(wall_names(problem.dimension)):
            number, end = divmod(index, 2)
            condition = problem.walls[number][end]
            axis = space.axes[number]
            if condition == "impedance" or (condition == "absorbing" and axis.breaks[-end] == end * axis.length):
                self.walls[name] = self._wall(name, number, end)

    def _stretched(self, field: Array, power: int) -> Iterator[tuple[Monomial, Array]]:
        for piece, where in self.fractions.pieces.items():
            yield self.fractions.depth.factor(piece) ** power if piece >= 0 else Monomial(), field * where

    def _wall(self, name: str, number: int, end: int) -> Form:
        problem = self.fractions.problem
        axes = self.space.axes
        form = Form()
        if name in problem.wall_impedances:
            weight = wall_weight(problem, name)
        elif number == len(axes) - 1:
            label = int(self.fractions.labels.ravel()[-end])
            place = (np.array(end * axis.length) for axis in axes)
            mass, stiffness = grid_weights(problem, self.fractions.materials[label], *place)
            weight = self.weights[label].wall * float(np.sqrt(mass * stiffness))
        else:
            # Only plane waves that run along this wall do without padding, and they do not feel it.
            return form
        face = np.zeros(len(axes[number].weights))
        face[-end] = 1 / axes[number].weights[-end]
        for stretch, part in self._stretched(on_axis(face, number, len(axes)), int(number < len(axes) - 1)):
            _add(form, weight * stretch, 0, part)
        return form

    @cached_property
    def reference(self) -> Array:
        """Return the weight of M in the middle of the range."""
        return sum(self.mass.values(), np.zeros(()))

    def _slope(self, number: int, rows: Indices, local: bool) -> Any:
        """Return some rows of the slope along one axis, in ``local`` coefficients or unknowns along the others."""
        parts = [axis.to_local if local else sp.eye_array(axis.size, format="csr") for axis in self.space.axes]
        parts[number] = self.space.axes[number].slope
        indices = np.unravel_index(rows, [part.shape[0] for part in parts])
        return self.space.row_products([part[index] for part, index in zip(parts, indices, strict=True)])

    def _matrix(self, slot: int, field: Array) -> sp.csr_array:
        space = self.space
        if not slot:
            return sp.diags_array(space.lumped(field), format="csr")
        weights = field * outer(axis.weights for axis in space.axes)
        if slot > len(space.axes):
            rows = np.flatnonzero(weights)
            normals = (sp.diags_array(part.ravel()[rows]) for part in self.fractions.normals)
            slope: Any = sum(part @ self._slope(number, rows, True) for number, part in enumerate(normals))
        else:
            for number, axis in enumerate(space.axes):
                weights = weights if number == slot - 1 else along(axis.to_local.T, weights, number)
            rows = np.flatnonzero(weights)
            slope = self._slope(slot - 1, rows, False)
        product = slope.T @ (sp.diags_array(weights.ravel()[rows]) @ slope)
        return sp.csr_array((product + product.T) / 2)

    def matrices(self, *forms: Form) -> dict[str, sp.csr_array]:
        """Assemble the sum of these forms."""
        result: dict[str, sp.csr_array] = {}
        for form in forms:
            for (formula, slot), field in form.items():
                matrix = self._matrix(slot, field)
                result[formula] = result[formula] + matrix if formula in result else matrix
        for matrix in result.values():
            matrix.eliminate_zeros()
            matrix.sort_indices()
        return {formula: matrix for formula, matrix in result.items() if matrix.nnz}
