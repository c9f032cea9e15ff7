"""These kernels are the compiled online phase, which `rbwave.online.reduced` defines and also has in NumPy.

Rows are padded with `LANES` zeros or more, so that a vector may start at any column.
"""

import numpy as np

from rbwave.arrays import Array
from rbwave.online.layout import GRAM_ERROR
from rbwave.problem.parameters.coefficients import ADD, DIVIDE, EXP, LOG, MAXIMUM, MINIMUM, MULTIPLY, POWER, SUBTRACT
from rbwave.simd import LANES, kernel, load, splat, splat_from, store, total

#: These two instructions of `Coefficients.program` load a constant, and emit a register as the next result.
_CONSTANT = -1
_RESULT = -2


@kernel
def _operate(operation: int, left: float, right: float) -> float:
    if operation in (ADD, SUBTRACT):
        return left + right if operation == ADD else left - right
    if operation in (MULTIPLY, DIVIDE):
        return left * right if operation == MULTIPLY else left / right
    if operation in (MINIMUM, MAXIMUM):
        return min(left, right) if operation == MINIMUM else max(left, right)
    if operation == POWER:
        return left * left if right == 2.0 else left**right
    return np.exp(left) if operation == EXP else np.log(left) if operation == LOG else np.sin(left)


@kernel
def evaluate(program: Array, point: Array, registers: Array, values: Array) -> None:
    """Run a `Coefficients.program` at the point, and write its results to ``values``."""
    count = len(point)
    filled = 0
    for number in range(count):
        registers[number] = point[number]
    for step in range(len(program)):
        operation = int(program[step, 0])
        left = program[step, 1]
        if operation == _RESULT:
            values[filled] = registers[int(left)]
            filled += 1
        elif operation == _CONSTANT:
            registers[count + step] = left
        else:
            registers[count + step] = _operate(operation, registers[int(left)], registers[int(program[step, 2])])


@kernel
def triangular_norm(factor: Array, first: int, rows: int, vector: Array, columns: int) -> float:
    """Return ‖R vector‖ for the upper triangular R that starts at row ``first`` of ``factor``. Rows go in pairs."""
    stride = factor.shape[1]
    squares = 0.0
    for row in range(0, rows, 2):
        start = (first + row) * stride
        upper = lower = splat(0.0)
        for column in range(row - row % 8, columns, LANES):
            part = load(vector, column)
            upper += load(factor, start + column) * part
            lower += load(factor, start + stride + column) * part
        squares += total(upper) ** 2 + total(lower) ** 2
    return np.sqrt(squares)


@kernel
def _cholesky(systems: Array, coefficients: Array, factor: Array, pivots: Array) -> None:
    """Factorise the weighted sum of ``systems`` as L Lᵀ, and write Lᵀ and the reciprocals of its diagonal.

    The load b, in the column after the matrix, becomes z = L⁻¹ b.
    """
    terms, size, stride = systems.shape
    for row in range(size):
        for column in range(row, size + 1, LANES):
            value = other = splat(0.0)
            for term in range(terms):
                value += splat_from(coefficients, term) * load(systems, (term * size + row) * stride + column)
            # Two independent sums keep the processor's pipeline full.
            for above in range(0, (row - 1) * stride, 2 * stride):
                value -= splat_from(factor, above + row) * load(factor, above + column)
                other -= splat_from(factor, above + stride + row) * load(factor, above + stride + column)
            if row % 2:
                above = (row - 1) * stride
                value -= splat_from(factor, above + row) * load(factor, above + column)
            store(factor, row * stride + column, value + other)
            if column == row:
                pivots[row] = 1.0 / np.sqrt(factor[row, row])
            store(factor, row * stride + column, (value + other) * splat_from(pivots, row))


@kernel
def _back_substitute(factor: Array, pivots: Array, size: int, solution: Array) -> None:
    load_column = len(factor)
    for row in range(size):
        solution[row] = factor[row, load_column]
    for row in range(size - 1, -1, -1):
        value = solution[row] * pivots[row]
        solution[row] = value
        for above in range(np.uintp(row)):
            solution[above] -= value * factor[above, np.uintp(row)]


@kernel
def solve_and_bound(
    points: Array,
    residual: Array,
    gram: Array,
    program: Array,
    systems: Array,
    weights: Array,
    size: int,
    loads: int,
    terms: int,
    out: Array,
) -> None:
    """Write a row of `ErrorBounds` for each point. `ReducedSystem.kernel_arguments` describes the arguments."""
    count, enriched, stride = systems.shape
    columns = loads + terms * enriched
    used = len(program) + points.shape[1]
    factor = np.zeros((enriched, stride))
    # One allocation serves four work arrays.
    scratch = np.zeros(used + 2 * enriched + columns + 4 * LANES)
    registers = scratch[:used]
    pivots = scratch[used : used + enriched]
    parts = scratch[used + enriched :]
    change = parts[columns + 2 * LANES :]
    for query in range(len(points)):
        large = out[query, 4 : 4 + enriched]
        small = out[query, 4 + enriched : 4 + enriched + size]
        values = out[query, 4 + enriched + size :]
        evaluate(program, points[query], registers, values)
        _cholesky(systems, values, factor, pivots)
        _back_substitute(factor, pivots, enriched, large)
        if size < enriched:
            _back_substitute(factor, pivots, size, small)
        else:
            for index in range(size):
                small[index] = large[index]
        norm = gap = allowance = snapshot_error = 0.0
        for term in range(loads):
            parts[term] = values[count + term]
        for index in range(enriched):
            magnitude = 0.0
            extent = abs(large[index])
            for term in range(terms):
                parts[loads + index * terms + term] = -values[count + loads + term] * large[index]
            for term in range(count):
                magnitude += values[term] * weights[term, index]
            change[index] = small[index] if index < size else 0.0
            if index < size:
                norm += factor[index, enriched] ** 2
                snapshot_error += (weights[count, index] * small[index]) ** 2
                extent += abs(small[index])
            else:
                gap += factor[index, enriched] ** 2
            allowance += np.sqrt(magnitude) * extent
        if len(gram):
            norm = triangular_norm(gram, 0, size, change, size) ** 2
            length = 0.0
            for index in range(enriched):
                change[index] = large[index] - change[index]
                length += change[index] ** 2
            gap = triangular_norm(gram, 0, enriched, change, enriched) ** 2
            allowance += GRAM_ERROR * np.sqrt(length)
        out[query, 0] = np.sqrt(norm)
        out[query, 1] = np.sqrt(gap)
        out[query, 2] = values[count + loads + terms] * triangular_norm(residual, 0, len(residual), parts, columns)
        out[query, 3] = allowance + np.sqrt(snapshot_error) + weights[count + 1, 0] * np.sqrt(norm + gap)
