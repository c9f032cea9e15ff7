"""The compiled online phase. `rbwave.online.reduced` states what it computes, and has it in NumPy too.

Rows are padded with `LANES` zeros or more, so that a vector may start at any column.
"""

import numpy as np

from rbwave.arrays import Array
from rbwave.online.layout import GRAM_ERROR
from rbwave.problem.parameters.coefficients import ADD, DIVIDE, EXP, LOG, MAXIMUM, MINIMUM, MULTIPLY, POWER, SUBTRACT
from rbwave.simd import LANES, kernel, load, splat, splat_from, store, total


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
    """Run `Coefficients.program`."""
    count, filled = len(point), 0
    for number in range(count):
        registers[number] = point[number]
    for step in range(len(program)):
        operation, left = int(program[step, 0]), program[step, 1]
        if operation == -2:
            values[filled] = registers[int(left)]
            filled += 1
        elif operation == -1:
            registers[count + step] = left
        else:
            registers[count + step] = _operate(operation, registers[int(left)], registers[int(program[step, 2])])


@kernel
def triangular_norm(factor: Array, first: int, rows: int, vector: Array, columns: int) -> float:
    """The norm of an upper triangular matrix, from row ``first`` of ``factor``, times ``vector``. Rows go in pairs."""
    stride, squares = factor.shape[1], 0.0
    for row in range(0, rows, 2):
        start, upper, lower = (first + row) * stride, splat(0.0), splat(0.0)
        for column in range(row - row % 8, columns, LANES):
            part = load(vector, column)
            upper += load(factor, start + column) * part
            lower += load(factor, start + stride + column) * part
        squares += total(upper) ** 2 + total(lower) ** 2
    return np.sqrt(squares)


@kernel
def _cholesky(systems: Array, coefficients: Array, factor: Array, pivots: Array) -> None:
    """Rows of Lᵀ for the sum of ``systems``. Their load, in the column after the matrix, becomes z."""
    terms, size, stride = systems.shape
    for row in range(size):
        for column in range(row, size + 1, LANES):
            value, other = splat(0.0), splat(0.0)
            for term in range(terms):
                value += splat_from(coefficients, term) * load(systems, (term * size + row) * stride + column)
            # Two sums, so that one need not wait for the other.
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
def enclose(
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
    """Write a row of `ErrorBounds` for each point. ``weights`` has the term weights, the snapshot weights, the floor."""
    count, whole, stride = systems.shape
    columns, used = loads + terms * whole, len(program) + points.shape[1]
    factor, scratch = np.zeros((whole, stride)), np.zeros(used + 2 * whole + columns + 4 * LANES)
    registers, pivots, parts = scratch[:used], scratch[used : used + whole], scratch[used + whole :]
    change = parts[columns + 2 * LANES :]
    for query in range(len(points)):
        large, small = out[query, 4 : 4 + whole], out[query, 4 + whole : 4 + whole + size]
        values = out[query, 4 + whole + size :]
        evaluate(program, points[query], registers, values)
        _cholesky(systems, values, factor, pivots)
        _back_substitute(factor, pivots, whole, large)
        if size < whole:
            _back_substitute(factor, pivots, size, small)
        else:
            for index in range(size):
                small[index] = large[index]
        norm = gap = allowance = noise = 0.0
        for term in range(loads):
            parts[term] = values[count + term]
        for index in range(whole):
            magnitude, extent = 0.0, abs(large[index])
            for term in range(terms):
                parts[loads + index * terms + term] = -values[count + loads + term] * large[index]
            for term in range(count):
                magnitude += values[term] * weights[term, index]
            change[index] = small[index] if index < size else 0.0
            if index < size:
                norm += factor[index, whole] ** 2
                noise += (weights[count, index] * small[index]) ** 2
                extent += abs(small[index])
            else:
                gap += factor[index, whole] ** 2
            allowance += np.sqrt(magnitude) * extent
        if len(gram):
            norm, length = triangular_norm(gram, 0, size, change, size) ** 2, 0.0
            for index in range(whole):
                change[index] = large[index] - change[index]
                length += change[index] ** 2
            gap = triangular_norm(gram, 0, whole, change, whole) ** 2
            allowance += GRAM_ERROR * np.sqrt(length)
        out[query, 0], out[query, 1] = np.sqrt(norm), np.sqrt(gap)
        out[query, 2] = values[count + loads + terms] * triangular_norm(residual, 0, len(residual), parts, columns)
        out[query, 3] = allowance + np.sqrt(noise) + weights[count + 1, 0] * np.sqrt(norm + gap)
