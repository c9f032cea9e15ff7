"""A pyMOR ``SecondOrderModel`` as the keyword arguments of a `MatrixProblem`."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import scipy.sparse as sp
from pymor.algorithms.to_matrix import to_matrix
from pymor.core.exceptions import NoMatchingRuleError
from pymor.models.iosys import SecondOrderModel
from pymor.operators.constructions import LincombOperator, ZeroOperator
from pymor.parameters import functionals

from rbwave.problem.acquisition.receivers import MAX_RECEIVERS
from rbwave.problem.matrices.matrix_terms import KINDS, MAX_TERMS
from rbwave.problem.parameters.ranges import RESERVED
from rbwave.problem.tables.schema import BadKey, check_at, count, number, numbered

#: By pyMOR's parameter, the names of its components.
Names = Mapping[str, list[str]]


def _formula(coefficient: Any, names: Names, key: str) -> str:
    """Return a pyMOR coefficient as a formula in the components' names."""
    match coefficient:
        case functionals.ProjectionParameterFunctional():
            return names[coefficient.parameter][coefficient.index]
        case functionals.ExpressionParameterFunctional():
            pattern = rf"\b({'|'.join(map(re.escape, names))})\b(?:\s*\[\s*(-?\d+)\s*\])?"

            def component(match: re.Match[str]) -> str:
                components = names[match[1]]
                return components[int(match[2] or 0)] if match[2] or len(components) == 1 else match[0]

            return f"({re.sub(pattern, component, coefficient.expression) if names else coefficient.expression})"
        case functionals.ProductParameterFunctional():
            return " * ".join(_formula(factor, names, key) for factor in coefficient.factors)
        case functionals.LincombParameterFunctional():
            pairs = zip(coefficient.coefficients, coefficient.functionals, strict=True)
            return f"({' + '.join(' * '.join(_formula(part, names, key) for part in pair) for pair in pairs)})"
        case functionals.ConjugateParameterFunctional():
            return _formula(coefficient.functional, names, key)
        case functionals.ConstantParameterFunctional():
            return _formula(coefficient.constant_value, names, key)
        case functionals.ParameterFunctional():
            raise BadKey(key, f"has a {type(coefficient).__name__}; write it as an ExpressionParameterFunctional")
    return repr(check_at(key, number, coefficient))


def _terms(operator: Any, names: Names, key: str, factors: tuple[str, ...] = ()) -> Iterator[tuple[str, Any]]:
    """Yield the formula and the matrix of each term in an operator's affine decomposition."""
    if isinstance(operator, LincombOperator) and operator.parametric:
        for coefficient, part in zip(operator.coefficients, operator.operators, strict=True):
            formula = _formula(coefficient, names, key)
            yield from _terms(part, names, key, factors if formula == "1.0" else (*factors, formula))
    elif operator.parametric:
        raise BadKey(key, f"{operator.name} is not affine in the parameters; write it as a LincombOperator")
    elif isinstance(operator, ZeroOperator):
        yield "1", sp.csr_array((operator.range.dim, operator.source.dim))
    else:
        try:
            yield " * ".join(factors) or "1", sp.csr_array(to_matrix(operator))
        except (NoMatchingRuleError, NotImplementedError):
            raise BadKey(key, f"{operator.name} has no matrix; use a NumpyMatrixOperator") from None


def _port(entry: Any, word: str, default: int, size: int, key: str) -> tuple[dict[str, Any], int | None]:
    """Return the entry without its ``input`` or ``output``, and that number, which is None if it has a vector."""
    if not isinstance(entry, Mapping):
        raise BadKey(key, f"must be a table with keys such as {word}")
    table = dict(entry)
    if "vector" in table:
        return table, None
    return table, check_at(f"{key}.{word}", count, table.pop(word, default), 0, size - 1)


def _sources(model: Any, names: Names, value: Any) -> Iterator[dict[str, Any]]:
    for place, (key, entry) in enumerate(numbered(value, "source", MAX_TERMS)):
        table, column = _port(entry, "input", place, model.dim_input, key)
        if column is None:
            yield table
            continue
        for formula, matrix in _terms(model.B, names, "model.B"):
            yield table | {"vector": matrix[:, [column]], "coefficient": f"{formula} * ({table.get('coefficient', 1)})"}


def _receivers(model: Any, names: Names, value: Any) -> Iterator[dict[str, Any]]:
    entries = [{"name": f"y{row}"} for row in range(model.dim_output)] if value is None else value
    outputs = None
    for place, (key, entry) in enumerate(numbered(entries, "receiver", MAX_RECEIVERS)):
        table, row = _port({"name": entry} if isinstance(entry, str) else entry, "output", place, model.dim_output, key)
        if row is not None and outputs is None:
            for word in ("Cv", "D"):
                if any(matrix.count_nonzero() for _, matrix in _terms(getattr(model, word), names, f"model.{word}")):
                    raise BadKey(f"model.{word}", "is not zero, but a trace is a sum of displacements; remove it")
            if model.Cp.parametric:
                raise BadKey("model.Cp", "depends on the parameters; give receivers with fixed vectors")
            ((_, outputs),) = _terms(model.Cp, names, "model.Cp")
        yield table if row is None or outputs is None else table | {"vector": outputs[[row]]}


def tables_of(model: Any, parameters: Any, source: Any, tables: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keywords. A parameter with several components or a reserved name becomes NAME_0, NAME_1, …."""
    if not isinstance(model, SecondOrderModel) or model.sampling_time:
        raise BadKey("", f"from_pymor takes a SecondOrderModel in continuous time, not this {type(model).__name__}")
    for kind in tables.keys() & set(KINDS):
        raise BadKey(kind, "comes from the model; leave it out")
    for word in ("M", "E", "K", "B", "Cp", "Cv", "D"):
        if "t" in getattr(model, word).parameters:
            raise BadKey(
                f"model.{word}",
                "depends on pyMOR's time parameter 't'; use matrices that are constant in time, "
                "and give a load's course as its source's wavelet",
            )
    names = {
        name: [name] if size == 1 and name.lower() not in RESERVED else [f"{name}_{index}" for index in range(size)]
        for name, size in model.parameters.items()
    }
    ranges = getattr(parameters, "ranges", parameters)
    if isinstance(ranges, Mapping):
        ranges = {part: ends for name, ends in ranges.items() for part in names.get(name, [name])}
    operators = zip(KINDS, ("M", "E", "K"), strict=True)
    matrices = {kind: list(_terms(getattr(model, word), names, f"model.{word}")) for kind, word in operators}
    ports = {
        "source": [*_sources(model, names, source)],
        "receiver": [*_receivers(model, names, tables.get("receiver"))],
    }
    return {**tables, **matrices, **ports, "parameters": ranges}
