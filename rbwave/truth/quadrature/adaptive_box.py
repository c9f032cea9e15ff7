"""Integrate arbitrary functions against splines in 2D and 3D, with bounded work.

The function is interpolated on a grid of boxes. Then the boxes with the largest errors are halved, each along
its roughest axis, so a jump along a coordinate plane costs little. A curved jump uses up the budget.
"""

from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import product

import numpy as np

from rbwave.arrays import EPSILON, Array, Indices
from rbwave.truth.quadrature.adaptive_line import find_pole
from rbwave.truth.quadrature.cells import Cells, subdivide
from rbwave.truth.quadrature.sampling import RESOLUTION, Integrand, Stencil, lobatto
from rbwave.truth.quadrature.tensors import chunks

# These give by dimension the minimum number of boxes per axis, the nodes per axis in a box, and the relative error.
PIECES = {2: 128, 3: 24}
NODES = {2: 7, 3: 5}
TOLERANCE = {2: 1e-10, 3: 1e-8}
# Refinement may create this many boxes, and this many samples are taken at a time.
BUDGET = 600_000
CHUNK = 2**17
# This is the typical error of a box's integral at a jump, over its highest Legendre coefficient.
CALIBRATION = 0.04
# A box is halved if its error indicator is above this fraction of the largest (the maximum strategy).
MARKING = 0.43


def _indicators(values: Array, stencil: Stencil) -> Array:
    """Return the mean of |f|, its error and the roughest axis, from samples ``[node, node, ..., box]``."""
    dimension = values.ndim - 1
    count = len(stencil.nodes)
    across = reduce(np.multiply.outer, [stencil.weights] * (dimension - 1)).ravel()
    errors = np.empty((dimension, values.shape[-1]))
    for axis in range(dimension):
        modes = np.abs(stencil.to_legendre[1:] @ values.reshape(count**axis, count, -1))
        parts = modes[:, -1], modes[:, -2], modes.sum(axis=1)
        top, previous, rest = (across @ part.reshape(len(across), -1) for part in parts)
        rest[rest == 0] = 1.0
        # The last coefficient alone misses a function that is odd in the box.
        top += previous * (previous / rest)
        # Where the coefficients decay, the error is far below the last of them.
        decay = np.minimum(10 * top / rest, 1.0)
        # The slight bias keeps round-off from choosing between equally rough axes.
        errors[axis] = CALIBRATION * (1 + axis / 1024) * top * decay
    mean = np.kron(across, stencil.weights) @ np.abs(values).reshape(count**dimension, -1)
    return np.array([mean, errors.sum(axis=0), errors.argmax(axis=0)])


def _grid_pass(integrand: Integrand, axes: Sequence[Cells], grid: Sequence[Array]) -> tuple[Array, Array]:
    """Return the load by interpolation on the grid, and the error indicators of its boxes."""
    dimension = len(axes)
    stencil = lobatto(NODES[dimension])
    count = NODES[dimension]
    step = int(CHUNK ** (1 / dimension) / count) + 1
    tiles = []
    for cells, breaks in zip(axes, grid, strict=True):
        row = []
        for part in chunks(len(breaks) - 1, step):
            lower, upper = breaks[:-1][part], breaks[1:][part]
            indices, weights = stencil.moments(cells, lower, upper)
            first, last = indices.min(), indices.max() + 1
            matrix = np.zeros((len(lower), count, last - first))
            np.put_along_axis(matrix, indices[:, None] - first, weights, axis=2)
            x = stencil.points(lower, upper).ravel()
            row.append((part, x, slice(first, last), matrix.reshape(len(x), -1)))
        tiles.append(row)
    load = np.zeros([cells.size for cells in axes])
    indicators = np.empty((3, *(len(breaks) - 1 for breaks in grid)))
    for tile in product(*tiles):
        parts, points, functions, matrices = zip(*tile, strict=True)
        values = block = integrand(*np.ix_(*points))
        for matrix in matrices:
            block = np.tensordot(block, matrix, (0, 0))
        load[functions] += block
        boxes = [len(x) // count for x in points]
        values = values.reshape([n for size in boxes for n in (size, count)])
        values = values.transpose(*range(1, 2 * dimension, 2), *range(0, 2 * dimension, 2))
        tile_indicators = _indicators(values.reshape(*[count] * dimension, -1), stencil)
        indicators[:, *parts] = tile_indicators.reshape(3, *boxes)
    return load, indicators.reshape(3, -1)


def _samples(integrand: Integrand, boxes: Array) -> Iterator[tuple[Array, Array]]:
    """Yield chunks of ``boxes[end, axis, box]``, each with its samples ``[node, node, ..., box]``."""
    dimension = boxes.shape[1]
    count = NODES[dimension]
    for part in chunks(boxes.shape[2], CHUNK // count**dimension):
        points = []
        for axis in range(dimension):
            x = np.ascontiguousarray(lobatto(count).points(*boxes[:, axis, part]).T)
            points.append(np.expand_dims(x, [other for other in range(dimension) if other != axis]))
        yield boxes[:, :, part], integrand(*points)


def _add_boxes(load: Array, sign: float, integrand: Integrand, axes: Sequence[Cells], boxes: Array) -> None:
    stencil = lobatto(NODES[len(axes)])
    for chunk, values in _samples(integrand, boxes):
        count = chunk.shape[2]
        block = np.ascontiguousarray(np.moveaxis(values, -1, 0))
        flat: Indices = np.zeros((count, 1), dtype=np.intp)
        for axis, cells in enumerate(axes):
            indices, weights = stencil.moments(cells, *chunk[:, axis])
            block = block.reshape(count, len(stencil.nodes), -1).transpose(0, 2, 1) @ weights
            flat = (flat[:, :, None] * cells.size + indices[:, None]).reshape(count, -1)
        np.add.at(load.reshape(-1), flat.ravel(), sign * block.ravel())


def _grid_boxes(grid: Sequence[Array], which: Indices) -> Array:
    position = np.unravel_index(which, [len(breaks) - 1 for breaks in grid])
    return np.array([[breaks[i + end] for breaks, i in zip(grid, position, strict=True)] for end in (0, 1)])


def _halves(boxes: Array, axis: Indices) -> Array:
    first = boxes.copy()
    second = boxes.copy()
    box = np.arange(len(axis))
    first[1, axis, box] = second[0, axis, box] = boxes[:, axis, box].mean(axis=0)
    return np.concatenate([first, second], axis=2)


def _refuse_pole(integrand: Integrand, grid: Sequence[Array], box: Array, axis: int) -> None:
    """Look along one line through a rough box, since refinement may end before a singular surface shows."""
    point = box[0] + (box[1] - box[0]) / np.sqrt([2, 3, 5][: len(grid)])

    def along_line(x: Array) -> Array:
        return integrand(*(x if other == axis else np.asarray(fixed) for other, fixed in enumerate(point)))

    pole = find_pole(Integrand(along_line, integrand.name), grid[axis][0], grid[axis][-1])
    if pole is not None:
        point[axis] = pole
        raise integrand.not_integrable(point)


def _refine(integrand: Integrand, grid: Sequence[Array], indicators: Array) -> tuple[Array, Array]:
    """Return the grid's boxes that need refinement, and the boxes that replace them.

    The error is that of the means over the grid's boxes, in L2 and relative. Errors of different boxes are
    taken to be independent. This estimates the error; it does not bound it.
    """
    dimension = len(grid)
    size = np.array([breaks[-1] - breaks[0] for breaks in grid])
    finest = RESOLUTION * np.array([np.abs(breaks).max() for breaks in grid])
    roots = np.sqrt(reduce(np.multiply.outer, map(np.diff, grid)).ravel() / size.prod())
    scale = indicators[0].max() or 1.0
    means, scores = indicators[:2] / scale * roots

    # Only so many boxes can be refined. The others stay out of the loop.
    cutoff = np.partition(scores, -BUDGET // 2)[-BUDGET // 2] if len(scores) > BUDGET // 2 else 0.0
    chosen = np.flatnonzero(scores > cutoff * (1 + 1e-6))
    fixed_norm, fixed_error = (np.sum(np.delete(part, chosen) ** 2) for part in (means, scores))
    count = len(chosen)
    roots = roots[chosen]
    boxes = np.empty((2, dimension, count + BUDGET))
    owner = np.empty(count + BUDGET, dtype=np.intp)
    state = np.empty((3, count + BUDGET))
    is_leaf = np.ones(count + BUDGET, dtype=bool)
    boxes[:, :, :count] = _grid_boxes(grid, chosen)
    owner[:count] = np.arange(count)
    state[:, :count] = means[chosen], scores[chosen], indicators[2, chosen]
    mean, score, direction = state

    while True:
        norm = np.sqrt(fixed_norm + np.sum(np.bincount(owner[:count], mean[:count]) ** 2))
        error = np.sqrt(score[:count] @ score[:count])
        if error <= max(TOLERANCE[dimension] * norm, np.sqrt(fixed_error) / 2):
            break
        marked = np.flatnonzero(score[:count] > MARKING * score[:count].max())
        axis = direction[marked].astype(np.intp)
        stuck = marked[boxes[1, axis, marked] - boxes[0, axis, marked] < finest[axis]]
        if np.linalg.norm(mean[stuck]) > 1e-3 * norm:
            raise integrand.not_integrable(boxes[0, :, stuck[mean[stuck].argmax()]])
        new = slice(count, count + 2 * len(marked))
        if len(stuck) or new.stop > len(owner):
            break
        boxes[:, :, new] = _halves(boxes[:, :, marked], axis)
        owner[new] = np.tile(owner[marked], 2)
        samples = _samples(integrand, boxes[:, :, new])
        state[:, new] = np.hstack([_indicators(values, lobatto(len(values))) for _, values in samples])
        volumes = np.prod((boxes[1, :, new] - boxes[0, :, new]) / size[:, None], axis=0)
        state[:2, new] *= volumes / roots[owner[new]] / scale
        state[:2, marked] = 0.0
        is_leaf[marked] = False
        count = new.stop

    error = np.sqrt(error**2 + fixed_error) / (norm or 1.0)
    if error > TOLERANCE[dimension] and count:
        worst = score[:count].argmax()
        _refuse_pole(integrand, grid, boxes[:, :, owner[worst]], int(direction[worst]))
    integrand.report(error)
    leaves = len(chosen) + np.flatnonzero((is_leaf[:count] & (mean[:count] > 0))[len(chosen) :])
    return boxes[:, :, np.flatnonzero(~is_leaf[: len(chosen)])], boxes[:, :, leaves]


def integrate_box(integrand: Integrand, axes: Sequence[Cells]) -> Array:
    """Return the load of a function of two or three variables."""
    grid = [subdivide(cells.breaks, PIECES[len(axes)]) for cells in axes]
    # Samples keep as far from the walls at 0 as from the others: a weak singularity there must not dominate.
    floors = [4 * EPSILON * breaks[-1] for breaks in grid]
    inside = Integrand(lambda *x: integrand.function(*map(np.maximum, x, floors)), integrand.name)
    load, indicators = _grid_pass(inside, axes, grid)
    coarse, fine = _refine(inside, grid, indicators)
    _add_boxes(load, -1.0, inside, axes, coarse)
    _add_boxes(load, 1.0, inside, axes, fine)
    return load
