"""A basis in memory grows one vector at a time, and keeps its `ProjectedOperators` up to date."""

from dataclasses import replace

import numpy as np

from rbwave.arrays import Array, slices
from rbwave.machine import require_memory
from rbwave.offline.projected_basis import ProjectedBasis
from rbwave.problem.parameters.box import ParameterBox
from rbwave.truth.contract import ExactWorkspace, Truth, Workspace
from rbwave.truth.results import ProjectedOperators

#: A vector whose new part is smaller than this fraction of it brings only round-off.
_DEPENDENT = 2e-14
#: Gram-Schmidt is repeated, up to so many times, while a pass shortens the vector by this factor or more.
_MAX_PASSES = 4
_SHORTENED = 0.5


class _Rows:
    """This matrix grows by rows, in slabs, so that nothing is copied."""

    def __init__(self, width: int) -> None:
        self.width = width
        self.count = 0
        self._slabs: list[Array] = []
        self._height = int(np.clip(2**24 // (width or 1), 4, 256))

    def append(self, row: Array) -> None:
        if self.count % self._height == 0:
            require_memory((self.count + self._height) * self.width * 1.3, "the basis", "use a coarser mesh")
            self._slabs.append(np.empty((self._height, self.width)))
        self._slabs[-1][self.count % self._height] = row
        self.count += 1

    def row(self, number: int) -> Array:
        return self._slabs[number // self._height][number % self._height]

    def _filled(self) -> list[tuple[slice, Array]]:
        pairs = zip(slices(self.count, self._height), self._slabs, strict=True)
        return [(rows, slab[: rows.stop - rows.start]) for rows, slab in pairs]

    def inner(self, others: Array) -> Array:
        """Return the products (other, row) with the rows of ``others``."""
        products = np.empty((len(others), self.count))
        for rows, slab in self._filled():
            products[:, rows] = (slab @ others.T).T
        return products

    def combine(self, weights: Array) -> Array:
        """Return ``weights`` (other, row) times the matrix."""
        total = np.zeros((len(weights), self.width))
        for rows, slab in self._filled():
            total += weights[:, rows] @ slab
        return total


class GrowingBasis:
    """The basis is orthonormal in the fixed product. Vectors are those of the workspace."""

    def __init__(self, truth: Truth, box: ParameterBox, workspace: Workspace, accuracy: float) -> None:
        self.truth = truth
        self.box = box
        self.workspace = workspace
        self.accuracy = accuracy
        loads = workspace.loads()
        self._basis = _Rows(0)
        self._shape = loads.shape[1:]
        self._combination = np.zeros((0, 0))
        self._outputs: list[Array] = []
        # Galerkin projects the terms of the operator and of the load. Least squares project only the wave's norm.
        self._is_galerkin = truth.terms.orthogonal
        self._forms = np.zeros((len(truth.terms.operator) if self._is_galerkin else 1, 0, 0))
        self._loads = [load.ravel() for load in loads] if self._is_galerkin else []
        self._load = np.zeros((len(self._loads), 0))
        # The whitened residual's parts have these Q and R factors.
        self._directions = _Rows(loads[0].size)
        self._residual = np.zeros((0, 0))
        self._extend_residual(workspace.whiten(loads).reshape(len(loads), -1))

    def __len__(self) -> int:
        return self._basis.count

    def vectors(self, coefficients: Array) -> Array:
        """Return the stacked vectors with these coefficients (vector, basis)."""
        return self._basis.combine(coefficients).reshape(-1, *self._shape)

    def append(self, vector: Array) -> Array:
        """Add a vector unless it is in the span already, and return its coefficients."""
        if not len(self):
            self._basis = _Rows(vector.size)
            self._shape = vector.shape
        workspace = self.workspace
        coefficients = np.zeros(len(self))
        image = workspace.product(vector)
        first = length = np.sqrt(np.vdot(vector, image))
        for _ in range(_MAX_PASSES):
            step = self._basis.inner(image.reshape(1, -1))
            vector = vector - self.vectors(step)[0]
            coefficients += step[0]
            image = workspace.product(vector)
            previous = length
            length = np.sqrt(abs(np.vdot(vector, image)))
            if length > _SHORTENED * previous:
                break
        if not length > _DEPENDENT * first:
            return coefficients
        vector = vector / length
        self._basis.append(vector.ravel())
        self._combination = np.pad(self._combination, (0, 1))
        self._combination[:, -1] = np.append(-self._combination[:-1, :-1] @ coefficients, 1.0) / length
        images = np.array(list(workspace.images(vector)))
        forms = images if self._is_galerkin else workspace.gram(vector)[None]
        self._forms = np.pad(self._forms, ((0, 0), (0, 1), (0, 1)))
        self._forms[:, -1] = self._forms[:, :, -1] = self._basis.inner(forms.reshape(len(forms), -1))
        self._load = np.column_stack([self._load, [load @ vector.ravel() for load in self._loads]])
        self._extend_residual(workspace.whiten(images).reshape(len(images), -1))
        return np.append(coefficients, length)

    def _extend_residual(self, columns: Array) -> None:
        """Extend the QR factors by block Gram-Schmidt, twice. Each row of ``columns`` is a part of the residual."""
        old = self._directions.inner(columns)
        once, scales = np.linalg.qr((columns - self._directions.combine(old)).T)
        again = self._directions.inner(once.T)
        twice, lengths, mixing = np.linalg.svd(once - self._directions.combine(again).T, full_matrices=False)
        # A direction that the second pass shortened this much was only round-off of the first.
        kept = lengths > _SHORTENED
        rotation, new = np.linalg.qr((lengths[:, None] * mixing)[kept] @ scales)
        for direction in (twice[:, kept] @ rotation).T:
            self._directions.append(direction)
        self._residual = np.pad(self._residual, ((0, len(new)), (0, len(columns))))
        self._residual[:, -len(columns) :] = np.vstack([old.T + again.T @ scales, new])

    def projected(self) -> ProjectedBasis:
        """Return the projection without outputs. It combines the appended vectors, which should have norm about 1."""
        forms = self._forms
        identity = np.eye(len(self))
        operator, gram = (forms, identity[:0]) if self._is_galerkin else (forms[:0], forms[0])
        operators = ProjectedOperators(operator, self._load, self._residual, identity, gram, identity[:0])
        return ProjectedBasis.start(self.truth, self.box, operators, self._combination, self.accuracy)

    def exact_operators(self) -> ProjectedOperators:
        """Return the projection of the whole truth model, with outputs. The workspace must be exact."""
        assert isinstance(self.workspace, ExactWorkspace)
        for number in range(len(self._outputs), len(self)):
            self._outputs.append(self.workspace.observe(self._basis.row(number).reshape(self._shape)))
        operators = self.projected().operators.with_unreached_load(self.workspace.unreached)
        return replace(operators, outputs=np.stack(self._outputs, axis=-1))
